"""One simulation of a preparation, shared by every setting, on a noiseless simulator."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.estimation.tally import Tally
from fffcirq.sampling.conserving import Gates, conserving_gates, fixed_number
from fffcirq.schedule.setting import Setting

_MAX_QUBITS = 26  # A few copies of the state are held: more qubits would risk the memory.
_FEW_QUBITS = 14  # Up to here a whole vector is cheap even if the state is a product.
_MOST_TO_INDEX = 18  # Qubits. Past this, tables of the states with one number take much memory.
_KEPT_OUTCOMES = 2**23  # Probabilities kept for later rounds: more saves time, and takes memory.
_WAYS_TO_RUN = "run", "run_batch", "run_sweep", "run_sweep_iter", "_run"

_GATES: weakref.WeakKeyDictionary[Setting, tuple[cirq.Circuit, Gates | None]]
_GATES = weakref.WeakKeyDictionary()


def _is_qsim(sampler: Any) -> bool:
    return type(sampler) is getattr(sys.modules.get("qsimcirq"), "QSimSimulator", None)


def is_plain_simulator(sampler: Any) -> bool:
    """Whether this is one of Cirq's simulators or qsim, with no noise and as it was shipped.

    A subclass, a wrapper or a replaced method may count or alter runs, so it must see them all.
    """
    if not (type(sampler) in (cirq.Simulator, cirq.DensityMatrixSimulator) or _is_qsim(sampler)):
        return False
    return sampler.noise is cirq.NO_NOISE and all(
        name not in vars(sampler)
        and getattr(sampler, name).__module__.startswith(("cirq.", "qsimcirq."))
        for name in _WAYS_TO_RUN
    )


def has_one_vector(sampler: Any, preparation: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> bool:
    """Whether the preparation ends in one state vector, which is worth holding whole."""
    size = len(preparation.all_qubits().union(qubits))
    if size > _MAX_QUBITS or not all(map(cirq.has_unitary, preparation.all_operations())):
        return False
    if size <= _FEW_QUBITS or _is_qsim(sampler):
        return True
    # Cirq simulates unentangled sets of qubits apart, which beats starting from a whole vector.
    return 2 * max(map(len, preparation.get_independent_qubit_sets()), default=0) > size


class Simulation:
    """The prepared state, from which each setting's shots are drawn."""

    def __init__(self, sampler: Any, preparation: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> None:
        self._sampler, self._n_measured = sampler, len(qubits)
        self._order = [*qubits, *sorted(preparation.all_qubits() - set(qubits))]
        self._distributions: weakref.WeakKeyDictionary[Setting, tuple[np.ndarray, np.ndarray]]
        self._distributions, self._kept = weakref.WeakKeyDictionary(), 0
        self._rng = np.random.default_rng(self._seed())
        self._state = self._evolved(preparation, 0)
        small = len(self._order) == len(qubits) <= _MOST_TO_INDEX
        self._number = fixed_number(self._state) if small else None

    def _seed(self) -> list[int]:
        """Drawn from the simulator's own generator, so that its seed decides the shots."""
        if _is_qsim(self._sampler):
            return [self._sampler.get_seed() for _ in range(2)]
        coin = cirq.LineQubit(0)
        tosses = cirq.Circuit(cirq.H(coin), cirq.measure(coin, key="coin"))
        return self._sampler.run(tosses, repetitions=64).measurements["coin"].ravel().tolist()

    def _evolved(self, circuit: cirq.Circuit, state: Any) -> np.ndarray:
        simulator, order = self._sampler, self._order
        if _is_qsim(simulator):
            # qsim leaves out any qubit that has no gate. It also remembers a circuit whatever the
            # order that it was asked for, so the tags make that order a part of the circuit.
            first = cirq.Moment(cirq.I(qubit).with_tags(k) for k, qubit in enumerate(order))
            whole = cirq.Circuit.from_moments(first, *circuit)
            return simulator.simulate_into_1d_array(whole, None, order, state)[1]
        if isinstance(simulator, cirq.DensityMatrixSimulator):
            simulator = cirq.Simulator(dtype=np.complex128)
        return simulator.simulate(circuit, None, order, state).final_state_vector

    def _weights(self, setting: Setting, change: cirq.Circuit) -> np.ndarray:
        """Of every outcome. Among the states of one number, this is ten times as fast."""
        if (number := self._number) is not None:
            if (known := _GATES.get(setting)) is None or known[0] is not change:
                known = _GATES[setting] = change, conserving_gates(change, self._order)
            if known[1] is not None:
                weights, inside = np.zeros(len(self._state)), number.outcomes
                weights[inside] = abs(number.evolved(self._state[inside], known[1])) ** 2
                return weights
        amplitudes = self._evolved(change, self._state).reshape(2**self._n_measured, -1)
        return (abs(amplitudes) ** 2).sum(axis=1, dtype=float)

    def _distribution(self, setting: Setting, change: cirq.Circuit) -> tuple[np.ndarray, ...]:
        """The possible outcomes, as big-endian integers, and their probabilities."""
        if setting in self._distributions:
            return self._distributions[setting]
        weights = self._weights(setting, change)
        outcomes = np.flatnonzero(weights)
        distribution = outcomes, weights[outcomes] / weights.sum()
        if self._kept + len(outcomes) <= _KEPT_OUTCOMES:
            self._distributions[setting] = distribution
            self._kept += len(outcomes)
        return distribution

    def draw(self, setting: Setting, change: cirq.Circuit, repetitions: int) -> Tally:
        """Shots of one setting, whose basis change is `change`."""
        outcomes, probabilities = self._distribution(setting, change)
        counts = self._rng.multinomial(repetitions, probabilities)
        return Tally.from_numbers(self._n_measured, outcomes, counts)
