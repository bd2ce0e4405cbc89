"""Basis changes on the states with one number of ones, which are few and stay among themselves."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from fffcirq._support.lazy import cirq

Gates = list[tuple[tuple[int, ...], np.ndarray]]
"""Each one's qubits, by their places, and its unitary."""

_ROUND_OFF = 1e-10  # A weight on other numbers: single precision leaves about 1e-13.


def conserving_gates(circuit: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> Gates | None:
    """None unless each gate has one or two qubits, and keeps the number of ones."""
    gates = []
    for operation in circuit.all_operations():
        ones = np.bitwise_count(np.arange(2 ** len(operation.qubits)))
        if len(ones) > 4 or (matrix := cirq.unitary(operation))[ones != ones[:, None]].any():
            return None
        gates.append((tuple(map(qubits.index, operation.qubits)), matrix))
    return gates


class FixedNumber:
    """The basis states of `n_qubits` with `count` ones, as big-endian integers in `outcomes`."""

    def __init__(self, n_qubits: int, count: int) -> None:
        self.outcomes = np.flatnonzero(np.bitwise_count(np.arange(2**n_qubits)) == count)
        self._n_qubits, self._tables = n_qubits, dict[tuple[int, ...], list[np.ndarray]]()

    def _by_value(self, places: tuple[int, ...]) -> list[np.ndarray]:
        """Where these qubits read 0, 1, ... The lists for 01 and 10 pair up in order."""
        if places not in self._tables:
            bits = [(self.outcomes >> (self._n_qubits - 1 - place)) & 1 for place in places]
            values = functools.reduce(lambda high, low: 2 * high + low, bits)
            self._tables[places] = [np.flatnonzero(values == x) for x in range(2 ** len(places))]
        return self._tables[places]

    def evolved(self, amplitudes: np.ndarray, gates: Gates) -> np.ndarray:
        """Those of `outcomes`, after the gates."""
        amplitudes = amplitudes.astype(complex)
        for places, matrix in gates:
            where = self._by_value(places)
            for end in 0, -1:
                if matrix[end, end] != 1:
                    amplitudes[where[end]] *= matrix[end, end]
            if len(places) == 2:
                pair = matrix[1:3, 1:3] @ [amplitudes[where[1]], amplitudes[where[2]]]
                amplitudes[where[1]], amplitudes[where[2]] = pair
        return amplitudes


_fixed_number = functools.lru_cache(maxsize=2)(FixedNumber)


def fixed_number(state: np.ndarray) -> FixedNumber | None:
    """The one that holds a state vector, if one does."""
    weights = np.bincount(np.bitwise_count(np.arange(len(state))), abs(state) ** 2)
    if np.delete(weights, count := int(weights.argmax())).sum() > _ROUND_OFF:
        return None
    return _fixed_number(len(weights) - 1, count)
