"""XYZ geometries."""

import contextlib
import numbers
import re
from collections.abc import Iterator
from typing import NamedTuple

from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.electrons import counts_for
from fffcirq.chemistry.readers import xyz_comment
from fffcirq.chemistry.readers.molecules import element_symbol
from fffcirq.chemistry.readers.numbers import parse_real

MAX_XYZ_BYTES = 10**6  # Far more than one molecule takes; a larger file is a trajectory.

_NEAR_ATOM = re.compile(r"[A-Za-z]{1,3}[0-9]*(?:[\s,;]+[-+.,]*[0-9][^\s;]*?){2}")
_TELLING_ROWS = 3  # After a count of atoms. One of so many is whole, even in a damaged file.

Atom = tuple[str, tuple[float, ...]]
_NumberedLine = tuple[int, str]


class Xyz(NamedTuple):
    """The atoms in ångström, and the charge and n_up - n_down if the comment states them."""

    atoms: list[Atom]
    charge: int | None
    spin: int | None


def _atom(line: str, extended: bool) -> Atom:
    """Reads one atom's line. An `extended` line may have any number of further columns."""
    if " " in line or "\t" in line:
        label, *fields = re.split(r"\s*[,;]\s+|\s+", line.strip())
    else:
        label, *fields = line.split(",")
    # Three more columns are a vector. One more may be a nuclear charge, before or after x, y, z.
    if len(fields) not in (3, 6) and not (extended and len(fields) > 3):
        raise ValueError(f"expected an element and x, y, z, but found {len(fields) + 1} fields")
    return element_symbol(label), tuple(map(parse_real, fields[:3]))


def _is_atom(line: str, extended: bool = False) -> bool:
    try:
        _atom(line, extended)
    except ValueError:
        return False
    return True


def has_header(head: str) -> bool:
    """Tells whether a file starts with an atom count, any comment, and an atom."""
    count, _, atom, *_ = [*head.lstrip().split("\n", 3), "", ""]
    return count.strip().isdecimal() and _is_atom(atom, extended=True)


def _header(lines: list[_NumberedLine]) -> tuple[int | None, list[_NumberedLine]]:
    """Removes what precedes the atoms from `lines`. Returns the atom count and the comments."""
    count = None
    comments = []
    if re.fullmatch("[0-9]{1,9}", lines[0][1]):
        count = int(lines.pop(0)[1])
        if lines and not _is_atom(lines[0][1]):
            is_damaged_atom = len(lines) == count and len(lines[0][1].split()) == 4
            if not is_damaged_atom:
                comments.append(lines.pop(0))
    while lines and (lines[0][1].startswith("#") or xyz_comment.PAIR.fullmatch(lines[0][1])):
        comments.append(lines.pop(0))
    return count, comments


def _lines(text: str) -> list[_NumberedLine]:
    """Returns the lines that are not blank, stripped and with their numbers."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    return [(number, line) for number, line in lines if line]


def resembles(head: str) -> bool:
    """Tells whether a file starts as a geometry does, even a damaged one."""
    if not (lines := _lines(head)):
        return True
    count, comments = _header(lines)
    rows = [line.partition("#")[0] for _, line in lines[:_TELLING_ROWS]]
    if count is not None and not rows:
        return True
    telling = rows if count is not None else rows[:1]
    return any(_NEAR_ATOM.match(row) or _is_atom(row, extended=bool(comments)) for row in telling)


def _atoms(lines: list[_NumberedLine], count: int | None, comment: str) -> list[Atom]:
    extended = "properties=species:s:1:pos:r:3" in comment.lower()
    # QM9 adds a partial charge to each atom, then lines of frequencies, SMILES and InChI.
    has_trailer = count is not None and count < len(lines) <= count + 3
    if has_trailer and "inchi=" in lines[-1][1].lower():
        lines = lines[:count]
        extended = True
    extended |= bool(re.match(r"gdb\s+\d", comment, re.I))
    atoms: list[Atom] = []
    for number, line in lines:
        with _at(number):
            if re.match(r"(?:tv|vec[123]|vector[123])\s", line, re.I):
                raise xyz_comment.periodic()
            if line.startswith("#"):
                continue
            if len(atoms) == count:
                raise ValueError(
                    f"the header counts {count} atoms, but more lines follow; a file must hold "
                    "one geometry"
                )
            atoms.append(_atom(line.partition("#")[0], extended))
    return atoms


@contextlib.contextmanager
def _at(number: int) -> Iterator[None]:
    """Puts the line number before the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"line {number}: {error}") from None


def parse_xyz(text: str, charge: int | None = None, spin: int | None = None) -> Xyz:
    """Parses one XYZ geometry, with or without the two header lines.

    Errors start with the line number. A `charge` or `spin` that is given overrides the comment's.
    """
    if not (lines := _lines(text)):
        raise ValueError("line 1: the file is empty")
    last = lines[-1][0]
    count, comments = _header(lines)
    first = min(comments, default=(1, ""))[0]
    comment = "\n".join(line for _, line in comments)
    with _at(first):
        xyz_comment.check_molecular(comment)
    atoms = _atoms(lines, count, comment)
    expected = 1 if count is None else max(count, 1)
    if len(atoms) < expected:
        raise ValueError(
            f"line {last}: the file is cut short, with {len(atoms)} of {expected} atoms"
        )
    with _at(first):
        charge = xyz_comment.stated_charge(comment) if charge is None else charge
        if spin is None and isinstance(charge, numbers.Integral | None):
            protons = sum(pyscf.data.elements.ELEMENTS.index(symbol) for symbol, _ in atoms)
            electrons = protons if charge is None else protons - int(charge)
            spin = xyz_comment.stated_spin(comment, electrons)
            if spin is not None:
                counts_for(electrons, spin + 1)
    return Xyz(atoms, charge, spin)
