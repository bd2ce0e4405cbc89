"""Which of an OpenQASM program's qubits are the system's, and in which order."""

from __future__ import annotations

import functools
import itertools

from fffcirq._support.lazy import cirq
from fffcirq.circuits.measured import Qubits, final_measurements, measured_order, on_line

PHYSICAL = "$"
"""Stands for a register of the physical qubits $0, $1 and so on."""


@functools.lru_cache(1024)
def qubit_named(register: str, index: int) -> cirq.Qid:
    """Returns the named qubit that stands for one index of a register."""
    return cirq.NamedQubit(f"{register}[{index}]")


def _qubits(names: list[str], qregs: dict[str, int]) -> Qubits:
    return tuple(qubit_named(name, k) for name in names for k in range(qregs[name]))


def _is_ancilla(register: object) -> bool:
    return str(register).lower().startswith("anc")


def _system_first(qregs: dict[str, int], n_qubits: int | None) -> list[str] | None:
    """Orders the registers of qubits so that the system's come first; None if in doubt.

    They otherwise keep the order of their declaration, with ancillas last.
    """
    names = sorted(qregs, key=_is_ancilla)
    sizes = [qregs[name] for name in names]
    if n_qubits is None or len(names) == 1 or sum(sizes) <= n_qubits:
        return names
    if n_qubits in itertools.accumulate(sizes):
        return names
    whole = [name for name in names if qregs[name] == n_qubits]
    if len(whole) != 1:
        return None
    return sorted(names, key=lambda name: name not in whole)


def _orders(circuit: cirq.Circuit, cregs: dict[str, int], n_qubits: int) -> list[Qubits]:
    """Lists the qubits that are finally measured into each register of bits, in its bits' order.

    Ancillas are left out, unless a register needs them to have N bits. Registers that have N bits
    only together count as one.
    """
    final = {key: step.qubits[0] for key, (_, step) in final_measurements(circuit).items()}
    orders = []
    for name, size in cregs.items():
        keys = (f"{name}_{k}" for k in range(size))
        order = tuple(final[key] for key in keys if key in final)
        own = tuple(qubit for qubit in order if not _is_ancilla(qubit))
        orders.append(order if own and len(order) == n_qubits else own)
    joined = tuple(itertools.chain.from_iterable(orders))
    return [joined] if len(joined) == n_qubits else orders


def placed(
    circuit: cirq.Circuit, qregs: dict[str, int], cregs: dict[str, int], n_qubits: int | None
) -> cirq.Circuit:
    """Moves the circuit's system to LineQubits from 0.

    The final measurements tell which qubits those are, or else the registers do.
    """
    names = _system_first(qregs, n_qubits)
    declared = _qubits(list(qregs) if names is None else names, qregs)
    if n_qubits is not None and len(declared) >= n_qubits:
        orders = _orders(circuit, cregs, n_qubits)
        used = frozenset() if PHYSICAL in qregs else circuit.all_qubits()
        order = measured_order(orders, declared[:n_qubits], used)
        # In doubt about the registers, only a measurement of the system alone settles it.
        if order and (order in orders or (names and PHYSICAL not in qregs)):
            return on_line(circuit, order)
    if PHYSICAL in qregs:
        how_many = n_qubits if n_qubits else "own"
        raise ValueError(
            "it is on physical qubits, such as $0, and only its final measurements could say which "
            f"holds which bit. Measure the system's {how_many} qubits before routing it"
        )
    if names is None:
        raise ValueError(
            f"cannot tell which of the registers {', '.join(qregs)} hold the {n_qubits} qubits to "
            "be measured; declare those first, or end by measuring them"
        )
    return circuit.transform_qubits({q: cirq.LineQubit(k) for k, q in enumerate(declared)})
