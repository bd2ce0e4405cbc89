"""Reading OpenQASM 2, and the part of 3 in which programs export their circuits.

Cirq's parser supplies the standard gates. Its grammar is not used: it lacks much that Qiskit and
PennyLane write, and gives some conditions and signs another meaning.
"""

from __future__ import annotations

import importlib
import re
from collections.abc import Iterator
from typing import Any

from fffcirq._support.lazy import cirq
from fffcirq.circuits.files.qasm_gates import (
    read_call,
    read_definition,
    read_opaque,
    standard_gates,
)
from fffcirq.circuits.files.qasm_layout import PHYSICAL, placed, qubit_named
from fffcirq.circuits.files.qasm_syntax import Tokens, Tree, number

MAX_OPERATIONS = 10**7  # With subcircuits written out; more would risk the memory.

_UNNAMED = "measure"  # A reserved word, so no register of the program has this name.
_HEADERS = '"qelib1.inc"', '"stdgates.inc"'
_RELATIONS = {"==": "Eq", "!=": "Ne", "<": "Lt", "<=": "Le", ">": "Gt", ">=": "Ge"}
_LOGIC = {"&&": "And", "||": "Or", "!": "Not"}


def is_qasm(text: str) -> bool:
    """Whether the text is not JSON, and declares itself OpenQASM."""
    return text.lstrip()[:1] not in "[{" and "OPENQASM" in text


