"""What a preparation's final measurements say: which qubit holds which bit."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence, Set
from typing import cast

from fffcirq._support.errors import warn
from fffcirq._support.lazy import cirq

Qubits = tuple["cirq.Qid", ...]

PARTLY_MEASURED = (
    "the state preparation already measures, at its end, qubits of the system, but not in a way "
    "that gives their order. Measure exactly the system's {} qubits, in order and outside any "
    "subcircuit; or, if the circuit was not routed, none"
)


def registers(widths: Mapping[str, int]) -> dict[str, list[str]]:
    """Groups measurement keys into registers, each with its keys in order.

    An OpenQASM importer gives bit k of a register the key `name_k`.
    """
    found = {key: [key] for key in widths}
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for key, width in widths.items():
        name, _, bit = key.rpartition("_")
        if width == 1 and re.fullmatch("[0-9]{1,9}", bit):
            families[name][int(bit)] = key
    for name, keys in families.items():
        if name not in found and sorted(keys) == list(range(len(keys))):
            for key in keys.values():
                del found[key]
            found[name] = [keys[bit] for bit in range(len(keys))]
    return found


def is_idle_or_noise(operation: cirq.Operation) -> bool:
    """Tells whether an operation is only a wait or noise, which leaves a measurement final."""
    gate = operation.gate
    if isinstance(gate, cirq.IdentityGate | cirq.WaitGate):
        return True
    if gate is None or isinstance(gate, cirq.ResetChannel) or cirq.is_parameterized(gate):
        return False
    return not cirq.has_unitary(gate)


def final_measurements(circuit: cirq.AbstractCircuit) -> dict[str, tuple[int, cirq.Operation]]:
    """Finds each measurement on which nothing later depends or acts.

    Each key maps to the index of its moment, and the operation.
    """
    found = {}
    used_later: set[str] = set()
    acted_on: set[cirq.Qid] = set()
    for index in reversed(range(len(circuit))):
        for operation in circuit[index].operations[::-1]:
            used_later.update(map(str, cirq.control_keys(operation)))
            if isinstance(operation.gate, cirq.MeasurementGate):
                key = cirq.measurement_key_name(operation)
                if key not in used_later and acted_on.isdisjoint(operation.qubits):
                    found[key] = index, operation
                used_later.add(key)
            elif not is_idle_or_noise(operation):
                acted_on.update(operation.qubits)
    return found


def measured_order(
    orders: Sequence[Qubits], usual: Qubits, used: Set[cirq.Qid], stated: bool = False
) -> Qubits | None:
    """Infers the system's qubits from the final measurements; None if these tell no order.

    Args:
        orders: The qubits of each register that is finally measured, by bit.
        usual: The system's qubits if nothing else tells them.
        used: The qubits that the circuit acts on.
        stated: Whether the user gave `usual`.
    """
    n = len(usual)
    whole = {order for order in orders if len(order) == len(set(order)) == n}
    others = {qubit for order in whole for qubit in order}
    if whole and others.isdisjoint(usual) and not used.isdisjoint(usual):
        if not stated and {type(qubit) for qubit in others} == {type(usual[0])}:
            warn(
                f"the preparation acts on its first {n} qubits, and ends by measuring as many "
                "others, which are taken as ancillas. If they are the system, give them as "
                "`qubits`, or put their register first"
            )
        return None
    if stated and usual in whole:
        return usual
    if len(whole) > 1:
        raise ValueError(
            f"the state preparation already measures {n} qubits in {len(whole)} different ways at "
            "its end; keep only the measurement of the system"
        )
    if whole:
        return whole.pop()
    # Several registers, or one with ancillas too, can only confirm the usual order.
    joined = [qubit for order in orders if not set(order).isdisjoint(usual) for qubit in order]
    if tuple(joined[:n]) != usual or len(set(joined)) < len(joined):
        return None
    if len(joined) > n and not stated:
        warn(
            f"the preparation ends by measuring {len(joined)} qubits, and the first {n} are taken "
            "as the system. If it was routed or renumbered, as PennyLane does, measure only those"
        )
    return usual


def orders_in(circuit: cirq.AbstractCircuit) -> list[Qubits]:
    """Lists the qubits of each register that the circuit ends by measuring, by register name."""
    final = {key: operation.qubits for key, (_, operation) in final_measurements(circuit).items()}
    by_name = registers({key: len(qubits) for key, qubits in final.items()})
    names = sorted(by_name, key=cirq.NamedQubit)  # Numbers within names count as numbers.
    return [tuple(qubit for key in by_name[name] for qubit in final[key]) for name in names]


def without_final_measurements(
    circuit: cirq.AbstractCircuit, system: Collection[cirq.Qid]
) -> cirq.Circuit:
    """Returns a copy of the circuit without the system's final measurements.

    The moments that held only those are dropped too.
    """
    result = circuit.unfreeze(copy=True)
    for key, (index, operation) in final_measurements(circuit).items():
        if set(operation.qubits).isdisjoint(system):
            continue
        gate = cast("cirq.MeasurementGate", operation.gate)
        if gate.confusion_map or any(gate.invert_mask):
            raise ValueError(
                f"the final measurement {key!r} inverts or confuses its bits, which fffcirq's own "
                "will not. Write an inversion as X gates, and leave readout errors to the sampler"
            )
        result[index] = result[index].without_operations_touching(operation.qubits)
    kept = [moment for moment, before in zip(result, circuit, strict=True) if moment or not before]
    return cirq.Circuit.from_moments(*kept)


def on_line(circuit: cirq.AbstractCircuit, system: Qubits) -> cirq.Circuit:
    """Moves a circuit's system to LineQubits from 0, and removes its final measurements."""
    ancillas = sorted(circuit.all_qubits() - set(system))
    places = [
        *cirq.LineQubit.range(len(system)),
        *cirq.NamedQubit.range(len(ancillas), prefix="anc"),
    ]
    bare = without_final_measurements(circuit, system)
    return bare.transform_qubits(dict(zip([*system, *ancillas], places, strict=True)))
