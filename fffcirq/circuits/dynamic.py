"""Circuits that measure, reset or branch on a measurement before their end."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Mapping

from fffcirq._support.lazy import cirq

_MOST_CONDITION_BITS = 16  # Every value of them is tried.


def _is_dynamic(operation: cirq.Operation) -> bool:
    inner = operation.untagged
    if isinstance(inner, cirq.CircuitOperation):
        return not is_static(inner.circuit)
    if isinstance(inner.gate, cirq.ResetChannel):
        return True
    return bool(inner.classical_controls) or cirq.is_measurement(inner)


def is_static(circuit: cirq.AbstractCircuit) -> bool:
    """Tells whether the circuit has no measurement, reset or condition."""
    return not any(map(_is_dynamic, circuit.all_operations()))


def _is_loop(operation: cirq.Operation) -> bool:
    inner = operation.untagged
    return isinstance(inner, cirq.CircuitOperation) and inner.repeat_until is not None


def _steps(operation: cirq.Operation) -> list[cirq.Operation]:
    """Expands a subcircuit into its operations, each under the subcircuit's conditions.

    A loop or a gate stays whole.
    """
    inner = operation.without_classical_controls().untagged
    if not isinstance(inner, cirq.CircuitOperation) or _is_loop(inner):
        return [operation]
    steps = [step for part in inner.mapped_circuit().all_operations() for step in _steps(part)]
    return [step.with_classical_controls(*operation.classical_controls) for step in steps]


def written_out(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Writes out a circuit's subcircuits, except loops that end on a measurement."""
    result = cirq.Circuit()
    for moment in circuit:
        result += cirq.Circuit(map(_steps, moment))
    return result


def has_loop(circuit: cirq.AbstractCircuit) -> bool:
    """Tells whether a part of the circuit repeats until a measurement."""
    return not is_static(circuit) and any(map(_is_loop, written_out(circuit).all_operations()))


def _reading(condition: cirq.Condition, names: Mapping[str, list[str]]) -> cirq.Condition:
    """Rewrites a condition to name the one measurement result that it reads.

    `names` lists the names of each key's results so far.
    """

    def result(key: cirq.MeasurementKey, index: int = -1) -> cirq.MeasurementKey:
        so_far = names.get(str(key), [])
        if not -len(so_far) <= index < len(so_far):
            raise ValueError(
                f"the condition {condition} reads a measurement that has not been made"
            )
        return cirq.MeasurementKey(so_far[index])

    if isinstance(condition, cirq.KeyCondition):
        return cirq.KeyCondition(result(condition.key, condition.index))
    if isinstance(condition, cirq.BitMaskKeyCondition):
        return cirq.BitMaskKeyCondition(
            result(condition.key, condition.index),
            index=-1,
            target_value=condition.target_value,
            equal_target=condition.equal_target,
            bitmask=condition.bitmask,
        )
    for key in condition.keys:
        condition = condition.replace_key(key, result(key))
    return condition


def measured_once(circuit: cirq.AbstractCircuit) -> list[cirq.Operation]:
    """Writes out a circuit's operations, with a distinct key for each measurement.

    No condition then needs an index.
    """
    steps: list[cirq.Operation] = []
    for step in written_out(circuit).all_operations():
        if isinstance(step.gate, cirq.PauliMeasurementGate):
            steps += cirq.decompose_once(step)
        else:
            steps.append(step)
    if any(map(_is_loop, steps)):
        raise ValueError(
            "the circuit repeats until a measurement, so it has no one state vector and cannot be "
            "written out"
        )
    measures = [step for step in steps if isinstance(step.gate, cirq.MeasurementGate)]
    taken = Counter(map(cirq.measurement_key_name, measures))
    names: dict[str, list[str]] = {}
    for k, step in enumerate(steps):
        if isinstance(step.gate, cirq.MeasurementGate):
            key = step.gate.key
            name = key
            if taken[key] > 1 or ":" in key:
                while name in taken:
                    name = f"{name.replace(':', '_')}_at{k}"
            names.setdefault(key, []).append(name)
            steps[k] = step.gate.with_key(cirq.MeasurementKey(name)).on(*step.qubits)
        elif step.classical_controls:
            conditions = (_reading(condition, names) for condition in step.classical_controls)
            steps[k] = step.without_classical_controls().with_classical_controls(*conditions)
    return steps


def accepted_outcomes(
    operation: cirq.Operation, widths: Mapping[str, int]
) -> tuple[list[str], list[tuple[int, ...]]]:
    """Returns the keys that an operation's conditions read, and the bit values that pass them."""
    keys = sorted(map(str, cirq.control_keys(operation)))
    n_bits = sum(widths[key] for key in keys)
    if n_bits > _MOST_CONDITION_BITS:
        raise ValueError(f"a condition reads {n_bits} bits; the limit is {_MOST_CONDITION_BITS}")

    def passes(bits: tuple[int, ...]) -> bool:
        store = cirq.ClassicalDataDictionaryStore()
        rest = iter(bits)
        for key in keys:
            own = list(itertools.islice(rest, widths[key]))
            store.record_measurement(cirq.MeasurementKey(key), own, cirq.LineQubit.range(len(own)))
        return all(condition.resolve(store) for condition in operation.classical_controls)

    return keys, list(filter(passes, itertools.product((0, 1), repeat=n_bits)))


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
                body = compile_between(bare.circuit, compile_gates)
                steps.append(bare.replace(circuit=body.freeze()))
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


def _may_act(operation: cirq.Operation, widths: Mapping[str, int]) -> bool:
    """Tells whether the operation's conditions, if it has any, can ever hold."""
    if not operation.classical_controls:
        return True
    _, outcomes = accepted_outcomes(operation, widths)
    return bool(outcomes)


def purified(circuit: cirq.Circuit) -> cirq.Circuit:
    """Rewrites a circuit as a unitary one with more ancillas.

    The new circuit leaves the same state on the old one's qubits.
    """
    if not is_static(circuit):
        steps = measured_once(circuit)
        widths = {key: len(s.qubits) for s in steps for key in cirq.measurement_key_names(s)}
        # Cirq cannot defer a condition that never holds.
        steps = [step for step in steps if _may_act(step, widths)]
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
