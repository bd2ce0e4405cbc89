"""Numbers as Fortran, C, Python and Mathematica print them, and nothing else."""

import cmath
import math
import re

_PRINTED_REAL = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[eEdDqQ]|\*\^)([+-]?\d+)|([+-]\d{3}))?", re.ASCII
)


def parse_real(text: str) -> float:
    """Parses a finite real number, such as 1.5, 1.0D-01, 1.2*^-9 or 0.1-100.

    The last form is Fortran's, which can drop the exponent's letter.
    """
    match = _PRINTED_REAL.fullmatch(text)
    value = math.nan
    if match:
        digits, lettered, bare = match.groups("")  # At most one of the two exponents is there.
        exponent = lettered + bare
        value = float(f"{digits}e{exponent}" if exponent else digits)
    if not math.isfinite(value):
        hint = "; write decimals with a point, and separate fields by spaces" if "," in text else ""
        raise ValueError(f"{text[:30]!r} is not a finite number{hint}")
    return value


def parse_complex(text: str) -> complex:
    """Parses a finite number that may be complex, such as 1.5 or (1+2j)."""
    try:
        value = complex(text)
    except ValueError:
        value = cmath.nan
    if not cmath.isfinite(value):
        hint = "; write decimals with a point" if "," in text else ""
        raise ValueError(f"{text.strip()[:30]!r} is not a finite number{hint}")
    return value
