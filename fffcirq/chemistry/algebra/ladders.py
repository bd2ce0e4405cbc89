"""Sums of products of ladder operators, as sparse matrices between sectors."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.chemistry.algebra.strings import Counts, as_two_species, shape_of, strings
from fffcirq.chemistry.algebra.terms import Term, Terms, sorting_sign


class _Product(NamedTuple):
    """A coefficient, times operators on the up orbitals, times operators on the down orbitals."""

    up: Term
    down: Term
    value: complex


def _species_table(
    size: int, count: int, final: int, words: Sequence[Term]
) -> tuple[scipy.sparse.csr_array, list[int]]:
    """Returns the flattened matrix of each distinct word as a row, and the row of each word.

    The words take one species in `size` orbitals from `count` electrons to `final`.
    """
    side = strings(size, count)
    rows = {word: k for k, word in enumerate(dict.fromkeys(words))}
    table = side.flattened([side.elements(word) for word in rows], n_rows=math.comb(size, final))
    return table, [rows[word] for word in words]


class Ladders:
    """An operator in OpenFermion's mode order, which may change the counts of its `n_species`.

    A single species is held as up electrons, beside no down orbitals.

    Attributes:
        bodies: Half the length of its longest term.
    """

    def __init__(self, terms: Terms, n_modes: int, n_species: int) -> None:
        self._sizes = (n_modes, 0) if n_species == 1 else (n_modes // 2, n_modes // 2)
        self._n_species = n_species
        self._by_change: dict[Counts, list[_Product]] = defaultdict(list)
        self._matrices: dict[Counts, dict[Counts, scipy.sparse.csr_array]] = {}
        self.bodies = 0.0
        for term, value in terms:
            if not value:
                continue
            words: list[Term] = [(), ()]
            changes = [0, 0]
            spins = []
            for mode, raising in term:
                orbital, spin = divmod(mode, n_species)
                words[spin] += ((orbital, raising),)
                changes[spin] += 1 if raising else -1
                spins.append(spin)
            signed = value if sorting_sign(spins) > 0 else -value
            self._by_change[tuple(changes)].append(_Product(words[0], words[1], signed))
            self.bodies = max(self.bodies, len(term) / 2)

    def _matrix(self, counts: Counts, changes: Counts) -> scipy.sparse.csr_array:
        """Builds Σ value · up ⊗ down, over the products that change the counts by `changes`."""
        up_words, down_words, values = zip(*self._by_change[changes], strict=True)
        final = np.add(counts, changes).tolist()
        up, up_rows = _species_table(self._sizes[0], counts[0], final[0], up_words)
        down, down_rows = _species_table(self._sizes[1], counts[1], final[1], down_words)
        # A determinant has its up electrons first, and the down operators pass them.
        passing = (-1.0) ** (changes[1] * counts[0])
        coefficients = scipy.sparse.csr_array((values, (up_rows, down_rows))) * passing
        paired = (up.T @ coefficients @ down).tocoo()

        before = shape_of(self._sizes, counts)
        after = shape_of(self._sizes, final)
        up_row, up_column = np.unravel_index(paired.coords[0], (after[0], before[0]))
        down_row, down_column = np.unravel_index(paired.coords[1], (after[1], before[1]))
        rows = up_row * after[1] + down_row
        columns = up_column * before[1] + down_column
        shape = math.prod(after), math.prod(before)
        return scipy.sparse.csr_array((paired.data, (rows, columns)), shape)

    def on(self, counts: Counts) -> dict[Counts, scipy.sparse.csr_array]:
        """Returns the matrix from one sector to each that it reaches. Down strings run fastest."""
        if counts not in self._matrices:
            both = as_two_species(counts)
            found = {}
            for changes in self._by_change:
                final = np.add(both, changes)
                if np.all((final >= 0) & (final <= self._sizes)):
                    found[tuple(final[: self._n_species].tolist())] = self._matrix(both, changes)
            self._matrices[counts] = found
        return self._matrices[counts]
