"""The best coefficients for other observables in bases that are already fixed."""

from __future__ import annotations

import numpy as np
import scipy

from fffcirq.optimization.joint.constraints import Constraints

_RANK_CUT = 1e-11  # Smaller spans more operators, with ever larger coefficients.
_REFINEMENTS = 3  # Each removes more round-off, for one more solve.
_LEAST_FRACTION = 1e-6  # Added to each. More conditions the system better, and heeds them less.


class Reweighting:
    """Solves min Σ x_αᵀ Σ_α x_α / m_α subject to Σ A_α x_α = b, for any b that the bases span.

    Args:
        bases: Shape (bases, n, n).
        fractions: The m_α.
        covariances: The Σ_α, shape (bases, features, features).

    Attributes:
        constraints: The A_α.
    """

    def __init__(self, bases: np.ndarray, fractions: np.ndarray, covariances: np.ndarray) -> None:
        self.constraints = constraints = Constraints(bases.shape[1])
        self._roots = np.linalg.inv(np.linalg.cholesky(covariances))
        self._roots *= np.sqrt(fractions + _LEAST_FRACTION)[:, None, None]
        self._blocks = list(
            zip(constraints.columns, constraints.rows, constraints.blocks(bases), strict=True)
        )
        whitened = np.concatenate(
            [self._roots[:, :, kind] @ block for kind, _, block in self._blocks], axis=2
        )
        # With pivots, so that bases which fall short of spanning still serve what they do span.
        q, r, order = scipy.linalg.qr(
            whitened.reshape(-1, constraints.size), mode="economic", pivoting=True, overwrite_a=True
        )
        rank = np.sum(abs(r.diagonal()) > _RANK_CUT * abs(r[0, 0]))
        self._q, self._r, self._order = q[:, :rank], r[:rank, :rank], order[:rank]

    def solve(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row b: the x_α, shape (bases, rows, features), and the integrals they miss."""
        count, features = self._roots.shape[:2]
        x, missed = np.zeros((count, len(targets), features)), targets
        for _ in range(_REFINEMENTS):
            dual = scipy.linalg.solve_triangular(self._r, missed[:, self._order].T, trans="T")
            x += (self._q @ dual).reshape(count, features, -1).mT @ self._roots
            missed = targets.copy()
            for kind, rows, block in self._blocks:
                missed[:, rows] -= np.tensordot(x[:, :, kind], block, ((0, 2), (0, 1)))
        return x, missed

    def duals(self, means: np.ndarray) -> np.ndarray:
        """The transpose of `solve`: the rows y for which b·y is Σ_α x_α·means_α, whatever b is."""
        whitened = (self._roots @ means.mT).reshape(len(self._q), -1)
        duals = np.zeros((means.shape[1], self.constraints.size))
        duals[:, self._order] = scipy.linalg.solve_triangular(self._r, self._q.T @ whitened).T
        return duals
