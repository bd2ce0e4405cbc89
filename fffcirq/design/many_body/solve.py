"""The coefficients of least variance that add up to many-body operators.

Basis b has the share m_b, features with the covariance C_b, and the table T_b that takes their
coefficients f_b to an operator's coordinates. The least Σ f_bᵀC_b f_b / m_b for which Σ T_b f_b is
the operator o has f_b = m_b C_b⁻¹ T_bᵀ λ, where (Σ m_b T_b C_b⁻¹ T_bᵀ) λ = o. Each block of T_b is
a product of one table for each spin, so it is never written out.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq._support.conjugate import conjugate_gradients
from fffcirq.design.many_body.harmonics import Harmonics
from fffcirq.design.many_body.symmetry import Symmetry

MAX_DENSE = 8000  # Unknowns. Their Cholesky factor takes 500 MB, and half a minute to find.

_SOLVE_ENTRIES = 2**23  # Of the largest array: more saves interpreter time, and takes memory.
# Steps in which a residual must halve. More is slower to refuse an operator.
_MANY_BODY_PATIENCE = 60
_RIDGES = {4: 2e-6, 8: 1e-12}  # By bytes a number. They keep a factor finite, and add no bias.


class _Factors(NamedTuple):
    """One block's two tables, and its places. It is `turned` if the smaller table is down's."""

    small: np.ndarray
    large: np.ndarray
    coordinates: slice
    features: slice
    turned: bool


class _Entries(NamedTuple):
    """Some entries of the sparse reduction, no two of them in one row."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Tables:
    """The T_b of one basis from each orbit, on the coordinates that have the symmetry."""

    def __init__(self, harmonics: Harmonics, symmetry: Symmetry, minors: list[np.ndarray]) -> None:
        self.harmonics = harmonics
        self.reduction = symmetry.reduction(harmonics)
        self.count = len(minors[0])
        self.unknowns = self.reduction.shape[0]
        self._up, self._down = harmonics.tables(minors)

    def _blocks(self) -> Iterator[_Factors]:
        for a, b, coordinates, features in self.harmonics.blocks:
            if a > b:
                yield _Factors(self._down[b], self._up[a], coordinates, features, turned=True)
            else:
                yield _Factors(self._up[a], self._down[b], coordinates, features, turned=False)

    @functools.cached_property
    def _flat(self) -> dict[int, np.ndarray]:
        """The smaller tables side by side, so that one long product serves all bases."""
        tables = {id(block.small): block.small for block in self._blocks()}
        return {k: x.swapaxes(0, 1).reshape(x.shape[1], -1) for k, x in tables.items()}

    def _halves(self, whole: np.ndarray, small: np.ndarray, turned: bool) -> np.ndarray:
        """Multiplies a block of coordinates by the smaller of its two tables, in every basis.

        The entries are in the order (bases, harmonics, rows, operators), with the middle two
        merged.
        """
        rows = len(whole)
        _, size, width = small.shape
        block = whole.reshape(rows, -1, size).mT if turned else whole.reshape(rows, size, -1)
        half = self._flat[id(small)].T @ block.swapaxes(0, 1).reshape(size, -1)
        return half.reshape(self.count, width * rows, -1)

    def _matrices(self, features: np.ndarray, width: int, turned: bool) -> np.ndarray:
        """Rearranges a block of coefficients into the order that `_halves` gives."""
        count, rows = features.shape[:2]
        if turned:
            return features.reshape(count, rows, -1, width).transpose(0, 3, 1, 2)
        return features.reshape(count, rows, width, -1).swapaxes(1, 2)

    def features(self, duals: np.ndarray) -> np.ndarray:
        """Returns T_bᵀλ for each basis: shape (rows, unknowns) to (bases, rows, features)."""
        whole = duals @ self.reduction
        found = []
        for small, large, place, _, turned in self._blocks():
            block = self._halves(whole[:, place], small, turned) @ large
            block = block.reshape(self.count, small.shape[2], len(duals), -1)
            block = block.transpose((0, 2, 3, 1) if turned else (0, 2, 1, 3))
            found.append(block.reshape(self.count, len(duals), -1))
        return np.concatenate(found, axis=2)

    def operators(self, coefficients: np.ndarray) -> np.ndarray:
        """Returns Σ T_b f_b, the operators that the coefficients add up to.

        This is the transpose of `features`.
        """
        rows = coefficients.shape[1]
        found = []
        for small, large, _, place, turned in self._blocks():
            width = small.shape[2]
            block = self._matrices(coefficients[..., place], width, turned)
            half = block.reshape(self.count, width * rows, -1) @ large.mT
            block = self._flat[id(small)] @ half.reshape(self.count * width, -1)
            block = block.reshape(small.shape[1], rows, -1)
            found.append(block.transpose((1, 2, 0) if turned else (1, 0, 2)).reshape(rows, -1))
        return np.hstack(found) @ self.reduction.T

    def slopes(self, duals: np.ndarray, coefficients: np.ndarray) -> list[list[np.ndarray]]:
        """Returns the slopes of Σ λᵀT_b f_b, over the rows and bases, in each species' tables."""
        whole = duals @ self.reduction
        rows = len(duals)
        found = {id(table): np.zeros_like(table) for table in self._up + self._down}
        for small, large, own, place, turned in self._blocks():
            _, size, width = small.shape
            block = whole[:, own]
            f = self._matrices(coefficients[..., place], width, turned)
            f = f.reshape(self.count, width * rows, -1)
            found[id(large)] += self._halves(block, small, turned).mT @ f
            block = block.reshape(rows, -1, size).mT if turned else block.reshape(rows, size, -1)
            half = (f @ large.mT).reshape(self.count * width, -1)
            slope = half @ block.swapaxes(0, 1).reshape(size, -1).T
            found[id(small)] += slope.reshape(self.count, width, size).mT
        return [[found[id(table)] for table in side] for side in (self._up, self._down)]

    def written_out(self, index: int, dtype: type) -> np.ndarray:
        """Returns one basis's T_b, shape (unknowns, features)."""
        found = np.zeros((self.unknowns, self.harmonics.width), dtype)
        for (a, b, _, place), groups in zip(self.harmonics.blocks, self._entries, strict=True):
            up = self._up[a][index].astype(dtype)
            down = self._down[b][index].astype(dtype)
            for rows, columns, values in groups:
                i, j = np.divmod(columns, len(down))
                left = up[i] * values[:, None].astype(dtype)
                product = left[:, :, None] * down[j][:, None]
                found[rows, place] += product.reshape(len(i), place.stop - place.start)
        return found

    @functools.cached_property
    def _entries(self) -> list[list[_Entries]]:
        """Each block's entries of the reduction, in two groups, since a row may have two."""
        entries = self.reduction.tocoo()
        rows, columns = entries.coords
        first = np.diff(rows, prepend=-1) > 0
        found = []
        for _, _, place, _ in self.harmonics.blocks:
            inside = (place.start <= columns) & (columns < place.stop)
            groups = inside & first, inside & ~first
            found.append(
                [_Entries(rows[x], columns[x] - place.start, entries.data[x]) for x in groups]
            )
        return found

    def diagonal(self, weights: np.ndarray) -> np.ndarray:
        """Returns roughly the diagonal of Σ T_b diag(weights_b) T_bᵀ."""
        found = []
        for a, b, _, place in self.harmonics.blocks:
            up = self._up[a] ** 2
            down = self._down[b] ** 2
            half = up @ weights[:, place].reshape(self.count, up.shape[2], -1)
            found.append(np.tensordot(half, down, ((0, 2), (0, 2))).ravel())
        return self.reduction**2 @ np.concatenate(found)


