"""Checks of the qubits and state preparations that users give."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from fffcirq._support.lazy import cirq


def checked_qubits(qubits: Iterable[cirq.Qid] | None, n_qubits: int) -> tuple[cirq.Qid, ...]:
    """Exactly `n_qubits` distinct qubits in order; by default LineQubits from 0."""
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


def checked_preparation(preparation: Any, qubits: tuple[cirq.Qid, ...]) -> cirq.Circuit:
    """A copy of a circuit that acts only on `qubits` and measures nothing."""
    if isinstance(preparation, cirq.AbstractCircuit):
        circuit = preparation.unfreeze(copy=True)
    else:
        try:
            circuit = cirq.Circuit(preparation)
        except TypeError as error:
            raise TypeError(
                f"the state preparation must be a Cirq circuit, not {type(preparation).__name__}; "
                "fffcirq.prepare_state makes one from a vector"
            ) from error
    if circuit.has_measurements():
        raise ValueError("the state preparation already measures; remove its measurements")
    strays = sorted(circuit.all_qubits() - set(qubits))
    if strays:
        raise ValueError(
            f"the state preparation acts on {strays[0]!r}, which is not among the {len(qubits)} "
            "qubits to be measured"
        )
    return circuit


def check_resolved(circuit: cirq.AbstractCircuit) -> None:
    """Raises if a symbol has no value."""
    if cirq.is_parameterized(circuit):
        names = ", ".join(sorted(cirq.parameter_names(circuit)))
        raise ValueError(f"the circuit has unresolved parameters: {names}")
