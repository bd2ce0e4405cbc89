"""Labelled facts as aligned text, and as a table for notebooks."""

import html
from collections.abc import Mapping

import numpy as np

ElectronCounts = dict[int | tuple[int, int], int]
"""The shots by their electrons, which are spelt as `Schedule.n_electrons` is."""

_MOST_LISTED = 4  # Sectors in a line of text. Noise gives dozens, each with few shots.


def aligned(rows: Mapping[str, object]) -> str:
    """Lays out labels and values as text in two columns."""
    return "\n".join(f"{label:<18}{value}" for label, value in rows.items())


def significant(value: float, digits: int = 3) -> str:
    """Formats a number to so many significant digits.

    It takes an exponent only if it is tiny or in the millions.
    """
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if 10**digits <= abs(float(text)) < 1e6 else text


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """Formats labels and values as an HTML table.

    All text is escaped, since some of it comes from files.
    """
    body = "".join(
        f'<tr><th style="text-align:left">{html.escape(label)}</th>'
        f'<td style="text-align:left">{html.escape(str(value))}</td></tr>'
        for label, value in rows.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{body}</table>"


def _decimals_for_two_digits(value: float) -> int:
    return 1 - int(np.floor(np.log10(value)))


def with_error(value: float | np.ndarray, error: float | np.ndarray) -> str:
    """Formats a value ± its error, to six decimals, or as many as show two digits of the error."""
    digits = 6
    if error:
        digits = max(digits, _decimals_for_two_digits(max(float(error), 1e-9)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def percent(share: float) -> str:
    """Formats a share as a percentage with two digits of it, or of the rest.

    Examples are 19%, 0.031% and 99.969%.
    """
    nearest = min(share, 1 - share)
    digits = max(0, _decimals_for_two_digits(100 * nearest)) if nearest > 1e-12 else 0
    return f"{share:.{digits}%}"


def described(counts: ElectronCounts) -> str:
    """Describes the commonest sectors and their shares, as in "(1, 1) in 88% of the shots, ..."."""
    total = sum(counts.values())
    parts = [f"{sector} in {percent(shots / total)}" for sector, shots in counts.items()]
    if not parts:
        return "none seen"
    rest = sum(list(counts.values())[_MOST_LISTED:])
    if rest:
        parts[_MOST_LISTED:] = [f"others in {percent(rest / total)}"]
    return ", ".join([f"{parts[0]} of the shots", *parts[1:]])
