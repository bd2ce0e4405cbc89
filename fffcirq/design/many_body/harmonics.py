"""Coordinates for operators of a few bodies among the states with given electron counts.

A *block* (a, b) has a bodies of the up electrons and b of the down ones. Operators' coordinates and
outcomes' features both list the blocks by a + b, without the constant, so that those of fewer
bodies come first. If spins mix, all modes are one species, and the second has no orbital.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.design.many_body.species import Species, sizes, species

MAX_BODIES = 4


class BodyBlock(NamedTuple):
    """The terms with so many bodies of each species, and their places in the two lists."""

    up: int
    down: int
    coordinates: slice
    features: slice


@dataclasses.dataclass(frozen=True)
class Harmonics:
    """The coordinates and features of up to `bodies` bodies, at each species' electron count."""

    n_modes: int
    counts: tuple[int, ...]
    bodies: int

    @property
    def _shapes(self) -> list[tuple[int, int]]:
        """The orbitals and the electrons of each of the two species."""
        if len(self.counts) == 1:
            return [(self.n_modes, self.counts[0]), (0, 0)]
        return [(self.n_modes // 2, count) for count in self.counts]

    @property
    def sides(self) -> tuple[Species, ...]:
        """The two species."""
        return tuple(itertools.starmap(species, self._shapes))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a CI matrix."""
        return tuple(itertools.starmap(math.comb, self._shapes))

    @functools.cached_property
    def _sizes(self) -> dict[tuple[int, int], tuple[int, int]]:
        """The numbers of coordinates and of features in each block."""
        up, down = itertools.starmap(sizes, self._shapes)
        pairs = sorted(itertools.product(range(len(up)), range(len(down))), key=sum)
        return {
            (a, b): (up[a][0] * down[b][0], up[a][1] * down[b][1])
            for a, b in pairs
            if 0 < a + b <= self.bodies
        }

    @functools.cached_property
    def blocks(self) -> list[BodyBlock]:
        """The blocks, in the order in which coordinates and features list them."""
        found = []
        start = 0
        first = 0
        for (a, b), (operators, features) in self._sizes.items():
            found.append(
                BodyBlock(a, b, slice(start, start + operators), slice(first, first + features))
            )
            start += operators
            first += features
        return found

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return sum(operators for operators, _ in self._sizes.values())

    @property
    def width(self) -> int:
        """The number of features."""
        return sum(features for _, features in self._sizes.values())

    @property
    def fewest_bases(self) -> int:
        """How many generic bases span every block."""
        return max((math.ceil(a / b) for a, b in self._sizes.values()), default=1)

    @property
    def table_entries(self) -> int:
        """The number of entries in one basis's `tables`."""
        return sum(a * b for x in self._shapes for a, b in sizes(*x)[: self.bodies + 1])

    def coordinates(self, matrix: scipy.sparse.sparray) -> tuple[complex, np.ndarray, float]:
        """Expands a matrix over the determinants, whose down string is the faster index.

        Returns:
            Its constant; its coordinates, which are real if it is Hermitian; and the norm of the
            coordinates that it has with more bodies.
        """
        rows, columns = self.shape
        entries = scipy.sparse.coo_array(matrix)
        up, down = self.sides
        i, k = np.divmod(entries.coords[0], columns)
        j, m = np.divmod(entries.coords[1], columns)
        places = (i * rows + j, k * columns + m)
        shape = (rows**2, columns**2)
        paired = scipy.sparse.csr_array((entries.data / (rows * columns), places), shape)
        found = {}
        rest = 0.0
        for a, left in enumerate(up.operators):
            half = (left.conj() @ paired).toarray().T
            for b, right in enumerate(down.operators):
                block = (right.conj() @ half).T
                if a + b > self.bodies:
                    rest += np.vdot(block, block).real
                else:
                    found[a, b] = block.ravel()
        every = np.concatenate([found[0, 0], *(found[a, b] for a, b, _, _ in self.blocks)])
        return every[0], every[1:], rest**0.5

    def _products(self, up: np.ndarray, down: np.ndarray) -> Iterator[np.ndarray]:
        """Yields each block's features, from the probabilities of each species' strings."""
        first, second = (
            [chances @ harmonics for harmonics in side.harmonics[: self.bodies + 1]]
            for chances, side in zip((up, down), self.sides, strict=True)
        )
        yield np.zeros((len(up), 0))
        for a, b, _, place in self.blocks:
            product = first[a][:, :, None] * second[b][:, None]
            yield product.reshape(len(up), place.stop - place.start)

    def features(self, means: np.ndarray) -> np.ndarray:
        """Returns the features of outcomes, or of independent modes with these means.

        The shape goes from (rows, N) to (rows, width). Every feature is 0 for an outcome with other
        electron counts.
        """
        chances = []
        for k, side in enumerate(self.sides):
            own = means[:, k :: len(self.counts)][:, None, : side.strings.size]
            chances.append(np.where(side.strings.bits, own, 1 - own).prod(2))
        up, down = chances
        return np.hstack(list(self._products(up, down)))

    @functools.cached_property
    def occupations(self) -> np.ndarray:
        """The occupations of each determinant, shape (determinants, N)."""
        found = np.zeros((math.prod(self.shape), self.n_modes))
        step = len(self.counts)
        for k, places in enumerate(np.indices(self.shape).reshape(2, -1)[:step]):
            found[:, k::step] = self.sides[k].strings.bits[places]
        return found

    @functools.cached_property
    def values(self) -> np.ndarray:
        """The features of each determinant, shape (determinants, width)."""
        return self.features(self.occupations)

    def minors(self, bases: np.ndarray) -> list[np.ndarray]:
        """Returns each species' determinants, as columns, in bases that are over all modes."""
        step = len(self.counts)
        found = []
        for k, side in enumerate(self.sides):
            own = bases[:, k::step, k::step][:, : side.strings.size, : side.strings.size]
            found.append(side.strings.minors(own.astype(complex)))
        return found

    def tables(self, minors: list[np.ndarray]) -> list[list[np.ndarray]]:
        """Returns each species' tables, which take its features in a basis to coordinates."""
        return [x.tables(m, self.bodies) for x, m in zip(self.sides, minors, strict=True)]


@functools.lru_cache(maxsize=16)
def harmonics(n_modes: int, counts: tuple[int, ...], bodies: int) -> Harmonics:
    """Returns a shared `Harmonics`, which keeps the tables that it has worked out."""
    return Harmonics(n_modes, counts, bodies)
