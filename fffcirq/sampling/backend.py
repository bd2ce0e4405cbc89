"""Calls to a sampler, in batches, with short cuts for simulators."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.lazy import cirq
from fffcirq.circuits.devices import check_moments, is_from_google
from fffcirq.estimation.tally import Tally
from fffcirq.proxies.amplitudes import check_sector
from fffcirq.sampling.circuits import AnyCircuits, Circuits
from fffcirq.sampling.simulation import (
    Simulation,
    has_one_vector,
    is_plain_simulator,
    is_sector_sampler,
)
from fffcirq.schedule.schedule import counts_of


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

    def __reduce__(self) -> tuple:
        """A copy, such as one sent to another process, starts with nothing kept."""
        return Backend, (self.sampler, self.max_repetitions, self.circuits_per_batch)

    @property
    def is_virtual(self) -> bool:
        """Whether the sampler is from `virtual_sampler`, and so knows its distributions."""
        module = sys.modules.get("fffcirq.circuits.virtual")
        return type(self.sampler) is getattr(module, "VirtualSampler", None)

    def holds_state(self, preparation: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> bool:
        """Whether every setting's shots will be drawn from one noiseless state vector."""
        sampler = self.sampler
        return is_plain_simulator(sampler) and has_one_vector(sampler, preparation, qubits)

    def check(self, circuits: AnyCircuits) -> None:
        """Holds circuits to Quantum Engine's limit, if the sampler is Google's, or to our own."""
        if is_sector_sampler(self.sampler) and isinstance(circuits, Circuits):
            check_sector(len(circuits.qubits), counts_of(circuits.levels.schedule))
        if is_from_google(self.sampler):
            check_moments(1 + max(len(circuits.moments(k)) for k in range(len(circuits))))

    def batches(self, shots: Sequence[int]) -> Iterator[list[tuple[int, int]]]:
        """Calls to make, each a list of (circuit's index, repetitions)."""
        batch: list[tuple[int, int]] = []
        room = self.max_repetitions
        for index, left in enumerate(shots):
            while left > 0:
                batch.append((index, int(min(left, room))))
                left, room = left - batch[-1][1], room - batch[-1][1]
                if not room or len(batch) == self.circuits_per_batch:
                    yield batch
                    batch, room = [], self.max_repetitions
        if batch:
            yield batch

    def _short_cut(self, circuits: AnyCircuits, index: int, repetitions: int) -> Tally | None:
        """The shots as counts, with no array of them, if the sampler is a simulator that can."""
        if self.is_virtual:
            device, n = cast(Any, self.sampler), len(circuits.qubits)
            if self._chances[0] is not circuits:
                self._chances = circuits, {}
            if (chances := self._chances[1].get(index)) is None:
                chances = self._chances[1][index] = device.distribution(
                    circuits(index), repetitions
                )
            if chances is not None:
                counts = device.rng.multinomial(repetitions, chances)
                return Tally.from_numbers(n, np.arange(2**n), counts)
        if not isinstance(circuits, Circuits) or not is_plain_simulator(self.sampler):
            return None
        (state, setting), qubits = circuits.unfolded(index), circuits.qubits
        if self._latest is None or self._latest[0] is not state:  # A gate may change and be equal.
            self._latest = None
            how = circuits.levels.schedule.layout, circuits.changes.gateset is not None
            held = self.holds_state(state, qubits)
            self._latest = state, Simulation(self.sampler, state, qubits, *how) if held else None
        simulation, change = self._latest[1], functools.partial(circuits.changes, setting, qubits)
        return None if simulation is None else simulation.draw(setting, change, repetitions)

    def run(
        self, circuits: AnyCircuits, batch: Sequence[tuple[int, int]]
    ) -> Iterator[tuple[int, Tally]]:
        """One of `batches`: each circuit's index and its shots, after one call at most."""
        rest = []
        for index, repetitions in batch:
            if (tally := self._short_cut(circuits, index, repetitions)) is None:
                rest.append((index, circuits(index), repetitions))
            else:
                yield index, tally
        if rest:
            indices, programs, counts = map(list, zip(*rest, strict=True))
            results = self.sampler.run_batch(programs, repetitions=counts)
            for index, program, (result,) in zip(indices, programs, results, strict=True):
                # `measurements` would raise if the preparation repeats a key of its own.
                bits = result.records[cirq.measurement_key_name(program[-1].operations[0])][:, 0]
                yield index, Tally.from_bits(bits, len(circuits.qubits))
