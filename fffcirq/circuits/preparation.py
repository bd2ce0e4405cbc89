"""Between state vectors and the circuits that prepare them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.circuits.qubits import check_resolved, checked_preparation, checked_qubits
from fffcirq.proxies.qubit_states import check_vector_size, checked_vector


def prepare_state(state: np.ndarray, qubits: Iterable[cirq.Qid] | None = None) -> cirq.Circuit:
    """A circuit that prepares a state vector, up to its global phase.

    A basis state becomes X gates, which run anywhere. Any other state becomes one large gate for
    Cirq's own simulators; devices and qsim need a real ansatz.

    Args:
        state: Normalised amplitudes in Cirq's big-endian order.
        qubits: By default LineQubits from 0.
    """
    n_qubits = max(np.size(state).bit_length() - 1, 1)
    vector, line = checked_vector(state, n_qubits), checked_qubits(qubits, n_qubits)
    support = np.flatnonzero(abs(vector) > 1e-7)
    if len(support) == 1:
        bits = cirq.big_endian_int_to_bits(int(support[0]), bit_count=n_qubits)
        return cirq.Circuit(cirq.X(qubit) for qubit, bit in zip(line, bits, strict=True) if bit)
    from fffcirq.circuits.reflection import Reflection

    return cirq.Circuit(Reflection(vector).on(*line))


def as_vector(state: Any, n_qubits: int, qubits: Iterable[cirq.Qid] | None) -> Any:
    """The final state of a circuit; anything else as it is.

    Without `qubits`, a circuit on LineQubits 0 to N - 1 may leave some idle, and any other must
    use N qubits, which are taken in sorted order.
    """
    if not isinstance(state, cirq.AbstractCircuit):
        return state
    check_vector_size(n_qubits)
    if qubits is None and not state.all_qubits() <= set(cirq.LineQubit.range(n_qubits)):
        qubits = sorted(state.all_qubits())
    line = checked_qubits(qubits, n_qubits)
    circuit = checked_preparation(state, line)
    check_resolved(circuit)
    if not all(cirq.has_unitary(operation) for operation in circuit.all_operations()):
        raise ValueError("the circuit is noisy or resets a qubit, so it has no one state vector")
    simulator = cirq.Simulator(dtype=np.complex128)
    return simulator.simulate(circuit, qubit_order=line).final_state_vector
