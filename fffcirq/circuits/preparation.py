"""Between state vectors and the circuits that prepare them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.circuits.dynamic import purified
from fffcirq.circuits.qubits import (
    check_resolved,
    checked_qubits,
    final_order,
    preparation_and_qubits,
)
from fffcirq.hamiltonian.alarms import warn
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


def _as_many(circuit: cirq.AbstractCircuit, n_qubits: int) -> list[cirq.Qid] | None:
    """The circuit's qubits in sorted order, if they are N of one kind and none is measured."""
    used = sorted(circuit.all_qubits())
    alike = len(used) == n_qubits and len({type(qubit) for qubit in used}) == 1
    return used if alike and not circuit.has_measurements() else None


def _unstated_qubits(circuit: cirq.AbstractCircuit, n_qubits: int) -> list[cirq.Qid] | None:
    """None for a sampler's default; the sorted qubits of a circuit for which it has none."""
    used, default = circuit.all_qubits(), cirq.LineQubit.range(n_qubits)
    if used.isdisjoint(default):
        return None if final_order(circuit, tuple(default), False) else sorted(used) or None
    if _as_many(circuit, n_qubits) not in (None, default):
        warn(
            f"the circuit has {n_qubits} qubits, but {max(used - set(default))!r} is taken as an "
            "ancilla, since the default is LineQubits from 0, as for a sampler; give `qubits`"
        )
    return None


def as_mixture(
    state: Any, n_qubits: int, qubits: Iterable[cirq.Qid] | None
) -> list[tuple[float, Any]]:
    """The state that a circuit leaves on `qubits`, as probabilities and vectors, likeliest first.

    Anything but a circuit comes back as it is, with probability 1. The default `qubits` are a
    sampler's. A circuit that has none of those must use N, which are taken in sorted order.
    """
    if not isinstance(state, cirq.AbstractCircuit):
        return [(1.0, state)]
    check_vector_size(n_qubits)
    qubits = _unstated_qubits(state, n_qubits) if qubits is None else qubits
    circuit, line = preparation_and_qubits(state, qubits, n_qubits)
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


def as_proxy(state: Any, n_qubits: int, qubits: Iterable[cirq.Qid] | None) -> Any:
    """As `as_vector`. A proxy never meets a sampler, and may lie on any N like qubits."""
    if qubits is None and isinstance(state, cirq.AbstractCircuit):
        qubits = _as_many(state, n_qubits)
    return as_vector(state, n_qubits, qubits)


def as_vector(state: Any, n_qubits: int, qubits: Iterable[cirq.Qid] | None) -> Any:
    """As `as_mixture`, for a state that must be pure."""
    (probability, vector), *others = as_mixture(state, n_qubits, qubits)
    if others:
        raise ValueError(
            "the circuit has no one state vector: its ancillas, measurements or resets leave a "
            f"mixture, whose likeliest state has probability {probability:.6g}"
        )
    return vector
