"""Noiseless simulators, which simulate a preparation once for all the settings' shots."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.analysis.tally import Tally
from fffcirq.chemistry.algebra.amplitudes import Amplitudes
from fffcirq.circuits.measured import Qubits
from fffcirq.execution.backends.conserving import Prepared
from fffcirq.execution.backends.protocol import JobLimits, Request
from fffcirq.execution.backends.sampler import SamplerBackend
from fffcirq.execution.backends.simulation import HeldState, Simulation

MOST_TO_SPLIT = 18  # Qubits of a whole vector. Past this, its sectors' tables take much memory.

_MOST_TO_HOLD = 26  # Qubits. A few copies of the state are held: more would risk the memory.
_CHEAP_TO_HOLD = 14  # Qubits. Up to here a whole vector is cheap even if the state is a product.

Simulator: TypeAlias = Any  # Each has methods of its own, beyond those of `cirq.Sampler`.


class SimulatorBackend(SamplerBackend):
    """Takes the short cut only for a simulator that is as it was shipped, with no noise.

    A subclass, a wrapper or a replaced method may count or alter runs, so it must see them all.
    """

    sampler: Simulator

    ways_to_run: tuple[str, ...] = "run", "run_batch", "run_sweep", "run_sweep_iter", "_run"
    packages: tuple[str, ...] = "cirq.", "qsimcirq."

    def __init__(self, sampler: cirq.Sampler, limits: JobLimits) -> None:
        super().__init__(sampler, limits)
        self._preparation: cirq.Circuit | None = None
        self._simulation: Simulation | None = None

    @property
    def is_noiseless(self) -> bool:
        """Whether the simulator has no noise model."""
        return self.sampler.noise is cirq.NO_NOISE

    def _is_as_shipped(self) -> bool:
        return self.is_noiseless and all(
            name not in vars(self.sampler)
            and getattr(self.sampler, name).__module__.startswith(self.packages)
            for name in self.ways_to_run
        )

    def is_worth_holding(self, preparation: cirq.Circuit, size: int) -> bool:
        """Tells whether to hold the whole state of a preparation on so many qubits."""
        return size <= _MOST_TO_HOLD

    def holds_state(self, preparation: cirq.Circuit, qubits: Qubits) -> bool:
        """Tells whether every setting's shots will be drawn from one noiseless state vector."""
        size = len(preparation.all_qubits().union(qubits))
        return (
            self._is_as_shipped()
            and self.is_worth_holding(preparation, size)
            and all(map(cirq.has_unitary, preparation.all_operations()))
        )

    def skips_compiling(
        self,
        preparation: cirq.Circuit,
        qubits: Qubits,
        is_sure_to_compile: Callable[[Iterable[cirq.Operation]], bool],
    ) -> bool:
        return is_sure_to_compile(preparation.all_operations()) and self.holds_state(
            preparation, qubits
        )

    def seed(self) -> list[int]:
        """Draws from the simulator's own generator, so that its seed decides the shots."""
        coin = cirq.LineQubit(0)
        tosses = cirq.Circuit(cirq.H(coin), cirq.measure(coin, key="coin"))
        return self.sampler.run(tosses, repetitions=64).measurements["coin"].ravel().tolist()

    @staticmethod
    def evolved(
        simulator: Simulator,
        circuit: cirq.Circuit,
        order: Sequence[cirq.Qid],
        state: np.ndarray | int,
    ) -> np.ndarray:
        """Returns the state vector after a circuit."""
        if isinstance(simulator, cirq.DensityMatrixSimulator):
            simulator = cirq.Simulator(dtype=np.complex128)
        return simulator.simulate(circuit, None, order, state).final_state_vector

    def held(
        self, preparation: cirq.Circuit, order: Sequence[cirq.Qid], may_rotate: bool
    ) -> HeldState:
        """Simulates a preparation. Only if it `may_rotate` can a setting skip its gates."""
        vector = self.evolved(self.sampler, preparation, order, 0)
        if may_rotate and len(order) <= MOST_TO_SPLIT:
            return HeldState(prepared=Prepared(Amplitudes.of_vector(vector)))
        return HeldState(
            after=functools.partial(self.evolved, self.sampler, order=order, state=vector)
        )

    def simulate(self, preparation: cirq.Circuit, qubits: Qubits, is_compiled: bool) -> Simulation:
        """Returns the prepared state, from which shots can be drawn."""
        ancillas = sorted(preparation.all_qubits() - set(qubits))
        seed = self.seed()
        if self.resumed:  # A simulator that is seeded as before must give new shots.
            seed.append(self.resumed)
        state = self.held(preparation, [*qubits, *ancillas], not (is_compiled or ancillas))
        return Simulation(state, len(qubits), len(ancillas), np.random.default_rng(seed))

    def draw(self, request: Request) -> Tally | None:
        circuits = request.circuits
        parts = circuits.parts(request.number)
        if parts is None or not self._is_as_shipped():
            return None
        if parts.preparation is not self._preparation:  # A gate may change and still be equal.
            self._preparation = self._simulation = None
            if self.holds_state(parts.preparation, circuits.qubits):
                is_compiled = circuits.gateset is not None
                self._simulation = self.simulate(parts.preparation, circuits.qubits, is_compiled)
            self._preparation = parts.preparation
        if self._simulation is None:
            return None
        return self._simulation.draw(parts.setting, parts.basis_change, request.shots)


class CirqSimulatorBackend(SimulatorBackend):
    """For `cirq.Simulator` and `cirq.DensityMatrixSimulator`."""

    @classmethod
    def takes(cls, sampler: object) -> bool:
        return type(sampler) in (cirq.Simulator, cirq.DensityMatrixSimulator)

    def is_worth_holding(self, preparation: cirq.Circuit, size: int) -> bool:
        if size <= _CHEAP_TO_HOLD:
            return True
        # Cirq simulates unentangled sets of qubits apart, which beats starting from a whole vector.
        largest = max(map(len, preparation.get_independent_qubit_sets()), default=0)
        return size <= _MOST_TO_HOLD and 2 * largest > size


class QsimBackend(SimulatorBackend):
    """For `qsimcirq.QSimSimulator`."""

    @classmethod
    def takes(cls, sampler: object) -> bool:
        kind = type(sampler)
        return kind.__module__.startswith("qsimcirq.") and kind.__name__ == "QSimSimulator"

    def seed(self) -> list[int]:
        return [self.sampler.get_seed() for _ in range(2)]

    @staticmethod
    def evolved(
        simulator: Simulator,
        circuit: cirq.Circuit,
        order: Sequence[cirq.Qid],
        state: np.ndarray | int,
    ) -> np.ndarray:
        # qsim leaves out any qubit that has no gate. It also remembers a circuit whatever the
        # order that it was asked for, so the tags make that order a part of the circuit.
        first = cirq.Moment(cirq.I(qubit).with_tags(k) for k, qubit in enumerate(order))
        whole = cirq.Circuit.from_moments(first, *circuit)
        return simulator.simulate_into_1d_array(whole, None, order, state)[1]
