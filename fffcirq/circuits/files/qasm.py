"""Reading OpenQASM 2, and the part of 3 in which programs export their circuits.

Cirq's parser supplies the standard gates. Its grammar is not used: it lacks much that Qiskit and
PennyLane write, and gives some conditions and signs another meaning.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TypeAlias

from fffcirq._support.lazy import cirq, sympy
from fffcirq.circuits.files.qasm_gates import (
    read_call,
    read_definition,
    read_opaque,
    standard_gates,
)
from fffcirq.circuits.files.qasm_layout import PHYSICAL, placed, qubit_named
from fffcirq.circuits.files.qasm_syntax import Application, Identifier, Tokens, Tree, number

_Integer: TypeAlias = "int | sympy.Expr"
"""A whole number, which may depend on measured bits."""
_Condition: TypeAlias = "bool | sympy.Basic"
"""A statement about measured bits. Outside any `if`, it is Python's own True."""

MAX_OPERATIONS = 10**7  # With subcircuits written out; more would risk the memory.

_UNNAMED = "measure"  # A reserved word, so no register of the program has this name.
_HEADERS = '"qelib1.inc"', '"stdgates.inc"'
_RELATIONS = {"==": "Eq", "!=": "Ne", "<": "Lt", "<=": "Le", ">": "Gt", ">=": "Ge"}
_LOGIC = {"&&": "And", "||": "Or", "!": "Not"}


def is_qasm(text: str) -> bool:
    """Tells whether the text declares itself OpenQASM, and is not JSON."""
    return text.lstrip()[:1] not in "[{" and "OPENQASM" in text


