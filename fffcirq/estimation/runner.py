"""Running one state's circuits in batches, keeping every finished shot."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterator, Sequence

from fffcirq._support.errors import SamplingWarning
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq.circuits.native import Gateset
from fffcirq.estimation.raw import measurement_key
from fffcirq.estimation.samples import Samples, tallies_of, with_tally
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.schedule import Schedule


class SamplingError(RuntimeError):
    """A run stopped midway. Nothing finished is lost: pass `samples` or `sweep` as `resume`.

    Attributes:
        samples: The shots taken so far, of the state at which the run stopped.
        sweep: The samples of every point of a sweep so far, ending with `samples`.
    """

    def __init__(self, message: str, samples: Samples) -> None:
        super().__init__(message, samples)
        self.samples, self.sweep = samples, [samples]

    def __str__(self) -> str:
        return str(self.args[0])


def measured_circuit(
    schedule: Schedule,
    index: int,
    preparation: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    gateset: Gateset,
) -> cirq.Circuit:
    """The preparation, one setting's basis change, and a measurement of all the qubits."""
    change = schedule.settings[index].circuit(qubits, gateset=gateset)
    measurement = cirq.Moment(cirq.measure(*qubits, key=measurement_key(schedule, index)))
    return cirq.Circuit.from_moments(*preparation, *change, measurement)


@dataclasses.dataclass(frozen=True)
class Backend:
    """A sampler, its gate set, and the most that one call to it may hold."""

    sampler: cirq.Sampler
    gateset: Gateset
    max_repetitions: int
    circuits_per_batch: int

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

    def run(self, circuits: list[cirq.Circuit], repetitions: list[int]) -> Iterator[Tally]:
        """One call. Each circuit ends with one measurement of all its qubits."""
        results = self.sampler.run_batch(circuits, repetitions=repetitions)
        for circuit, (result,) in zip(circuits, results, strict=True):
            (measurement,) = circuit[-1].operations
            bits = result.measurements[cirq.measurement_key_name(measurement)]
            yield Tally.from_bits(bits, len(measurement.qubits))


@dataclasses.dataclass
class Run:
    """The shots of one prepared state. `samples` grows with each batch."""

    backend: Backend
    schedule: Schedule
    preparation: cirq.Circuit
    qubits: Sequence[cirq.Qid]
    samples: Samples
    max_shots: int | None
    checkpoint: PathLike | None
    progress: Progress

    def fill(self, targets: Sequence[int], *, pilot: bool = False) -> None:
        """Takes the shots that each setting lacks of its target."""
        tallies = tallies_of(self.samples, pilot=pilot)
        missing = [
            max(target - tally.shots, 0) for target, tally in zip(targets, tallies, strict=True)
        ]
        total = self.samples.shots + self.samples.pilot_shots + sum(missing)
        if self.max_shots is not None and total > self.max_shots:
            raise self._stopped(
                f"the run needs {total} shots or more, past max_shots={self.max_shots}"
            )
        asked = received = 0
        try:
            for batch in self.backend.batches(missing):
                indices, repetitions = map(list, zip(*batch, strict=True))
                circuits = [
                    measured_circuit(
                        self.schedule, k, self.preparation, self.qubits, self.backend.gateset
                    )
                    for k in indices
                ]
                for index, tally in zip(
                    indices, self.backend.run(circuits, repetitions), strict=True
                ):
                    self.samples = with_tally(self.samples, index, tally, pilot=pilot)
                    received += tally.shots
                if self.checkpoint is not None:
                    self.samples.save(self.checkpoint)
                asked += sum(repetitions)
                self.progress("pilot" if pilot else "sampling", asked, sum(missing))
        except KeyboardInterrupt as interrupt:
            interrupt.samples = self.samples  # type: ignore[attr-defined]
            raise
        except Exception as error:
            raise self._stopped(f"the sampler failed ({type(error).__name__}: {error})") from error
        if received != asked:
            message = f"the sampler returned {received} rows where {asked} were asked for"
            warnings.warn(f"{message}; only the rows returned count", SamplingWarning, stacklevel=2)

    def _stopped(self, cause: str) -> SamplingError:
        """The error that hands the finished shots to the caller."""
        done = self.samples.shots + self.samples.pilot_shots
        return SamplingError(
            f"{cause}; the {done} finished shots are in this error's .samples", self.samples
        )
