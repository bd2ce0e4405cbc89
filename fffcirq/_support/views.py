"""Labelled facts as aligned text, and as a table for notebooks."""

import html
from collections.abc import Mapping


def aligned(rows: Mapping[str, object]) -> str:
    """Labels and values in two columns."""
    return "\n".join(f"{label:<18}{value}" for label, value in rows.items())


def significant(value: float, digits: int = 3) -> str:
    """A number to so many digits, which takes an exponent only if it is tiny or in the millions."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if 10**digits <= abs(float(text)) < 1e6 else text


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """Labels and values as HTML. All text is escaped, since some of it comes from files."""
    body = "".join(
        f'<tr><th style="text-align:left">{html.escape(label)}</th>'
        f'<td style="text-align:left">{html.escape(str(value))}</td></tr>'
        for label, value in rows.items()
    )
    return f"<table><caption>{html.escape(title)}</caption>{body}</table>"
