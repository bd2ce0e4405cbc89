"""Coordinates in which the covariance C of one-body operators is the identity: W with WᵀW = C.

Operators of different irreps are uncorrelated, so a point group makes C block-diagonal. The blocks
are read from C itself, and so are those that the operator's orbitals and the state both have.
"""

import contextlib
import dataclasses
from typing import Self

import numpy as np
import scipy

from fffcirq._support.threads import single_threaded_blas

# A smaller correlation counts as zero. It only changes what is minimised, by about this part.
_UNCORRELATED = 1e-7
_PANEL_ROWS = 128  # Fewer skip more of a triangle's zeros, in products too thin for BLAS's speed.

_Panel = tuple[np.ndarray | slice, np.ndarray]


def _symmetry_blocks(covariance: np.ndarray) -> list[np.ndarray]:
    """Returns the indices of each set of operators that is uncorrelated with the rest."""
    spreads = np.sqrt(abs(covariance.diagonal()))
    linked = scipy.sparse.csr_array(abs(covariance) > np.outer(_UNCORRELATED * spreads, spreads))
    count, labels = scipy.sparse.csgraph.connected_components(linked, directed=False)
    # Blocks smaller than a panel are joined, since a determinant has hundreds of tiny ones.
    sizes = np.bincount(labels, minlength=count)
    joined = np.where(sizes < _PANEL_ROWS, np.cumsum(sizes) // _PANEL_ROWS, -1 - np.arange(count))
    return [np.flatnonzero(joined[labels] == label) for label in np.unique(joined)]


@single_threaded_blas()
def _triangular_panels(covariance: np.ndarray) -> list[_Panel]:
    """Returns the Cholesky factor of each symmetry block, as panels that omit most of its zeros."""
    panels: list[_Panel] = []
    for block in _symmetry_blocks(covariance):
        lower = np.linalg.cholesky(covariance[np.ix_(block, block)])
        for first in range(0, len(block), _PANEL_ROWS):
            panels.append((block[first:], lower[first:, first : first + _PANEL_ROWS].T.copy()))
    return panels


@dataclasses.dataclass(frozen=True)
class Whitening:
    """The square matrix W.

    Attributes:
        panels: Its rows in groups: the columns that are not zero, and the entries there.
        fast: Whether to spare operations rather than the last digits.
    """

    panels: list[_Panel]
    fast: bool

    @classmethod
    def of(cls, covariance: np.ndarray, floor: float, *, fast: bool) -> Self:
        """Factorises a covariance whose eigenvalues are above `floor`, but for round-off."""
        if fast:
            with contextlib.suppress(np.linalg.LinAlgError):
                return cls(_triangular_panels(covariance), fast)
        values, vectors = np.linalg.eigh(covariance)
        return cls([(slice(None), (vectors * np.sqrt(np.maximum(values, floor))).T)], fast)

    def __matmul__(self, operators: np.ndarray) -> np.ndarray:
        return np.concatenate([entries @ operators[columns] for columns, entries in self.panels])

    def orthonormalised(self, operators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Factorises W operators = QR, and returns Qᵀ and R⁻¹.

        `operators` has shape (dimension, k).
        """
        whitened = self @ operators
        if self.fast:
            inverse = np.linalg.inv(np.linalg.cholesky(whitened.T @ whitened).T)
            return inverse.T @ whitened.T, inverse
        q, r = np.linalg.qr(whitened)
        return q.T.copy(), np.linalg.inv(r)
