"""A stack of spin-free fragments, in the form that the search varies.

With δN the occupations of a basis's spatial orbitals less their means in the determinant,

    fragment = φ·δN + ½ δNᵀ J δN.

Σ δN is zero at the operator's electron count, so φ and each row of J are kept at a sum of zero.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from fffcirq._support.descent import cayley
from fffcirq.hamiltonian.space import OneBodySpace


class Slopes(NamedTuple):
    """A function's derivatives in a `Stack`: by U, by J, by φ, and further by the projectors."""

    bases: np.ndarray
    couplings: np.ndarray
    levels: np.ndarray
    projectors: np.ndarray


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

    def __len__(self) -> int:
        return len(self.bases)

    def __getitem__(self, part: slice) -> "Stack":
        return Stack(self.space, self.bases[part], self.couplings[part], self.levels[part])

    @functools.cached_property
    def projectors(self) -> np.ndarray:
        """The coordinates π of each orbital's occupation, shape (fragments, n, dimension)."""
        return symmetric_products(self.space, self.bases.mT, self.bases.mT)

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Σ πᵀφ and Σ πᵀJπ: the one-body and twice the two-body coordinates of the total."""
        flat = self.projectors.reshape(-1, self.space.dimension)
        coupled = (self.couplings @ self.projectors).reshape(flat.shape)
        return self.levels.ravel() @ flat, flat.T @ coupled

    def split(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A flat vector as each fragment's angles, J and φ."""
        n, angles = self.space.size, self.space.n_angles
        turn, couplings, levels = np.split(step.reshape(len(self), -1), [angles, -n], axis=1)
        return turn, couplings.reshape(-1, n, n), levels

    def join(self, angles: np.ndarray, couplings: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """The inverse of `split`."""
        return np.hstack([angles, couplings.reshape(len(self), -1), levels])

    def moved(self, step: np.ndarray) -> "Stack":
        """The stack one step away."""
        angles, couplings, levels = self.split(step)
        generator = np.zeros_like(self.bases)
        generator[:, *self.space.pairs] = angles
        bases = self.bases @ cayley(generator - generator.mT)
        return Stack(self.space, bases, self.couplings + couplings, self.levels + levels)

    def gradient(self, slopes: Slopes) -> np.ndarray:
        """The derivatives in the coordinates of `moved`, a row for each fragment."""
        n, (p, q) = self.space.size, self.space.pairs
        place = np.diag(np.arange(n))
        place[p, q] = place[q, p] = n + np.arange(len(p))
        weights = np.where(np.arange(self.space.dimension) < n, 2, np.sqrt(2))
        matrices = (slopes.projectors * weights).take(place, 2)
        by_bases = slopes.bases + (matrices @ self.bases.mT[..., None])[..., 0].mT
        turn = self.bases.mT @ by_bases
        couplings = (slopes.couplings + slopes.couplings.mT) / 2
        return self.join(turn[:, p, q] - turn[:, q, p], couplings, slopes.levels)


def symmetric_products(space: OneBodySpace, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The coordinates of (uvᵀ + vuᵀ)/2, for vectors u and v along the last axes."""
    p, q = space.pairs
    upper = left.take(p, -1) * right.take(q, -1)
    lower = upper if left is right else left.take(q, -1) * right.take(p, -1)
    return np.concatenate([left * right, (upper + lower) / np.sqrt(2)], axis=-1)
