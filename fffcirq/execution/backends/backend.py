"""Calls to a sampler, in batches, with short cuts for simulators."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.lazy import cirq
from fffcirq.analysis.record import Record
from fffcirq.analysis.repeats import RepeatWatch
from fffcirq.analysis.tally import Tally
from fffcirq.chemistry.proxies.amplitudes import check_sector
from fffcirq.circuits.devices import check_moments, is_from, is_from_google
from fffcirq.execution.backends import aqt
from fffcirq.execution.backends.simulation import (
    Simulation,
    has_one_vector,
    is_plain_simulator,
    is_sector_sampler,
)
from fffcirq.execution.circuits import AnyCircuits, Circuits
from fffcirq.execution.mitigation.folding import KEEP

_REPEATS = (
    "the sampler repeats its shots, so they are not independent, and the error bar is wrong. It "
    "seems to start again from one seed. Give it no seed, or a generator such as "
    "np.random.RandomState(seed) in place of an integer; to resume a run, give it a new seed"
)


def _final_bits(result: cirq.Result, key: str) -> np.ndarray:
    """From `records`, since `measurements` would raise if the preparation repeats a key."""
    if key not in result.records:
        raise ValueError(
            f"its result has the keys {sorted(result.records)!s:.200}, and not that of the "
            "circuit's last measurement. Wrap it in a cirq.Sampler that returns the bits of that "
            "measurement, in its order, under its key"
        )
    return result.records[key][:, 0]


@dataclasses.dataclass(eq=False)
class Backend:
    """A sampler, and the most that one call to it may hold."""

    sampler: cirq.Sampler
    max_repetitions: int = 5_000_000
    circuits_per_batch: int = 1

    def __post_init__(self) -> None:
        if not hasattr(self.sampler, "run_batch"):
            raise TypeError(f"sampler must be a cirq.Sampler, not {type(self.sampler).__name__}")
        self.max_repetitions = integer(self.max_repetitions, "max_repetitions", 1)
        self.circuits_per_batch = integer(self.circuits_per_batch, "circuits_per_batch", 1)
        self._latest: tuple[cirq.Circuit, Simulation | None] | None = None
        self._chances: tuple[AnyCircuits | None, dict[int, np.ndarray | None]] = None, {}
        self._watch = RepeatWatch()
        self._warned_of: AnyCircuits | None = None
        self._resumed = 0

    def __reduce__(self) -> tuple:
        """A copy, such as one sent to another process, starts with nothing kept."""
        return Backend, (self.sampler, self.max_repetitions, self.circuits_per_batch)

    @property
    def is_virtual(self) -> bool:
        """Whether the sampler is from `virtual_sampler`, and so knows its distributions."""
        module = sys.modules.get("fffcirq.execution.backends.virtual")
        return type(self.sampler) is getattr(module, "VirtualSampler", None)

    def holds_state(self, preparation: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> bool:
        """Whether every setting's shots will be drawn from one noiseless state vector."""
        sampler = self.sampler
        return is_plain_simulator(sampler) and has_one_vector(sampler, preparation, qubits)

    def check(self, circuits: AnyCircuits) -> None:
        """Refuses circuits that the sampler would, if it is Google's, IonQ's or our own."""
        if is_sector_sampler(self.sampler) and isinstance(circuits, Circuits):
            check_sector(len(circuits.qubits), circuits.levels.schedule._inner.counts)
        is_ionqs = type(self.sampler).__module__ == "cirq_ionq.sampler"
        if is_ionqs and isinstance(circuits, Circuits) and circuits.changes.gateset is None:
            raise ValueError("IonQ's sampler needs gateset=cirq_ionq.IonQTargetGateset()")
        if is_from_google(self.sampler):
            check_moments(1 + max(len(circuits.moments(k)) for k in range(len(circuits))))

    def recall(self, circuits: AnyCircuits, record: Record) -> None:
        """Takes note of the shots that a run resumes, which a sampler must not give again."""
        self._resumed += record.spent
        for tallies in record.plain, *(each.tallies for each in record.rounds):
            for index, tally in enumerate(tallies):
                if tally.shots:
                    self._watch.note((circuits.key(index), index), tally)

    def batches(self, shots: Sequence[int]) -> Iterator[list[tuple[int, int]]]:
        """Calls to make, each a list of (circuit's index, repetitions)."""
        batch: list[tuple[int, int]] = []
        room = self.max_repetitions
        for index, left in enumerate(shots):
            while left > 0:
                batch.append((index, int(min(left, room))))
                left = left - batch[-1][1]
                room = room - batch[-1][1]
                if not room or len(batch) == self.circuits_per_batch:
                    yield batch
                    batch = []
                    room = self.max_repetitions
        if batch:
            yield batch

    def _short_cut(self, circuits: AnyCircuits, index: int, repetitions: int) -> Tally | None:
        """The shots as counts, with no array of them, if the sampler is a simulator that can."""
        if self.is_virtual:
            device = cast(Any, self.sampler)
            n = len(circuits.qubits)
            if self._chances[0] is not circuits:
                self._chances = circuits, {}
            if (chances := self._chances[1].get(index)) is None:
                chances = self._chances[1][index] = device.distribution(
                    circuits(index), repetitions
                )
            if chances is not None:
                rng = device.rng
                if self._resumed:  # A device that is seeded as before must give new shots.
                    rng = np.random.default_rng([rng.integers(2**63), self._resumed])
                counts = rng.multinomial(repetitions, chances)
                return Tally.from_numbers(n, np.arange(2**n), counts)
        if not isinstance(circuits, Circuits) or not is_plain_simulator(self.sampler):
            return None
        state, setting = circuits.unfolded(index)
        qubits = circuits.qubits
        if self._latest is None or self._latest[0] is not state:  # A gate may change and be equal.
            self._latest = None
            how = circuits.levels.schedule.layout, circuits.changes.gateset is not None
            held = None
            if self.holds_state(state, qubits):
                held = Simulation(self.sampler, state, qubits, *how, self._resumed)
            self._latest = state, held
        simulation = self._latest[1]
        change = functools.partial(circuits.changes, setting, qubits)
        return None if simulation is None else simulation.draw(setting, change, repetitions)

    def _sampled(
        self, circuits: AnyCircuits, batch: Sequence[tuple[int, int]]
    ) -> Iterator[np.ndarray]:
        """Each circuit's shots from one call, with shape (shots, qubits)."""
        programs = [circuits(index) for index, _ in batch]
        keys = [circuits.key(index) for index, _ in batch]
        columns: list[int] | slice = slice(None)
        if is_from(self.sampler, "cirq_aqt."):
            for k, program in enumerate(programs):
                programs[k], columns = aqt.for_aqt(program, circuits.qubits, KEEP)
                keys[k] = aqt.KEY
        results = self.sampler.run_batch(programs, repetitions=[count for _, count in batch])
        for key, (result,) in zip(keys, results, strict=True):
            yield _final_bits(result, key)[:, columns]

    def _check_new(
        self, circuits: AnyCircuits, index: int, tally: Tally, bits: np.ndarray | None
    ) -> None:
        """Warns, once for a state, if the sampler has shown that it repeats its shots."""
        by_counts = self._watch.counts_repeat((circuits.key(index), index), tally)
        by_order = bits is not None and self._watch.order_repeats(index, bits)
        if (by_counts or by_order) and self._warned_of is not circuits:
            self._warned_of = circuits
            warn(_REPEATS, SamplingWarning)

    def run(
        self, circuits: AnyCircuits, batch: Sequence[tuple[int, int]]
    ) -> Iterator[tuple[int, Tally]]:
        """One of `batches`: each circuit's index and its shots, after one call at most."""
        rest = []
        for index, repetitions in batch:
            if (tally := self._short_cut(circuits, index, repetitions)) is None:
                rest.append((index, repetitions))
                continue
            yield index, tally
            if self._resumed:
                self._check_new(circuits, index, tally, None)
        if rest:
            for (index, _), bits in zip(rest, self._sampled(circuits, rest), strict=True):
                yield index, (tally := Tally.from_bits(bits, len(circuits.qubits)))
                self._check_new(circuits, index, tally, bits)
