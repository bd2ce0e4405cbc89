"""Occupation strings of one species, and how orbital rotations act on them.

A string stands for a†_p a†_q ... |0⟩ with p < q < ... Strings are in ascending order of
Σ 2^p, as in PySCF.
"""

from __future__ import annotations

import functools
import itertools
import math

import numpy as np
import scipy


class Strings:
    """All ways to put `count` fermions into `size` orbitals.

    Attributes:
        occupied: The occupied orbitals, shape (strings, count).
        bits: The occupations, shape (strings, size).
    """

    def __init__(self, size: int, count: int) -> None:
        self.size = size
        self.count = count
        rows = sorted(itertools.combinations(range(size), count), key=lambda row: row[::-1])
        self.occupied = np.array(rows, dtype=np.intp).reshape(len(rows), count)
        self.bits = np.zeros((len(rows), size))
        np.put_along_axis(self.bits, self.occupied, 1.0, axis=1)

    def __len__(self) -> int:
        return len(self.bits)

    def address(self, occupied: np.ndarray) -> np.ndarray:
        """The positions of strings given as ascending orbitals, shape (..., count)."""
        ranks = [[math.comb(p, k + 1) for k in range(self.count)] for p in range(self.size)]
        table = np.minimum(np.array(ranks, dtype=object), len(self)).astype(np.intp)
        return table.reshape(self.size, self.count)[occupied, np.arange(self.count)].sum(-1)

    @functools.cached_property
    def _hops(self) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray, np.ndarray]]:
        hops = {}
        for p, q in itertools.product(range(self.size), repeat=2):
            source = np.flatnonzero(self.bits[:, q] * (1 - self.bits[:, p] * (p != q)))
            moved = np.sort(np.where(self.occupied[source] == q, p, self.occupied[source]))
            sign = (-1.0) ** self.bits[source, min(p, q) + 1 : max(p, q)].sum(1)
            hops[p, q] = self.address(moved), source, sign
        return hops

    def hop(self, p: int, q: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The non-zero elements of a†_p a_q: their rows, columns and signs."""
        return self._hops[p, q]

    @functools.cached_property
    def excitations(self) -> scipy.sparse.csr_array:
        """⟨I|a†_p a_q|J⟩ with rows (p, q) and columns (I, J)."""
        hops = self._hops.values()
        columns = [target * len(self) + source for target, source, _ in hops]
        starts = np.cumsum([0] + [len(part) for part in columns])
        signs = np.concatenate([sign for _, _, sign in hops])
        return scipy.sparse.csr_array(
            (signs, np.concatenate(columns), starts), shape=(self.size**2, len(self) ** 2)
        )

    def rotate(self, amplitudes: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """Rewrites amplitudes, shape (strings, m), in the orbitals that are the columns given."""
        if self.count == 0:
            return amplitudes
        rest = orbitals.copy()
        amplitudes = np.array(amplitudes, dtype=np.result_type(amplitudes, orbitals), order="C")
        for column in range(self.size - 1):
            for p in range(self.size - 2, column - 1, -1):
                a = rest[p, column].item()
                b = rest[p + 1, column].item()
                if abs(b) < 1e-17:
                    continue
                norm = math.hypot(abs(a), abs(b))
                givens = np.array([[a.conjugate(), b.conjugate()], [-b, a]]) / norm
                rest[p : p + 2] = givens @ rest[p : p + 2]
                first, second, _ = self._hops[p, p + 1]
                upper = amplitudes[first]
                lower = amplitudes[second]
                amplitudes[first] = givens[0, 0] * upper + givens[0, 1] * lower
                amplitudes[second] = givens[1, 0] * upper + givens[1, 1] * lower
        return amplitudes * rest.diagonal().conj()[self.occupied].prod(1)[:, None]

    @functools.cached_property
    def _expansion(self) -> list[tuple[np.ndarray, ...]]:
        """Index tables to expand each level of minors along its first row."""
        levels: list[tuple[np.ndarray, ...]] = []
        rows = self.occupied
        for count in range(self.count, 0, -1):
            columns = strings(self.size, count).occupied
            smaller = strings(self.size, count - 1)
            needed, rest = np.unique(smaller.address(rows[:, 1:]), return_inverse=True)
            struck = np.array([smaller.address(np.delete(columns, j, 1)) for j in range(count)])
            levels.append((rows[:, 0], rest, columns.T, struck))
            rows = smaller.occupied[needed]
        return levels[::-1]

    def minors(self, orbitals: np.ndarray) -> np.ndarray:
        """det U[I, J] for a stack of matrices U: shape (k, size, size) to (k, strings, strings)."""
        minors = np.ones((len(orbitals), 1, 1), orbitals.dtype)
        for first, rest, columns, struck in self._expansion:
            total = np.zeros((len(orbitals), len(first), columns.shape[1]), minors.dtype)
            for j, (column, others) in enumerate(zip(columns, struck, strict=True)):
                term = minors.take(others, 2).take(rest, 1)
                term *= ((-1) ** j * orbitals.take(column, 2)).take(first, 1)
                total += term
            minors = total
        return minors


@functools.lru_cache(maxsize=64)
def strings(size: int, count: int) -> Strings:
    """The shared table for `count` fermions in `size` orbitals."""
    return Strings(size, count)
