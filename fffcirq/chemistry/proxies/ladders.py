"""Sums of products of ladder operators, as sparse matrices between sectors."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import scipy

from fffcirq.chemistry.hamiltonian.jordan_wigner import Term
from fffcirq.chemistry.proxies.strings import strings

Counts = tuple[int, ...]


def _word(size: int, count: int, word: Term) -> tuple[np.ndarray, np.ndarray]:
    """One species' operators on its strings: the entries' places in the matrix, and their signs."""
    final = count + sum(2 * raising - 1 for _, raising in word)
    before, after = (np.sum(1 << strings(size, k).occupied, axis=1) for k in (count, final))
    bits = before
    signs = np.ones(len(before))
    for orbital, raising in word[::-1]:
        below = np.bitwise_count(bits & (1 << orbital) - 1)
        signs = signs * ((bits >> orbital & 1) != raising) * (-1.0) ** below
        bits = bits ^ 1 << orbital
    columns = np.flatnonzero(signs)
    return np.searchsorted(after, bits[columns]) * len(before) + columns, signs[columns]


def _words(size: int, count: int, final: int, words: Iterable[Term]) -> scipy.sparse.csr_array:
    """A row for each."""
    places, signs = zip(*map(functools.partial(_word, size, count), words), strict=True)
    shape = len(places), math.comb(size, final) * math.comb(size, count)
    starts = np.cumsum([0, *map(len, places)])
    return scipy.sparse.csr_array((np.concatenate(signs), np.concatenate(places), starts), shape)


class Ladders:
    """An operator in OpenFermion's mode order, which may change the counts of its `n_species`.

    Attributes:
        bodies: Half the length of its longest term.
    """

    def __init__(self, terms: Iterable[tuple[Term, complex]], n_modes: int, n_species: int) -> None:
        self._sizes = (n_modes // n_species, n_modes // 2 * (n_species - 1))
        self._n_species = n_species
        self._parts: dict[Counts, list[tuple[Term, Term, complex]]] = defaultdict(list)
        self._kept: dict[Counts, dict[Counts, scipy.sparse.csr_array]] = {}
        self.bodies = 0.0
        for term, value in terms:
            words, changes = ([], []), [0, 0]  # type: ignore[var-annotated]
            for mode, raising in term:
                orbital, spin = divmod(mode, n_species)
                value = -value if not spin and len(words[1]) % 2 else value
                words[spin].append((orbital, raising))
                changes[spin] += 2 * raising - 1
            if value:
                self._parts[tuple(changes)].append((tuple(words[0]), tuple(words[1]), value))
                self.bodies = max(self.bodies, len(term) / 2)

    def _matrix(self, counts: Counts, changes: Counts) -> scipy.sparse.csr_array:
        *words, values = zip(*self._parts[changes], strict=True)
        rows = []
        tables = []
        shapes = []
        for size, count, change, own in zip(self._sizes, counts, changes, words, strict=True):
            places = {word: k for k, word in enumerate(dict.fromkeys(own))}
            rows.append([places[word] for word in own])
            tables.append(_words(size, count, count + change, places))
            shapes.append((math.comb(size, count + change), math.comb(size, count)))
        # A determinant has its up electrons first, and the down operators pass them.
        middle = scipy.sparse.csr_array((values, rows)) * (-1.0) ** (changes[1] * counts[0])
        paired = (tables[0].T @ middle @ tables[1]).tocoo()
        (i, j), (k, m) = map(np.unravel_index, paired.coords, shapes)
        places_in = i * shapes[1][0] + k, j * shapes[1][1] + m
        return scipy.sparse.csr_array((paired.data, places_in), tuple(np.prod(shapes, axis=0)))

    def on(self, counts: Counts) -> dict[Counts, scipy.sparse.csr_array]:
        """The matrix from one sector to each that it reaches. Down strings are the faster index."""
        if counts not in self._kept:
            both = (*counts, 0)[:2]
            found = {}
            for changes in self._parts:
                final = np.add(both, changes)
                if np.all((final >= 0) & (final <= self._sizes)):
                    found[tuple(final[: self._n_species].tolist())] = self._matrix(both, changes)
            self._kept[counts] = found
        return self._kept[counts]
