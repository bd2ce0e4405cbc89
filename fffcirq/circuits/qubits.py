"""Checks of the qubits and state preparations that users give."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias, Union

from fffcirq._support.errors import warn
from fffcirq._support.lazy import cirq
from fffcirq.circuits.measured import (
    PARTLY_MEASURED,
    Qubits,
    is_idle_or_noise,
    measured_order,
    orders_in,
    without_final_measurements,
)
from fffcirq.circuits.symbols import symbol_names

Preparation: TypeAlias = Union[
    "cirq.AbstractCircuit", "cirq.Operation", "cirq.Moment", Iterable[Any]
]
"""A state preparation as a user gives it: a circuit, or operations that make one."""

KEY_PREFIX = "fffcirq_"


def checked_qubits(qubits: Iterable[cirq.Qid] | None, n_qubits: int) -> tuple[cirq.Qid, ...]:
    """Returns the qubits as a tuple, and raises unless they are `n_qubits` distinct ones in order.

    The default is LineQubits from 0.
    """
    if qubits is None:
        return tuple(cirq.LineQubit.range(n_qubits))
    if isinstance(qubits, set | frozenset):
        raise TypeError("qubits must be in order, and a set has none; pass a list")
    ordered = tuple(qubits)
    for qubit in ordered:
        if not isinstance(qubit, cirq.Qid) or qubit.dimension != 2:
            raise TypeError(f"qubits must be Cirq qubits, not {qubit!r}")
    if len(ordered) != n_qubits:
        raise ValueError(f"wrong number of qubits: expected {n_qubits}, got {len(ordered)}")
    if len(set(ordered)) != n_qubits:
        raise ValueError("qubits must be distinct, but one is repeated")
    return ordered


def _ends_by_measuring(operations: list[cirq.Operation], system: set[cirq.Qid]) -> bool:
    """Tells whether some measurement of the system is followed by nothing that depends on it."""
    acted_on: set[cirq.Qid] = set()
    read: set[str] = set()
    for operation in reversed(operations):
        read.update(key.name for key in cirq.control_keys(operation))
        if isinstance(operation.untagged, cirq.CircuitOperation):
            until = operation.untagged.repeat_until
            if until:
                read.update(key.name for key in until.keys)
        elif cirq.is_measurement(operation):
            measured = system.intersection(operation.qubits)
            unread = read.isdisjoint(key.name for key in cirq.measurement_key_objs(operation))
            if measured and unread and acted_on.isdisjoint(operation.qubits):
                return True
        elif not is_idle_or_noise(operation):
            acted_on.update(operation.qubits)
    return False


def _one_pass(circuit: cirq.AbstractCircuit) -> Iterator[cirq.Operation]:
    """Yields a circuit's operations in order, with one pass through each subcircuit.

    A subcircuit that measures is also yielded itself, after that pass.
    """
    for operation in circuit.all_operations():
        inner = operation.untagged
        if isinstance(inner, cirq.CircuitOperation) and cirq.is_measurement(inner):
            once = inner.replace(repetitions=1, repetition_ids=None, repeat_until=None)
            yield from _one_pass(once.mapped_circuit())
            yield inner
        elif isinstance(inner, cirq.CircuitOperation):
            yield from _one_pass(inner.replace(repetitions=1, repetition_ids=None).mapped_circuit())
        else:
            yield operation


def _check_ancillas(circuit: cirq.Circuit, system: set[cirq.Qid]) -> None:
    """Raises or warns if the ancillas suggest a circuit that was built on the wrong qubits."""
    used = circuit.all_qubits()
    ancillas = sorted(used - system)
    if not ancillas:
        return
    stray = (
        f"the state preparation acts on {ancillas[0]!r}, which is not among the {len(system)} "
        "qubits to be measured"
    )
    if used.isdisjoint(system):
        raise ValueError(f"{stray}, and on none of those; pass its own as `qubits`")
    if len({type(qubit) for qubit in used | system}) > 1:
        return
    places = sorted(qubit.x for qubit in used if isinstance(qubit, cirq.LineQubit))
    gapless = not places or places[-1] - places[0] < len(used)
    shifted = len(used) == len(system) and gapless
    apart = any(group.isdisjoint(system) for group in circuit.get_independent_qubit_sets())
    if (shifted or apart) and not circuit.has_measurements():
        sign = f"the circuit has {len(used)} qubits" if shifted else "no gate links it to them"
        warn(f"{stray}. It is taken as an ancilla, though {sign}; check `qubits`")


def _check_conditions(circuit: cirq.AbstractCircuit, nested: bool = False) -> None:
    """Refuses a condition in a subcircuit that Cirq would misread as `latest result != 0`."""
    for operation in circuit.all_operations():
        inner = operation.without_classical_controls().untagged
        if isinstance(inner, cirq.CircuitOperation):
            _check_conditions(inner.circuit, nested=True)
        if not nested:
            continue
        for condition in operation.classical_controls:
            if any(condition.replace_key(key, key) != condition for key in condition.keys):
                raise ValueError(
                    f"Cirq drops the index and the mask of the condition {condition} within a "
                    "subcircuit; write the subcircuit out, or use a SymPy condition"
                )


def _as_circuit(preparation: Preparation) -> cirq.Circuit:
    if isinstance(preparation, cirq.AbstractCircuit):
        return preparation.unfreeze(copy=True)
    try:
        return cirq.Circuit(preparation)
    except TypeError as error:
        raise TypeError(
            f"the state preparation must be a Cirq circuit, not {type(preparation).__name__}; "
            "fffcirq.prepare_state makes one from a vector"
        ) from error


def final_order(circuit: cirq.AbstractCircuit, usual: Qubits, stated: bool) -> Qubits | None:
    """Returns the system's qubits in the order of their final measurement; None if there is none.

    `usual` are the system's qubits if nothing else tells them. If the user `stated` those, another
    order is an error.
    """
    order = measured_order(orders_in(circuit), usual, circuit.all_qubits(), stated)
    if stated and order and order != usual:
        raise ValueError(
            "the state preparation already measures its qubits in the order "
            f"{', '.join(map(str, order))}, and `qubits` is another; pass that order"
        )
    return order


def preparation_and_qubits(
    preparation: Preparation, qubits: Iterable[cirq.Qid] | None, n_qubits: int
) -> tuple[cirq.Circuit, Qubits]:
    """Checks a preparation, and returns a copy of it and the system's qubits in order.

    The copy leaves the system unmeasured. The system's qubits are `qubits`; or else the ones that
    the circuit ends by measuring; or else LineQubits from 0. Any others are ancillas.
    """
    usual = checked_qubits(qubits, n_qubits)
    circuit = _as_circuit(preparation)
    system = usual
    order = None
    if circuit.has_measurements():
        order = final_order(circuit, usual, stated=qubits is not None)
        if order:
            system = checked_qubits(order, n_qubits)
            circuit = without_final_measurements(circuit, system)
        if _ends_by_measuring(list(_one_pass(circuit)), set(system)):
            raise ValueError(PARTLY_MEASURED.format(n_qubits))
        for key in circuit.all_measurement_key_names():
            if KEY_PREFIX in key:
                raise ValueError(f"the measurement key {key!r} is fffcirq's own; choose another")
        _check_conditions(circuit)
    if order is None:
        _check_ancillas(circuit, set(usual))
    return circuit, system


def checked_preparation(preparation: Preparation, qubits: Qubits) -> cirq.Circuit:
    """Checks a circuit on known system qubits, and copies it without their final measurements."""
    circuit, _ = preparation_and_qubits(preparation, qubits, len(qubits))
    return circuit


def check_resolved(circuit: cirq.AbstractCircuit) -> None:
    """Raises if a symbol has no value."""
    names = symbol_names(circuit)
    if names or cirq.is_parameterized(circuit):
        raise ValueError(f"the circuit has unresolved parameters: {', '.join(names)}")


def listed_circuits(circuits: cirq.Circuit | Sequence[cirq.Circuit]) -> list[cirq.Circuit]:
    """Returns a user's one circuit, or list of them, as a list. Raises TypeError for all else."""
    if isinstance(circuits, cirq.AbstractCircuit):
        return [circuits]
    is_list = isinstance(circuits, list | tuple) and len(circuits) > 0
    if not is_list or not all(isinstance(each, cirq.AbstractCircuit) for each in circuits):
        raise TypeError(f"expected a Cirq circuit or a list of them, not {circuits!r:.80}")
    return list(circuits)


def system_on_line(circuit: object, line: Qubits, n_qubits: int) -> Qubits | None:
    """Returns the system's qubits if a circuit is written on a device's line, or else None."""
    if not isinstance(circuit, cirq.AbstractCircuit):
        return None
    used = circuit.all_qubits()
    if not used or not used <= set(line):
        return None
    return final_order(circuit, line[:n_qubits], stated=False) or line[:n_qubits]
