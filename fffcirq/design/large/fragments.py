"""A stack of fragments, in the form that the search varies.

With δN the occupations of a basis's orbitals less their means in the determinant,

    fragment = φ·δN + ½ δNᵀ J δN.

Σ δN is zero at the operator's electron counts, so φ and each row of J are kept at a sum of zero
over each conserved set of orbitals. If the operator is spin-free, N counts both spins.
"""

import dataclasses
from typing import NamedTuple, Self, cast

import numpy as np
import scipy

from fffcirq._support.descent import cayley
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

_REPULSION = 0.5  # In Ha: about the mean of a small molecule's Coulomb integrals (pp|qq).
# It stands for an array of zeros. Unlike NumPy's 0, it leaves what is added to it in its precision.
_NO_SLOPE = cast(np.ndarray, 0)


def hartree(integrals: Integrals) -> float:
    """Estimates 1 Ha in the operator's own unit of energy, assuming that it is a molecule's.

    An energy that is a multiple of this follows the unit, whatever that is.
    """
    n = integrals.space.size
    repulsion = 2 * float(abs(integrals.two_body[:n, :n]).mean())
    return repulsion / _REPULSION or 1.0


class StackSlopes(NamedTuple):
    """A function's derivatives in a stack: by U, by J, by φ, and further by the projectors.

    That by a complex U is the one by its real part, plus i times the one by its imaginary part.
    A derivative that is left out is zero.
    """

    bases: np.ndarray = _NO_SLOPE
    couplings: np.ndarray = _NO_SLOPE
    levels: np.ndarray = _NO_SLOPE
    projectors: np.ndarray = _NO_SLOPE

    def plus(self, other: "StackSlopes", weights: float | np.ndarray = 1.0) -> "StackSlopes":
        """Adds another function's slopes, times one weight or one for each fragment."""
        sums = []
        for own, added in zip(self, other, strict=True):
            sums.append(own + (weights * added.T).T if np.ndim(added) else own)
        return StackSlopes._make(sums)


