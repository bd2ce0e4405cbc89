"""Counting a circuit's gates."""

from __future__ import annotations

from typing import NamedTuple

from fffcirq._support.lazy import cirq
from fffcirq.circuits.routing import small_operations


class GateCounts(NamedTuple):
    """The size of a basis change. `depth` counts moments, and `two_qubit_depth` entangling ones."""

    two_qubit: int
    single_qubit: int
    two_qubit_depth: int
    depth: int


def count_gates(circuit: cirq.Circuit) -> GateCounts:
    """Counts the gates and the depth of a circuit of one- and two-qubit gates."""
    pairs = [sum(len(operation.qubits) == 2 for operation in moment) for moment in circuit]
    singles = sum(map(len, circuit)) - sum(pairs)
    return GateCounts(
        two_qubit=sum(pairs),
        single_qubit=singles,
        two_qubit_depth=sum(count > 0 for count in pairs),
        depth=len(circuit),
    )


def entangling_gates(circuit: cirq.Circuit) -> int:
    """Estimates the CZ gates of a circuit that is not compiled. Raises if it cannot be.

    The one large gate of `prepare_state` stands for an unknown ansatz, and counts as none.
    """
    from fffcirq.circuits.reflection import Reflection  # It imports Cirq, which is slow.

    real = cirq.Circuit(x for x in circuit.all_operations() if not isinstance(x.gate, Reflection))
    pairs = [x for x in small_operations(real) if len(x.qubits) == 2]
    return sum(1 if operation.gate in (cirq.CZ, cirq.CNOT) else 2 for operation in pairs)
