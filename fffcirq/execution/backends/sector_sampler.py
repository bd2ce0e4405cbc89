"""The sampler for large molecules with few electrons, and its backend. This file imports Cirq."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.lazy import require_ffsim
from fffcirq.chemistry.algebra.amplitudes import check_sector
from fffcirq.circuits.evolution import GateStage, QubitPlaces, evolved, final_amplitudes, stages_of
from fffcirq.circuits.excitation import Excitation
from fffcirq.circuits.fused import Fused
from fffcirq.circuits.measured import Qubits
from fffcirq.circuits.qubits import check_resolved
from fffcirq.circuits.steps import line_for, refusal, steps_of
from fffcirq.circuits.symbols import resolved
from fffcirq.execution.backends.conserving import Prepared
from fffcirq.execution.backends.simulation import HeldState
from fffcirq.execution.backends.simulators import SimulatorBackend
from fffcirq.execution.circuits import CircuitSet


def _unrolled(operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
    for operation in operations:
        if not isinstance(inner := operation.untagged, cirq.CircuitOperation):
            yield inner
        elif inner.repeat_until:
            raise refusal(inner, "it repeats until a measurement; Cirq's own simulators take it")
        else:
            yield from _unrolled(inner.mapped_circuit().all_operations())


def _gates_and_measurements(circuit: cirq.AbstractCircuit) -> tuple[list[Any], list[Any]]:
    """Raises unless the measurements are plain and final."""
    gates = []
    measurements = []
    measured = set[cirq.Qid]()
    for operation in _unrolled(circuit.all_operations()):
        if isinstance(operation.gate, cirq.MeasurementGate):
            if operation.gate.confusion_map or set(cirq.qid_shape(operation)) != {2}:
                raise refusal(operation, "it has a confusion map, or measures a qudit")
            measurements.append(operation)
            measured.update(operation.qubits)
        elif measured.isdisjoint(operation.qubits):
            gates.append(operation)
        elif not isinstance(operation.gate, cirq.IdentityGate | cirq.WaitGate):
            raise refusal(operation, "it follows a measurement; Cirq's own simulators take it")
    if not measurements:
        raise ValueError("the circuit has no measurements to sample")
    return gates, measurements


def _identity(stages: Sequence[GateStage], line: QubitPlaces) -> list[Any]:
    """Returns a key for what stages do. A user's gate may change and still equal itself."""
    steps = [step for stage in stages for step in stage.steps]
    actions = [x.operation.gate if x.matrix is None else x.matrix.tobytes() for x in steps]
    return [list(line), [step.qubits for step in steps], actions]


class SectorSampler(cirq.Sampler):
    """A noiseless simulator that stores only the determinants with the state's electron counts.

    It takes every circuit that fffcirq builds, in either layout and on any qubits, and states from
    `prepare_state`. Any other unitary gate is exact too, so long as few amplitudes are non-zero.
    The limits are 62 qubits and 20 million determinants. Measurements must be final. A run raises
    a ValueError that names any gate that it cannot take.

    Args:
        seed: An integer or a NumPy generator, which decides the shots.

    Raises:
        ImportError: Without the `ffsim` extra.

    Example:
        >>> import cirq, fffcirq
        >>> qubits = cirq.LineQubit.range(40)
        >>> hops = [cirq.givens(1.2).on(*qubits[k : k + 2]) for k in range(39)]
        >>> circuit = cirq.Circuit(cirq.X(qubits[0]), hops, cirq.measure(*qubits, key="m"))
        >>> result = fffcirq.SectorSampler(seed=0).run(circuit, repetitions=3)
        >>> result.measurements["m"].sum(axis=1).tolist()
        [1, 1, 1]
    """

    def __init__(self, *, seed: int | np.random.Generator | None = None) -> None:
        require_ffsim("SectorSampler")
        self._rng = np.random.default_rng(seed)
        self._latest: tuple[list[Any], Prepared] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Makes a copy, such as one for another process, start with no state kept."""
        return vars(self) | {"_latest": None}

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        """Returns a result for each set of parameters. `run` and `run_batch` are built on this."""
        repetitions = integer(repetitions, "repetitions")
        results = list[cirq.Result]()
        for resolver in cirq.to_resolvers(params):
            check_resolved(circuit := resolved(program, resolver))
            records = self._records(circuit, repetitions)
            results.append(cirq.ResultDict(params=resolver, records=records))
        return results

    def _records(self, circuit: cirq.AbstractCircuit, repetitions: int) -> dict[str, np.ndarray]:
        gates, measurements = _gates_and_measurements(circuit)
        steps = steps_of(gates)
        line = {qubit: k for k, qubit in enumerate(line_for(steps, circuit.all_qubits()))}
        outcomes = self._outcomes(stages_of(steps, line), line, repetitions)
        found: dict[str, list[np.ndarray]] = defaultdict(list)
        for operation in measurements:
            gate = operation.gate
            earlier = found[operation.gate.key]
            if earlier and earlier[0].shape[1] != len(operation.qubits):
                raise refusal(operation, "its key also measures another number of qubits")
            bits = np.empty((repetitions, len(operation.qubits)), np.int8)
            for k, inverted in enumerate(gate.full_invert_mask()):
                bits[:, k] = (
                    outcomes >> (len(line) - 1 - line[operation.qubits[k]]) & 1
                ) ^ inverted
            earlier.append(bits)
        return {key: np.stack(each, axis=1) for key, each in found.items()}

    def _outcomes(self, stages: list[GateStage], line: QubitPlaces, repetitions: int) -> np.ndarray:
        """Draws outcomes. The state before the last basis change is kept for the next circuit."""
        *start, last = stages
        identity = _identity(start, line)
        if self._latest is None or self._latest[0] != identity:
            self._latest = None
            self._latest = identity, Prepared(evolved(start, line))
        prepared = self._latest[1]
        if last.unitary is not None:
            fused = Fused.cheapest(last.unitary, prepared.state).before_measurement()
            return prepared.shots(fused, repetitions, self._rng)
        state = evolved([last], line, prepared.state)
        weights = abs(state.values) ** 2
        return self._rng.choice(state.outcomes, repetitions, p=weights / weights.sum())


class SectorBackend(SimulatorBackend):
    """Hands a `SectorSampler` each setting's orbital rotation, without building its circuit."""

    ways_to_run = "run", "run_batch", "run_sweep"
    packages = "cirq.", __name__
    is_noiseless = True

    @classmethod
    def takes(cls, sampler: object) -> bool:
        return type(sampler) is SectorSampler

    def check(self, circuits: CircuitSet) -> None:
        if circuits.schedule is not None:
            check_sector(len(circuits.qubits), circuits.schedule._inner.counts)

    def is_worth_holding(self, preparation: cirq.Circuit, size: int) -> bool:
        return True

    def skips_compiling(
        self,
        preparation: cirq.Circuit,
        qubits: Qubits,
        is_sure_to_compile: Callable[[Iterable[cirq.Operation]], bool],
    ) -> bool:
        """Counts excitations as sure to compile. Their gates' round-off leaves the sector."""
        others = (x for x in preparation.all_operations() if not isinstance(x.gate, Excitation))
        return is_sure_to_compile(others) and self.holds_state(preparation, qubits)

    def held(
        self, preparation: cirq.Circuit, order: Sequence[cirq.Qid], may_rotate: bool
    ) -> HeldState:
        return HeldState(prepared=Prepared(final_amplitudes(preparation, order)))
