"""Which qubit an OpenQASM program measures into which bit, whatever its gates are."""

import re
from collections import defaultdict

from fffcirq.circuits.files.qasm_syntax import MAX_REGISTER, Tokens

_REMARK = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)|#pragma[^\n]*", re.S)
# What may come before a statement: braces, a box or a condition.
_BEFORE_STATEMENT = re.compile(r"(?:[{} ]|box\b(?: ?\[[^]]*\])?|if ?\([^()]*\))*")
_DECLARATION = re.compile(r"(qubit|qreg|bit|creg)\b")


class _Registers:
    """The registers declared so far. Qubits are numbered through all of their registers in turn.

    Attributes:
        measured: For each register of bits, the number of the qubit measured into each bit.
    """

    def __init__(self) -> None:
        self._members: dict[str, range] = {}
        self._n_qubits = 0
        self.measured: dict[str, dict[int, int]] = defaultdict(dict)

    def _selected(self, tokens: Tokens, name: str) -> list[int]:
        """Reads any selection after a register's name, and returns the numbers of its members."""
        if name.startswith("$"):
            return [int(name[1:])]
        members = self._members.get(name, range(MAX_REGISTER))
        return [members[k] for k in tokens.selection(name, len(members))]

    def _declare(self, tokens: Tokens, word: str) -> str:
        name, size = tokens.register(word)
        if word in ("qubit", "qreg"):
            self._members[name] = range(self._n_qubits, self._n_qubits + size)
            self._n_qubits += size
        else:
            self._members[name] = range(size)
        return name

    def read(self, tokens: Tokens) -> None:
        """Reads a declaration or a measurement. Results that go to no bits fill the register ""."""
        name = tokens.name()
        bits = None
        if _DECLARATION.fullmatch(name):
            name = self._declare(tokens, name)
            if not (tokens.accept("=") and tokens.accept("measure")):
                return
            bits = list(self._members[name])
        elif name != "measure":
            bits = self._selected(tokens, name)
            tokens.take("=")
            tokens.take("measure")
        qubits = self._selected(tokens, tokens.take())
        if bits is None and tokens.accept("->"):
            name = tokens.name()
            bits = self._selected(tokens, name)
        tokens.take(";")
        if bits is None:
            name = ""
            first = len(self.measured[""])
            bits = list(range(first, first + len(qubits)))
        if len(bits) != len(qubits):
            raise ValueError("the numbers of qubits and bits differ")
        self.measured[name].update(zip(bits, qubits, strict=True))


def measured_qubits(program: str) -> tuple[dict[str, dict[int, int]], str | None]:
    """Finds, for each register of bits, the number of the last qubit measured into each bit.

    Also returns what is wrong with a statement that takes more than reading, such as one in a loop.
    """
    registers = _Registers()
    obstacle = None
    for text in _REMARK.sub(" ", program).split(";"):
        statement = " ".join(text.split())
        statement = _BEFORE_STATEMENT.sub("", statement, count=1)
        if _DECLARATION.match(statement) or re.search(r"\bmeasure\b|^let\b", statement):
            try:
                registers.read(Tokens(statement + ";"))
            except ValueError as error:
                if obstacle is None:
                    obstacle = f"cannot follow {statement[:80]!r}: {error}"
    return registers.measured, obstacle
