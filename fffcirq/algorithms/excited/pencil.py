"""A generalised eigenproblem A v = ω B v whose entries are measured, and its roots' slopes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_SIGNIFICANT = 3.0  # Standard errors. An overlap within this of zero would give a spurious root.
_REAL = 1e-9  # In Ha. A root with a larger imaginary part is no root.


class Solution(NamedTuple):
    """A pencil's at some values of its entries.

    Attributes:
        overlaps: The eigenvalues of B.
        axes: Its eigenvectors, as columns.
        kept: Which of those the roots lie among.
        values: The roots of positive norm, ascending. NaN stands for a complex one.
        vectors: Theirs, as columns with vᵀBv = 1.
    """

    overlaps: np.ndarray
    axes: np.ndarray
    kept: np.ndarray
    values: np.ndarray
    vectors: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Pencil:
    """For the operators of one symmetry. B is indefinite in qEOM, where each root has a mirror.

    Attributes:
        kind: "excitation" or "ionisation".
        irrep: That of the operators, as in `PointGroup`.
        a: For each entry of A, its place among the measured values; -1 for a zero. So is `b`.
    """

    kind: str
    irrep: int
    a: np.ndarray
    b: np.ndarray

    def _matrices(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, 0.0)[np.array([self.a, self.b])]

    def _weights(self, on_a: np.ndarray, on_b: np.ndarray, size: int) -> np.ndarray:
        """From weights on the matrices' entries to those on the values."""
        places = np.array([self.a, self.b]) % (size + 1)
        weights = np.array([on_a, on_b])
        return np.bincount(places.ravel(), weights.ravel(), size + 1)[:-1]

    def overlap_slopes(self, axes: np.ndarray, size: int) -> np.ndarray:
        """Those of B's eigenvalues in the `size` values, as rows."""
        return np.array([self._weights(0 * self.a, np.outer(u, u), size) for u in axes.T])

    def solve(
        self, values: np.ndarray, threshold: float, covariance: np.ndarray | None = None
    ) -> Solution:
        """By canonical orthogonalisation. With a covariance, overlaps lost in it are left out."""
        a, b = self._matrices(values)
        overlaps, axes = np.linalg.eigh(b)
        kept = abs(overlaps) > threshold
        if covariance is not None:
            slopes = self.overlap_slopes(axes, len(values))
            kept &= overlaps**2 > _SIGNIFICANT**2 * np.sum(slopes @ covariance * slopes, axis=1)
        if self.b[0, 0] >= 0:  # A true overlap, which only noise can make negative.
            kept &= overlaps > 0
        basis = axes[:, kept] / np.sqrt(abs(overlaps[kept]))
        signs = np.sign(overlaps[kept])
        reduced = signs[:, None] * (basis.T @ a @ basis)
        roots, vectors = (np.linalg.eigh if all(signs > 0) else np.linalg.eig)(reduced)
        norms = signs @ abs(vectors) ** 2
        real = abs(roots.imag) < _REAL
        chosen = np.flatnonzero(np.where(real, norms > 0, roots.imag > 0))
        chosen = chosen[np.argsort(roots.real[chosen])]
        vectors = basis @ vectors.real[:, chosen] / np.sqrt(np.where(real, norms, np.inf)[chosen])
        return Solution(overlaps, axes, kept, np.where(real, roots.real, np.nan)[chosen], vectors)

    def slopes(self, values: np.ndarray, solution: Solution, index: int) -> np.ndarray:
        """Those of one root in the values: vᵀ(δA - ω δB)v, and what δB turns into the kept axes."""
        a, b = self._matrices(values)
        overlaps, axes, kept, roots, vectors = solution
        root = np.nan_to_num(roots[index])
        v = vectors[:, index]
        turns = np.outer(axes[:, ~kept].T @ (a - root * b) @ v, axes[:, kept].T @ v)
        turns /= overlaps[kept] - overlaps[~kept, None]
        on_b = 2 * axes[:, ~kept] @ turns @ axes[:, kept].T - root * np.outer(v, v)
        return self._weights(np.outer(v, v), on_b, len(values))

    def couplings(
        self, solution: Solution, index: int, size: int
    ) -> Iterator[tuple[np.ndarray, float]]:
        """To each other root: weights on the values, and the gap. Its error δ moves by δ²/gap."""
        root = solution.values[index]
        v = solution.vectors[:, index]
        for k, (other, u) in enumerate(zip(solution.values, solution.vectors.T, strict=True)):
            if k != index and np.isfinite(other - root):
                yield self._weights(np.outer(u, v), -root * np.outer(u, v), size), abs(other - root)
