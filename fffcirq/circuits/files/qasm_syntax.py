"""OpenQASM's tokens and expressions. An expression becomes a tree, and Python never runs it."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

MAX_REGISTER = 10_000  # Far past any device; each bit becomes an object.

_TOKEN = re.compile(
    r"(?P<blank>\s+|//[^\n]*|/\*.*?(?:\*/|\Z))|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r'|[$\w]\w*|"[^"\n]*"|->|[=!<>]=|&&|\|\||\*\*|.',
    re.S,
)
_LEVELS = (
    ("||",),
    ("&&",),
    ("==", "!="),
    ("<", "<=", ">", ">="),
    ("+", "-"),
    ("*", "/"),
    (),
    ("^", "**"),
)
_BINDING = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols}
_UNARY = len(_LEVELS) - 2
_POWER = len(_LEVELS) - 1
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e}
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "**": math.pow,
    "negative": operator.neg,
    "ln": math.log,
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    **{a + name: getattr(math, "a" + name) for a in ("a", "arc") for name in ("sin", "cos", "tan")},
}

Tree = tuple[Any, ...]
"""("number", value), ("name", text, index or None), or an operator or function and its operands."""

T = TypeVar("T")


class Tokens:
    """A program's tokens, read one at a time.

    Attributes:
        next: The one that comes next; "" at the end.
        line: That of the last one taken.
    """

    def __init__(self, text: str) -> None:
        self._stream = self._scan(text)
        self.line, (self._next_line, self.next) = 1, next(self._stream)

    @staticmethod
    def _scan(text: str) -> Iterator[tuple[int, str]]:
        line = 1
        for match in _TOKEN.finditer(text):
            if match["blank"]:
                line += match[0].count("\n")
            else:
                yield line, match[0]
        yield line, ""

    def take(self, expected: str | None = None) -> str:
        """The next token, which must be `expected` if that is given."""
        token = self.next
        self.line = self._next_line
        if not token:
            raise ValueError("the program is cut short")
        if expected not in (None, token):
            raise ValueError(f"expected {expected!r}, not {token[:40]!r}")
        self._next_line, self.next = next(self._stream)
        return token

    def accept(self, token: str) -> bool:
        """Takes this token if it comes next."""
        return self.next == token and bool(self.take())

    def skip_statement(self) -> None:
        """Takes all up to the next semicolon."""
        while self.take() != ";":
            pass

    def name(self) -> str:
        """An identifier."""
        if not (token := self.take()).isidentifier():
            raise ValueError(f"expected a name, not {token[:40]!r}")
        return token

    def _whole(self) -> int:
        if not re.fullmatch("[0-9]{1,30}", token := self.take()):
            raise ValueError(f"expected a whole number in brackets, not {token[:40]!r}")
        return int(token)

    def index(self) -> int | None:
        """A whole number in square brackets, if one follows."""
        if not self.accept("["):
            return None
        index = self._whole()
        self.take("]")
        return index

    def register(self, word: str) -> tuple[str, int]:
        """The name and the size that follow `qreg`, `creg`, `qubit` or `bit`."""
        if word in ("qreg", "creg"):
            name = self.name()
            size = self.index()
        else:
            size = self.index()
            name = self.name()
        if (size or 0) > MAX_REGISTER:
            raise ValueError(f"a register has more than {MAX_REGISTER:,} bits")
        return name, 1 if size is None else size

    def _signed(self) -> int:
        return -self._whole() if self.accept("-") else self._whole()

    def selection(self, name: str, size: int) -> list[int]:
        """A register's members: all, or [k], [{j, k}], [first:last] or [first:step:last]."""

        def place(index: int) -> int:
            if not -size <= index < size:
                raise ValueError(f'index {index} is past the end of the register "{name[:40]}"')
            return index % size

        if not self.accept("["):
            return list(range(size))
        if self.accept("{"):
            chosen = [place(index) for index in self.listed(self._signed, "}")]
        else:
            first = 0 if self.next == ":" else self._signed()
            last = first
            step = 1
            if self.accept(":"):
                last = -1 if self.next == "]" else self._signed()
            if self.accept(":"):
                step = last
                last = self._signed()
            end = place(last) + (1 if step > 0 else -1)
            chosen = list(range(place(first), end, step)) if step else []
        self.take("]")
        if not chosen:
            raise ValueError(f'nothing of the register "{name[:40]}" is selected')
        return chosen

    def listed(self, item: Callable[[], T], end: str) -> list[T]:
        """Items with commas between them, up to and including `end`."""
        found: list[T] = []
        while not self.accept(end):
            if found and not self.accept(","):
                self.take(end)
            found.append(item())
        return found

    def expression(self, least: int = 0) -> Tree:
        """One whose operators bind at least as tightly as level `least`."""
        left = self._operand()
        while (level := _BINDING.get(self.next, -1)) >= least:
            left = self.take(), left, self.expression(level + (level != _POWER))
        return left

    def _operand(self) -> Tree:
        token = self.take()
        if token == "(":
            inner = self.expression()
            self.take(")")
            return inner
        if token in ("-", "+", "!"):
            operand = self.expression(_UNARY)
            return operand if token == "+" else ("negative" if token == "-" else token, operand)
        if re.match(r"\.?[0-9]", token):
            return "number", int(token) if token.isdigit() else float(token)
        if not token.isidentifier():
            raise ValueError(f"expected a number, not {token[:40]!r}")
        return (token, self._operand()) if self.next == "(" else ("name", token, self.index())


def number(tree: Tree, values: Mapping[str, float]) -> float:
    """The value of an expression, in floating point."""
    kind, *parts = tree
    if kind == "name" and len(parts) == 2:
        found = values.get(parts[0], _CONSTANTS.get(parts[0]))
        if found is None or parts[1] is not None:
            raise ValueError(f"the circuit has unresolved parameters: {parts[0][:40]}")
        return found
    if kind == "number" and not isinstance(parts[0], tuple):
        value = float(parts[0])
    elif kind in _ARITHMETIC:
        value = _ARITHMETIC[kind](*(number(part, values) for part in parts))
    else:
        raise ValueError(f"{kind[:40]!r} is not supported in an angle")
    if not math.isfinite(value):
        raise ValueError("an angle is not finite")
    return value
