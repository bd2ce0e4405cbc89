"""Occupation strings of one species, and how orbital rotations act on them.

A string stands for a†_p a†_q ... |0⟩ with p < q < ... Strings are in ascending order of
Σ 2^p, as in PySCF.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.chemistry.algebra.terms import Term, action_of, parity_signs

Counts = tuple[int, ...]
"""The number of electrons of each species."""

_MACHINE_BITS = 63  # Of a signed integer. Longer strings are held as Python's integers.


def shape_of(sizes: Sequence[int], counts: Sequence[int]) -> tuple[int, ...]:
    """Returns how many strings each species has, given its numbers of orbitals and of electrons."""
    return tuple(math.comb(size, count) for size, count in zip(sizes, counts, strict=True))


def count_determinants(n_modes: int, counts: Sequence[int]) -> int:
    """Returns how many determinants there are, for species that share the modes equally."""
    return math.prod(math.comb(n_modes // len(counts), count) for count in counts)


def as_two_species(counts: Counts) -> Counts:
    """Returns the counts, with a second species of no electrons if there is only one."""
    return counts if len(counts) == 2 else (counts[0], 0)


class Elements(NamedTuple):
    """The non-zero elements of one product of ladder operators, in ascending order of column."""

    rows: np.ndarray
    columns: np.ndarray
    signs: np.ndarray


class _Expansion(NamedTuple):
    """Index tables for Laplace's expansion of the minors of one order along their first rows.

    Attributes:
        first: Each set of rows' first orbital.
        rest: Where the set without that orbital is, among the rows of the smaller minors.
        columns: Orbital j of each set of columns, shape (order, sets).
        struck: Where the set without that orbital is, among the columns of the smaller minors.
    """

    first: np.ndarray
    rest: np.ndarray
    columns: np.ndarray
    struck: np.ndarray


class Strings:
    """All ways to put `count` fermions into `size` orbitals.

    Attributes:
        occupied: The occupied orbitals, shape (strings, count).
        bits: The occupations, shape (strings, size).
        masks: Each string as the integer Σ 2^p, shape (strings,).
    """

    def __init__(self, size: int, count: int) -> None:
        self.size = size
        self.count = count
        rows = sorted(itertools.combinations(range(size), count), key=lambda row: row[::-1])
        self.occupied = np.array(rows, dtype=np.intp).reshape(len(rows), count)
        self.bits = np.zeros((len(rows), size))
        np.put_along_axis(self.bits, self.occupied, 1.0, axis=1)
        dtype = np.int64 if size <= _MACHINE_BITS else object
        self._powers = np.array([1 << p for p in range(size)], dtype)
        self.masks = self._powers[self.occupied].sum(1)

    def __len__(self) -> int:
        return len(self.bits)

    def address(self, occupied: np.ndarray) -> np.ndarray:
        """Returns the positions of strings that are given as orbitals, shape (..., count)."""
        return np.searchsorted(self.masks, self._powers[occupied].sum(-1))

    def elements(self, term: Term) -> Elements:
        """Returns ⟨I|term|J⟩, for these strings J and the strings I of the count that it leaves."""
        action = action_of(term)
        if not action.sign:
            return Elements(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))
        columns = np.flatnonzero(self.masks & action.touched == action.needed)
        sources = self.masks[columns]
        gained = sum(1 if raising else -1 for _, raising in term)
        final = strings(self.size, self.count + gained) if gained else self
        rows = np.searchsorted(final.masks, sources ^ action.flipped)
        return Elements(rows, columns, action.sign * parity_signs(sources & action.string))

    @functools.cached_property
    def _hops(self) -> dict[tuple[int, int], Elements]:
        pairs = itertools.product(range(self.size), repeat=2)
        return {(p, q): self.elements(((p, 1), (q, 0))) for p, q in pairs}

    def hop(self, p: int, q: int) -> Elements:
        """Returns the non-zero elements of a†_p a_q, from a table that is kept."""
        return self._hops[p, q]

    def flattened(self, operators: Sequence[Elements], n_rows: int) -> scipy.sparse.csr_array:
        """Lays each operator's matrix, of `n_rows` by these strings, out as one sparse row."""
        places = [rows * len(self) + columns for rows, columns, _ in operators]
        starts = np.cumsum([0, *map(len, places)])
        signs = np.concatenate([operator.signs for operator in operators])
        shape = len(operators), n_rows * len(self)
        return scipy.sparse.csr_array((signs, np.concatenate(places), starts), shape)

    @functools.cached_property
    def excitations(self) -> scipy.sparse.csr_array:
        """⟨I|a†_p a_q|J⟩ with rows (p, q) and columns (I, J)."""
        return self.flattened(list(self._hops.values()), n_rows=len(self))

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
    def _expansion(self) -> list[_Expansion]:
        """The tables for the minors of each order, from 1 up to `count`."""
        levels = []
        rows = self.occupied
        for count in range(self.count, 0, -1):
            columns = strings(self.size, count).occupied
            smaller = strings(self.size, count - 1)
            needed, rest = np.unique(smaller.address(rows[:, 1:]), return_inverse=True)
            struck = np.array([smaller.address(np.delete(columns, j, 1)) for j in range(count)])
            levels.append(_Expansion(first=rows[:, 0], rest=rest, columns=columns.T, struck=struck))
            rows = smaller.occupied[needed]
        return levels[::-1]

    def minors(self, orbitals: np.ndarray) -> np.ndarray:
        """Computes the minors det U[I, J] over all pairs of strings, for a stack of matrices U.

        The stack has shape (k, size, size), and the result (k, strings, strings).
        """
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
    """Returns the shared table of strings for `count` fermions in `size` orbitals."""
    return Strings(size, count)
