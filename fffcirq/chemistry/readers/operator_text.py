"""The text files of `openfermion.save_operator`. Nothing in them is evaluated."""

from __future__ import annotations

import re

from fffcirq._support.lazy import openfermion
from fffcirq.chemistry.readers.numbers import parse_complex

_COEFFICIENT = r"[(+\-.0-9][^\s\[\]]*"
OPERATOR_START = re.compile(
    rf"\s*(?:(?P<kind>\w+Operator)[ \t]*:|(?={_COEFFICIENT}[ \t]*\[))", re.I
)
"""The first line names the type. What `print(operator)` gives has no such line."""

_TERM = re.compile(r"([^\[\]\n]{1,100})\[([^\[\]\n]*)\]\s*(\+\s*)?")
_FACTOR_PATTERNS = {
    "FermionOperator": re.compile(r"(?P<index>[0-9]{1,9})(?P<action>\^?)"),
    "QubitOperator": re.compile(r"(?P<action>[XYZ])(?P<index>[0-9]{1,9})", re.I),
}


def is_binary_operator(head: bytes) -> bool:
    """Tells whether a file starts in the binary format that `save_operator` writes by default.

    That format is a marshalled (type name, terms).
    """
    return bool(re.match(rb"(?s)[\x28\x29\xa8\xa9]\x02.{1,16}Operator", head))


def _product(text: str, kind: str) -> tuple[tuple[int, int | str], ...]:
    """Reads the factors between a term's brackets, as OpenFermion keys that kind of term."""
    factors = []
    for word in text.split():
        if not (match := _FACTOR_PATTERNS[kind].fullmatch(word)):
            raise ValueError(f"{word[:30]!r} is no factor of a {kind}")
        factors.append((int(match["index"]), match["action"].upper()))
    if kind == "FermionOperator":
        return tuple((mode, len(dagger)) for mode, dagger in factors)
    if len(dict(factors)) < len(factors):
        raise ValueError("a qubit appears twice in one term")
    return tuple(sorted(factors))


def parse_operator(text: str) -> openfermion.FermionOperator | openfermion.QubitOperator:
    """Parses the operator in a text that `OPERATOR_START` matches.

    Errors start with the line number.
    """
    start = OPERATOR_START.match(text)
    assert start is not None
    name = start["kind"]
    if name is None:
        name = "QubitOperator" if re.search(r"\[[XYZxyz]", text) else "FermionOperator"
    kind = next((kind for kind in _FACTOR_PATTERNS if kind.lower() == name.lower()), None)
    if kind is None:
        raise ValueError(f"line 1: a {name} is not an operator on electrons")
    operator = getattr(openfermion, kind)()
    more = True
    position = len(text) - len(text[start.end() :].lstrip())
    try:
        while more:
            if not (match := _TERM.match(text, position)):
                is_last = "\n" not in text[position:].rstrip()
                hint = "; is the file cut short?" if is_last else ""
                raise ValueError(f"expected a term such as '0.5 [1^ 0]'{hint}")
            term = _product(match[2], kind)
            operator.terms[term] = operator.terms.get(term, 0) + parse_complex(match[1])
            position = match.end()
            more = bool(match[3])
        if position < len(text):
            raise ValueError("the term before this line does not end with '+'")
    except ValueError as error:
        line = text.count("\n", 0, position) + 1
        raise ValueError(f"line {line}: {error}") from None
    return operator
