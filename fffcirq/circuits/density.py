"""The exact outcome probabilities of a noisy circuit, from its density matrix.

The state is a real vector of 4^N Pauli coefficients. All that happens to a pair of qubits between
its gates with other qubits, noise included, is multiplied into one 16 by 16 matrix first.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.circuits.faithful import Faithful
from fffcirq.circuits.steps import kron

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAULI_PAIRS = np.array([np.kron(a, b) for a in _PAULIS for b in _PAULIS])
_KET_ZERO = np.array([1.0, 0, 0, 1])  # The Pauli coefficients of |0⟩⟨0|.
# From a qubit's Pauli coefficients to the probabilities of 0 and 1.
_READ = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_END_TAG = "end of the moment"
_KEPT_MOMENTS = 20_000  # More saves time on a preparation that recurs, and takes memory.


class Channel(NamedTuple):
    """A channel on one or two qubits, by their ascending positions, in the Pauli basis."""

    positions: tuple[int, ...]
    matrix: np.ndarray


def _fused(steps: Iterable[Channel]) -> list[Channel]:
    """Fuses channels into fewer steps: those on pairs, then at most one on each qubit."""
    blocks: list[Channel] = []
    last: dict[int, int] = {}
    waiting: dict[int, np.ndarray] = {}
    identity = np.eye(4)
    for positions, matrix in steps:
        if len(positions) == 1:
            waiting[positions[0]] = matrix @ waiting.get(positions[0], identity)
            continue
        a, b = positions
        matrix = matrix @ kron(waiting.pop(a, identity), waiting.pop(b, identity))
        if a in last and last[a] == last.get(b):
            blocks[last[a]] = Channel(positions, matrix @ blocks[last[a]].matrix)
        else:
            last[a] = last[b] = len(blocks)
            blocks.append(Channel(positions, matrix))
    return blocks + [Channel((position,), matrix) for position, matrix in waiting.items()]


def _apply(state: np.ndarray, step: Channel) -> np.ndarray:
    """Applies a channel on two qubits to a state's Pauli coefficients."""
    (first, second), matrix = step
    if second != first + 1:
        tensor = state.reshape(4**first, 4, 4 ** (second - first - 1), 4, -1)
        moved = np.tensordot(matrix.reshape(4, 4, 4, 4), tensor, ((2, 3), (1, 3)))
        return moved.transpose(2, 0, 3, 1, 4).ravel()
    tensor = state.reshape(4**first, len(matrix), -1)
    if tensor.shape[2] == 1:
        return (tensor[:, :, 0] @ matrix.T).ravel()
    return (matrix @ tensor).ravel()


def _on_each(vector: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
    """Applies one matrix to each qubit in turn."""
    for matrix in matrices:
        vector = (vector.reshape(matrix.shape[1], -1).T @ matrix.T).ravel()
    return vector


def pauli_coefficients(vector: np.ndarray) -> np.ndarray:
    """Returns a state vector's 4^N Pauli coefficients, as a `start` for `DensitySimulator`."""
    n = len(vector).bit_length() - 1
    density = np.outer(vector, vector.conj()).reshape((2,) * 2 * n)
    by_qubit = density.transpose(np.arange(2 * n).reshape(2, n).T.ravel())
    return _on_each(by_qubit, [_PAULIS.conj().reshape(4, 4)] * n).real


def noise_kind(moment: cirq.Moment) -> frozenset:
    """Returns a key that holds all that a moment's noise depends on.

    Moments that are equal may have different keys, as CZ(a, b) and CZ(b, a) do.
    """
    return frozenset(
        (type(op.gate), op.qubits, op.tags, getattr(op.gate, "duration", None)) for op in moment
    )


class DensitySimulator:
    """Simulates circuits of one- and two-qubit gates that end in a moment of measurements.

    Args:
        noise: A model that follows each moment with noise, or puts it before a measurement, and
            looks only at the gates' types, tags, qubits in order, and waits' durations. Google's
            models are of this kind.
        qubits: All that the circuits act on. Gates on neighbours in this order are the fastest.
    """

    def __init__(self, noise: cirq.NoiseModel, qubits: Sequence[cirq.Qid]) -> None:
        self._noise = noise
        self._qubits = tuple(qubits)
        self._noise_channels: dict[frozenset, list[Channel]] = {}
        self._channels = functools.lru_cache(_KEPT_MOMENTS)(self._moment_channels)

    def _channel(self, operation: cirq.Operation) -> Channel:
        """Builds an operation's Pauli transfer matrix, Tr(P_i Σ K P_j K†) / 2^n."""
        positions = [self._qubits.index(qubit) for qubit in operation.qubits]
        if len(positions) > 2:
            raise ValueError(f"{operation} acts on more than two qubits; compile the circuit")
        basis = _PAULIS if len(positions) == 1 else _PAULI_PAIRS
        faithful = Faithful(matrix_qubits=2)(operation)
        kraus = np.array(cirq.kraus(faithful))[:, None]
        images = (kraus @ basis @ kraus.conj().swapaxes(-1, -2)).sum(0).reshape(len(basis), -1)
        matrix = (basis.reshape(len(basis), -1).conj() @ images.T).real / basis.shape[1]
        if positions != sorted(positions):
            matrix = matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)
        return Channel(tuple(sorted(positions)), matrix)

    def _moment_channels(self, moment: cirq.Moment, kind: frozenset) -> list[Channel]:
        """Fuses a moment's gates and then its noise into channels. `kind` is its `noise_kind`."""
        if kind not in self._noise_channels:
            own = [operation.untagged for operation in moment]
            # Google's models let idle qubits decay only if the circuit uses them somewhere.
            end = cirq.Moment(cirq.I(qubit).with_tags(_END_TAG) for qubit in self._qubits)
            both = cirq.flatten_to_ops(self._noise.noisy_moments([moment, end], self._qubits))
            noisy = itertools.takewhile(lambda operation: _END_TAG not in operation.tags, both)
            self._noise_channels[kind] = [
                self._channel(op) for op in noisy if op.untagged not in own
            ]
        gates = [self._channel(op) for op in moment if op.qubits and not cirq.is_measurement(op)]
        return _fused(gates + self._noise_channels[kind])

    def steps(self, circuit: cirq.AbstractCircuit) -> list[Channel]:
        """Converts the circuit and its noise to channels, in as few steps as fusing gives."""
        return _fused(
            step for moment in circuit for step in self._channels(moment, noise_kind(moment))
        )

    def probabilities(
        self, circuit: cirq.AbstractCircuit, start: np.ndarray | None = None
    ) -> np.ndarray:
        """Simulates the noisy circuit, and returns the probability of each outcome.

        The outcomes are of all the qubits, in big-endian order; shape (2^N,).
        """
        n = len(self._qubits)
        state = functools.reduce(np.kron, [_KET_ZERO] * n) if start is None else start
        reads = [_READ] * n
        for step in self.steps(circuit):
            if len(step.positions) == 2:
                state = _apply(state, step)
            else:
                reads[step.positions[0]] = _READ @ step.matrix
        probabilities = np.maximum(_on_each(state, reads), 0)
        return probabilities / probabilities.sum()
