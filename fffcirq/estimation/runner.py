"""Running one state's circuits in batches."""

from __future__ import annotations

import contextlib
import dataclasses
import operator
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence

from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq.circuits.devices import check_moments, is_from_google
from fffcirq.circuits.native import Gateset
from fffcirq.estimation.raw import measurement_key
from fffcirq.estimation.recompiling import Recompiler
from fffcirq.estimation.samples import Samples, record_of
from fffcirq.estimation.simulation import Simulation, has_one_vector, is_plain_simulator
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.schedule import Schedule
from fffcirq.schedule.setting import Setting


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


def stopped(cause: str, samples: Samples) -> SamplingError:
    """The error that hands the finished shots to the caller."""
    spent = record_of(samples).spent
    return SamplingError(
        f"{cause}; the {spent} finished shots are in this error's .samples", samples
    )


@contextlib.contextmanager
def keeping_shots(culprit: str, samples: Callable[[], Samples]) -> Iterator[None]:
    """Puts the shots so far into any failure, and names what failed."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.samples = samples()  # type: ignore[attr-defined]
        raise
    except Exception as error:
        raise stopped(f"{culprit} failed ({type(error).__name__}: {error})", samples()) from error


def save_and_report(
    samples: Callable[[], Samples], checkpoint: PathLike | None, report: Callable[[], object]
) -> None:
    """What follows each batch. A failure here is not the sampler's."""
    if checkpoint is not None:
        with keeping_shots("saving the checkpoint", samples):
            samples().save(checkpoint)
    with keeping_shots("the progress callback", samples):
        report()


def measured_circuit(
    preparation: cirq.Circuit, change: cirq.Circuit, qubits: Sequence[cirq.Qid], key: str
) -> cirq.Circuit:
    """The preparation, one setting's basis change, and a measurement of all the qubits."""
    measurement = cirq.Moment(cirq.measure(*qubits, key=key))
    return cirq.Circuit.from_moments(*preparation, *change, measurement)


@dataclasses.dataclass
class _Prepared:
    """A preparation as it was given, and what has been worked out from it."""

    source: cirq.Circuit
    moments: tuple[cirq.Moment, ...]
    qubits: tuple[cirq.Qid, ...]
    circuit: cirq.Circuit
    plain: bool
    has_one_vector: bool
    simulation: Simulation | None = None

    def is_of(self, preparation: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> bool:
        """By identity: a user's gate may change and still equal itself."""
        same = preparation is self.source and tuple(qubits) == self.qubits
        same = same and len(preparation) == len(self.moments)
        return same and all(map(operator.is_, preparation, self.moments))


@dataclasses.dataclass(eq=False)
class Backend:
    """A sampler, its gate set, and the most that one call to it may hold.

    It keeps each setting's circuit, and the latest preparation with its simulated state.
    """

    sampler: cirq.Sampler
    gateset: Gateset
    max_repetitions: int
    circuits_per_batch: int

    def __post_init__(self) -> None:
        self._compile = Recompiler(self.gateset)
        self._latest: _Prepared | None = None
        self._changes: weakref.WeakKeyDictionary[Setting, tuple[tuple, cirq.Circuit]]
        self._changes = weakref.WeakKeyDictionary()

    def __reduce__(self) -> tuple:
        """A copy, such as one sent to another process, starts with nothing kept."""
        return Backend, (self.sampler, self.gateset, self.max_repetitions, self.circuits_per_batch)

    def prepare(self, preparation: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> _Prepared:
        """Compiles a resolved preparation, unless it is the latest one. It runs nothing.

        Raises:
            ValueError: If the gate set cannot express the preparation.
        """
        latest, plain = self._latest, is_plain_simulator(self.sampler)
        if latest is None or not latest.is_of(preparation, qubits) or latest.plain != plain:
            direct = plain and has_one_vector(self.sampler, preparation, qubits)
            # Compiling leaves a noiseless state as it is, so it matters only if it might fail.
            needless = direct and self._compile.cannot_fail(preparation)
            circuit = preparation if needless else self._compile(preparation)
            latest = self._latest = _Prepared(
                preparation, tuple(preparation), tuple(qubits), circuit, plain, direct
            )
        return latest

    def check(
        self, schedule: Schedule, preparation: cirq.Circuit, qubits: Sequence[cirq.Qid]
    ) -> None:
        """Refuses before any shot what `prepare` would, and circuits that are too long."""
        prepared = self.prepare(preparation, qubits)
        changes = (self._change(setting, prepared.qubits) for setting in schedule.settings)
        self.check_lengths(len(prepared.circuit) + len(change) + 1 for change in changes)

    def check_lengths(self, moments: Iterable[int]) -> None:
        """Holds circuits to Quantum Engine's limit, if the sampler is Google's."""
        if is_from_google(self.sampler):
            check_moments(max(moments))

    def _change(self, setting: Setting, qubits: tuple[cirq.Qid, ...]) -> cirq.Circuit:
        if setting not in self._changes or self._changes[setting][0] != qubits:
            self._changes[setting] = qubits, setting.circuit(qubits, gateset=self.gateset)
        return self._changes[setting][1]

    def measure(
        self,
        schedule: Schedule,
        preparation: cirq.Circuit,
        qubits: Sequence[cirq.Qid],
        indices: Sequence[int],
        repetitions: Sequence[int],
    ) -> Iterator[Tally]:
        """One batch: the shots of each setting in `indices`, on a resolved preparation.

        Pass the same circuit object for every batch of one state. It is then compiled once, and
        a plain noiseless simulator simulates it once.
        """
        prepared = self.prepare(preparation, qubits)
        settings = [schedule.settings[index] for index in indices]
        changes = [self._change(setting, prepared.qubits) for setting in settings]
        if prepared.has_one_vector:
            if prepared.simulation is None:
                prepared.simulation = Simulation(self.sampler, prepared.circuit, qubits)
            return map(prepared.simulation.draw, settings, changes, repetitions)
        circuits = [
            measured_circuit(prepared.circuit, change, qubits, measurement_key(schedule, index))
            for index, change in zip(indices, changes, strict=True)
        ]
        return self.run(circuits, [int(count) for count in repetitions])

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
            # `measurements` would raise if the preparation repeats a key of its own.
            bits = result.records[cirq.measurement_key_name(measurement)][:, 0]
            yield Tally.from_bits(bits, len(measurement.qubits))