class WeightedSolve:
    """Solves for the λ and the f_b, under one weighting of the bases.

    Args:
        roots: For each basis, R_b with R_bᵀR_b = m_b C_b⁻¹; or None for equal weights.
        dtype: The precision of the Cholesky factor, if there is one. It only guides the iteration.
    """

    def __init__(self, tables: Tables, roots: np.ndarray | None, dtype: type = np.float64) -> None:
        self.tables = tables
        self._roots = roots
        self._dtype = dtype
        self.is_dense = tables.unknowns <= MAX_DENSE

    def coefficients(self, duals: np.ndarray) -> np.ndarray:
        """Returns the coefficients f_b for these λ, with shape (bases, rows, features)."""
        features = self.tables.features(duals)
        return features if self._roots is None else features @ self._roots.mT @ self._roots

    def _apply(self, duals: np.ndarray) -> np.ndarray:
        return self.tables.operators(self.coefficients(duals))

    @functools.cached_property
    def _factor(self) -> tuple[np.ndarray, bool]:
        tables = self.tables
        dtype = self._dtype
        system = np.zeros((tables.unknowns,) * 2, dtype, order="F")
        update = scipy.linalg.get_blas_funcs("syrk", [system])
        for index in range(tables.count):
            block = tables.written_out(index, dtype)
            if self._roots is not None:
                block = block @ self._roots[index].T.astype(dtype)
            system = update(1.0, block.T, 1.0, system, trans=True, overwrite_c=True)
        diagonal = np.einsum("ii->i", system)
        diagonal += _RIDGES[system.itemsize] * (diagonal + diagonal.mean())
        return scipy.linalg.cho_factor(system, overwrite_a=True, check_finite=False)

    @functools.cached_property
    def _diagonal(self) -> np.ndarray:
        tables = self.tables
        roots = self._roots
        shape = tables.count, tables.harmonics.width
        found = tables.diagonal(np.ones(shape) if roots is None else np.sum(roots**2, axis=1))
        return found + 1e-6 * found.mean()

    def _precondition(self, residuals: np.ndarray) -> np.ndarray:
        if not self.is_dense:
            return residuals / self._diagonal
        right: np.ndarray = residuals.T.astype(self._dtype)
        return scipy.linalg.cho_solve(self._factor, right, check_finite=False).T.astype(float)

    def chunks(self, rows: int) -> Iterator[slice]:
        """Yields slices of as many operators at a time as fit in memory."""
        step = max(_SOLVE_ENTRIES // (self.tables.count * self.tables.harmonics.table_entries), 1)
        return (slice(start, start + 4 * step) for start in range(0, rows, 4 * step))

    def duals(self, targets: np.ndarray, accuracy: float) -> np.ndarray:
        """Solves for each row's λ, to a relative residual of `accuracy`.

        If that is not reached, it returns the best λ that was met.
        """
        scales = np.linalg.norm(targets, axis=1, keepdims=True) + 1e-300
        found = []
        patience = _MANY_BODY_PATIENCE // 6 if self.is_dense else _MANY_BODY_PATIENCE
        for chunk in self.chunks(len(targets)):
            units = targets[chunk] / scales[chunk]
            found.append(
                conjugate_gradients(self._apply, self._precondition, units, accuracy, patience)
            )
        return scales * np.concatenate(found)
