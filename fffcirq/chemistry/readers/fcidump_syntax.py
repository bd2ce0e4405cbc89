"""The syntax of a FCIDUMP: a Fortran namelist, then one value and four indices a line."""

import array
import dataclasses
import re

import numpy as np

from fffcirq.chemistry.readers.numbers import parse_real

HEADER_START = re.compile(r"^[ \t]*[&$]FCI\b", re.I | re.M)

_HEADER_END = re.compile(r"![^\n]*|'[^'\n]*'|(?P<end>[&$]END\b|/|[&$](?=\s))", re.I)
_HEADER_KEY = re.compile(r"\b([A-Za-z]\w*)\s*=")
_COMPLEX = re.compile(r"\(\s*([^\s,]+)\s*,\s*([^\s)]+)\s*\)(.*)")
_INDEX = re.compile("[0-9]{1,9}")


@dataclasses.dataclass(frozen=True)
class FcidumpHeader:
    """The namelist at the start of a FCIDUMP.

    Attributes:
        entries: For each upper-case key, its line and its values.
        end: The offset in the text at which the records start.
    """

    entries: dict[str, tuple[int, list[str]]]
    end: int

    def line(self, key: str) -> int:
        """Returns the number of the line that a key is on, or 1 if it is absent."""
        return self.entries.get(key, (1, []))[0]

    def integer(self, key: str) -> int | None:
        """Returns the one integer that a key must hold; None if the key is absent."""
        if key not in self.entries:
            return None
        line, values = self.entries[key]
        if len(values) != 1 or not re.fullmatch("[+-]?[0-9]{1,30}", values[0]):
            raise ValueError(
                f"line {line}: {key} must be one integer, not {' '.join(values)[:30]!r}"
            )
        return int(values[0])

    def flag(self, key: str) -> bool:
        """Tells whether a key holds a true logical, or any integer but zero."""
        line, values = self.entries.get(key, (1, []))
        words = [value.strip(".").upper() for value in values]
        if not all(re.fullmatch("T|F|TRUE|FALSE|[+-]?[0-9]{1,9}", word) for word in words):
            raise ValueError(
                f"line {line}: {key} must be logical or integer, not {' '.join(values)[:30]!r}"
            )
        return any(word[0] == "T" or (word[0] != "F" and int(word) != 0) for word in words)


@dataclasses.dataclass(frozen=True)
class Records:
    """Values, their indices as written, shape (records, 4), and their line numbers."""

    values: np.ndarray
    indices: np.ndarray
    lines: np.ndarray

    def __getitem__(self, selection: np.ndarray | slice) -> "Records":
        return Records(self.values[selection], self.indices[selection], self.lines[selection])

    def real(self) -> "Records":
        """Returns the same records without their imaginary parts."""
        return Records(self.values.real, self.indices, self.lines)

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """Raises for the first record that is `wrong`."""
        if wrong.any():
            raise ValueError(f"line {self.lines[wrong][0]}: {cause}")


def parse_header(text: str) -> FcidumpHeader:
    """Reads the namelist. Errors start with the line number."""
    start = HEADER_START.search(text)
    if start is None:
        raise ValueError("line 1: there is no &FCI header")
    line = text.count("\n", 0, start.start()) + 1
    end = next((match for match in _HEADER_END.finditer(text, start.end()) if match["end"]), None)
    if end is None:
        raise ValueError(
            f"line {line}: the header never ends with &END or /; is the file cut short?"
        )
    namelist = re.sub("![^\n]*", "", text[start.end() : end.start()])
    # Dice writes NORBS for NORB, and KSYM with no value.
    namelist = re.sub(r"(?i)\bNORBS\b", "NORB", namelist)
    namelist = re.sub(r"(?i)\bKSYM\b(?!\s*=)", "KSYM=1", namelist)
    before, *parts = _HEADER_KEY.split(namelist)
    line += before.count("\n")
    entries: dict[str, tuple[int, list[str]]] = {}
    for key, value in zip(parts[::2], parts[1::2], strict=True):
        values = value.replace(",", " ").split()
        if entries.setdefault(key.upper(), (line, values))[1] != values:
            raise ValueError(f"line {line}: {key} is given twice, with different values")
        line += value.count("\n")
    return FcidumpHeader(entries, end.end())


def _record(line: str) -> tuple[list[str], list[str]]:
    """Splits a line into the one or two parts of its value, and its four indices."""
    match = _COMPLEX.fullmatch(line)
    fields = [match[1], match[2], *match[3].split()] if match else line.split()
    if len(fields) != 6 and (match or len(fields) != 5):
        raise ValueError(f"expected a value and four indices, not {line[:60]!r}; is it cut short?")
    for index in fields[-4:]:
        if not _INDEX.fullmatch(index):
            raise ValueError(f"{index[:30]!r} is not an orbital index")
    return fields[:-4], fields[-4:]


def parse_records(text: str, header: FcidumpHeader) -> Records:
    """Reads the records. The values are complex if they are written as such, even if real."""
    values = array.array("d")
    indices = array.array("q")
    lines = array.array("q")
    first = text.count("\n", 0, header.end) + 1
    width = 0
    number = first
    for number, match in enumerate(re.compile(".*\n?").finditer(text, header.end), first):
        line = match[0].partition("!")[0].partition("#")[0].strip()
        if not line:
            continue
        try:
            parts, four = _record(line)
            if not width:
                width = len(parts)
            # A complex file may write its constant and orbital energies as real numbers.
            if len(parts) != width and not (width == 2 and set(four[1:]) == {"0"}):
                raise ValueError(
                    "real and complex records are mixed, or a field is missing or extra"
                )
            values.extend(map(parse_real, [*parts, "0"][:width]))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        indices.extend(map(int, four))
        lines.append(number)
    if not lines:
        raise ValueError(f"line {first}: the file is cut short: no integrals follow the header")
    numbers = np.array(values).view(complex if width == 2 else float)
    return Records(numbers, np.array(indices).reshape(-1, 4), np.array(lines))