class _Program:
    """Reads statements into operations. Bit k of a register `c` becomes the key `c_k`."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._gates = dict(standard_gates())
        self._constants: dict[str, float] = {}
        self._written: set[str] = set()
        self._size = 0
        self.qregs: dict[str, int] = {}
        self.cregs: dict[str, int] = {}

    def _declare(self, word: str) -> str:
        """Reads the register after `qreg`, `creg`, `qubit` or `bit`, and returns its name."""
        name, size = self._tokens.register(word)
        if name in self.qregs or name in self.cregs:
            raise ValueError(f'the register "{name[:40]}" is declared twice')
        registers = self.qregs if word in ("qreg", "qubit") else self.cregs
        registers[name] = size
        return name

    @staticmethod
    def _size_of(registers: dict[str, int], name: str) -> int:
        if name not in registers:
            raise ValueError(f'"{name[:40]}" is not a register of the right kind')
        return registers[name]

    def _qubits(self) -> list[cirq.Qid]:
        """Reads one operand: a physical qubit, a register, or a selection from one."""
        if re.fullmatch(r"\$[0-9]{1,4}", self._tokens.next):
            index = int(self._tokens.take()[1:])
            self.qregs[PHYSICAL] = max(self.qregs.get(PHYSICAL, 0), index + 1)
            return [qubit_named(PHYSICAL, index)]
        name = self._tokens.name()
        chosen = self._tokens.selection(name, self._size_of(self.qregs, name))
        return [qubit_named(name, k) for k in chosen]

    def _keys(self, name: str) -> list[str]:
        """Reads any selection after the name of a register of bits, and returns the bits' keys."""
        chosen = self._tokens.selection(name, self._size_of(self.cregs, name))
        return [f"{name}_{k}" for k in chosen]

    def _unnamed_keys(self, count: int) -> list[str]:
        """Makes new keys for a measurement that names no bits, as Braket allows.

        All such keys share one register.
        """
        first = self.cregs.get(_UNNAMED, 0)
        self.cregs[_UNNAMED] = first + count
        return [f"{_UNNAMED}_{k}" for k in range(first, first + count)]

    def _bits(self, register: Identifier) -> list[_Integer]:
        """Returns a register's bits as symbols, lowest first.

        A bit is 0 until something is measured into it.
        """
        name, index = register
        size = self._size_of(self.cregs, name)
        if index is not None and index >= size:
            raise ValueError(f'index {index} is past the end of the register "{name[:40]}"')
        keys = [f"{name}_{k}" for k in (range(size) if index is None else [index])]
        return [sympy.Symbol(key) if key in self._written else 0 for key in keys]

    def _integer(self, tree: Tree) -> _Integer:
        """Evaluates one side of a comparison, as an integer or a formula in the measured bits."""
        if isinstance(tree, int):
            return tree
        if not isinstance(tree, Identifier):
            raise ValueError("a condition may compare only bits, registers and whole numbers")
        if tree.name in ("true", "false") and tree.name not in self.cregs:
            return int(tree.name == "true")
        return sum(2**k * bit for k, bit in enumerate(self._bits(tree)))

    def _condition(self, tree: Tree) -> _Condition:
        """Converts an expression to a SymPy condition on the measured bits."""
        if isinstance(tree, Application) and tree.function in _LOGIC:
            connective = getattr(sympy, _LOGIC[tree.function])
            return connective(*map(self._condition, tree.operands))
        if not isinstance(tree, Application) or tree.function not in _RELATIONS:
            return sympy.Ne(self._integer(tree), 0)
        left, right = map(self._integer, tree.operands)
        subject = tree.operands[0]
        if (
            tree.function == "=="
            and isinstance(right, int)
            and isinstance(subject, Identifier)
            and subject.name in self.cregs
        ):
            bits = self._bits(subject)
            each = (sympy.Eq(bit, right >> k & 1) for k, bit in enumerate(bits))
            return sympy.And(right < 2 ** len(bits), *each)
        return getattr(sympy, _RELATIONS[tree.function])(left, right)

    def _block(self, condition: _Condition) -> Iterator[cirq.Operation]:
        """Reads one statement, or several in braces."""
        if self._tokens.accept("{"):
            while not self._tokens.accept("}"):
                yield from self.statement(condition)
        else:
            yield from self.statement(condition)

    def _branches(self, outer: _Condition) -> Iterator[cirq.Operation]:
        """Reads what follows `if`, with any `else`. `outer` is the condition around them."""
        self._tokens.take("(")
        test = self._condition(self._tokens.expression())
        self._tokens.take(")")
        yield from self._block(sympy.And(outer, test))
        if "else" not in self._gates and self._tokens.accept("else"):
            yield from self._block(sympy.And(outer, sympy.Not(test)))

    def _measure(self, word: str) -> list[cirq.Operation]:
        """Reads `measure q -> c;` or `c = measure q;`, whose first word is already taken."""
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
        """Adds to the program's size, and raises if that passes the limit."""
        self._size += operations
        if self._size > MAX_OPERATIONS:
            raise ValueError(f"written out, it has more than {MAX_OPERATIONS:,} operations")

    def _act(self, word: str) -> list[cirq.Operation]:
        """Reads a reset or a gate. One on whole registers acts once for each index."""
        call, operands = read_call(self._tokens, word, self._gates, self._qubits)
        sizes = {len(operand) for operand in operands} - {1}
        if len(sizes) > 1:
            raise ValueError("a gate is given registers of different sizes")
        times = max(sizes, default=1)
        self._count(times * call.size)
        rows = ([operand[k % len(operand)] for operand in operands] for k in range(times))
        return [
            step for row in rows for step in call.operations(self._constants, row) if step.qubits
        ]

    def _declaration(self, word: str) -> bool:
        """Reads a statement that adds no operation, and returns whether `word` starts one."""
        tokens = self._tokens
        if word in ("qreg", "creg", "qubit"):
            self._declare(word)
            tokens.take(";")
        elif word == "gate":
            name, gate = read_definition(tokens, self._gates, self._constants)
            self._gates[name] = gate
        elif word == "opaque":
            self._gates.update(read_opaque(tokens))
        elif word == "const" and tokens.next in ("float", "angle"):
            tokens.take()  # The type and its width mean nothing here.
            tokens.index()
            name = tokens.name()
            tokens.take("=")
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

    def statement(self, condition: _Condition = True) -> Iterator[cirq.Operation]:
        """Reads the next statement, and yields its operations under the condition."""
        word = self._tokens.name()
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
    """Parses OpenQASM into a circuit whose system is on LineQubits from 0.

    The system's final measurements are removed.
    """
    tokens = Tokens(text)
    program = _Program(tokens)
    operations: list[cirq.Operation] = []
    try:
        while tokens.next:
            operations.extend(program.statement())
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{error} at line {tokens.line}") from None
    return placed(cirq.Circuit(operations), program.qregs, program.cregs, n_qubits)
