"""The iterative solve for coefficients, with rough covariances: for any bases, at polynomial cost.

Let N be a basis's occupations, with covariance K. An operator's share of basis α is φ·N + NᵀJN,
whose variance is about φᵀKφ + 2 tr(JKJK). The least Σ_α Var_α / m_α is then one small solve for
all the φ, and for all the J the system Σ_α m_α P_α Y P_α = G, with P_α = π_αᵀ K_α⁻¹ π_α.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq._support.conjugate import conjugate_gradients
from fffcirq._support.threads import even_chunks
from fffcirq.design.dense_solve import Mapper

# Up to this many unknowns a Cholesky factor, which takes 50 MB, beats plain iteration.
_MOST_FACTORISED = 2500
_SPAN_CUT = 1e-13  # Smaller spans more operators, with ever larger coefficients.
_FACTOR_RIDGE = 1e-13  # Keeps the factor of a singular system finite. Iteration removes its effect.
_BATCH_ENTRIES = 2**22  # Of the largest array: more saves interpreter time, and takes memory.


def is_dense(*dimensions: int) -> bool:
    """Tells whether the system is small enough to factorise.

    `dimensions` are the numbers of one-body operators of each irrep.
    """
    return sum(size * (size + 1) // 2 for size in dimensions) <= _MOST_FACTORISED


class IterativeSolution(NamedTuple):
    """What `IterativeSolve.solved` found.

    Attributes:
        of_basis: Gives each operator's φ and J, from a basis's index.
        one: The one-body coordinates that these still miss, a row for each operator.
        two: The two-body coordinates that they miss; None for one-body operators.
    """

    of_basis: Callable[[int], tuple[np.ndarray, np.ndarray | None]]
    one: np.ndarray
    two: np.ndarray | None


class IterativeSolve:
    """Conjugate gradients for many operators at once, at O(n⁷) a step for O(n²) bases.

    Args:
        projectors: The π_α, shape (bases, size, dimension). They are overwritten.
        covariances: The K_α, shape (bases, size, size).
        fractions: The m_α.
        patience: The steps in which a residual must halve; a tenth of them with a Cholesky factor.
        irreps: One for each coordinate, ascending, if each basis stands for its mean over a point
            group. The operators must then be totally symmetric.
        mapper: Spreads work over threads.

    Attributes:
        inward: To the coordinates in which Σ_α m_α P_α is the identity, as columns.
        is_dense: Whether the system is factorised.
    """

    def __init__(
        self,
        projectors: np.ndarray,
        covariances: np.ndarray,
        fractions: np.ndarray,
        patience: int,
        irreps: np.ndarray | None = None,
        mapper: Mapper = map,
    ) -> None:
        irreps = np.zeros(projectors.shape[2], int) if irreps is None else irreps
        self._roots = np.sqrt(fractions)
        self.is_dense = is_dense(*np.bincount(irreps).tolist())
        self._mapper = mapper
        self._patience = patience // 10 if self.is_dense else patience
        self._whiten = np.linalg.inv(np.linalg.cholesky(covariances))
        self._whiten *= np.sqrt(self._roots)[:, None, None]
        system = np.zeros((len(irreps),) * 2)
        for row, whiten, root in zip(projectors, self._whiten, self._roots, strict=True):
            row[...] = whiten @ row
            system += root * row.T @ row
        values = np.zeros(len(system))
        vectors = np.zeros_like(system)
        for own in irreps == np.unique(irreps)[:, None]:
            values[own], vectors[np.ix_(own, own)] = np.linalg.eigh(system[np.ix_(own, own)])
        keep = values > _SPAN_CUT * values.max()
        irreps = irreps[keep]
        self._blocks = [slice(*np.searchsorted(irreps, [x, x + 1])) for x in np.unique(irreps)]
        self.inward = vectors[:, keep] / np.sqrt(values[keep])
        self._outward = vectors[:, keep] * np.sqrt(values[keep])
        rows, columns = np.nonzero(np.triu(irreps[:, None] == irreps))
        self._rows = projectors[:, :, : keep.sum()]
        self._upper = (rows, columns)
        for row, kept in zip(projectors, self._rows, strict=True):
            kept[...] = row @ self.inward

    def response(self, index: int) -> tuple[np.ndarray, float]:
        """Returns the R and c that give one basis's coefficients: J = R Y Rᵀ and φ = c R y."""
        return self._whiten[index].T @ self._rows[index], self._roots[index]

    def solved(self, one: np.ndarray, two: np.ndarray | None, accuracy: float) -> IterativeSolution:
        """Solves for stacks of Σ one_a B_a + Σ two_ab B_a B_b, to a relative residual if it can."""
        inward = self.inward
        outward = self._outward
        duals = None
        levels = one @ inward
        if two is not None:
            duals = self.duals(inward.T @ two @ inward, accuracy)
            two = two - outward @ self._apply(duals) @ outward.T

        def of_basis(index: int) -> tuple[np.ndarray, np.ndarray | None]:
            response, root = self.response(index)
            couplings = None if duals is None else response @ duals @ response.T
            return root * levels @ response.T, couplings

        return IterativeSolution(of_basis, one - levels @ outward.T, two)

    def _apply(self, duals: np.ndarray) -> np.ndarray:
        """Computes Σ_α m_α P_α Y P_α for each Y in a stack, in the stack's own precision."""
        count, size, dimension = self._rows.shape
        blocks = self._blocks

        def batch(chunk: slice) -> np.ndarray:
            rows = self._rows[chunk].astype(duals.dtype, copy=False)
            flat = rows.reshape(-1, dimension)
            part = np.zeros_like(duals)
            images = np.concatenate([flat[:, x] @ duals[:, x, x] for x in blocks], axis=2)
            inner = images.reshape(len(duals), *rows.shape) @ rows.mT
            outer = (inner @ rows).reshape(len(duals), -1, dimension)
            for x in blocks:
                part[:, x, x] = flat[:, x].T @ outer[:, :, x]
            return part

        chunks = even_chunks(count, max(_BATCH_ENTRIES // (len(duals) * size * dimension), 1))
        total = functools.reduce(np.add, self._mapper(batch, chunks))
        return (total + total.mT) / 2

    @functools.cached_property
    def _factor(self) -> tuple[np.ndarray, bool]:
        """The system's Cholesky factor, over Y's upper triangle with the diagonal halved."""
        a, b = self._upper
        p, q = np.triu_indices(self._rows.shape[1])
        system = np.zeros((len(a),) * 2, order="F")
        weights = np.where(p == q, np.sqrt(0.5), 1)
        for rows in self._rows:
            left = rows[:, a]
            right = rows[:, b]
            block = weights[:, None] * (left[p] * right[q] + left[q] * right[p])
            system = scipy.linalg.blas.dsyrk(1.0, block.T, 1.0, system, overwrite_c=True)
        system[np.diag_indices(len(a))] += _FACTOR_RIDGE * system.diagonal().max()
        return scipy.linalg.cho_factor(system, overwrite_a=True, check_finite=False)

    def _precondition(self, residuals: np.ndarray) -> np.ndarray:
        if not self.is_dense:
            return residuals
        half = np.zeros_like(residuals)
        packed = residuals[:, *self._upper].T
        half[:, *self._upper] = scipy.linalg.cho_solve(self._factor, packed, check_finite=False).T
        return half + half.mT

    def duals(self, targets: np.ndarray, accuracy: float) -> np.ndarray:
        """Returns each Y, to a relative residual of `accuracy`, or else the best that was met."""
        # Single precision halves the time of a rough answer.
        dtype = np.float32 if accuracy > 1e-3 and not self.is_dense else np.float64
        scales = np.linalg.norm(targets, axis=(1, 2), keepdims=True) + 1e-300
        step = max(_BATCH_ENTRIES // targets[0].size, 1)
        parts = np.split(targets / scales, range(step, len(targets), step))
        found = [
            conjugate_gradients(
                self._apply, self._precondition, part.astype(dtype), accuracy, self._patience
            )
            for part in parts
        ]
        return scales * np.concatenate(found)
