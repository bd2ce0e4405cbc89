"""Samples as a value that merges, saves, and knows its schedule."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from fffcirq._support.archive import read_archive, write_archive
from fffcirq._support.checks import integer
from fffcirq._support.files import PathLike
from fffcirq.estimation.raw import check_fingerprint, tallies_from_data
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.schedule import Schedule, check_schedule

VERSION = 1


@dataclasses.dataclass(frozen=True, repr=False)
class Samples:
    """The counts for each setting of one schedule. Samples of the same state merge with `+`.

    Attributes:
        fingerprint: That of the schedule.
    """

    fingerprint: str
    _tallies: tuple[Tally, ...]
    _pilot: tuple[Tally, ...]

    @classmethod
    def from_data(
        cls, schedule: Schedule, data: Iterable[Any], *, bit_order: str = "big"
    ) -> Samples:
        """Samples from results gathered elsewhere.

        Args:
            schedule: The schedule whose circuits were run.
            data: For each setting in turn, an array of shape (shots, N), a `cirq.Result`, or
                counts keyed by strings such as "0110", by tuples of bits, or by ints.
            bit_order: "big" if qubits[0] is the first column, the leftmost character and the most
                significant bit, as in Cirq; "little" if it is the last, as in Qiskit.
        """
        tallies = tallies_from_data(schedule, data, bit_order)
        return dataclasses.replace(no_samples(schedule), _tallies=tallies)

    @property
    def counts(self) -> tuple[dict[str, int], ...]:
        """For each setting, how often each bitstring occurred. Character k is from qubits[k]."""
        return tuple(tally.as_dict() for tally in self._tallies)

    @property
    def shots_by_setting(self) -> tuple[int, ...]:
        """The shots that count towards an estimate, for each setting."""
        return tuple(tally.shots for tally in self._tallies)

    @property
    def shots(self) -> int:
        """The shots that count towards an estimate."""
        return sum(self.shots_by_setting)

    @property
    def pilot_shots(self) -> int:
        """The shots that were spent on planning. They never enter an estimate."""
        return sum(tally.shots for tally in self._pilot)

    def __add__(self, other: Samples) -> Samples:
        if not isinstance(other, Samples):
            return NotImplemented
        if other.fingerprint != self.fingerprint:
            raise ValueError(
                f"cannot merge samples of different schedules, {self.fingerprint} and "
                f"{other.fingerprint}"
            )
        return Samples(
            self.fingerprint,
            tuple(a + b for a, b in zip(self._tallies, other._tallies, strict=True)),
            tuple(a + b for a, b in zip(self._pilot, other._pilot, strict=True)),
        )

    def __radd__(self, other: int) -> Samples:
        """Lets `sum` start from 0."""
        return self if other == 0 else NotImplemented

    def save(self, path: PathLike) -> None:
        """Writes one versioned file, atomically. `fffcirq.load_samples` reads it."""
        tallies = self._tallies + self._pilot
        header = {"schedule": self.fingerprint, "n_qubits": tallies[0].n_qubits}
        arrays = {
            "lengths": np.reshape([len(tally.counts) for tally in tallies], (2, -1)),
            "outcomes": np.concatenate([tally.packed for tally in tallies]),
            "counts": np.concatenate([tally.counts for tally in tallies]),
        }
        write_archive(path, "samples", VERSION, header, arrays)

    def __repr__(self) -> str:
        return f"<Samples: {self.shots} shots of schedule {self.fingerprint}>"


def tallies_of(samples: Samples, *, pilot: bool = False) -> tuple[Tally, ...]:
    """For fffcirq's own use: each setting's outcomes."""
    return samples._pilot if pilot else samples._tallies  # noqa: SLF001


def load_samples(path: PathLike) -> Samples:
    """Reads a file from `Samples.save`. Raises ValueError if it is damaged or too new."""
    with read_archive(path, "samples", VERSION) as (header, arrays):
        n_qubits = integer(header["n_qubits"], "n_qubits", 1)
        lengths, outcomes, counts = arrays["lengths"], arrays["outcomes"], arrays["counts"]
        shapes = (2, lengths.size // 2), (lengths.sum(), (n_qubits + 7) // 8), (lengths.sum(),)
        if (lengths.shape, outcomes.shape, counts.shape) != shapes or lengths.min() < 0:
            raise ValueError("its arrays do not fit together")
        if outcomes.dtype != np.uint8 or counts.dtype.kind != "i":
            raise ValueError("its arrays are of the wrong type")
        cuts = np.cumsum(lengths)[:-1]
        parts = zip(np.split(outcomes, cuts), np.split(counts, cuts), strict=True)
        tallies = tuple(Tally.from_packed(n_qubits, *part) for part in parts)
        half = lengths.shape[1]
        return Samples(str(header["schedule"]), tallies[:half], tallies[half:])


def no_samples(schedule: Schedule) -> Samples:
    """Samples with no shots yet."""
    empty = (Tally.empty(schedule.n_qubits),) * len(schedule.settings)
    return Samples(schedule.fingerprint, empty, empty)


def with_tally(samples: Samples, index: int, tally: Tally, *, pilot: bool = False) -> Samples:
    """The samples with more shots of one setting."""
    tallies = list(tallies_of(samples, pilot=pilot))
    tallies[index] += tally
    if pilot:
        return dataclasses.replace(samples, _pilot=tuple(tallies))
    return dataclasses.replace(samples, _tallies=tuple(tallies))


def as_samples(schedule: Schedule, samples: Any) -> Samples:
    """Checks that `Samples` belong to the schedule, or converts raw data."""
    check_schedule(schedule)
    if not isinstance(samples, Samples):
        return Samples.from_data(schedule, samples)
    check_fingerprint(schedule, samples.fingerprint)
    return samples
