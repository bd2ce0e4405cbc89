"""Between state vectors and the circuits that prepare them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.circuits.dynamic import purified
from fffcirq.circuits.qubits import check_resolved, checked_preparation, checked_qubits
from fffcirq.proxies.qubit_states import check_vector_size, checked_vector

_NEGLIGIBLE = 1e-7  # An amplitude: less would count single precision's round-off as a state.


def prepare_state(state: np.ndarray, qubits: Iterable[cirq.Qid] | None = None) -> cirq.Circuit:
    """A circuit that prepares a state vector, up to its global phase.

    A basis state becomes X gates, which run anywhere. Any other state becomes one large gate for
    Cirq's own simulators; devices and qsim need a real ansatz.

    Args:
        state: Normalised amplitudes in Cirq's big-endian order.
        qubits: By default LineQubits from 0.

    Raises:
        ValueError: If the vector is not normalised, or its length is not a power of two.

    >>> print(prepare_state([0, 0, 1, 0]))
    0: ───X───
    """
    n_qubits = max(np.size(state).bit_length() - 1, 1)
    vector, line = checked_vector(state, n_qubits), checked_qubits(qubits, n_qubits)
    support = np.flatnonzero(abs(vector) > _NEGLIGIBLE)
    if len(support) == 1:
        bits = cirq.big_endian_int_to_bits(int(support[0]), bit_count=n_qubits)
        return cirq.Circuit(cirq.X(qubit) for qubit, bit in zip(line, bits, strict=True) if bit)
    from fffcirq.circuits.reflection import Reflection

    return cirq.Circuit(Reflection(vector).on(*line))


def _own_qubits(circuit: cirq.AbstractCircuit, n_qubits: int) -> Iterable[cirq.Qid] | None:
    """The circuit's qubits in sorted order, or None if LineQubits from 0 are what it means."""
    used = circuit.all_qubits()
    on_line = used.intersection(cirq.LineQubit.range(n_qubits))
    alike = len(used) == n_qubits and len({type(qubit) for qubit in used}) == 1
    return sorted(used) if used and (alike or not on_line) else None


def as_mixture(
    state: Any, n_qubits: int, qubits: Iterable[cirq.Qid] | None
) -> list[tuple[float, Any]]:
    """The state that a circuit leaves on `qubits`, as probabilities and vectors, likeliest first.

    Anything but a circuit comes back as it is, with probability 1. Without `qubits`, a circuit on
    LineQubits 0 to N - 1 may leave some idle and have ancillas, and any other must use N qubits,
    which are taken in sorted order.
    """
    if not isinstance(state, cirq.AbstractCircuit):
        return [(1.0, state)]
    check_vector_size(n_qubits)
    line = checked_qubits(_own_qubits(state, n_qubits) if qubits is None else qubits, n_qubits)
    circuit = checked_preparation(state, line)
    check_resolved(circuit)
    circuit = purified(circuit)
    order = *line, *sorted(circuit.all_qubits() - set(line))
    check_vector_size(len(order))
    simulator = cirq.Simulator(dtype=np.complex128)
    vector = simulator.simulate(circuit, qubit_order=order).final_state_vector
    if len(order) == n_qubits:
        return [(1.0, vector)]
    branches = vector.reshape(2**n_qubits, -1)
    branches = branches[:, np.linalg.norm(branches, axis=0) > _NEGLIGIBLE]
    vectors, roots, _ = np.linalg.svd(branches, full_matrices=False)
    return [(float(r**2), v) for r, v in zip(roots, vectors.T, strict=True) if r > _NEGLIGIBLE]


def as_vector(state: Any, n_qubits: int, qubits: Iterable[cirq.Qid] | None) -> Any:
    """As `as_mixture`, for a state that must be pure."""
    (probability, vector), *others = as_mixture(state, n_qubits, qubits)
    if others:
        raise ValueError(
            "the circuit has no one state vector: its ancillas, measurements or resets leave a "
            f"mixture, whose likeliest state has probability {probability:.6g}"
        )
    return vector
