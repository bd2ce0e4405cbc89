"""A stack of fragments, in the form that the search varies.

With δN the occupations of a basis's orbitals less their means in the determinant,

    fragment = φ·δN + ½ δNᵀ J δN.

Σ δN is zero at the operator's electron counts, so φ and each row of J are kept at a sum of zero
over each conserved set of orbitals. If the operator is spin-free, N counts both spins.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from fffcirq._support.descent import cayley
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

_REPULSION = 0.5  # In Ha: about the mean of a small molecule's Coulomb integrals (pp|qq).


def hartree(integrals: Integrals) -> float:
    """Roughly 1 Ha in the operator's own unit of energy, if it is a molecule's.

    An energy that is a multiple of this follows the unit, whatever that is.
    """
    n = integrals.space.size
    repulsion = 2 * float(abs(integrals.two_body[:n, :n]).mean())
    return repulsion / _REPULSION or 1.0


class Slopes(NamedTuple):
    """A function's derivatives in a `Stack`: by U, by J, by φ, and further by the projectors.

    That by a complex U is the one by its real part, plus i times the one by its imaginary part.
    A plain 0 stands for an array of zeros.
    """

    bases: Any
    couplings: Any
    levels: Any
    projectors: Any

    def plus(self, other: "Slopes", weights: Any = 1.0) -> "Slopes":
        """With those of another function, times one weight or one for each fragment."""
        pairs = zip(self, other, strict=True)
        return Slopes(*(a + (weights * b.T).T if np.ndim(b) else a for a, b in pairs))


@dataclasses.dataclass(frozen=True, eq=False)
class Stack:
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
        """These bases, with no coefficients."""
        return cls(space, bases, np.zeros(bases.shape), np.zeros(bases.shape[:2]))

    def __len__(self) -> int:
        return len(self.bases)

    def __getitem__(self, part: slice) -> "Stack":
        return Stack(self.space, self.bases[part], self.couplings[part], self.levels[part])

    @property
    def projectors(self) -> np.ndarray:
        """The coordinates π of each orbital's occupation, shape (fragments, n, dimension)."""
        if "_projectors" not in vars(self):  # Before Python 3.12, a cached property locks threads.
            orbitals = self.bases.mT
            vars(self)["_projectors"] = symmetric_products(self.space, orbitals, orbitals)
        return vars(self)["_projectors"]

    def scaled(self, factor: float) -> "Stack":
        """A multiple of each fragment."""
        return Stack(self.space, self.bases, factor * self.couplings, factor * self.levels)

    def recentred(self, shift: np.ndarray) -> "Stack":
        """The same fragments, once the determinant's `Cluster.density` has moved by `shift`."""
        moved = self.couplings @ (self.projectors @ shift)[..., None]
        return Stack(self.space, self.bases, self.couplings, self.levels + moved[..., 0])

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Σ πᵀφ and Σ πᵀJπ: the one-body and twice the two-body coordinates of the total."""
        flat = self.projectors.reshape(-1, self.space.dimension)
        coupled = (self.couplings @ self.projectors).reshape(flat.shape)
        return self.levels.ravel() @ flat, flat.T @ coupled

    def split(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A flat vector as each fragment's angles, J and φ."""
        n = self.space.size
        angles = self.space.n_angles
        turn, couplings, levels = np.split(step.reshape(len(self), -1), [angles, -n], axis=1)
        return turn, couplings.reshape(-1, n, n), levels

    def join(self, angles: np.ndarray, couplings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The inverse of `split`."""
        return np.hstack([angles, couplings.reshape(len(self), -1), levels])

    def moved(self, step: np.ndarray) -> "Stack":
        """The stack one step away."""
        angles, couplings, levels = self.split(step)
        generator = np.zeros_like(self.bases)
        real = len(self.space.pairs[0])
        if not self.space.real:
            angles = angles[:, :real] + 1j * angles[:, real:]
        generator[:, *self.space.pairs] = angles
        bases = self.bases @ cayley(generator - generator.conj().mT)
        return Stack(self.space, bases, self.couplings + couplings, self.levels + levels)

    def gradient(self, slopes: Slopes) -> np.ndarray:
        """The derivatives in the coordinates of `moved`, a row for each fragment."""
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
        angles = angles if space.real else np.hstack([angles.real, angles.imag])
        return self.join(angles, (slopes.couplings + slopes.couplings.mT) / 2, slopes.levels)


class Target(NamedTuple):
    """What a stack's `sums` should be, and the projector that takes out conserved operators."""

    one_body: np.ndarray
    two_body: np.ndarray
    centre: np.ndarray

    @classmethod
    def of(cls, integrals: Integrals, density: np.ndarray) -> Self:
        """For a determinant with these means of the basis operators."""
        numbers = conserved_operators(integrals.space)
        two = 2 * integrals.two_body
        centre = np.eye(len(two)) - numbers.T @ numbers
        return cls(centre @ (integrals.one_body + two @ density), centre @ two @ centre, centre)

    def excess(self, one: np.ndarray, two: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """r: these sums less the operator's."""
        two = self.centre @ (two + two.T) @ self.centre / 2
        return self.centre @ one - self.one_body, two - self.two_body


def symmetric_products(space: OneBodySpace, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The coordinates of (uv† + vu†)/2, for vectors u and v along the last axes."""
    p, q = space.pairs
    root = 0.5**0.5
    upper = (root * left).take(p, -1) * right.conj().take(q, -1)
    upper += upper if left is right else (root * right).take(p, -1) * left.conj().take(q, -1)
    parts = [(left * right.conj()).real, upper.real, *([] if space.real else [upper.imag])]
    return np.concatenate(parts, axis=-1)


def conserved(space: OneBodySpace) -> np.ndarray:
    """Each conserved electron count, as a unit row of weights on a basis's occupations."""
    rows = np.array([np.eye(space.size)[block].sum(0) for block in space.blocks])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def conserved_operators(space: OneBodySpace) -> np.ndarray:
    """The same as orthonormal rows of coordinates."""
    return np.array([space.pack(np.diag(row)) for row in conserved(space)])


def fluctuating(space: OneBodySpace) -> np.ndarray:
    """Orthonormal columns that span the weights on occupations with no conserved part."""
    units = [np.eye(space.size)[:, block] for block in space.blocks]
    return np.hstack([unit @ scipy.linalg.helmert(unit.shape[1]).T for unit in units])
