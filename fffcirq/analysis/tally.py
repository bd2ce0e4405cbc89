"""How often each bitstring occurred, for any number of qubits."""

from __future__ import annotations

import dataclasses
import numbers
import re
from collections.abc import Mapping
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fffcirq._support.checks import integer
from fffcirq._support.lazy import pd
from fffcirq.plan.schedule.setting import CHUNK_BITS, checked_bits

MAX_SHOTS = 2**53  # Counts are added as floats, which are exact up to here.

OutcomeKey: TypeAlias = Any  # A key of a user's counts, which `_bitstring` checks.

_HASH_FROM = 2**15  # Rows from which hashing beats sorting by enough to repay importing pandas.


@dataclasses.dataclass(frozen=True, eq=False)
class Tally:
    """Distinct outcomes, packed by `np.packbits` and in ascending order, with positive counts."""

    n_qubits: int
    packed: np.ndarray
    counts: np.ndarray

    @classmethod
    def from_packed(
        cls, n_qubits: int, packed: np.ndarray, counts: np.ndarray | None = None
    ) -> Self:
        """Merges repeated outcomes, many of them by hashing, so that the time is linear."""
        if counts is not None:
            if counts.min(initial=0) < 0 or counts.sum(dtype=float) > MAX_SHOTS:
                raise ValueError(
                    f"counts must be zero or positive, with a sum of at most {MAX_SHOTS}"
                )
            packed = packed[counts > 0]
            counts = counts[counts > 0]
        # Each outcome's label so far and its next four bytes make one 64-bit key.
        labels = np.zeros(len(packed), np.int64)
        distinct = 0
        for start in range(0, packed.shape[1], 4):
            for column in packed.T[start : start + 4]:
                labels <<= 8
                labels |= column
            if len(labels) < _HASH_FROM:
                keys, labels = np.unique(labels, return_inverse=True)
            else:
                labels, keys = pd.factorize(labels)
            distinct = len(keys)
        rows = np.zeros(distinct, np.intp)
        rows[labels] = np.arange(len(packed))
        totals = np.bincount(labels, counts, distinct).astype(np.int64)
        outcomes = packed[rows]
        order = np.lexsort(outcomes.T[::-1])
        return cls(n_qubits, outcomes[order], totals[order])

    @classmethod
    def empty(cls, n_qubits: int) -> Self:
        """Returns a tally with no shots."""
        return cls.from_bits(np.zeros((0, n_qubits), bool), n_qubits)

    @classmethod
    def from_bits(cls, bits: ArrayLike, n_qubits: int) -> Self:
        """Counts the rows of an array of shape (shots, n_qubits)."""
        array = checked_bits(bits, n_qubits)
        packed = np.empty((len(array), (n_qubits + 7) // 8), np.uint8)
        step = max(CHUNK_BITS // n_qubits, 1)
        padded = np.zeros((min(step, len(array)), 8 * packed.shape[1]), np.uint8)
        for start in range(0, len(array), step):
            chunk = array[start : start + step]
            padded[: len(chunk), :n_qubits] = chunk
            packed[start : start + step] = np.packbits(padded[: len(chunk)]).reshape(len(chunk), -1)
        return cls.from_packed(n_qubits, packed)

    @classmethod
    def from_numbers(cls, n_qubits: int, outcomes: np.ndarray, counts: np.ndarray) -> Self:
        """Builds a tally from outcomes as big-endian integers, and their counts."""
        bits = outcomes[counts > 0, None] >> np.arange(n_qubits)[::-1] & 1
        return cls.from_packed(n_qubits, np.packbits(bits, axis=1), counts[counts > 0])

    @classmethod
    def from_counts(cls, counts: Mapping[OutcomeKey, float], n_qubits: int) -> Self:
        """Reads counts keyed by "0110", "01 10", "0b0110", "0x6", tuples of bits or ints."""
        text = "".join(_bitstring(key, n_qubits) for key in _own_register(list(counts), n_qubits))
        bits = np.frombuffer(text.encode(), np.uint8).reshape(-1, n_qubits) - ord("0")
        numbers = [integer(count, "a count") for count in counts.values()]
        if sum(numbers) > MAX_SHOTS:
            raise ValueError(f"the counts add up to more than {MAX_SHOTS}")
        return cls.from_packed(n_qubits, np.packbits(bits, axis=1), np.array(numbers, np.int64))

    @property
    def shots(self) -> int:
        """The number of shots."""
        return int(self.counts.sum())

    def bits(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Returns the distinct outcomes, shape (outcomes, n_qubits)."""
        return np.unpackbits(self.packed[rows], axis=1, count=self.n_qubits)

    def as_dict(self) -> dict[str, int]:
        """Returns the counts by bitstring."""
        keys = ((row + ord("0")).tobytes().decode() for row in self.bits())
        return dict(zip(keys, self.counts.tolist(), strict=True))

    def reversed(self) -> Tally:
        """Returns the same shots with the qubits in the opposite order."""
        return self.from_packed(
            self.n_qubits, np.packbits(self.bits()[:, ::-1], axis=1), self.counts
        )

    def __add__(self, other: Tally) -> Tally:
        packed = np.concatenate([self.packed, other.packed])
        return self.from_packed(self.n_qubits, packed, np.concatenate([self.counts, other.counts]))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tally):
            return NotImplemented
        return np.array_equal(self.packed, other.packed) and np.array_equal(
            self.counts, other.counts
        )


def _own_register(keys: list[OutcomeKey], n_qubits: int) -> list[OutcomeKey]:
    """Strips the keys of other registers' bits, which Qiskit sets apart with spaces."""
    if not any(isinstance(key, str) and " " in key for key in keys):
        return keys
    groups = [key.split() if isinstance(key, str) else [] for key in keys]
    if all(sum(map(len, parts)) <= n_qubits for parts in groups):
        return ["".join(parts) or key for parts, key in zip(groups, keys, strict=True)]
    if len({tuple(map(len, parts)) for parts in groups}) > 1:
        raise ValueError("the outcomes are not all split into the same registers")
    if wrong := [key for key in keys if key.strip("01 ")]:
        raise ValueError(f"bits must be 0 or 1, but one outcome is {wrong[0][:200]!r}")
    wide = [list(column) for column in zip(*groups, strict=True) if len(column[0]) == n_qubits]
    # Qiskit's measure_all leaves the circuit's own register beside the new one, all zeros.
    written = [column for column in wide if "1" in "".join(column)] or wide[:1]
    if len(written) != 1:
        raise ValueError(
            f"in outcomes such as {keys[0][:200]!r}, {len(written)} registers could be the "
            f"measurement of the {n_qubits} qubits; keep only its bits"
        )
    return written[0]


def _bitstring(key: object, n_qubits: int) -> str:
    if (
        isinstance(key, str)
        and key[1:2].isalpha()
        and re.fullmatch("0[xX][0-9a-fA-F]+|0b[01]+", key)
    ):
        key = int(key, 0)
    if isinstance(key, numbers.Integral):
        if not 0 <= int(key) < 2**n_qubits:
            raise ValueError(f"the outcome {key} does not fit in {n_qubits} qubits")
        return format(int(key), f"0{n_qubits}b")
    if isinstance(key, tuple):
        key = "".join("01"[int(bit)] if bit in (0, 1) else str(bit) for bit in key)
    if not isinstance(key, str):
        raise TypeError(f"an outcome must be a bitstring, a tuple of bits or an int, not {key!r}")
    if key.strip("01"):
        raise ValueError(f"bits must be 0 or 1, but one outcome is {key[:200]!r}")
    if len(key) != n_qubits:
        raise ValueError(
            f"the outcome {key[:200]!r} has {len(key)} bits, not one for each of {n_qubits} qubits"
        )
    return key