@dataclasses.dataclass(frozen=True, eq=False)
class FragmentStack:
    """Fragments, on the first axis of each array.

    Attributes:
        space: The operator's space.
        bases: U, with the orbitals as columns, shape (fragments, n, n).
        couplings: J, symmetric, shape (fragments, n, n).
        levels: φ, shape (fragments, n).
    """

    space: OneBodySpace
    bases: np.ndarray
    couplings: np.ndarray
    levels: np.ndarray

    @classmethod
    def empty(cls, space: OneBodySpace, bases: np.ndarray) -> Self:
        """Returns a stack of these bases, with every coefficient zero."""
        return cls(space, bases, np.zeros(bases.shape), np.zeros(bases.shape[:2]))

    def __len__(self) -> int:
        return len(self.bases)

    def __getitem__(self, part: slice) -> "FragmentStack":
        return FragmentStack(self.space, self.bases[part], self.couplings[part], self.levels[part])

    @property
    def projectors(self) -> np.ndarray:
        """The coordinates π of each orbital's occupation, shape (fragments, n, dimension)."""
        if "_projectors" not in vars(self):  # Before Python 3.12, a cached property locks threads.
            orbitals = self.bases.mT
            vars(self)["_projectors"] = symmetric_products(self.space, orbitals, orbitals)
        return vars(self)["_projectors"]

    def scaled(self, factor: float) -> "FragmentStack":
        """Returns the stack with every fragment multiplied by `factor`."""
        return FragmentStack(self.space, self.bases, factor * self.couplings, factor * self.levels)

    def recentred(self, shift: np.ndarray) -> "FragmentStack":
        """Rewrites the same fragments for a determinant whose one-body means move by `shift`."""
        moved = self.couplings @ (self.projectors @ shift)[..., None]
        return FragmentStack(self.space, self.bases, self.couplings, self.levels + moved[..., 0])

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns Σ πᵀφ and Σ πᵀJπ, summed over the fragments.

        These are the one-body and twice the two-body coordinates of the total.
        """
        flat = self.projectors.reshape(-1, self.space.dimension)
        coupled = (self.couplings @ self.projectors).reshape(flat.shape)
        return self.levels.ravel() @ flat, flat.T @ coupled

    def split(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Splits a flat vector into each fragment's angles, J and φ."""
        n = self.space.size
        angles = self.space.n_angles
        turn, couplings, levels = np.split(step.reshape(len(self), -1), [angles, -n], axis=1)
        return turn, couplings.reshape(-1, n, n), levels

    def join(self, angles: np.ndarray, couplings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Joins each fragment's angles, J and φ into one row, which undoes `split`."""
        return np.hstack([angles, couplings.reshape(len(self), -1), levels])

    def moved(self, step: np.ndarray) -> "FragmentStack":
        """Returns the stack after a step in its angles, J and φ."""
        angles, couplings, levels = self.split(step)
        generator = np.zeros_like(self.bases)
        real = len(self.space.pairs[0])
        if not self.space.real:
            angles = angles[:, :real] + 1j * angles[:, real:]
        generator[:, *self.space.pairs] = angles
        bases = self.bases @ cayley(generator - generator.conj().mT)
        return FragmentStack(self.space, bases, self.couplings + couplings, self.levels + levels)

    def gradient(self, slopes: StackSlopes) -> np.ndarray:
        """Converts slopes to derivatives in the angles, J and φ, a row for each fragment.

        These are the coordinates of `moved`.
        """
        space = self.space
        n = self.space.size
        p, q = self.space.pairs
        place = np.diag(np.arange(n))  # An entry between two species is never read.
        place[p, q] = place[q, p] = n + np.arange(len(p))
        weighted = slopes.projectors * np.where(np.arange(space.dimension) < n, 2, np.sqrt(2))
        matrices = weighted.take(place, 2)
        if not space.real:
            above = np.sign(np.arange(n) - np.arange(n)[:, None])
            matrices = matrices + 1j * above * weighted.take(place + len(p), 2)
        by_bases = slopes.bases + (matrices @ self.bases.mT[..., None])[..., 0].mT
        turn = self.bases.conj().mT @ by_bases
        angles = turn[:, p, q] - turn[:, q, p].conj()
        if not space.real:
            angles = np.hstack([angles.real, angles.imag])
        return self.join(angles, (slopes.couplings + slopes.couplings.mT) / 2, slopes.levels)


class TargetSums(NamedTuple):
    """What a stack's `sums` should be, and the projector that takes out conserved operators."""

    one_body: np.ndarray
    two_body: np.ndarray
    centre: np.ndarray

    @classmethod
    def of(cls, integrals: Integrals, density: np.ndarray) -> Self:
        """Returns the operator's sums, about a determinant with these one-body means."""
        numbers = conserved_operators(integrals.space)
        two = 2 * integrals.two_body
        centre = np.eye(len(two)) - numbers.T @ numbers
        return cls(centre @ (integrals.one_body + two @ density), centre @ two @ centre, centre)

    def excess(self, one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns r, which is a stack's sums less the operator's."""
        two = self.centre @ (two + two.T) @ self.centre / 2
        return self.centre @ one - self.one_body, two - self.two_body


def symmetric_products(space: OneBodySpace, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Returns the coordinates of (uv† + vu†)/2, for vectors u and v along the last axes."""
    p, q = space.pairs
    root = 0.5**0.5
    upper = (root * left).take(p, -1) * right.conj().take(q, -1)
    upper += upper if left is right else (root * right).take(p, -1) * left.conj().take(q, -1)
    parts = [(left * right.conj()).real, upper.real]
    if not space.real:
        parts.append(upper.imag)
    return np.concatenate(parts, axis=-1)


def conserved(space: OneBodySpace) -> np.ndarray:
    """Returns each conserved electron count as a unit row of weights on a basis's occupations."""
    rows = np.array([np.eye(space.size)[block].sum(0) for block in space.blocks])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def conserved_operators(space: OneBodySpace) -> np.ndarray:
    """Returns the conserved electron counts as orthonormal rows of one-body coordinates."""
    return np.array([space.pack(np.diag(row)) for row in conserved(space)])


def fluctuating(space: OneBodySpace) -> np.ndarray:
    """Returns orthonormal columns that span the weights on occupations with no conserved part."""
    units = [np.eye(space.size)[:, block] for block in space.blocks]
    return np.hstack([unit @ scipy.linalg.helmert(unit.shape[1]).T for unit in units])
