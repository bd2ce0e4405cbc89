"""Givens networks in a device's gates: two CZ or two √iSWAP for each rotation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.lazy import cirq
from fffcirq.chemistry.algebra.rotations import Rotation, layers
from fffcirq.circuits.dynamic import compile_between, is_static
from fffcirq.circuits.faithful import Faithful
from fffcirq.circuits.givens import givens_circuit

Gateset: TypeAlias = "str | cirq.CompilationTargetGateset | None"

GATESETS = ("cz", "sqrt_iswap")

HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
IDENTITY = np.eye(2)


def _z(angle: float) -> np.ndarray:
    return np.diag([1, np.exp(1j * angle)])


def _y(angle: float) -> np.ndarray:
    cos = np.cos(angle / 2)
    sin = np.sin(angle / 2)
    return np.array([[cos, -sin], [sin, cos]])


def _single_qubit_parts(name: str, angle: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Returns the gates on both qubits before, between and after cirq.givens's two entanglers."""
    if name == "cz":
        outer = HADAMARD, HADAMARD
        return [outer, (_y(-angle), _y(angle)), outer]
    return [(IDENTITY, IDENTITY), (_z(np.pi - angle), _z(angle)), (_z(np.pi), IDENTITY)]


def _two_gate_circuit(
    rotations: Sequence[Rotation], qubits: Sequence[cirq.Qid], name: str
) -> cirq.Circuit:
    """Builds a network's circuit with two entanglers for each rotation.

    The single-qubit gates between entanglers are merged into one on each qubit.
    """
    entangler = cirq.CZ if name == "cz" else cirq.SQRT_ISWAP
    waiting: dict[int, np.ndarray] = {}
    moments = []

    def add(position: int, gate: np.ndarray) -> None:
        waiting[position] = gate @ waiting.get(position, IDENTITY)

    def flush(positions: Sequence[int]) -> None:
        gates = {position: waiting.pop(position) for position in positions}
        operations = [
            cirq.PhasedXZGate.from_matrix(gate).on(qubits[position])
            for position, gate in gates.items()
            if abs(gate - gate[0, 0] * IDENTITY).max() > 1e-12
        ]
        if operations:
            moments.append(cirq.Moment(operations))

    for layer in layers(rotations):
        for position, _, phase in layer:
            add(position + 1, _z(phase))
        parts = {position: _single_qubit_parts(name, angle) for position, angle, _ in layer}
        for stage in range(3):
            for position, gates in parts.items():
                left, right = gates[stage]
                add(position, left)
                add(position + 1, right)
            if stage < 2:
                flush([position + side for position in parts for side in (0, 1)])
                moments.append(cirq.Moment(entangler(qubits[p], qubits[p + 1]) for p in parts))
    # A diagonal gate just before measurement does nothing.
    flush([position for position, gate in waiting.items() if abs(gate[0, 1]) > 1e-12])
    return cirq.Circuit(moments)


def _gateset_name(gateset: Gateset) -> str | None:
    """Returns the name in `GATESETS` whose gates the gate set holds; None if there is none."""
    if not isinstance(gateset, cirq.CompilationTargetGateset):
        return choice(gateset, "gateset", GATESETS)
    generic = cirq.PhasedXZGate(x_exponent=0.1, z_exponent=0.2, axis_phase_exponent=0.3)
    if generic not in gateset:
        return None
    if cirq.CZ in gateset:
        return "cz"
    if cirq.SQRT_ISWAP in gateset:
        return "sqrt_iswap"
    return None


def cirq_gateset(gateset: str | cirq.CompilationTargetGateset) -> cirq.CompilationTargetGateset:
    """Returns Cirq's gate set for a name in `GATESETS`. One of Cirq's own comes back as it is."""
    if isinstance(gateset, cirq.CompilationTargetGateset):
        return gateset
    if _gateset_name(gateset) == "cz":
        return cirq.CZTargetGateset()
    return cirq.SqrtIswapTargetGateset()


def network_circuit(
    rotations: Sequence[Rotation], qubits: Sequence[cirq.Qid], gateset: Gateset
) -> cirq.Circuit:
    """Builds a network's circuit in a gate set, with its single-qubit gates merged.

    If the gate set is None, the circuit is in Givens gates.
    """
    if gateset is None:
        return givens_circuit(rotations, qubits)
    name = _gateset_name(gateset)
    if name is None:
        return to_gateset(givens_circuit(rotations, qubits), gateset)
    return _two_gate_circuit(rotations, qubits, name)


def _hashable(operation: cirq.Operation) -> cirq.Operation:
    """Replaces a small gate that has no hash by its matrix, as the compiler of Cirq 1.6 needs."""
    try:
        hash(operation)
    except TypeError:
        if len(operation.qubits) <= 2 and cirq.has_unitary(operation):
            return cirq.MatrixGate(cirq.unitary(operation)).on(*operation.qubits)
    return operation


def to_gateset(circuit: cirq.Circuit, gateset: Gateset) -> cirq.Circuit:
    """Compiles any circuit, such as a state preparation, to a gate set with Cirq."""
    if gateset is None:
        return circuit
    if not is_static(circuit):
        return compile_between(circuit, lambda gates: to_gateset(gates, gateset))
    target = cirq_gateset(gateset)
    circuit = Faithful(matrix_qubits=2).circuit(circuit).map_operations(_hashable)
    compiled = cirq.optimize_for_target_gateset(circuit, gateset=target)
    for operation in compiled.all_operations():
        if operation not in target:
            raise ValueError(f"Cirq cannot compile {operation} to the gate set")
    return compiled
