"""A qubit state as its non-zero amplitudes, and as matrices of one set's strings by another's."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from fffcirq.chemistry.algebra.strings import Counts, Strings, shape_of, strings

MAX_QUBITS = 62  # An outcome is one signed 64-bit integer.
MAX_AMPLITUDES = 2 * 10**7  # With their outcomes and the working copies, about 3 GB.
MAX_STRINGS = 10**6  # Of one set of qubits. Their tables take seconds, and up to 1 GB.

_ROUND_OFF = 1e-13  # Smaller amplitudes are dropped. All that fit would weigh under 1e-18.

Places = Sequence[np.ndarray]
"""Two sets of qubits that make up the line. Each lists the qubits of its orbitals, in order."""


class CannotSimulate(ValueError):
    """A gate or a size that rules out a simulation of the non-zero amplitudes."""


def check_qubit_count(n_qubits: int) -> None:
    """Refuses outcomes that are too long."""
    if n_qubits > MAX_QUBITS:
        raise CannotSimulate(
            f"a simulation among the determinants is limited to {MAX_QUBITS} qubits, not "
            f"{n_qubits} qubits; choose an active space"
        )


def check_sectors(sizes: Sequence[int], sectors: Iterable[Sequence[int]]) -> None:
    """Refuses matrices that are too large, for sets of these sizes with each of these counts."""
    check_qubit_count(n := sum(sizes))
    shapes = [shape_of(sizes, counts) for counts in sectors]
    for found, limit, what in (
        (sum(map(math.prod, shapes)), MAX_AMPLITUDES, "determinants"),
        (max(map(max, shapes)), MAX_STRINGS, "strings of one species"),
    ):
        if found > limit:
            raise CannotSimulate(
                f"these electrons on {n} qubits have {found:,} {what}, past a simulation's limit "
                f"of {limit:,}; choose an active space"
            )


def check_sector(n_modes: int, counts: Sequence[int]) -> None:
    """As `check_sectors`, for species that share the modes equally."""
    check_sectors([n_modes // len(counts)] * len(counts), [counts])


def bits_at(n_qubits: int, places: Sequence[int] | np.ndarray) -> np.ndarray:
    """The big-endian integer that has a one at each of these places alone."""
    return 1 << (n_qubits - 1 - np.asarray(places, np.int64))


def outcomes_of(sides: Sequence[Strings], places: Places) -> list[np.ndarray]:
    """What each string of each set adds to an outcome."""
    n_qubits = sum(map(len, places))
    pairs = zip(sides, places, strict=True)
    return [bits_at(n_qubits, own)[side.occupied].sum(1) for side, own in pairs]


def embedding(sides: Sequence[Strings], places: Places) -> tuple[np.ndarray, np.ndarray]:
    """Each determinant's outcome, and the sign of sorting its operators by their qubits."""
    rows, columns = outcomes_of(sides, places)
    swaps = sides[0].bits @ (places[0][:, None] > places[1]) @ sides[1].bits.T
    for side, own, shape in zip(sides, places, ((-1, 1), (1, -1)), strict=True):
        swaps += np.sum(side.bits @ np.triu(own[:, None] > own) * side.bits, 1).reshape(shape)
    return rows[:, None] + columns, 1.0 - 2 * (swaps.astype(np.int16) & 1)


class Block(NamedTuple):
    """The part of a state with one number of ones in each set: a CI matrix, and its strings."""

    sides: tuple[Strings, ...]
    matrix: np.ndarray


def sides_of(places: Places, counts: Sequence[int]) -> tuple[Strings, ...]:
    """The strings of each set."""
    return tuple(strings(len(own), count) for own, count in zip(places, counts, strict=True))


@dataclasses.dataclass(frozen=True, eq=False)
class Amplitudes:
    """A state vector without its zeros.

    Attributes:
        n_qubits: The length of an outcome.
        outcomes: Big-endian integers, in ascending order.
        values: The amplitude of each.
    """

    n_qubits: int
    outcomes: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, n_qubits: int, outcomes: np.ndarray, values: np.ndarray) -> Self:
        """From distinct outcomes in any order and shape, with zeros or without."""
        kept = abs(values) > _ROUND_OFF
        outcomes = outcomes[kept]
        values = values[kept]
        order = np.argsort(outcomes)
        return cls(n_qubits, outcomes[order], values[order])

    @classmethod
    def of_vector(cls, vector: np.ndarray) -> Self:
        """From shape (2^N,)."""
        outcomes = np.flatnonzero(vector)
        return cls(len(vector).bit_length() - 1, outcomes, vector[outcomes])

    @classmethod
    def of_blocks(cls, blocks: Iterable[Block], places: Places) -> Self:
        """The inverse of `blocks`."""
        outcomes = []
        values = []
        for sides, matrix in blocks:
            index, sign = embedding(sides, places)
            outcomes.append(index.ravel())
            values.append((sign * matrix).ravel())
        return cls.of(sum(map(len, places)), np.concatenate(outcomes), np.concatenate(values))

    def __len__(self) -> int:
        return len(self.outcomes)

    def at(self, outcomes: np.ndarray) -> np.ndarray:
        """The amplitudes of any outcomes."""
        found = np.minimum(np.searchsorted(self.outcomes, outcomes), len(self) - 1)
        return np.where(self.outcomes[found] == outcomes, self.values[found], 0)

    def sectors(self, places: Places, least: float = 0.0) -> list[Counts]:
        """The numbers of ones in the two sets that have more than the `least` weight."""
        masks = [bits_at(self.n_qubits, own).sum() for own in places]
        radix = self.n_qubits + 1
        first, second = (np.bitwise_count(self.outcomes & mask).astype(np.intp) for mask in masks)
        weights = np.bincount(first * radix + second, abs(self.values) ** 2)
        return [divmod(k, radix) for k in np.flatnonzero(weights > least).tolist()]

    def blocks(self, places: Places, least: float = 0.0) -> list[Block]:
        """One for each of `sectors`."""
        check_sectors([len(own) for own in places], sectors := self.sectors(places, least))
        blocks = []
        for counts in sectors:
            index, sign = embedding(sides := sides_of(places, counts), places)
            blocks.append(Block(sides, sign * self.at(index)))
        return blocks

    def branches(self, n_qubits: int) -> list[tuple[float, Amplitudes]]:
        """The mixture on the first qubits: a chance and a state for each outcome of the others."""
        shift = self.n_qubits - n_qubits
        others = self.outcomes & ((1 << shift) - 1)
        found = []
        for outcome in np.unique(others):
            norm = float(np.linalg.norm(values := self.values[own := others == outcome]))
            found.append(
                (norm**2, Amplitudes(n_qubits, self.outcomes[own] >> shift, values / norm))
            )
        return sorted(found, key=lambda branch: -branch[0])
