"""One simulation of a preparation, shared by every setting, on a noiseless simulator."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.analysis.tally import Tally
from fffcirq.chemistry.proxies.amplitudes import Amplitudes
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits
from fffcirq.circuits.evolution import final_amplitudes
from fffcirq.circuits.fused import Fused
from fffcirq.execution.backends.conserving import Prepared
from fffcirq.plan.schedule.setting import Setting

MOST_TO_SPLIT = 18  # Qubits of a whole vector. Past this, its sectors' tables take much memory.

_MAX_QUBITS = 26  # A few copies of the state are held: more qubits would risk the memory.
_FEW_QUBITS = 14  # Up to here a whole vector is cheap even if the state is a product.
_KEPT_OUTCOMES = 2**23  # Probabilities kept for later rounds: more saves time, and takes memory.
_SPARE_SHOTS = 1024, 3  # Drawn for later rounds: at least so many, or times those asked for.
_WAYS_TO_RUN = "run", "run_batch", "run_sweep", "run_sweep_iter", "_run"

_FUSED: weakref.WeakKeyDictionary[Setting, Fused] = weakref.WeakKeyDictionary()


def _is_qsim(sampler: Any) -> bool:
    return type(sampler) is getattr(sys.modules.get("qsimcirq"), "QSimSimulator", None)


def is_sector_sampler(sampler: Any) -> bool:
    """Whether this is a `SectorSampler`, and no subclass."""
    module = sys.modules.get("fffcirq.execution.backends.sector_sampler")
    return type(sampler) is getattr(module, "SectorSampler", None)


def is_plain_simulator(sampler: Any) -> bool:
    """Whether this is a simulator of Cirq's, qsim's or ours, with no noise and as it was shipped.

    A subclass, a wrapper or a replaced method may count or alter runs, so it must see them all.
    """
    if is_sector_sampler(sampler):
        homes = "cirq.", "fffcirq.execution."
        return all(
            name not in vars(sampler) and getattr(sampler, name).__module__.startswith(homes)
            for name in _WAYS_TO_RUN[:3]
        )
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
    fits = size <= _MAX_QUBITS or is_sector_sampler(sampler)
    if not fits or not all(map(cirq.has_unitary, preparation.all_operations())):
        return False
    if size <= _FEW_QUBITS or _is_qsim(sampler) or is_sector_sampler(sampler):
        return True
    # Cirq simulates unentangled sets of qubits apart, which beats starting from a whole vector.
    return 2 * max(map(len, preparation.get_independent_qubit_sets()), default=0) > size


class Simulation:
    """The prepared state, from which each setting's shots are drawn.

    Where it can, it applies a setting as the orbital rotation that its circuit was verified to be.
    Cirq's simulators run the gates themselves if those were `compiled` to a gate set. The number
    of shots that were `resumed` enters the seed, so a simulator seeded as before gives new ones.
    """

    def __init__(
        self,
        sampler: Any,
        preparation: cirq.Circuit,
        qubits: Sequence[cirq.Qid],
        layout: str,
        compiled: bool,
        resumed: int = 0,
    ) -> None:
        self._sampler = sampler
        self._n_measured = len(qubits)
        self._layout = layout
        self._order = [*qubits, *sorted(preparation.all_qubits() - set(qubits))]
        self._n_ancillas = len(self._order) - len(qubits)
        self._distributions: weakref.WeakKeyDictionary[Setting, tuple[np.ndarray, np.ndarray]]
        self._distributions = weakref.WeakKeyDictionary()
        self._kept = 0
        self._spare: weakref.WeakKeyDictionary[Setting, np.ndarray] = weakref.WeakKeyDictionary()
        self._rng = np.random.default_rng(self._seed() + [resumed] * bool(resumed))
        self._prepared: Prepared | None = None
        if is_sector_sampler(sampler):
            self._prepared = Prepared(final_amplitudes(preparation, self._order))
            return
        self._state = self._evolved(preparation, 0)
        if not (compiled or self._n_ancillas) and len(qubits) <= MOST_TO_SPLIT:
            self._prepared = Prepared(Amplitudes.of_vector(self._state))

    def _seed(self) -> list[int]:
        """Drawn from the simulator's own generator, so that its seed decides the shots."""
        if _is_qsim(self._sampler):
            return [self._sampler.get_seed() for _ in range(2)]
        coin = cirq.LineQubit(0)
        tosses = cirq.Circuit(cirq.H(coin), cirq.measure(coin, key="coin"))
        return self._sampler.run(tosses, repetitions=64).measurements["coin"].ravel().tolist()

    def _evolved(self, circuit: cirq.Circuit, state: Any) -> np.ndarray:
        simulator = self._sampler
        order = self._order
        if _is_qsim(simulator):
            # qsim leaves out any qubit that has no gate. It also remembers a circuit whatever the
            # order that it was asked for, so the tags make that order a part of the circuit.
            first = cirq.Moment(cirq.I(qubit).with_tags(k) for k, qubit in enumerate(order))
            whole = cirq.Circuit.from_moments(first, *circuit)
            return simulator.simulate_into_1d_array(whole, None, order, state)[1]
        if isinstance(simulator, cirq.DensityMatrixSimulator):
            simulator = cirq.Simulator(dtype=np.complex128)
        return simulator.simulate(circuit, None, order, state).final_state_vector

    def _fused(self, setting: Setting, state: Amplitudes) -> Fused:
        """Its basis change, with the two spins as the sets if it keeps them apart."""
        if not self._n_ancillas and setting in _FUSED:
            return _FUSED[setting]
        n = self._n_measured
        basis = setting._inner.basis
        unitary = np.eye(state.n_qubits, dtype=basis.dtype)
        up = np.zeros(state.n_qubits, bool)
        unitary[:n, :n], up[:n] = basis.conj().T, modes_on_qubits(n, self._layout) % 2 == 0
        fused = (Fused.of(unitary, up) or Fused.cheapest(unitary, state)).before_measurement()
        if not self._n_ancillas:
            _FUSED[setting] = fused
        return fused

    def _distribution(
        self, setting: Setting, change: Callable[[], cirq.Circuit]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The possible outcomes, as big-endian integers, and their probabilities."""
        if setting in self._distributions:
            return self._distributions[setting]
        if (prepared := self._prepared) is not None:
            outcomes, weights = prepared.distribution(self._fused(setting, prepared.state))
            outcomes >>= self._n_ancillas
        else:
            amplitudes = self._evolved(change(), self._state).reshape(2**self._n_measured, -1)
            weights = (abs(amplitudes) ** 2).sum(axis=1, dtype=float)
            outcomes = np.arange(len(weights))
        distribution = outcomes[weights > 0], weights[weights > 0] / weights.sum()
        if self._kept + len(distribution[0]) <= _KEPT_OUTCOMES:
            self._distributions[setting] = distribution
            self._kept += len(distribution[0])
        return distribution

    def _from_spare(self, setting: Setting, repetitions: int) -> np.ndarray | None:
        """Outcomes from a store of independent ones; None if a distribution would be quicker."""
        if (prepared := self._prepared) is None or setting in self._distributions:
            return None
        spare = self._spare.get(setting, np.zeros(0, int))
        if len(spare) < repetitions:
            fused = self._fused(setting, prepared.state)
            if prepared.is_worth_listing(fused, repetitions):
                return None
            room = _KEPT_OUTCOMES - sum(map(len, self._spare.values()))
            extra = min(max(_SPARE_SHOTS[0], _SPARE_SHOTS[1] * repetitions), room)
            more = prepared.shots(fused, repetitions - len(spare) + extra, self._rng)
            spare = np.concatenate([spare, more >> self._n_ancillas])
        self._spare[setting] = spare[repetitions:].copy()
        return spare[:repetitions]

    def draw(self, setting: Setting, change: Callable[[], cirq.Circuit], repetitions: int) -> Tally:
        """Shots of one setting. `change` builds its circuit, if that is needed."""
        if (shots := self._from_spare(setting, repetitions)) is not None:
            return Tally.from_numbers(self._n_measured, *np.unique(shots, return_counts=True))
        outcomes, probabilities = self._distribution(setting, change)
        counts = self._rng.multinomial(repetitions, probabilities)
        return Tally.from_numbers(self._n_measured, outcomes, counts)
