"""OpenQASM's tokens and expressions. An expression becomes a tree, and Python never runs it.

The reference parser, `openqasm3`, is far slower, and refuses the `opaque` that Qiskit writes.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias, TypeVar

MAX_REGISTER = 10_000  # Far past any device; each bit becomes an object.

_TOKEN = re.compile(
    r"(?P<blank>\s+|//[^\n]*|/\*.*?(?:\*/|\Z))|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
    r'|[$\w]\w*|"[^"\n]*"|->|[=!<>]=|&&|\|\||\*\*|.',
    re.S,
)
# The binary operators, from the loosest binding to the tightest. The empty level is the signs'.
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
    "log": math.log,
    "exp": math.exp,
    "sqrt": math.sqrt,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "asin": math.asin,
    "acos": math.acos,
    "atan": math.atan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
}


class Identifier(NamedTuple):
    """A name in an expression, with the index in square brackets that follows it, if any."""

    name: str
    bit: int | None


class Application(NamedTuple):
    """An operator or a function in an expression, with its operands."""

    function: str
    operands: tuple[Tree, ...]


Tree: TypeAlias = int | float | Identifier | Application
"""An expression."""

T = TypeVar("T")


class Tokens:
    """A program's tokens, read one at a time.

    Attributes:
        next: The token that comes next; "" at the end.
        line: The line of the last token taken.
    """

    def __init__(self, text: str) -> None:
        self._stream = self._scan(text)
        self.line = 1
        self._next_line, self.next = next(self._stream)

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
        """Takes the next token, which must be `expected` if that is given."""
        token = self.next
        self.line = self._next_line
        if not token:
            raise ValueError("the program is cut short")
        if expected not in (None, token):
            raise ValueError(f"expected {expected!r}, not {token[:40]!r}")
        self._next_line, self.next = next(self._stream)
        return token

    def accept(self, token: str) -> bool:
        """Takes this token if it comes next, and returns whether it did."""
        if self.next != token:
            return False
        self.take()
        return True

    def skip_statement(self) -> None:
        """Takes every token up to and including the next semicolon."""
        while self.take() != ";":
            pass

    def name(self) -> str:
        """Takes an identifier."""
        token = self.take()
        if not token.isidentifier():
            raise ValueError(f"expected a name, not {token[:40]!r}")
        return token

    def _whole(self) -> int:
        token = self.take()
        if not re.fullmatch("[0-9]{1,30}", token):
            raise ValueError(f"expected a whole number in brackets, not {token[:40]!r}")
        return int(token)

    def index(self) -> int | None:
        """Takes a whole number in square brackets, if one follows."""
        if not self.accept("["):
            return None
        index = self._whole()
        self.take("]")
        return index

    def register(self, word: str) -> tuple[str, int]:
        """Takes the name and the size that follow `qreg`, `creg`, `qubit` or `bit`."""
        if word in ("qreg", "creg"):
            name = self.name()
            size = self.index()
        else:
            size = self.index()
            name = self.name()
        if size is None:
            size = 1
        if size > MAX_REGISTER:
            raise ValueError(f"a register has more than {MAX_REGISTER:,} bits")
        return name, size

    def _signed(self) -> int:
        return -self._whole() if self.accept("-") else self._whole()

    def selection(self, name: str, size: int) -> list[int]:
        """Takes a selection from a register of this size, and returns the indices that it picks.

        It is [k], [{j, k}], [first:last] or [first:step:last]; or nothing, which picks them all.
        """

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
        """Takes a list with commas, up to and including `end`. `item` takes each entry."""
        found: list[T] = []
        while not self.accept(end):
            if found and not self.accept(","):
                self.take(end)
            found.append(item())
        return found

    def expression(self, least: int = 0) -> Tree:
        """Takes an expression whose operators bind at least as tightly as level `least`."""
        left = self._operand()
        while (level := _BINDING.get(self.next, -1)) >= least:
            symbol = self.take()
            # Only powers group from the right.
            right = self.expression(level if level == _POWER else level + 1)
            left = Application(symbol, (left, right))
        return left

    def _operand(self) -> Tree:
        token = self.take()
        if token == "(":
            inner = self.expression()
            self.take(")")
            return inner
        if token == "+":
            return self.expression(_UNARY)
        if token == "-":
            return Application("negative", (self.expression(_UNARY),))
        if token == "!":
            return Application("!", (self.expression(_UNARY),))
        if re.match(r"\.?[0-9]", token):
            return int(token) if token.isdigit() else float(token)
        if not token.isidentifier():
            raise ValueError(f"expected a number, not {token[:40]!r}")
        if self.next == "(":
            return Application(token, (self._operand(),))
        return Identifier(token, self.index())


def number(tree: Tree, values: Mapping[str, float]) -> float:
    """Evaluates an expression in floating point, given the values of its names."""
    if isinstance(tree, Identifier):
        found = values.get(tree.name, _CONSTANTS.get(tree.name))
        if found is None or tree.bit is not None:
            raise ValueError(f"the circuit has unresolved parameters: {tree.name[:40]}")
        return found
    if not isinstance(tree, Application):
        value = float(tree)
    elif tree.function in _ARITHMETIC:
        operands = [number(operand, values) for operand in tree.operands]
        value = _ARITHMETIC[tree.function](*operands)
    else:
        raise ValueError(f"{tree.function[:40]!r} is not supported in an angle")
    if not math.isfinite(value):
        raise ValueError("an angle is not finite")
    return value
