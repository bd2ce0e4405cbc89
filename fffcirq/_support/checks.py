"""Checks of arguments that raise errors naming the argument and the offending value."""

import math
import numbers
from collections.abc import Collection

import numpy as np

from fffcirq._support.views import significant


def integer(value: object, name: str, minimum: int = 0) -> int:
    """Checks that `value` is a whole number of at least `minimum`, and returns it as a Python int.

    Whole floats such as 1e6 are accepted.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not math.isfinite(value) or value != math.floor(value):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)  # type: ignore[call-overload]


def positive(value: object, name: str, *, or_zero: bool = False) -> float:
    """Checks that `value` is finite and above zero, and returns it as a float.

    With `or_zero`, zero is accepted too.
    """
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value) or value < 0 or (value == 0 and not or_zero):
        kind = "zero or positive" if or_zero else "positive"
        raise ValueError(f"{name} must be finite and {kind}, not {value}")
    return float(value)


def choice(value: object, name: str, options: Collection[str]) -> str:
    """Returns the option that `value` spells, in any letter case. Raises if there is none."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a string, not {type(value).__name__}")
    for option in options:
        if option.lower() == value.strip().lower():
            return option
    raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(options)}")


def finite_array(value: object, name: str) -> np.ndarray:
    """Checks that `value` holds finite numbers, and returns it as a double-precision array.

    The array is real unless it has an imaginary part.
    """
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype} values")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity")
    if array.dtype.kind == "c" and array.imag.any():
        return array.astype(complex, copy=False)
    return array.real.astype(float, copy=False)


def read_only(array: np.ndarray) -> np.ndarray:
    """Returns a copy of the array that cannot be written to."""
    copy = np.array(array, order="C")
    copy.flags.writeable = False
    return copy


def memory(n_bytes: float) -> str:
    """Formats a size in bytes as MB or GB, for an error message."""
    if n_bytes > 1e300:
        return "more than 1e290 GB"
    if n_bytes >= 1e9:
        return f"{significant(n_bytes / 1e9)} GB"
    return f"{significant(n_bytes / 1e6)} MB"
