"""A generalised eigenproblem A v = ω B v whose entries are measured, and its roots' slopes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_CLEAR_OVERLAP = 3.0  # Standard errors. An overlap within this of zero gives a spurious root.
_MAX_IMAGINARY = 1e-9  # In Ha. A root with a larger imaginary part is no root.


class PencilSolution(NamedTuple):
    """A pencil's roots at some values of its entries.

    Attributes:
        overlaps: The eigenvalues of B.
        axes: Its eigenvectors, as columns.
        kept: Which of those the roots lie among.
        values: The roots of positive norm, ascending. NaN stands for a complex one.
        vectors: The roots' eigenvectors, as columns with vᵀBv = 1.
    """

    overlaps: np.ndarray
    axes: np.ndarray
    kept: np.ndarray
    values: np.ndarray
    vectors: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Pencil:
    """The matrices A and B for the operators of one symmetry.

    B is indefinite in qEOM, where each root has a mirror.

    Attributes:
        kind: "excitation" or "ionisation".
        irrep: The operators' irreducible representation, as in `PointGroup`.
        a: For each entry of A, its place among the measured values; -1 for a zero. So is `b`.
    """

    kind: str
    irrep: int
    a: np.ndarray
    b: np.ndarray

    def _matrices(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, 0.0)[np.array([self.a, self.b])]

    def _weights(self, on_a: np.ndarray, on_b: np.ndarray, size: int) -> np.ndarray:
        """Turns weights on the matrices' entries into weights on the `size` values."""
        places = np.array([self.a, self.b]) % (size + 1)
        weights = np.array([on_a, on_b])
        return np.bincount(places.ravel(), weights.ravel(), size + 1)[:-1]

    def overlap_slopes(self, axes: np.ndarray, size: int) -> np.ndarray:
        """Returns the derivatives of B's eigenvalues in the `size` values, as rows."""
        return np.array([self._weights(0 * self.a, np.outer(u, u), size) for u in axes.T])

    def solve(
        self, values: np.ndarray, threshold: float, covariance: np.ndarray | None = None
    ) -> PencilSolution:
        """Solves by canonical orthogonalisation, without overlaps that a covariance hides."""
        a, b = self._matrices(values)
        overlaps, axes = np.linalg.eigh(b)
        kept = abs(overlaps) > threshold
        if covariance is not None:
            slopes = self.overlap_slopes(axes, len(values))
            kept &= overlaps**2 > _CLEAR_OVERLAP**2 * np.sum(slopes @ covariance * slopes, axis=1)
        if self.b[0, 0] >= 0:  # A true overlap, which only noise can make negative.
            kept &= overlaps > 0
        basis = axes[:, kept] / np.sqrt(abs(overlaps[kept]))
        signs = np.sign(overlaps[kept])
        reduced = signs[:, None] * (basis.T @ a @ basis)
        if all(signs > 0):
            roots, vectors = np.linalg.eigh(reduced)
        else:
            roots, vectors = np.linalg.eig(reduced)
        norms = signs @ abs(vectors) ** 2
        real = abs(roots.imag) < _MAX_IMAGINARY
        chosen = np.flatnonzero(np.where(real, norms > 0, roots.imag > 0))
        chosen = chosen[np.argsort(roots.real[chosen])]
        vectors = basis @ vectors.real[:, chosen] / np.sqrt(np.where(real, norms, np.inf)[chosen])
        real_roots = np.where(real, roots.real, np.nan)[chosen]
        return PencilSolution(overlaps, axes, kept, real_roots, vectors)

    def slopes(self, values: np.ndarray, solution: PencilSolution, index: int) -> np.ndarray:
        """Returns one root's derivatives in the values.

        They are vᵀ(δA - ω δB)v, and what δB turns into the kept axes.
        """
        a, b = self._matrices(values)
        overlaps, axes, kept, roots, vectors = solution
        root = np.nan_to_num(roots[index])
        v = vectors[:, index]
        turns = np.outer(axes[:, ~kept].T @ (a - root * b) @ v, axes[:, kept].T @ v)
        turns /= overlaps[kept] - overlaps[~kept, None]
        on_b = 2 * axes[:, ~kept] @ turns @ axes[:, kept].T - root * np.outer(v, v)
        return self._weights(np.outer(v, v), on_b, len(values))

    def couplings(
        self, solution: PencilSolution, index: int, size: int
    ) -> Iterator[tuple[np.ndarray, float]]:
        """Yields the coupling to each other root, as weights on the values, and their gap.

        An error δ in a coupling moves the root by δ²/gap.
        """
        root = solution.values[index]
        v = solution.vectors[:, index]
        for k, (other, u) in enumerate(zip(solution.values, solution.vectors.T, strict=True)):
            if k != index and np.isfinite(other - root):
                weights = self._weights(np.outer(u, v), -root * np.outer(u, v), size)
                yield weights, abs(other - root)
