"""Lists of Pauli labels, such as XXYY, with their coefficients, as text or JSON."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from fffcirq._support.checks import choice
from fffcirq._support.errors import warn
from fffcirq._support.files import parse_json
from fffcirq._support.lazy import openfermion
from fffcirq.chemistry.hamiltonian.integrals import check_tensor_size
from fffcirq.chemistry.readers.numbers import parse_complex

LABEL_ORDERS = ("big", "little")

_LABEL = re.compile("[IXYZ]+")
_COMMENT = re.compile("#[^\n]*")
_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_COMPLEX_NUMBER = rf"[-+]?{_UNSIGNED}(?:[ \t]*[-+][ \t]*{_UNSIGNED}j|j)?"
_QUOTED = r"""['"]?(?P<label>[IXYZ]+)['"]?"""
_BRACKETED = rf"(?:np\.\w+)?\({_COMPLEX_NUMBER}\)"
_SIGN = r"(?P<sign>[-+](?=[ \t(n]))?"
_VALUE = rf"""['"]?{_SIGN}[ \t]*(?P<value>{_BRACKETED}|{_COMPLEX_NUMBER})['"]?"""
_BETWEEN = r"[ \t]*(?:[,;]+|[:*])?\s*"
_LABEL_FIRST = re.compile(_QUOTED + _BETWEEN + _VALUE)
_VALUE_FIRST = re.compile(_VALUE + _BETWEEN + _QUOTED)
_SEPARATORS = re.compile(rf"(?:[\s,;\[\]{{}})]|\+(?=[ \t]*\n)|(?!{_BRACKETED})\()*")
_WORD = re.compile(r"\b[IXYZ]{2,}\b")
_FREE_NUMBER = re.compile(r"(?<![\w.-])-?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?(?![\w-])")
_DECIMAL = re.compile(r"[0-9]*\.[0-9]+")
_COMMA_NUMBER = re.compile(r"[0-9]+,[0-9]+(?:[eE][-+]?[0-9]+)?")
_COMMA_COLUMN = re.compile(r"""[IXYZ]['"]?,[-+]?[0-9]+,[0-9]|[0-9],[-+.0-9eE]+,['"]?[IXYZ]""")
_LINE = re.compile(r"\s*+.*\n")
_TITLE_LINES = 20  # A file with more before its first term is of some other format.
_LABEL_KEYS = ("label", "pauli")
_VALUE_KEYS = ("coeff", "coefficient", "value")


class _LabelEntry(NamedTuple):
    """One term of the list. `place` says where it stands in the file, for an error message."""

    place: str
    label: str
    value: complex


def _is_title(line: str, size: int) -> bool:
    """Tells whether a line is blank or a title, and no part of a list of labels of this size."""
    if any(len(word) == size for word in _WORD.findall(line)):
        return False
    if _is_damaged_term(line, size) or line.lstrip().startswith(("[", "{")):
        return False
    words = re.sub(rf"np\.\w+|\b[IXYZ]+\b|{_COMPLEX_NUMBER}", "", line)
    return bool(re.search(r"[^\W\d]", words)) or not re.search(r"\w", line)


def _is_damaged_term(line: str, size: int) -> bool:
    """Tells whether a line is a number and one word of this size that is mostly Pauli letters."""
    words = re.findall(r"\w+", _FREE_NUMBER.sub("", line).upper())
    is_like = len(words) == 1 and len(words[0]) == size < 2 * len(re.findall("[IXYZ]", words[0]))
    return is_like and bool(_FREE_NUMBER.search(line))


def _body(text: str) -> tuple[str, int]:
    """Returns the text without its comments, and the offset after any title and column names."""
    text = _COMMENT.sub("", text)
    start = 0
    sizes = Counter(map(len, _WORD.findall(text)))
    size = sizes.most_common(1)[0][0] if sizes else 0
    for _ in range(_TITLE_LINES):
        line = _LINE.match(text, start)
        if not line or not _is_title(line[0], size):
            break
        start = line.end()
    return text, start


def _line_of(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _with_points(text: str, start: int) -> str:
    """Puts a point for each decimal comma from `start` on. Raises if they may be other commas."""
    body = text[start:]
    if not (first := _COMMA_NUMBER.search(body)):
        return text
    where = f"line {_line_of(text, start + first.start())}: the comma in {first[0][:30]!r} may"
    if "." in body or _COMMA_COLUMN.search(body) or re.search(r"\([-+0-9eE]+,[-+0-9eE]+\)", body):
        raise ValueError(
            f"{where} be a decimal comma, or may part two numbers; give each label one "
            "coefficient, such as 0.5 or (0.5+0.1j)"
        )
    if all(re.fullmatch("[1-9][0-9]{0,2},[0-9]{3}", x) for x in _COMMA_NUMBER.findall(body)):
        raise ValueError(f"{where} mark decimals or thousands; write decimals with a point")
    return text[:start] + re.sub("(?<=[0-9]),(?=[0-9])", ".", body)


def _skip(text: str, position: int) -> int:
    """Returns the position after any separators between terms."""
    match = _SEPARATORS.match(text, position)
    return match.end() if match else position


def is_pauli_list(head: str) -> bool:
    """Tells whether a file starts with a list of Pauli labels.

    An XYZ row, such as one for iodine, does not count.
    """
    if head.lstrip()[:1] in "[{":
        return bool(re.search(r"""['"][IXYZ]{2,}['"]""", head))
    text, start = _body(head)
    if len(re.findall(r"\b[IXYZ]{4,}\b", text)) > 3:  # The parser says what is wrong at its start.
        return True
    text = re.sub("(?<=[0-9]),(?=[0-9])", ".", text)
    first = (form.match(text, _skip(text, start)) for form in (_LABEL_FIRST, _VALUE_FIRST))
    return any(match and len(match["label"]) > 1 and _ends(text, match.end()) for match in first)


def _ends(text: str, position: int) -> bool:
    """Tells whether a word or a number ends at this position."""
    return not re.match(r"[\w.]", text[position : position + 1])


def _text_terms(text: str) -> Iterator[_LabelEntry]:
    text, position = _body(text)
    if "SparsePauliOp(" in text:
        raise ValueError("a printed SparsePauliOp has too few digits; save its to_list() instead")
    closing = {"[": "]", "{": "}"}.get(text.lstrip()[:1], "")  # As Python prints a list.
    if not text.rstrip().endswith(closing):
        raise ValueError(f"the list does not end with {closing!r}; is the file cut short?")
    if number := _FREE_NUMBER.search(text, 0, position) or _DECIMAL.search(text, 0, position):
        warn(
            f"line {_line_of(text, number.start())} is taken as a title, so its {number[0][:30]} "
            "is not read. Add any constant to the identity's coefficient"
        )
    text = _with_points(text, position)
    position = _skip(text, position)
    form = _LABEL_FIRST if _LABEL_FIRST.match(text, position) else _VALUE_FIRST
    line = 1
    counted = 0
    while position < len(text):
        line += text.count("\n", counted, position)
        counted = position
        match = form.match(text, position)
        if not (match and _ends(text, match.end())):
            found, _, rest = text[position:].partition("\n")
            is_alone = not text[:position].rpartition("\n")[2].strip() and not rest.strip()
            is_cut = is_alone and re.fullmatch(r"[-+.,;:*'\"()\s0-9eEjIXYZ]*", found)
            raise ValueError(
                f"line {line}: expected a label of I, X, Y and Z with its coefficient, not "
                f"{found[:40]!r}{'; is the file cut short?' if is_cut else ''}"
            )
        if re.fullmatch(rf"\({_UNSIGNED}\)", match["value"]):
            raise ValueError(
                f"line {line}: a spreadsheet writes a negative number as {match['value'][:30]}; "
                "leave out the brackets, or give its sign"
            )
        value = parse_complex(re.sub(r"np\.\w+|\s", "", match["value"]))
        yield _LabelEntry(f"line {line}", match["label"], -value if match["sign"] == "-" else value)
        position = _skip(text, match.end())


def _json_value(value: object) -> complex:
    if isinstance(value, dict) and {"real"} <= value.keys() <= {"real", "imag"}:
        value = [value["real"], value.get("imag", 0)]
    if isinstance(value, list) and len(value) == 2:
        return parse_complex(str(value[0])) + 1j * parse_complex(str(value[1]))
    return parse_complex(str(value))


def _json_pair(entry: object) -> tuple[str, object]:
    """Returns the label and the coefficient of an entry, which may have them in either order."""
    if isinstance(entry, dict):
        found = [entry[key] for key in _LABEL_KEYS + _VALUE_KEYS if key in entry]
        entry = found if len(found) == 2 else entry
    if not isinstance(entry, list | tuple) or len(entry) != 2:
        raise ValueError(f"expected a label and its coefficient, not {str(entry)[:60]}")
    label, value = entry if _LABEL.fullmatch(str(entry[0])) else entry[::-1]
    if not _LABEL.fullmatch(str(label)):
        raise ValueError(f"{str(entry)[:60]} has no label of I, X, Y and Z")
    return label, value


def _json_terms(document: object) -> Iterator[_LabelEntry]:
    if isinstance(document, dict):
        listed = document.get("paulis", document.get("terms"))
        if "coeffs" in document and isinstance(listed, list):
            if not isinstance(document["coeffs"], list) or len(document["coeffs"]) != len(listed):
                raise ValueError("there must be as many coeffs as paulis")
            listed = list(zip(listed, document["coeffs"], strict=True))
        unread = [key for key in document if key not in ("paulis", "terms", "coeffs")]
        if listed is not None and unread:
            warn(
                f"only the file's Pauli terms are read, and not {', '.join(unread)[:200]}. Add any "
                "constant to the identity's coefficient, and give other facts as options"
            )
        document = document if listed is None else listed
    if not isinstance(document, list | dict):
        raise ValueError("expected a list of labels and their coefficients")
    entries = document.items() if isinstance(document, dict) else document
    for number, entry in enumerate(entries, start=1):
        try:
            label, value = _json_pair(entry)
            yield _LabelEntry(f"term {number}", label, _json_value(value))
        except ValueError as error:
            raise ValueError(f"term {number}: {error}") from None


def _terms(text: str) -> tuple[list[_LabelEntry], object]:
    """Parses the terms, and returns them with any order that the file states for their letters."""
    if text.lstrip()[:1] not in "[{" or re.match(r"""[^"']*['(]""", text):
        return list(_text_terms(text)), None
    document = parse_json(text)
    stated = document.pop("label_order", None) if isinstance(document, dict) else None
    return list(_json_terms(document)), stated


def parse_pauli_list(text: str, label_order: str | None) -> openfermion.QubitOperator:
    """Parses a text that `is_pauli_list` accepts into a QubitOperator. Repeated labels add up."""
    terms, stated = _terms(text)
    orders = {choice(str(x), "label_order", LABEL_ORDERS) for x in (stated, label_order) if x}
    if len(orders) > 1:
        raise ValueError(f"the file says that its label order is {stated!r}, not {label_order!r}")
    if not orders:
        raise ValueError(
            "the order of a Pauli label's letters must be given, since both give the same spectrum "
            "but other states: label_order='big' (--label-order big) if qubit 0 is the leftmost "
            "letter, as in Cirq and PennyLane, or 'little' if it is the rightmost, as in Qiskit"
        )
    if not terms:
        raise ValueError("the list of Pauli labels is empty")
    n = len(terms[0].label)
    step = 1 if orders == {"big"} else -1
    check_tensor_size(n)
    operator = openfermion.QubitOperator()
    operator.terms[((n - 1, "Z"),)] = 0.0  # The labels' length counts, even if a qubit is idle.
    for place, label, value in terms:
        if len(label) != n:
            raise ValueError(f"{place}: the label has {len(label)} letters, and the first has {n}")
        string = tuple((k, letter) for k, letter in enumerate(label[::step]) if letter != "I")
        operator.terms[string] = operator.terms.get(string, 0) + value
    return operator
