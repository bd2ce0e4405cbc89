"""One species of electrons: orthonormal functions of its outcomes, and orthonormal operators.

Among the strings of one electron count, the operators of a bodies that are orthogonal to all of
fewer bodies form an irreducible representation of the orbital rotations. Its diagonal members are
the *harmonics*: the polynomials of degree a in the occupations that are orthogonal to all of lower
degree. So a harmonic in any basis is an operator of a bodies, with no part of fewer.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.chemistry.algebra.strings import strings
from fffcirq.chemistry.algebra.terms import excitation_term

_TABLE_CHUNK_ENTRIES = 2**21  # Of the largest array: more is faster, and takes memory.


def sizes(size: int, count: int) -> list[tuple[int, int]]:
    """Returns the numbers of operators and of harmonics, for each number of bodies."""
    counts = [0, *(math.comb(size, a) for a in range(min(count, size - count) + 1))]
    return [(high**2 - low**2, high - low) for low, high in itertools.pairwise(counts)]


@functools.cache
def _harmonics(size: int, count: int) -> list[np.ndarray]:
    """Builds the harmonics of each degree, as unit columns over the strings.

    Saved files rest on this choice of them. The products of n_p over ascending orbitals with
    p_k > 2k are independent, and span them all.
    """
    bits = strings(size, count).bits
    degrees = range(len(sizes(size, count)))
    subsets = (x for a in degrees for x in itertools.combinations(range(size), a))
    products = [bits[:, x].prod(1) for x in subsets if all(p > 2 * k for k, p in enumerate(x))]
    columns, triangle = np.linalg.qr(np.transpose(products))
    ends = np.cumsum([number for _, number in sizes(size, count)])
    return np.split(columns * np.sign(triangle.diagonal()), ends[:-1], axis=1)


class _Operator(NamedTuple):
    """A Hermitian matrix over the strings. `moved` and `imaginary` are as `Species` lists them.

    Attributes:
        places: Where its non-zero entries are in the flattened matrix.
        values: Those entries.
    """

    places: np.ndarray
    values: np.ndarray
    moved: int
    imaginary: bool


class Species:
    """`count` electrons in `size` orbitals. Each list has an entry for each number of bodies.

    Attributes:
        harmonics: Columns over the strings, each of mean square 1.
        operators: Hermitian matrices W over the strings, as sparse rows; each W² has mean trace 1.
        moved: The orbitals whose occupation each operator changes, as bits.
        imaginary: Whether each operator is imaginary. The others are real.
    """

    def __init__(self, size: int, count: int) -> None:
        self.strings = strings(size, count)
        self._norm = len(self.strings) ** 0.5
        self.harmonics = [self._norm * x for x in _harmonics(size, count)]
        self.operators = []
        self.moved = []
        self.imaginary = []
        for bodies in range(len(self.harmonics)):
            places, values, moved, imaginary = zip(*self._operators(bodies), strict=True)
            starts = np.cumsum([0, *map(len, places)])
            rows = scipy.sparse.csr_array(
                (np.concatenate(values), np.concatenate(places), starts),
                shape=(len(moved), len(self) ** 2),
            )
            self.operators.append(rows)
            self.moved.append(np.array(moved))
            self.imaginary.append(np.array(imaginary))

    def __len__(self) -> int:
        return len(self.strings)

    def _operators(self, bodies: int) -> Iterator[_Operator]:
        """Yields the operators of so many bodies: excitations times other orbitals' harmonics."""
        size = self.strings.size
        count = self.strings.count
        diagonal = np.arange(len(self)) * (len(self) + 1)
        for harmonic in self.harmonics[bodies].T:
            yield _Operator(diagonal, harmonic + 0j, moved=0, imaginary=False)
        for rank in range(1, bodies + 1):
            subsets = itertools.combinations(range(size), rank)
            for filled, emptied in itertools.combinations(subsets, 2):
                if set(filled) & set(emptied):
                    continue
                moved = sum(1 << p for p in filled + emptied)
                # The columns ascend as the strings of the orbitals that stay do.
                rows, columns, signs = self.strings.elements(excitation_term(emptied, filled))
                places = np.concatenate([rows * len(self) + columns, columns * len(self) + rows])
                for harmonic in _harmonics(size - 2 * rank, count - rank)[bodies - rank].T:
                    for phase in 1 + 0j, 1j:
                        half = phase * self._norm / 2**0.5 * signs * harmonic
                        values = np.concatenate([half, half.conj()])
                        yield _Operator(places, values, moved, imaginary=phase == 1j)

    def _chunks(self, count: int) -> Iterator[slice]:
        """Splits `count` bases into slices whose working arrays are small enough."""
        step = max(_TABLE_CHUNK_ENTRIES // len(self) ** 3, 1)
        return (slice(start, start + step) for start in range(0, count, step))

    def tables(self, minors: np.ndarray, bodies: int) -> list[np.ndarray]:
        """Expands each basis's harmonics in the operators, in a table for each number of bodies.

        Each table has shape (bases, operators, harmonics).

        Args:
            minors: Each basis's determinants, as columns over the strings.
            bodies: The largest number of bodies for which a table is wanted.
        """
        pairs = list(zip(self.operators, self.harmonics, strict=True))[: bodies + 1]
        found = [np.empty((len(minors), w.shape[0], h.shape[1])) for w, h in pairs]
        for chunk in self._chunks(len(minors)):
            columns = np.ascontiguousarray(minors[chunk].swapaxes(0, 1))
            outer = (columns.conj()[:, None] * columns).reshape(len(self) ** 2, -1)
            for table, (operators, harmonics) in zip(found, pairs, strict=True):
                means = (operators @ outer).real.reshape(-1, len(self)) @ (harmonics / len(self))
                by_operator = means.reshape(operators.shape[0], columns.shape[1], -1)
                table[chunk] = by_operator.swapaxes(0, 1)
        return found

    def minor_slopes(self, minors: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
        """Converts a function's slopes in the tables to its slopes Z in the minors.

        The function changes by Re Σ Z* δminors.
        """
        found = np.zeros_like(minors)
        for chunk in self._chunks(len(minors)):
            matrices = sum(
                operators.T
                @ (slope[chunk] @ harmonics.T).swapaxes(0, 1).reshape(slope.shape[1], -1)
                for slope, operators, harmonics in zip(
                    slopes, self.operators, self.harmonics, strict=False
                )
            )
            stacked = np.reshape(matrices, (len(self), len(self), -1, len(self)))
            found[chunk] = np.einsum("ijbx,bjx->bix", stacked, minors[chunk])
        return 2 * found / len(self)

    def turn_slopes(self, minors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Converts the slopes from `minor_slopes` to slopes Y in a rotation of each basis.

        The function changes by Re Σ Y* K as U → U + UK.
        """
        inner = (minors.conj().mT @ slopes).reshape(len(minors), -1)
        size = self.strings.size
        return (self.strings.excitations @ inner.T).T.reshape(len(minors), size, size)


@functools.lru_cache(maxsize=16)
def species(size: int, count: int) -> Species:
    """Returns the shared `Species` for `count` electrons in `size` orbitals."""
    return Species(size, count)
