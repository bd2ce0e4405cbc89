"""OpenQASM's gates: those of its headers, those that a program defines, and their modifiers."""

from __future__ import annotations

import cmath
import functools
import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from fffcirq._support.lazy import cirq
from fffcirq.circuits.files.qasm_syntax import Tokens, Tree, number

# Cirq's own cu3 can flip the sign under the control, its cu lacks γ, and in 1.6 its cu1 is off by
# a phase.
_PRELUDE = """
    phase(l) q { p(l) q; }
    cphase(l) c,t { cp(l) c,t; }
    cu1(l) c,t { cp(l) c,t; }
    cu3(h,f,l) c,t { cp(l) c,t; cry(h) c,t; cp(f) c,t; }
    cu(h,f,l,g) c,t { rz(g) c; cp(l) c,t; cry(h) c,t; cp(f) c,t; }
"""
# Under a control a gate's global phase counts, and programs differ on that of any others.
_KNOWN_PHASE = {"gphase", "id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "sx", "swap"}
_KNOWN_PHASE |= {"p", "phase", "rx", "ry", "rz", "CX", "cx", "cy", "cz", "ch", "ccx", "cswap"}
_KNOWN_PHASE |= {"cp", "cphase", "cu1", "crx", "cry", "crz"}
_MOST_CONTROLS = 100

Operations = list["cirq.Operation"]


class Gate(NamedTuple):
    """What a gate's name stands for.

    Attributes:
        n_angles: Its parameters.
        n_qubits: Its operands; None for any number.
        build: From angles and qubits to operations.
        size: How many gates it calls, at any depth, and itself.
        known_phase: Whether its global phase is beyond doubt.
    """

    n_angles: int
    n_qubits: int | None
    build: Callable[[list[float], Sequence[cirq.Qid]], Operations]
    size: int = 1
    known_phase: bool = True


class Call(NamedTuple):
    """A gate with its modifiers and angles. Its first operands are the controls."""

    gate: Gate
    angles: list[Tree]
    controls: list[int]
    power: int

    @property
    def size(self) -> int:
        """As for a gate."""
        return self.gate.size * max(abs(self.power), 1)

    def operations(self, values: Mapping[str, float], qubits: Sequence[cirq.Qid]) -> Operations:
        """On these qubits, with these values for the names in its angles."""
        if len(set(qubits)) < len(qubits):
            raise ValueError("a gate is given one qubit twice")
        controls = qubits[: len(self.controls)]
        targets = qubits[len(self.controls) :]
        steps = self.gate.build([number(angle, values) for angle in self.angles], targets)
        if self.power < 0:
            steps = [cirq.inverse(step) for step in reversed(steps)]
        if controls:
            steps = [step.controlled_by(*controls, control_values=self.controls) for step in steps]
        return steps * abs(self.power)


def _whole_argument(tokens: Tokens) -> int:
    value = number(tokens.expression(), {})
    tokens.take(")")
    if not value.is_integer():
        raise ValueError("a modifier such as pow is supported only with a whole number")
    return int(value)


def read_call(
    tokens: Tokens, name: str, gates: Mapping[str, Gate], operand: Callable[[], Any]
) -> tuple[Call, list[Any]]:
    """The rest of a statement that starts with `name`, and the operands that `operand` reads."""
    controls = []
    power = 1
    while name in ("ctrl", "negctrl", "inv", "pow") and name not in gates:
        count = _whole_argument(tokens) if tokens.accept("(") else 1
        if name.endswith("ctrl"):
            controls += [int(name == "ctrl")] * min(count, _MOST_CONTROLS)
        else:
            power *= -1 if name == "inv" else count
        tokens.take("@")
        name = tokens.name()
    if name not in gates:
        raise ValueError(f'unknown gate or unsupported statement "{name[:40]}"')
    gate = gates[name]
    angles = tokens.listed(tokens.expression, ")") if tokens.accept("(") else []
    operands = tokens.listed(operand, ";")
    wanted = len(controls) + (gate.n_qubits or 0)
    fits = len(operands) >= wanted if gate.n_qubits is None else len(operands) == wanted
    if not fits or len(angles) != gate.n_angles:
        raise ValueError(
            f'{gate.n_angles} angles and {wanted} qubits are needed for "{name[:40]}", not '
            f"{len(angles)} and {len(operands)}"
        )
    if controls and not gate.known_phase:
        raise ValueError(f'programs differ on the phase under a control of "{name[:40]}"')
    return Call(gate, angles, controls, power), operands


def read_definition(
    tokens: Tokens, gates: Mapping[str, Gate], constants: Mapping[str, float]
) -> tuple[str, Gate]:
    """What follows the word `gate`."""
    name = tokens.name()
    parameters = tokens.listed(tokens.name, ")") if tokens.accept("(") else []
    places = tokens.listed(tokens.name, "{")

    def place() -> int:
        if (qubit := tokens.name()) not in places:
            raise ValueError(f'"{qubit[:40]}" is no qubit of the gate "{name[:40]}"')
        return places.index(qubit)

    body = []
    while not tokens.accept("}"):
        if (word := tokens.name()) == "barrier":
            tokens.skip_statement()
        else:
            body.append(read_call(tokens, word, gates, place))

    def build(angles: list[float], qubits: Sequence[cirq.Qid]) -> Operations:
        values = {**constants, **dict(zip(parameters, angles, strict=True))}
        steps = (call.operations(values, [qubits[k] for k in own]) for call, own in body)
        # As one subcircuit it compiles as it does from Cirq's parser, and so a plan keeps its hash.
        return [cirq.CircuitOperation(cirq.FrozenCircuit(steps))]

    size = 1 + sum(c.size for c, _ in body)
    known = all(c.gate.known_phase for c, _ in body)
    return name, Gate(len(parameters), len(places), build, size, known)


def read_opaque(tokens: Tokens) -> dict[str, Gate]:
    """What follows the word `opaque`. That is how Qiskit writes a delay; no other has a meaning."""
    name = tokens.name()
    tokens.skip_statement()
    return {name: Gate(1, None, lambda *_: [])} if name.partition("_")[0] == "delay" else {}


def _from_cirq(statement: Any) -> Gate:
    made = statement.cirq_gate
    return Gate(
        statement.num_params,
        statement.num_args,
        lambda angles, qubits: [
            (made if isinstance(made, cirq.Gate) else made(angles)).on(*qubits)
        ],
    )


@functools.cache
def standard_gates() -> Mapping[str, Gate]:
    """Those of qelib1.inc and stdgates.inc. PennyLane gives `gphase` qubits, which mean nothing."""
    parser = importlib.import_module("cirq.contrib.qasm_import._parser").QasmParser
    gates = {name: _from_cirq(x) for name, x in (parser.basic_gates | parser.qelib_gates).items()}
    gates["gphase"] = Gate(
        1, None, lambda x, _: [cirq.global_phase_operation(cmath.exp(1j * x[0]))]
    )
    gates["reset"] = Gate(0, 1, lambda _, qubits: [cirq.reset(*qubits)])
    tokens = Tokens(_PRELUDE)
    while tokens.next:
        gates.update([read_definition(tokens, gates, {})])
    return {name: gate._replace(known_phase=name in _KNOWN_PHASE) for name, gate in gates.items()}
