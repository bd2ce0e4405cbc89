"""One simulation of a preparation, shared by every setting, on a noiseless simulator."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.analysis.tally import Tally
from fffcirq.chemistry.algebra.amplitudes import Amplitudes
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits
from fffcirq.circuits.fused import Fused
from fffcirq.execution.backends.conserving import Prepared
from fffcirq.plan.schedule.setting import Setting

_MOST_KEPT = 2**23  # Outcomes kept for later rounds: more saves time, and takes memory.
# Spare shots are drawn for later rounds: at least so many, or so many times those asked for.
_LEAST_SPARE_SHOTS = 1024
_SPARE_FACTOR = 3


class HeldState(NamedTuple):
    """A prepared state, in one of two forms.

    Attributes:
        prepared: Its amplitudes, to which a setting is applied as the orbital rotation that its
            circuit was verified to be.
        after: Or else a function that runs a setting's gates on it, and returns the state vector.
    """

    prepared: Prepared | None = None
    after: Callable[[cirq.Circuit], np.ndarray] | None = None


class Distribution(NamedTuple):
    """The possible outcomes, as big-endian integers, and their probabilities."""

    outcomes: np.ndarray
    probabilities: np.ndarray


class Simulation:
    """Draws each setting's shots from a held state, whose last qubits are ancillas."""

    def __init__(
        self, state: HeldState, n_measured: int, n_ancillas: int, rng: np.random.Generator
    ) -> None:
        self._state = state
        self._n_measured = n_measured
        self._n_ancillas = n_ancillas
        self._rng = rng
        self._n_kept = 0
        self._distributions = weakref.WeakKeyDictionary[Setting, Distribution]()
        self._spare = weakref.WeakKeyDictionary[Setting, np.ndarray]()

    def _fused(self, setting: Setting, state: Amplitudes) -> Fused:
        """Returns the basis change, with the two spins as its sets if it keeps them apart."""

        def build() -> Fused:
            n = self._n_measured
            basis = setting._inner.basis
            unitary = np.eye(state.n_qubits, dtype=basis.dtype)
            unitary[:n, :n] = basis.conj().T
            is_up = np.zeros(state.n_qubits, bool)
            is_up[:n] = modes_on_qubits(n, setting._inner.layout) % 2 == 0
            fused = Fused.of(unitary, is_up) or Fused.cheapest(unitary, state)
            return fused.before_measurement()

        return build() if self._n_ancillas else setting._inner.cache.get(Fused, build)

    def _distribution(self, setting: Setting, change: Callable[[], cirq.Circuit]) -> Distribution:
        if setting in self._distributions:
            return self._distributions[setting]
        prepared, after = self._state
        if prepared is not None:
            outcomes, weights = prepared.distribution(self._fused(setting, prepared.state))
            outcomes >>= self._n_ancillas
        else:
            assert after is not None
            amplitudes = after(change()).reshape(2**self._n_measured, -1)
            weights = (abs(amplitudes) ** 2).sum(axis=1, dtype=float)
            outcomes = np.arange(len(weights))
        is_possible = weights > 0
        distribution = Distribution(outcomes[is_possible], weights[is_possible] / weights.sum())
        if self._n_kept + len(distribution.outcomes) <= _MOST_KEPT:
            self._distributions[setting] = distribution
            self._n_kept += len(distribution.outcomes)
        return distribution

    def _from_spare(self, setting: Setting, shots: int) -> np.ndarray | None:
        """Takes outcomes from a store of independent ones; None if a distribution is quicker."""
        prepared = self._state.prepared
        if prepared is None or setting in self._distributions:
            return None
        spare = self._spare.get(setting, np.zeros(0, int))
        if len(spare) < shots:
            fused = self._fused(setting, prepared.state)
            if prepared.is_worth_listing(fused, shots):
                return None
            room = _MOST_KEPT - sum(map(len, self._spare.values()))
            extra = min(max(_LEAST_SPARE_SHOTS, _SPARE_FACTOR * shots), room)
            more = prepared.shots(fused, shots - len(spare) + extra, self._rng)
            spare = np.concatenate([spare, more >> self._n_ancillas])
        self._spare[setting] = spare[shots:].copy()
        return spare[:shots]

    def draw(self, setting: Setting, change: Callable[[], cirq.Circuit], shots: int) -> Tally:
        """Returns shots of one setting. `change` builds its circuit, if that is needed."""
        drawn = self._from_spare(setting, shots)
        if drawn is not None:
            outcomes, counts = np.unique(drawn, return_counts=True)
        else:
            outcomes, probabilities = self._distribution(setting, change)
            counts = self._rng.multinomial(shots, probabilities)
        return Tally.from_numbers(self._n_measured, outcomes, counts)
