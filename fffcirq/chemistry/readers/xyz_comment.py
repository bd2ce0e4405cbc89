"""What the comment line of an XYZ file says of the charge, the spin, the unit and a cell."""

import re
from fractions import Fraction

from fffcirq._support.errors import warn

PAIR = re.compile(r"([+-]?[0-9])(?:\s*[,;]\s*|\s+)([1-9]|1[0-9])")
"""The charge and the multiplicity alone, as in Gaussian's, Psi4's and Q-Chem's input."""

_TOTAL_PREFIX = r"(?:(?:total|tot|net|molecular|mol|formal)[ _-]?)?"
_KEYED_NUMBER = r"[+-]?(?:[0-9]{1,2}/2|[0-9]{1,3}(?:\.[0-9]*)?(?:e[+-]?[0-9]{1,2})?)"
_CHARGE = _TOTAL_PREFIX + "(?:charge|chrg|chg)"
_MULTIPLICITY = r"(?:spin[ _-]?)?(?:multiplicity|multip|multi|mult)|2S\s*\+\s*1"
_UNPAIRED = r"(?:n|num)?_?unpaired(?:[ _]electrons)?|ms2|2S(?=\s*=)|--uhf|uhf(?=\s*=\s*\d+\b(?!\.))"
_TOTAL_SPIN = r"(?-i:S)(?=\s*=\s*\d(?:/2|\.[05]0*)?(?![\d.]))"
_STATES = "singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet"
_WHOLE_ENOUGH = 1e-3  # Programs print a total charge as the sum of rounded partial charges.


def check_molecular(comment: str) -> None:
    """Refuses a periodic cell, and lengths in bohr."""
    if re.search(r"\bbohrs?\b", comment, re.I):
        raise ValueError("the comment says bohr, but XYZ is in ångström")
    flags = re.search(r"\bpbc\s*[=:]\W*((?:(?:true|false|[tf01])\b\W*){1,3})", comment, re.I)
    cell = re.search(
        r"%PBC|\b(?:lattice|(?:unit_?|super)?cell)(?:\S{0,20}[=:])?\W*(?:\d[\d.e+-]*+\W+){2}\d",
        comment,
        re.I,
    )
    is_periodic = re.search("[t1]", flags[1], re.I) if flags else cell
    if is_periodic:
        raise periodic()


def periodic() -> ValueError:
    """Returns the error that refuses a periodic cell."""
    return ValueError(
        "the file describes a periodic cell, and fffcirq builds only molecules. For an isolated "
        'molecule in a box, delete the cell or write pbc="F F F"'
    )


def _values(comment: str, keys: str, name: str, factor: int = 1) -> set[int]:
    """Finds each number that follows one of the keys in a comment, multiplied by `factor`."""
    key = rf"(?<![\w.^<])(?:{keys})[\"']?(?:\s*([=:])\s*|\s+)"
    pattern = rf"{key}[\"']?({_KEYED_NUMBER})([+-](?!\w))?"
    found = set()
    for sign, text, suffix in re.findall(pattern + r"(?![\w/]|[.-]\d)", comment, re.I):
        value = factor * Fraction(text) * (-1 if suffix == "-" else 1)
        if abs(value - round(value)) <= _WHOLE_ENOUGH:
            found.add(round(value))
        elif sign:
            raise ValueError(f"the comment gives the {name} as {text}; give {name} yourself")
    return found


def _only(values: set[int], name: str) -> int | None:
    """Returns the one value, or None if there is none. Raises if there are several."""
    if len(values) > 1:
        raise ValueError(
            f"the comment gives the {name} in ways that disagree; give {name} yourself"
        )
    return min(values, default=None)


def _spelt_out(comment: str) -> str:
    """Writes keys in for a bare pair, for "charge, multiplicity: 0 3", and for q beside S or M."""
    keyed = r"charge=\1 multiplicity=\2 "
    pair = PAIR.pattern
    comment = re.sub(rf"(?m)^[#! \t]*{pair}[ \t]*(?=$|[#!])", keyed, comment)
    both = rf"(?i)(?:{_CHARGE})\W{{1,3}}(?:and )?(?:{_MULTIPLICITY})[\s=:()]+{pair}\b"
    comment = re.sub(both, keyed, comment)
    if re.search(r"(?i)\bq\s*=", comment) and re.search(r"(?i)\b(?:s|m|mult\w*)\s*=", comment):
        comment = re.sub(r"(?i)\bq(?=\s*=)", "charge", comment)
        comment = re.sub(r"(?i)\bm(?=\s*=)", "mult", comment)
    return comment


def stated_charge(comment: str) -> int | None:
    """Returns the charge that an XYZ comment gives; None if it gives none."""
    charges = _values(_spelt_out(comment), _CHARGE, "charge")
    hints = r"\b(?:di|tri)?(?:cat|an)ion\b|\bq\s*=\s*[+-]?[1-9]|^(?!0 1)[+-]?\d +[1-9](?= +[a-z])"
    hint = re.search(hints, comment, re.I)
    if hint and not charges:
        warn(
            f"the XYZ comment has {hint[0]!r}, which is not taken as a charge or spin. If it is "
            "one, write charge= and multiplicity=, or give charge and spin"
        )
    return _only(charges, "charge")


def _bare_spin(comment: str, electrons: int) -> set[int]:
    """Returns 2S for each bare "spin", which is 2S, 2S + 1 or S as the electron count allows."""
    spins = set()
    for twice in _values(comment, _TOTAL_PREFIX + "spin", name="spin", factor=2):
        value, half = divmod(twice, 2)
        spins.add(twice if half else value - (value + electrons) % 2)
        if value and not half and electrons % 2 == 0:
            warn(
                f"spin={value} in the XYZ comment is taken as multiplicity {value | 1}, not as "
                f"S={value}. To be sure, write multiplicity=, or give spin"
            )
    return spins


def stated_spin(comment: str, electrons: int) -> int | None:
    """Returns n_up - n_down, if the comment gives it. Plain keys overrule vague ones and words."""
    comment = _spelt_out(comment)
    multiplicities = _values(comment, _MULTIPLICITY, "spin")
    spins = {value - 1 for value in multiplicities} | _values(comment, _UNPAIRED, "spin")
    if not spins:
        spins = _values(comment, _TOTAL_SPIN, "spin", factor=2)
    if not spins:
        spins = _bare_spin(comment, electrons)
    if spins:
        return _only(spins, "spin")
    named = [k for k, name in enumerate(_STATES) if re.search(rf"\b{name}\b", comment, re.I)]
    possible = [spin for spin in named if (spin + electrons) % 2 == 0]
    if named and len(possible) != 1:
        warn(
            f"the XYZ comment names no single spin state that {electrons} electrons can have, so "
            "the lowest spin is taken; give charge and spin"
        )
    return possible[0] if len(possible) == 1 else None
