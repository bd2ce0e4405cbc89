"""The look that all figures share."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib.ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

# Okabe and Ito's colours, which survive colour blindness; markers survive printing in grey.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MARKERS = "os^Dv<>PXh"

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
