"""A qubit state as its non-zero amplitudes, and as matrices of one set's strings by another's."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from fffcirq.chemistry.algebra.strings import Counts, Strings, shape_of, strings

MAX_OUTCOME_QUBITS = 62  # An outcome is one signed 64-bit integer.
MAX_AMPLITUDES = 2 * 10**7  # With their outcomes and the working copies, about 3 GB.
_MAX_SIMULATED_STRINGS = 10**6  # Of one set. Their tables take seconds, and up to 1 GB.

_SMALLEST_AMPLITUDE = 1e-13  # Smaller ones are dropped. All that fit would weigh under 1e-18.

Places = Sequence[np.ndarray]
"""Two sets of qubits that make up the line. Each lists the qubits of its orbitals, in order."""


class CannotSimulate(ValueError):
    """A gate or a size that rules out a simulation of the non-zero amplitudes."""


def check_qubit_count(n_qubits: int) -> None:
    """Refuses more qubits than an outcome's integer has bits for."""
    if n_qubits > MAX_OUTCOME_QUBITS:
        raise CannotSimulate(
            f"a simulation among the determinants is limited to {MAX_OUTCOME_QUBITS} qubits, not "
            f"{n_qubits} qubits; choose an active space"
        )


def check_sectors(sizes: Sequence[int], sectors: Iterable[Sequence[int]]) -> None:
    """Refuses matrices that are too large, for sets of these sizes with each of these counts."""
    n = sum(sizes)
    check_qubit_count(n)
    shapes = [shape_of(sizes, counts) for counts in sectors]
    for found, limit, what in (
        (sum(map(math.prod, shapes)), MAX_AMPLITUDES, "determinants"),
        (max(map(max, shapes)), _MAX_SIMULATED_STRINGS, "strings of one species"),
    ):
        if found > limit:
            raise CannotSimulate(
                f"these electrons on {n} qubits have {found:,} {what}, past a simulation's limit "
                f"of {limit:,}; choose an active space"
            )


def check_sector(n_modes: int, counts: Sequence[int]) -> None:
    """Refuses a CI matrix that is too large, for species that share the modes equally."""
    check_sectors([n_modes // len(counts)] * len(counts), [counts])


def bits_at(n_qubits: int, places: Sequence[int] | np.ndarray) -> np.ndarray:
    """Returns, for each place, the big-endian integer that has a one there alone."""
    return 1 << (n_qubits - 1 - np.asarray(places, np.int64))


def outcomes_of(sides: Sequence[Strings], places: Places) -> list[np.ndarray]:
    """Returns, for each set of qubits, the bits that each of its strings sets in an outcome."""
    n_qubits = sum(map(len, places))
    pairs = zip(sides, places, strict=True)
    return [bits_at(n_qubits, own)[side.occupied].sum(1) for side, own in pairs]


def _inversions(side: Strings, qubits: np.ndarray) -> np.ndarray:
    """Counts, for each string, the pairs of its electrons whose qubits are in descending order."""
    return np.sum(side.bits @ np.triu(qubits[:, None] > qubits) * side.bits, axis=1)


def embedding(sides: Sequence[Strings], places: Places) -> tuple[np.ndarray, np.ndarray]:
    """Returns each determinant's outcome, and the sign of sorting its operators by their qubits."""
    rows, columns = outcomes_of(sides, places)
    swaps = sides[0].bits @ (places[0][:, None] > places[1]) @ sides[1].bits.T
    swaps += _inversions(sides[0], places[0])[:, None]
    swaps += _inversions(sides[1], places[1])
    return rows[:, None] + columns, 1.0 - 2 * (swaps.astype(np.int16) & 1)


class Block(NamedTuple):
    """The part of a state with one number of ones in each set: a CI matrix, and its strings."""

    sides: tuple[Strings, ...]
    matrix: np.ndarray


def sides_of(places: Places, counts: Sequence[int]) -> tuple[Strings, ...]:
    """Returns the table of strings for each set of qubits, given its number of ones."""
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
        """Makes a state from distinct outcomes in any order and shape, and drops its zeros."""
        kept = abs(values) > _SMALLEST_AMPLITUDE
        outcomes = outcomes[kept]
        values = values[kept]
        order = np.argsort(outcomes)
        return cls(n_qubits, outcomes[order], values[order])

    @classmethod
    def of_vector(cls, vector: np.ndarray) -> Self:
        """Makes a state from a whole vector, shape (2^N,)."""
        outcomes = np.flatnonzero(vector)
        return cls(len(vector).bit_length() - 1, outcomes, vector[outcomes])

    @classmethod
    def of_blocks(cls, blocks: Iterable[Block], places: Places) -> Self:
        """Makes a state from its CI matrices, as `blocks` returns them."""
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
        """Returns the amplitude of each outcome, which is 0 for one that the state lacks."""
        found = np.minimum(np.searchsorted(self.outcomes, outcomes), len(self) - 1)
        return np.where(self.outcomes[found] == outcomes, self.values[found], 0)

    def sectors(self, places: Places, least: float = 0.0) -> list[Counts]:
        """Lists the sectors of more than the `least` weight, as the two sets' numbers of ones."""
        masks = [bits_at(self.n_qubits, own).sum() for own in places]
        radix = self.n_qubits + 1
        first, second = (np.bitwise_count(self.outcomes & mask).astype(np.intp) for mask in masks)
        weights = np.bincount(first * radix + second, abs(self.values) ** 2)
        return [divmod(k, radix) for k in np.flatnonzero(weights > least).tolist()]

    def blocks(self, places: Places, least: float = 0.0) -> list[Block]:
        """Splits the state into a CI matrix for each sector of more than the `least` weight."""
        sectors = self.sectors(places, least)
        check_sectors([len(own) for own in places], sectors)
        blocks = []
        for counts in sectors:
            sides = sides_of(places, counts)
            index, sign = embedding(sides, places)
            blocks.append(Block(sides, sign * self.at(index)))
        return blocks

    def branches(self, n_qubits: int) -> list[tuple[float, Amplitudes]]:
        """Splits the state into the mixture that it leaves on its first `n_qubits` qubits.

        Each outcome of the other qubits gives a probability and a normalised state, likeliest
        first.
        """
        shift = self.n_qubits - n_qubits
        others = self.outcomes & ((1 << shift) - 1)
        found = []
        for outcome in np.unique(others):
            own = others == outcome
            values = self.values[own]
            norm = float(np.linalg.norm(values))
            branch = Amplitudes(n_qubits, self.outcomes[own] >> shift, values / norm)
            found.append((norm**2, branch))
        return sorted(found, key=lambda branch: -branch[0])
