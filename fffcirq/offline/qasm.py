"""OpenQASM in and out, through Cirq, with guards where Cirq would change the meaning."""

from __future__ import annotations

import importlib
import itertools
import operator
import re
from collections.abc import Sequence
from typing import Any

from fffcirq._support.lazy import cirq
from fffcirq.circuits.dynamic import is_static, written_out

MAX_REGISTER = 10_000  # Far past any device; Cirq builds an object for each bit.

_DECLARATION = re.compile(r"\b(?:[qc]reg\s+\w+\s*|(?:qu)?bit\s*)\[\s*([0-9]+)\s*\]")
_SIGNED_DIVISOR = re.compile(r"([/^])\s*([-+]\s*(?:[0-9.]+(?:[eE][-+]?[0-9]+)?|\w+\b))(?!\s*[(^])")
# Cirq's own cu3 can flip the sign under the control, its cu lacks γ, and in 1.6 its cu1 is off by
# a phase.
_CONTROLLED_U = (
    "gate cu1(cu_l) c,t { cp(cu_l) c,t; } "
    "gate cu3(cu_t,cu_p,cu_l) c,t { cp(cu_l) c,t; cry(cu_t) c,t; cp(cu_p) c,t; } "
    "gate cu(cu_t,cu_p,cu_l,cu_g) c,t { rz(cu_g) c; cp(cu_l) c,t; cry(cu_t) c,t; cp(cu_p) c,t; }"
)


def is_qasm(text: str) -> bool:
    """Whether the text is not JSON, and declares itself OpenQASM."""
    return text.lstrip()[:1] not in "[{" and "OPENQASM" in text


def _for_cirq(text: str) -> str:
    """The same program without what Cirq's parser refuses or misreads, line for line."""

    def blank(match: re.Match[str]) -> str:
        return "\n" * match[0].count("\n")

    text = re.sub(r"//[^\n]*|/\*.*?(?:\*/|\Z)", blank, text, flags=re.S)
    text = re.sub(r"\bbarrier\b[^;]*(?:;|\Z)", blank, text)
    text = re.sub(r"\bOPENQASM\s+([23])\s*;", r"OPENQASM \1.0;", text).replace("π", "pi")
    if any(int(size[:9]) > MAX_REGISTER for size in _DECLARATION.findall(text)):
        raise ValueError(f"a register has more than {MAX_REGISTER:,} bits")
    text = _SIGNED_DIVISOR.sub(r"\1(\2)", text)  # Cirq reads 1/-2*3 as 1/-(2*3).
    if re.search(r"[/^]\s*[-+]", text):
        raise ValueError("put a signed divisor or exponent in parentheses")
    for statement in text.split(";"):  # Cirq would keep only the gate on the first qubit.
        if re.match(r"\s*if\b", statement) and re.search(r"\w\s*(,|$)", statement.split(")")[-1]):
            raise ValueError("a conditional gate must name single qubits, such as q[0]")
    return re.sub(r'include\s+"(qelib1|stdgates).inc";', rf"\g<0> {_CONTROLLED_U}", text)


def _system_first(registers: dict[str, int], n_qubits: int | None) -> list[str]:
    """The registers in the order of their declaration, with ancillas last."""
    names = sorted(registers, key=lambda name: name.lower().startswith("anc"))
    sizes = [registers[name] for name in names]
    if n_qubits is None or len(names) == 1 or sum(sizes) <= n_qubits:
        return names
    whole = [name for name in names if registers[name] == n_qubits]
    if n_qubits in itertools.accumulate(sizes):
        return names
    if len(whole) != 1:
        raise ValueError(
            f"cannot tell which of the registers {', '.join(names)} hold the {n_qubits} qubits to "
            "be measured; declare those first"
        )
    return sorted(names, key=lambda name: name not in whole)


def _power(base: Any, exponent: Any) -> Any:
    """In floating point, since whole powers can grow without bound."""
    return operator.pow(1.0 * base, exponent)


def parse_qasm(text: str, n_qubits: int | None) -> cirq.Circuit:
    """The circuit on LineQubits from 0, the measured qubits' registers first."""
    module = importlib.import_module("cirq.contrib.qasm_import._parser")
    parser = module.QasmParser()
    parser.binary_operators["^"] = _power
    try:
        program = parser.parse(_for_cirq(text))
    except module.QasmException as error:
        raise ValueError(error.message) from error
    names = [
        f"{register}_{k}"
        for register in _system_first(program.qregs, n_qubits)
        for k in range(program.qregs[register])
    ]
    places = {cirq.NamedQubit(name): cirq.LineQubit(k) for k, name in enumerate(names)}
    return program.circuit.transform_qubits(places)


def _check_conditions(circuit: cirq.Circuit) -> None:
    """Refuses conditions that Cirq would write with another meaning.

    It reads a register as a number from the other end than OpenQASM, and puts only the first
    statement of a gate under its `if`.
    """
    for operation in circuit.all_operations():
        if operation.classical_controls:
            bare = cirq.Circuit(operation.without_classical_controls())
            if bare.to_qasm(header="").partition("qreg")[2].count(";") > 2:
                raise ValueError(f"{operation} is not one statement; use gateset='cz'")
    wide = {
        key.name
        for operation in circuit.all_operations()
        for key in cirq.measurement_key_objs(operation)
        if len(operation.qubits) > 1
    }
    if used := sorted(
        wide & {key.name for op in circuit.all_operations() for key in cirq.control_keys(op)}
    ):
        raise ValueError(
            f"a condition reads {used[0]!r}, which has several bits; use one key a bit"
        )


def qasm_text(circuit: cirq.Circuit, qubits: Sequence[cirq.Qid]) -> str:
    """OpenQASM 2 for a circuit that ends by measuring `qubits`. Ancillas follow them in `q`.

    The final measurement's register is declared first. Where a service joins all the registers
    into one number, its bits are then the lowest, whatever else was measured.
    """
    if not is_static(circuit[:-1]):
        circuit = written_out(circuit)
        _check_conditions(circuit)
    order = *qubits, *sorted(circuit.all_qubits() - set(qubits))
    lines = circuit.to_qasm(qubit_order=order, precision=15).split("\n")
    places = [k for k, line in enumerate(lines) if line.startswith("creg ")]
    lines.insert(places[0], lines.pop(places[-1]))
    return "\n".join(lines)