class _Program:
    """Reads statements into operations. Bit k of a register `c` becomes the key `c_k`."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._gates = dict(standard_gates())
        self._sympy = importlib.import_module("sympy")
        self._constants: dict[str, float] = {}
        self._written: set[str] = set()
        self._size = 0
        self.qregs: dict[str, int] = {}
        self.cregs: dict[str, int] = {}

    def _declare(self, word: str) -> str:
        name, size = self._tokens.register(word)
        if name in self.qregs or name in self.cregs:
            raise ValueError(f'the register "{name[:40]}" is declared twice')
        (self.qregs if word[0] == "q" else self.cregs)[name] = size
        return name

    @staticmethod
    def _size_of(registers: dict[str, int], name: str) -> int:
        if name not in registers:
            raise ValueError(f'"{name[:40]}" is not a register of the right kind')
        return registers[name]

    def _qubits(self) -> list[cirq.Qid]:
        if re.fullmatch(r"\$[0-9]{1,4}", self._tokens.next):
            index = int(self._tokens.take()[1:])
            self.qregs[PHYSICAL] = max(self.qregs.get(PHYSICAL, 0), index + 1)
            return [qubit_named(PHYSICAL, index)]
        name = self._tokens.name()
        chosen = self._tokens.selection(name, self._size_of(self.qregs, name))
        return [qubit_named(name, k) for k in chosen]

    def _keys(self, name: str) -> list[str]:
        chosen = self._tokens.selection(name, self._size_of(self.cregs, name))
        return [f"{name}_{k}" for k in chosen]

    def _unnamed_keys(self, count: int) -> list[str]:
        """For a measurement that names no bits, as Braket allows: the next of one register."""
        first = self.cregs.get(_UNNAMED, 0)
        self.cregs[_UNNAMED] = first + count
        return [f"{_UNNAMED}_{k}" for k in range(first, first + count)]

    def _bits(self, tree: Tree) -> list[Any]:
        """Those of a register, lowest first. A bit is 0 until something is measured into it."""
        _, name, index = tree
        size = self._size_of(self.cregs, name)
        if index is not None and index >= size:
            raise ValueError(f'index {index} is past the end of the register "{name[:40]}"')
        keys = [f"{name}_{k}" for k in (range(size) if index is None else [index])]
        return [self._sympy.Symbol(key) if key in self._written else 0 for key in keys]

    def _integer(self, tree: Tree) -> Any:
        if tree[0] == "number" and isinstance(tree[1], int):
            return tree[1]
        if tree[0] != "name" or len(tree) != 3:
            raise ValueError("a condition may compare only bits, registers and whole numbers")
        if tree[1] in ("true", "false") and tree[1] not in self.cregs:
            return int(tree[1] == "true")
        return sum(2**k * bit for k, bit in enumerate(self._bits(tree)))

    def _condition(self, tree: Tree) -> Any:
        sympy = self._sympy
        kind, *parts = tree
        if kind in _LOGIC:
            return getattr(sympy, _LOGIC[kind])(*map(self._condition, parts))
        if kind not in _RELATIONS:
            return sympy.Ne(self._integer(tree), 0)
        left, right = map(self._integer, parts)
        if kind == "==" and isinstance(right, int) and parts[0][1] in self.cregs:
            bits = self._bits(parts[0])
            each = (sympy.Eq(bit, right >> k & 1) for k, bit in enumerate(bits))
            return sympy.And(right < 2 ** len(bits), *each)
        return getattr(sympy, _RELATIONS[kind])(left, right)

    def _block(self, condition: Any) -> Iterator[cirq.Operation]:
        if self._tokens.accept("{"):
            while not self._tokens.accept("}"):
                yield from self.statement(condition)
        else:
            yield from self.statement(condition)

    def _branches(self, outer: Any) -> Iterator[cirq.Operation]:
        sympy = self._sympy
        self._tokens.take("(")
        test = self._condition(self._tokens.expression())
        self._tokens.take(")")
        yield from self._block(sympy.And(outer, test))
        if "else" not in self._gates and self._tokens.accept("else"):
            yield from self._block(sympy.And(outer, sympy.Not(test)))

    def _measure(self, word: str) -> list[cirq.Operation]:
        tokens = self._tokens
        if word == "measure":
            qubits = self._qubits()
            named = tokens.accept("->")
            keys = self._keys(tokens.name()) if named else self._unnamed_keys(len(qubits))
        else:
            keys = self._keys(word)
            tokens.take("=")
            tokens.take("measure")
            qubits = self._qubits()
        tokens.take(";")
        if len(keys) != len(qubits):
            raise ValueError(f"{len(qubits)} qubits are measured into {len(keys)} bits")
        self._written.update(keys)
        self._count(len(keys))
        return [cirq.measure(qubit, key=key) for qubit, key in zip(qubits, keys, strict=True)]

    def _count(self, operations: int) -> None:
        self._size += operations
        if self._size > MAX_OPERATIONS:
            raise ValueError(f"written out, it has more than {MAX_OPERATIONS:,} operations")

    def _act(self, word: str) -> list[cirq.Operation]:
        """A reset or a gate. One on whole registers acts once for each index."""
        call, operands = read_call(self._tokens, word, self._gates, self._qubits)
        if len(sizes := {len(operand) for operand in operands} - {1}) > 1:
            raise ValueError("a gate is given registers of different sizes")
        self._count((times := max(sizes, default=1)) * call.size)
        rows = ([operand[k % len(operand)] for operand in operands] for k in range(times))
        return [
            step for row in rows for step in call.operations(self._constants, row) if step.qubits
        ]

    def _declaration(self, word: str) -> bool:
        """Reads a statement that adds no operation, if `word` starts one."""
        tokens = self._tokens
        if word in ("qreg", "creg", "qubit"):
            self._declare(word)
            tokens.take(";")
        elif word == "gate":
            self._gates.update([read_definition(tokens, self._gates, self._constants)])
        elif word == "opaque":
            self._gates.update(read_opaque(tokens))
        elif word == "const" and tokens.next in ("float", "angle"):
            _ = tokens.take()
            _ = tokens.index()
            name = tokens.name()
            _ = tokens.take("=")
            self._constants[name] = number(tokens.expression(), self._constants)
            tokens.take(";")
        elif word == "OPENQASM" and not re.fullmatch(r"[23](\.[0-9])?", tokens.next):
            raise ValueError(f"version {tokens.take()[:10]} is not supported")
        elif word == "include" and tokens.next not in _HEADERS:
            raise ValueError(f"only {' and '.join(_HEADERS)} can be included")
        elif word in ("OPENQASM", "include", "barrier", "input", "delay"):
            tokens.skip_statement()
        else:
            return False
        return True

    def statement(self, condition: Any = True) -> Iterator[cirq.Operation]:
        """The next statement's operations, under a SymPy condition."""
        word = self._tokens.name()
        sympy = self._sympy
        if word == "bit" and word not in self._gates:
            word = self._declare(word)  # A measurement may follow.
            if self._tokens.accept(";"):
                return
        if word == "if":
            yield from self._branches(condition)
        elif word == "measure" or (word in self.cregs and self._tokens.next in ("[", "=")):
            if condition is not True:
                raise ValueError("Cirq cannot run a measurement under a condition")
            yield from self._measure(word)
        elif word in self._gates or not self._declaration(word):
            steps = self._act(word)
            if condition is True or condition is sympy.true:
                yield from steps
            elif condition is not sympy.false:
                parts = sorted(sympy.And.make_args(condition), key=str)
                yield from (step.with_classical_controls(*parts) for step in steps)


def parse_qasm(text: str, n_qubits: int | None) -> cirq.Circuit:
    """The circuit with its system on LineQubits from 0, and not measured at the end."""
    tokens = Tokens(text)
    program = _Program(tokens)
    operations: list[cirq.Operation] = []
    try:
        while tokens.next:
            operations.extend(program.statement())
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{error} at line {tokens.line}") from None
    return placed(cirq.Circuit(operations), program.qregs, program.cregs, n_qubits)
