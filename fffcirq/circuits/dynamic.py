"""Circuits that measure, reset or branch on a measurement before their end."""

from __future__ import annotations

import itertools
from collections.abc import Callable

from fffcirq._support.lazy import cirq


def _is_dynamic(operation: cirq.Operation) -> bool:
    inner = operation.untagged
    if isinstance(inner, cirq.CircuitOperation):
        return not is_static(inner.circuit)
    if isinstance(inner.gate, cirq.ResetChannel):
        return True
    return bool(inner.classical_controls) or cirq.is_measurement(inner)


def is_static(circuit: cirq.AbstractCircuit) -> bool:
    """Whether nothing in the circuit is a measurement, a reset or a condition."""
    return not any(map(_is_dynamic, circuit.all_operations()))


def _is_loop(operation: cirq.Operation) -> bool:
    inner = operation.untagged
    return isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is not None


def _steps(operation: cirq.Operation) -> list[cirq.Operation]:
    inner = operation.without_classical_controls().untagged
    if not isinstance(inner, cirq.CircuitOperation) or _is_loop(inner):
        return [operation]
    steps = [step for part in inner.mapped_circuit().all_operations() for step in _steps(part)]
    return [step.with_classical_controls(*operation.classical_controls) for step in steps]


def written_out(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The circuit without subcircuits, except loops that end on a measurement."""
    result = cirq.Circuit()
    for moment in circuit:
        result += cirq.Circuit(map(_steps, moment))
    return result


def compile_between(
    circuit: cirq.AbstractCircuit, compile_gates: Callable[[cirq.Circuit], cirq.Circuit]
) -> cirq.Circuit:
    """Compiles the gates between measurements and resets, and those under conditions.

    Cirq's compilers refuse resets and conditions, and so are shown only the stretches between.
    """
    result = cirq.Circuit()
    for dynamic, group in itertools.groupby(written_out(circuit).all_operations(), _is_dynamic):
        steps: list[cirq.OP_TREE] = []
        for operation in group:
            bare = operation.without_classical_controls().untagged
            if isinstance(bare, cirq.CircuitOperation):
                steps.append(
                    bare.replace(circuit=compile_between(bare.circuit, compile_gates).freeze())
                )
            elif isinstance(bare.gate, cirq.PauliMeasurementGate):
                steps += compile_between(cirq.Circuit(cirq.decompose_once(bare)), compile_gates)
            elif dynamic and not _is_dynamic(bare):
                parts = compile_gates(cirq.Circuit(bare)).all_operations()
                conditions = operation.classical_controls
                steps += [p.with_classical_controls(*conditions) for p in parts if p.qubits]
            else:
                steps.append(operation)
        result += cirq.Circuit(steps) if dynamic else compile_gates(cirq.Circuit(steps))
    return result


def purified(circuit: cirq.Circuit) -> cirq.Circuit:
    """A unitary circuit with more ancillas, which leaves the same state on the circuit's qubits."""
    if not is_static(circuit):
        steps = list(written_out(circuit).all_operations())
        if any(map(_is_loop, steps)):
            raise ValueError(
                "the circuit repeats until a measurement, so it has no one state vector"
            )
        for k, step in enumerate(steps):
            if isinstance(step.without_classical_controls().gate, cirq.ResetChannel):
                swap = cirq.SWAP(*step.qubits, cirq.NamedQubit(f"discarded by reset {k}"))
                steps[k] = swap.with_classical_controls(*step.classical_controls)
        # With a last moment on every qubit, Cirq defers all the measurements.
        last = cirq.Moment(cirq.I.on_each(circuit.all_qubits()))
        deferred = cirq.defer_measurements(cirq.Circuit(steps, last))
        circuit = cirq.Circuit(
            op for op in deferred.all_operations() if not cirq.is_measurement(op)
        )
    if not all(map(cirq.has_unitary, circuit.all_operations())):
        raise ValueError("the circuit is noisy, so it has no one state vector")
    return circuit
