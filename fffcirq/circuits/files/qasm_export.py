"""Writing OpenQASM 2 that a strict reader takes: only the original qelib1.inc, or gates defined.

Cirq's writer uses gates that this header lacks, splits √iSWAP, numbers a register's bits from the
other end in a condition, and drops a condition's index.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.circuits.dynamic import accepted_outcomes, is_static, measured_once
from fffcirq.circuits.faithful import Faithful
from fffcirq.circuits.native import to_gateset

# exp(±iπ(XX + YY)/8). The outer rotations turn YY into ZZ, and the CX take XX and ZZ to one qubit.
_DEFINITIONS = {
    name: f"gate {name} a,b {{ rx(pi/2) a; rx(pi/2) b; cx a,b; rx({sign}pi/4) a; rz({sign}pi/4) b; "
    "cx a,b; rx(-pi/2) a; rx(-pi/2) b; }"
    for name, sign in (("sqrt_iswap", "-"), ("sqrt_iswap_dg", ""))
}


def _comment(things: Sequence[object]) -> str:
    """Joins users' names in plain ASCII on one line, so that none can end a comment."""
    return ", ".join(json.dumps(str(thing))[1:-1] for thing in things)


def _number(value: float) -> str:
    return np.format_float_positional(round(value, 15) + 0.0, trim="0")


@functools.cache
def _named() -> dict[str, np.ndarray]:
    """Returns the unitary of each gate that is written by name."""
    gates = {"x": cirq.X, "h": cirq.H, "cz": cirq.CZ, "cx": cirq.CNOT}
    gates |= {"sqrt_iswap": cirq.SQRT_ISWAP, "sqrt_iswap_dg": cirq.SQRT_ISWAP_INV}
    return {name: cirq.unitary(gate) for name, gate in gates.items()}


def _name_of(matrix: np.ndarray) -> str | None:
    """Returns the one OpenQASM gate for a unitary on one or two qubits; None if there is none."""
    for name, known in _named().items():
        if known.shape == matrix.shape:
            phase = np.vdot(known, matrix) / len(matrix)
            if abs(matrix - phase * known).max() < 1e-14:
                return name
    if len(matrix) > 2:
        return None
    before, turn, after = cirq.deconstruct_single_qubit_matrix_into_angles(matrix)
    return f"u3({_number(turn)},{_number(after)},{_number(before)})"


def _gates(operation: cirq.Operation) -> Iterator[tuple[str, Sequence[cirq.Qid]]]:
    """Yields OpenQASM gates and their qubits, which equal the operation up to a global phase."""
    qubits = operation.qubits
    if isinstance(operation.gate, cirq.ResetChannel):
        yield "reset", qubits
        return
    if not cirq.has_unitary(operation):
        raise ValueError(f"OpenQASM has nothing for {str(operation)[:80]}")
    if not qubits:
        return
    if len(qubits) > 2:
        parts = list(to_gateset(cirq.Circuit(operation.untagged), "cz").all_operations())
    else:
        matrix = cirq.unitary(operation)
        if name := _name_of(matrix):
            yield name, qubits
            return
        parts = cirq.two_qubit_matrix_to_cz_operations(
            qubits[0], qubits[1], matrix, allow_partial_czs=False
        )
    for part in parts:
        yield from _gates(part)


def _prefixes(
    operation: cirq.Operation, widths: Mapping[str, int], names: Mapping[str, str]
) -> list[str]:
    """Returns an `if` prefix for each value of the register under which the operation acts."""
    if not operation.classical_controls:
        return [""]
    keys, outcomes = accepted_outcomes(operation, widths)
    if len(keys) > 1:
        raise ValueError(
            f"a condition reads {', '.join(keys)}, and an OpenQASM 2 export can read only one "
            "key; use the format 'cirq-json'"
        )
    values = (sum(bit << k for k, bit in enumerate(outcome)) for outcome in outcomes)
    # A condition that reads no key has one outcome if it holds, and none if it does not.
    return [f"if ({names[keys[0]]}=={value}) " if keys else "" for value in values]


def _measurement(gate: cirq.MeasurementGate, targets: list[str], register: str) -> Iterator[str]:
    """Yields statements that measure `targets` into a register, with X around each inverted bit."""
    if gate.confusion_map:
        raise ValueError("OpenQASM has nothing for a measurement's confusion map")
    for k, (target, inverted) in enumerate(zip(targets, gate.full_invert_mask(), strict=True)):
        if inverted:
            yield f"x {target};"
        yield f"measure {target} -> {register}[{k}];"
        if inverted:
            yield f"x {target};"


def qasm_text(circuit: cirq.Circuit, qubits: Sequence[cirq.Qid], barriers: bool = False) -> str:
    """Writes OpenQASM 2 for a circuit that ends by measuring `qubits`.

    Ancillas follow those qubits in the register `q`. The final measurement's register is declared
    first. Where a service joins all the registers into one number, its bits are then the lowest,
    whatever else was measured. With `barriers`, one follows each moment, so that a compiler does
    not undo a folding.
    """
    if not is_static(circuit[:-1]):
        circuit = cirq.Circuit.from_moments(*cirq.Circuit(measured_once(circuit[:-1])), circuit[-1])
    order = *qubits, *sorted(circuit.all_qubits() - set(qubits))
    if any(qubit.dimension != 2 for qubit in order):
        raise ValueError("OpenQASM has only qubits")
    places = {qubit: f"q[{k}]" for k, qubit in enumerate(order)}
    final_first = [*circuit[-1].operations, *circuit[:-1].all_operations()]
    widths = {
        cirq.measurement_key_name(step): len(step.qubits)
        for step in final_first
        if isinstance(step.gate, cirq.MeasurementGate)
    }
    names = {
        key: f"m_{key}" if re.fullmatch("[a-zA-Z0-9_]+", key) else f"m{k}"
        for k, key in enumerate(widths)
    }
    body = []
    used = set()
    for index, moment in enumerate(circuit):
        if barriers and index > 0:
            body.append("barrier q;")
        for step in moment:
            if isinstance(step.gate, cirq.MeasurementGate):
                targets = [places[qubit] for qubit in step.qubits]
                body += _measurement(step.gate, targets, names[step.gate.key])
                continue
            bare = Faithful(matrix_qubits=2)(step.without_classical_controls())
            gates = list(_gates(bare))
            used |= {name for name, _ in gates}
            body += [
                f"{prefix}{name} {','.join(places[qubit] for qubit in targets)};"
                for prefix in _prefixes(step, widths, names)
                for name, targets in gates
            ]
    head = ["OPENQASM 2.0;", 'include "qelib1.inc";']
    head += [text for name, text in _DEFINITIONS.items() if name in used]
    head += [f"// Qubits: [{_comment(order)}]", f"qreg q[{len(order)}];"]
    for key, name in names.items():
        note = "" if name == f"m_{key}" else f"  // Measurement: {_comment([key])}"
        head.append(f"creg {name}[{widths[key]}];{note}")
    return "\n".join([*head, *body, ""])
