"""Fitting a preparation to coupled qubits, with Cirq's router."""

from __future__ import annotations

import importlib
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import cast

from fffcirq._support.lazy import cirq
from fffcirq.circuits.faithful import Faithful
from fffcirq.circuits.measured import Qubits


def small_operations(
    circuit: cirq.AbstractCircuit, may_allocate: bool = False
) -> list[cirq.Operation]:
    """Decomposes a circuit into operations on one or two qubits.

    No subcircuit or global phase is left.
    """

    def is_small(operation: cirq.Operation) -> bool:
        return len(operation.qubits) <= 2 and not isinstance(
            operation.untagged, cirq.CircuitOperation
        )

    def refusal(operation: cirq.Operation) -> Exception:
        return ValueError(
            f"Cirq cannot write {str(operation)[:80]} as one- and two-qubit gates; a device needs "
            "a real ansatz"
        )

    circuit = Faithful(matrix_qubits=2, may_allocate=may_allocate).circuit(circuit)
    operations = cirq.decompose(circuit, keep=is_small, on_stuck_raise=refusal)
    return [operation for operation in operations if operation.qubits]


def placement(
    preparation: cirq.AbstractCircuit, measured: Sequence[cirq.Qid], line: Sequence[cirq.Qid]
) -> dict[cirq.Qid, cirq.Qid]:
    """Assigns each qubit a place on the line: the measured ones in order, then the ancillas."""
    qubits = [*measured, *sorted(preparation.all_qubits() - set(measured))]
    if len(qubits) > len(line):
        raise ValueError(
            f"{len(measured)} measured qubits and {len(qubits) - len(measured)} ancillas do not "
            f"fit on a line of {len(line)}"
        )
    return dict(zip(qubits, line, strict=False))


def _usable(couplers: Sequence[Qubits], places: Mapping[cirq.Qid, cirq.Qid]) -> list[Qubits]:
    """Lists the couplers whose qubits are both among the places.

    On a line that lists no couplers, each place is coupled to the next.
    """
    if not couplers:
        return list(itertools.pairwise(places.values()))
    return [pair for pair in couplers if set(pair) <= set(places.values())]


def _fits(
    gates: Iterable[Qubits], places: Mapping[cirq.Qid, cirq.Qid], couplers: Iterable[Qubits]
) -> bool:
    """Tells whether each two-qubit gate is on a coupler, with the qubits at these places."""
    coupled = set(map(frozenset, couplers))
    return all(frozenset(map(places.get, gate)) in coupled for gate in gates if len(gate) == 2)


def route(
    gates: Sequence[Qubits], places: Mapping[cirq.Qid, cirq.Qid], couplers: Sequence[Qubits]
) -> list[tuple[int | None, Qubits]]:
    """Routes gates onto the couplers, and returns each one's index and device qubits, in order.

    An index of None stands for a swap. Every qubit ends at its place. All start as |0⟩, so where
    they start is free: the circuit is routed backwards from its end, and no swap is spent on
    bringing qubits home.

    Args:
        gates: The qubits of each gate.
        places: From `placement`, in the order of the line.
        couplers: The line's coupled pairs. If there are none, its neighbours are coupled.
    """
    couplers = _usable(couplers, places)
    if _fits(gates, places, couplers):
        return [(k, tuple(places[qubit] for qubit in gate)) for k, gate in enumerate(gates)]
    backwards = cirq.Circuit(
        (cirq.X if len(gate) == 1 else cirq.CZ).on(*gate).with_tags(k)
        for k, gate in reversed(list(enumerate(gates)))
    )
    router = cirq.RouteCQC(importlib.import_module("networkx").Graph(couplers))
    routed = router(backwards, initial_mapper=cirq.HardCodedInitialMapper(dict(places)))
    forwards = reversed(list(routed.all_operations()))
    return [(cast(int, op.tags[0]) if op.tags else None, op.qubits) for op in forwards]


def routed_circuit(
    preparation: cirq.Circuit, places: Mapping[cirq.Qid, cirq.Qid], couplers: Sequence[Qubits]
) -> cirq.Circuit:
    """Moves the preparation to the device's qubits, and adds swaps only if it needs them."""
    operations = small_operations(preparation)
    gates = [operation.qubits for operation in operations]
    if _fits(gates, places, _usable(couplers, places)):
        return cirq.Circuit(op.transform_qubits(dict(places)) for op in operations)
    if cirq.is_measurement(preparation):
        raise ValueError("a preparation that measures cannot be routed; put it on coupled qubits")
    return cirq.Circuit(
        cirq.SWAP(*qubits) if k is None else operations[k].with_qubits(*qubits)
        for k, qubits in route(gates, places, couplers)
    )
