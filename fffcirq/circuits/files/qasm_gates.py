"""OpenQASM's gates: those of its headers, those that a program defines, and their modifiers."""

from __future__ import annotations

import cmath
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from fffcirq._support.lazy import cirq
from fffcirq.circuits.files.qasm_syntax import Tokens, Tree, number

if TYPE_CHECKING:
    from cirq.contrib.qasm_import._parser import QasmGateStatement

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
_Operand = TypeVar("_Operand")


class GateDefinition(NamedTuple):
    """What a gate's name stands for.

    Attributes:
        n_angles: How many parameters it takes.
        n_qubits: How many operands it takes; None for any number.
        build: Makes its operations from angles and qubits.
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

    gate: GateDefinition
    angles: list[Tree]
    controls: list[int]
    power: int

    @property
    def size(self) -> int:
        """How many gates the call stands for, at any depth and with its power written out."""
        return self.gate.size * max(abs(self.power), 1)

    def operations(self, values: Mapping[str, float], qubits: Sequence[cirq.Qid]) -> Operations:
        """Builds the call's operations on these qubits, given values for its angles' names."""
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
    """Reads a modifier's argument and its closing bracket."""
    value = number(tokens.expression(), values={})
    tokens.take(")")
    if not value.is_integer():
        raise ValueError("a modifier such as pow is supported only with a whole number")
    return int(value)


def read_call(
    tokens: Tokens, name: str, gates: Mapping[str, GateDefinition], operand: Callable[[], _Operand]
) -> tuple[Call, list[_Operand]]:
    """Reads a gate's call after its first word, `name`. `operand` reads each operand."""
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
    if gate.n_qubits is None:
        wanted = len(controls)
        fits = len(operands) >= wanted
    else:
        wanted = len(controls) + gate.n_qubits
        fits = len(operands) == wanted
    if not fits or len(angles) != gate.n_angles:
        raise ValueError(
            f'{gate.n_angles} angles and {wanted} qubits are needed for "{name[:40]}", not '
            f"{len(angles)} and {len(operands)}"
        )
    if controls and not gate.known_phase:
        raise ValueError(f'programs differ on the phase under a control of "{name[:40]}"')
    return Call(gate, angles, controls, power), operands


def read_definition(
    tokens: Tokens, gates: Mapping[str, GateDefinition], constants: Mapping[str, float]
) -> tuple[str, GateDefinition]:
    """Reads what follows the word `gate`, and returns the new gate's name and meaning."""
    name = tokens.name()
    parameters = tokens.listed(tokens.name, ")") if tokens.accept("(") else []
    places = tokens.listed(tokens.name, "{")

    def place() -> int:
        qubit = tokens.name()
        if qubit not in places:
            raise ValueError(f'"{qubit[:40]}" is no qubit of the gate "{name[:40]}"')
        return places.index(qubit)

    body = []
    while not tokens.accept("}"):
        word = tokens.name()
        if word == "barrier":
            tokens.skip_statement()
        else:
            body.append(read_call(tokens, word, gates, place))

    def build(angles: list[float], qubits: Sequence[cirq.Qid]) -> Operations:
        values = {**constants, **dict(zip(parameters, angles, strict=True))}
        steps = (call.operations(values, [qubits[k] for k in own]) for call, own in body)
        # As one subcircuit it compiles as it does from Cirq's parser, and so a plan keeps its hash.
        return [cirq.CircuitOperation(cirq.FrozenCircuit(steps))]

    return name, GateDefinition(
        n_angles=len(parameters),
        n_qubits=len(places),
        build=build,
        size=1 + sum(call.size for call, _ in body),
        known_phase=all(call.gate.known_phase for call, _ in body),
    )


def read_opaque(tokens: Tokens) -> dict[str, GateDefinition]:
    """Reads what follows the word `opaque`, and returns the gate if it is one of Qiskit's delays.

    A delay does nothing, and no other opaque gate has a meaning.
    """
    name = tokens.name()
    tokens.skip_statement()
    if name.partition("_")[0] != "delay":
        return {}
    return {name: GateDefinition(n_angles=1, n_qubits=None, build=lambda angles, qubits: [])}


def _from_cirq(statement: QasmGateStatement) -> GateDefinition:
    """Converts an entry of the table of gates in Cirq's parser to a `GateDefinition`."""
    made = statement.cirq_gate

    def build(angles: list[float], qubits: Sequence[cirq.Qid]) -> Operations:
        gate = made if isinstance(made, cirq.Gate) else made(angles)
        return [gate.on(*qubits)]

    return GateDefinition(n_angles=statement.num_params, n_qubits=statement.num_args, build=build)


def _global_phase(angles: list[float], qubits: Sequence[cirq.Qid]) -> Operations:
    """Builds the operations of `gphase`, and ignores the qubits that PennyLane gives it."""
    return [cirq.global_phase_operation(cmath.exp(1j * angles[0]))]


@functools.cache
def standard_gates() -> Mapping[str, GateDefinition]:
    """Returns the gates of qelib1.inc and stdgates.inc, with `gphase` and `reset`, by name."""
    from cirq.contrib.qasm_import._parser import QasmParser

    table = QasmParser.basic_gates | QasmParser.qelib_gates
    gates = {name: _from_cirq(statement) for name, statement in table.items()}
    gates["gphase"] = GateDefinition(n_angles=1, n_qubits=None, build=_global_phase)
    gates["reset"] = GateDefinition(
        n_angles=0, n_qubits=1, build=lambda _, qubits: [cirq.reset(*qubits)]
    )
    tokens = Tokens(_PRELUDE)
    while tokens.next:
        name, gate = read_definition(tokens, gates, constants={})
        gates[name] = gate
    return {name: gate._replace(known_phase=name in _KNOWN_PHASE) for name, gate in gates.items()}
