"""The look that all figures share."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from fffcirq._support.lazy import pd

# Okabe and Ito's colours, which survive colour blindness; markers survive printing in grey.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MARKERS = "os^Dv<>PXh"
_FORMS = {"scale": "×{:g}", "precision": "{:g} Ha"}  # Of the numbers in a label.

LineStyle = dict[str, Any]
"""Keyword arguments for Matplotlib's `plot`."""


def line_styles() -> Iterator[LineStyle]:
    """Yields a colour and a marker for each line, without end."""
    pairs = zip(itertools.cycle(COLOURS), itertools.cycle(_MARKERS))
    return ({"color": colour, "marker": marker, "markersize": 5.5} for colour, marker in pairs)


def add_axes(figure: Figure, x_label: str, y_label: str, *place: int) -> Axes:
    """Adds a panel with a logarithmic y axis, and no box. `place` is as for `add_subplot`."""
    axes = figure.add_subplot(*place, xlabel=x_label, ylabel=y_label, yscale="log")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.9")
    axes.set_axisbelow(True)
    return axes


def new_figure(width: float = 6.8, height: float = 3.9) -> Figure:
    """Returns an empty figure of this size in inches, which pyplot does not know of."""
    return Figure(figsize=(width, height), dpi=200, layout="constrained")


def plain_numbers(axis: Axis, form: str = "{x:g}") -> None:
    """Labels a short logarithmic axis with plain numbers."""
    low, high = axis.get_view_interval()
    if high < 100 * low:
        axis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 3, 5)))
        axis.set_major_formatter(form)
        axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


def plain_label(label: object) -> str:
    """Returns a label that Matplotlib will neither hide nor read as a formula."""
    text = str(label).replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def with_legend(figure: Figure, title: str | None = None) -> Figure:
    """Adds the legend, and labels short logarithmic axes with plain numbers."""
    handles: dict[str, Artist] = {}
    for axes in figure.axes:
        artists, labels = axes.get_legend_handles_labels()
        handles.update(zip(labels, artists, strict=True))
        plain_numbers(axes.yaxis)
    columns = 1 + len(handles) // 18
    figure.set_figwidth(figure.get_figwidth() + 2 * (columns - 1))
    figure.legend(
        handles.values(),
        handles,
        title=title,
        frameon=False,
        fontsize=8,
        title_fontsize=8,
        alignment="left",
        ncols=columns,
        loc="outside right upper",
    )
    return figure


def row_labels(rows: pd.DataFrame, columns: Iterable[str]) -> pd.Series:
    """Returns a label for each row: the first column, and those of the others that vary."""
    first, *others = columns
    names = rows[first].astype(str)
    for column in others:
        if column in rows and rows[column].nunique(dropna=column != "pricing") > 1:
            form = _FORMS.get(column)
            texts = rows[column] if form is None else rows[column].map(form.format)
            names += ", " + texts.fillna("no pricing")
    if first == "method":
        names = names.where(rows["source"] != "published", names + " (published)")
    return names.map(plain_label)


def side_by_side(count: int) -> np.ndarray:
    """Returns the offsets of so many series that share each place on an axis."""
    return 0.6 * ((np.arange(count) + 0.5) / count - 0.5)


def mark_places(axes: Axes, labels: list[str]) -> None:
    """Labels the places 0, 1, ... of the x axis, and shades every other one."""
    for k in range(1, len(labels), 2):
        axes.axvspan(k - 0.5, k + 0.5, color="0.965", zorder=0)
    axes.set_xlim(-0.5, len(labels) - 0.5)
    slanted = max(map(len, labels)) > 6 and len(labels) > 3
    axes.set_xticks(
        range(len(labels)),
        labels,
        rotation=30 if slanted else 0,
        ha="right" if slanted else "center",
    )
