"""The linear system of F³, (m_0 + Σ_α m_α Q_α Q_αᵀ) y = target, as the fractions m change.

The fractions add up to 1 and each Q_α Q_αᵀ is a projector, so the eigenvalues lie between m_0 and
1. Unless m_0 is tiny, conjugate gradients need only a few passes over the Q_α, and no matrix.
"""

from collections.abc import Sequence

import numpy as np

from fffcirq._support.conjugate import conjugate_gradients
from fffcirq._support.threads import threaded_map

_CHUNK_ROWS = 4096
# Steps in which the residual must halve. At a slower rate, forming the matrix takes less time.
_STEPS_TO_HALVE = 6
_ENTRIES_A_TASK = 2**22  # Of the Q_α: a few milliseconds, against a tenth of one to hand them over.


class DualSystem:
    """Finds y for one set of fractions after another.

    Args:
        rows: Each Q_αᵀ, shape (k_α, dimension). Not every k_α is zero.
        target: The right side.
        accuracy: The relative error that conjugate gradients may leave in y. With None, and once
            they have stalled, the matrix is formed and factorised.
    """

    def __init__(
        self, rows: Sequence[np.ndarray], target: np.ndarray, accuracy: float | None
    ) -> None:
        self._rows = rows
        self._target = target
        self._accuracy = accuracy
        self._dual = np.zeros_like(target)
        used = np.flatnonzero([len(part) for part in rows])
        count = 1 + sum(part.size for part in rows) // _ENTRIES_A_TASK
        self._tasks = np.array_split(used, count)

    def solve(self, fractions: np.ndarray) -> np.ndarray:
        """Solves the system for y with these fractions, of which m_0 is the first."""
        if self._accuracy is None or not self._refine(fractions, self._accuracy):
            self._accuracy = None
            self._dual = np.linalg.solve(self._matrix(fractions), self._target)
        return self._dual

    def _matrix(self, fractions: np.ndarray) -> np.ndarray:
        matrix = fractions[0] * np.eye(len(self._target))
        chunk = _CHUNK_ROWS // max(map(len, self._rows))
        for first in range(0, len(self._rows), chunk):
            part = zip(self._rows[first : first + chunk], fractions[1 + first :], strict=False)
            scaled = np.vstack([np.sqrt(fraction) * rows for rows, fraction in part])
            matrix += scaled.T @ scaled
        return matrix

    def _refine(self, fractions: np.ndarray, accuracy: float) -> bool:
        """Corrects the last solution, and says whether that reached the accuracy."""

        def apply(y: np.ndarray) -> np.ndarray:
            def terms(task: np.ndarray) -> np.ndarray:
                image = np.zeros(len(self._target))
                for k in task:
                    rows = self._rows[k]
                    image += np.dot(fractions[1 + k] * np.dot(rows, y.ravel()), rows)
                return image

            return sum(threaded_map(terms, self._tasks), fractions[0] * y)

        # |y| is at least |target|, and its error is at most the residual over m_0.
        least_norm = max(float(np.linalg.norm(self._target)), float(np.linalg.norm(self._dual)))
        goal = accuracy * fractions[0] * least_norm
        residual = self._target - apply(self._dual)
        size = float(np.linalg.norm(residual))
        if size <= goal:
            return True
        step = conjugate_gradients(
            apply, np.copy, residual[None] / size, goal / size, _STEPS_TO_HALVE
        )
        self._dual = self._dual + size * step[0]
        return bool(np.linalg.norm(self._target - apply(self._dual)) <= 2 * goal)
