"""Which of an OpenQASM program's qubits are the system's, and in which order."""

from __future__ import annotations

import functools
import itertools

from fffcirq._support.lazy import cirq
from fffcirq.circuits.measured import Qubits, final_measurements, measured_order, on_line
from fffcirq.hamiltonian.alarms import warn

PHYSICAL = "$"
"""Stands for a register of the physical qubits $0, $1 and so on."""


@functools.lru_cache(1024)
def qubit_named(register: str, index: int) -> cirq.Qid:
    """One qubit of a register."""
    return cirq.NamedQubit(f"{register}[{index}]")


def _qubits(names: list[str], qregs: dict[str, int]) -> Qubits:
    return tuple(qubit_named(name, k) for name in names for k in range(qregs[name]))


def _is_ancilla(register: object) -> bool:
    return str(register).lower().startswith("anc")


def _system_first(qregs: dict[str, int], n_qubits: int | None) -> list[str] | None:
    """The registers in the order of their declaration, with ancillas last; None if in doubt."""
    names = sorted(qregs, key=_is_ancilla)
    sizes = [qregs[name] for name in names]
    if n_qubits is None or len(names) == 1 or sum(sizes) <= n_qubits:
        return names
    if n_qubits in itertools.accumulate(sizes):
        return names
    whole = [name for name in names if qregs[name] == n_qubits]
    return sorted(names, key=lambda name: name not in whole) if len(whole) == 1 else None


def _by_measurements(
    circuit: cirq.Circuit, qregs: dict[str, int], cregs: dict[str, int], usual: Qubits
) -> Qubits | None:
    final = {key: step.qubits[0] for key, (_, step) in final_measurements(circuit).items()}
    orders = [
        tuple(final[key] for k in range(size) if (key := f"{name}_{k}") in final)
        for name, size in cregs.items()
    ]
    joined = sum(orders, ())
    if len(joined) > len(usual) and _qubits([*qregs], qregs) in (joined, *orders):
        return measured_order([o for o in orders if len(o) == len(usual)], usual) or usual
    order = measured_order(orders, usual) or measured_order([joined], usual)
    if order is None or not set(order).isdisjoint(usual) or circuit.all_qubits().isdisjoint(usual):
        return order
    if all(map(_is_ancilla, order)):
        return None
    warn(
        f"the circuit acts on its first {len(usual)} qubits, and ends by measuring as many others. "
        + (
            "Those are taken as the system; if they are ancillas, measure the system instead"
            if len(qregs) == 1
            else "Those are taken as ancillas; if they are the system, declare their register first"
        )
    )
    return order if len(qregs) == 1 else None


def placed(
    circuit: cirq.Circuit, qregs: dict[str, int], cregs: dict[str, int], n_qubits: int | None
) -> cirq.Circuit:
    """The circuit with its system on LineQubits from 0: by final measurements, or by registers."""
    names = _system_first(qregs, n_qubits)
    declared = _qubits(names or [*qregs], qregs)
    if n_qubits is not None and len(declared) >= n_qubits:
        order = _by_measurements(circuit, qregs, cregs, declared[:n_qubits])
        # In doubt about the registers, only a measurement of the system alone settles it.
        if order and (names or len(final_measurements(circuit)) < len(declared)):
            return on_line(circuit, order)
    if PHYSICAL in qregs:
        raise ValueError(
            "it is on physical qubits, such as $0, and only its final measurements could say which "
            f"holds which bit. Measure the system's {n_qubits or 'own'} qubits before routing it"
        )
    if names is None:
        raise ValueError(
            f"cannot tell which of the registers {', '.join(qregs)} hold the {n_qubits} qubits to "
            "be measured; declare those first, or end by measuring them"
        )
    return circuit.transform_qubits({q: cirq.LineQubit(k) for k, q in enumerate(declared)})
