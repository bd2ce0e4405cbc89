"""Figures of a study's bills. Each function returns a Matplotlib figure and saves nothing."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from fffcirq._support.billing.planned import PlannedRun
from fffcirq._support.billing.pricing import PRICINGS, Pricing, checked_pricing, pricing_label
from fffcirq._support.billing.tariff import CircuitSize
from fffcirq._support.lazy import pd
from fffcirq._support.views import significant
from fffcirq.studies.cheapest import method_bills
from fffcirq.studies.figures import (
    LineStyle,
    add_axes,
    line_styles,
    mark_places,
    new_figure,
    plain_label,
    row_labels,
    side_by_side,
    with_legend,
)

_MAP_PRECISIONS = np.geomspace(1e-4, 3e-2, 240)  # In Ha.
_MAP_PRICES = np.geomspace(0.1, 1e5, 240)  # Of a circuit, in shots.
_MARGINS = 1.2, 1.5, 2, 3, 5, 10, 30  # The lines of the second cheapest bill over the cheapest.
_LABEL_HEIGHT = 1.8  # As a ratio of prices.
_EQUAL_BILLS = 1.005  # Of the methods within this factor of the cheapest, the first is shown.
_TINT = 0.45  # Of a method's colour in its region. More would hide the lines.
_ASSUMPTIONS = (
    "Each method sends one job, with just the shots that it needs in the proxy, and the best of "
    "the schedules that the study compiled for it. Pauli groupings have no allowance for rare "
    "outcomes. Solid lines: the next cheapest method costs so many times as much. Real bills can "
    "be much closer, since they also pay for jobs, for gates and for spare shots. "
    "Dashed lines: the services, by their pricings and not by measurement."
)


def _priced_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, LineStyle]]:
    """Returns the rows that have a bill, each with its method's `series`; and those's styles."""
    if "predicted_bill" not in table or table["predicted_bill"].isna().all():
        raise ValueError("the table has no bills; run the study with pricings")
    rows = table.dropna(subset="predicted_bill")
    rows = rows.assign(series=row_labels(rows, ["method", "proxy"]))
    return rows, dict(zip(rows["series"].unique(), line_styles(), strict=False))


def _panels(count: int, width: float, height: float) -> tuple[Figure, int, int]:
    """Returns a figure for so many panels of this size, and their rows and columns."""
    columns = math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    return new_figure(max(6.8, 1.6 + width * columns), max(3.9, height * rows)), rows, columns


def plot_bills(table: pd.DataFrame) -> Figure:
    """Plots each method's bill on each system in a study, averaged over seeds.

    Each pricing has a panel of its own. A marker is the bill of runs in the ground state, and a
    dash is the prediction.
    """
    rows, styles = _priced_rows(table)
    rows = rows.assign(x=row_labels(rows, ["system", "scale", "precision"]))
    places = {name: k for k, name in enumerate(rows["x"].unique())}
    offsets = dict(zip(styles, side_by_side(len(styles)), strict=True))
    panels = rows.groupby(["pricing", "unit"], sort=False)
    figure, *shape = _panels(panels.ngroups, width=max(2.9, 1 + 0.6 * len(places)), height=2.7)
    for k, ((pricing, unit), panel) in enumerate(panels):
        axes = add_axes(figure, "", plain_label(f"bill ({unit})"), *shape, k + 1)
        axes.set_title(plain_label(pricing), fontsize=10)
        for name, group in panel.groupby("series", sort=False):
            bills = group.reindex(columns=["predicted_bill", "run_bill"]).astype(float)
            means = bills.groupby(group["x"], sort=False).mean()
            x = means.index.map(places).to_numpy(float) + offsets[name]
            style = styles[name]
            axes.plot(x, means["run_bill"], linestyle="", label=name, **style)
            axes.plot(x, means["predicted_bill"], "_", color=style["color"], markersize=11)
        mark_places(axes, list(places))
    figure.supxlabel("The bills come from each pricing's model, and not from hardware.", fontsize=7)
    return with_legend(figure, "markers: runs in\nthe ground state\ndashes: predicted")


def _draw_winners(axes: Axes, panel: pd.DataFrame, styles: dict[str, LineStyle]) -> None:
    """Colours each point by its cheapest method, and draws the lines of that one's margin."""
    methods = panel.groupby("series", sort=False)
    bills = np.array([method_bills(rows, _MAP_PRECISIONS, _MAP_PRICES) for _, rows in methods])
    names = [name for name, _ in methods]
    tints = 1 - _TINT * (1 - np.array([to_rgb(styles[name]["color"]) for name in names]))
    winners = np.argmax(bills <= _EQUAL_BILLS * bills.min(axis=0), axis=0)
    x = 1e3 * _MAP_PRECISIONS
    axes.pcolormesh(x, _MAP_PRICES, tints[winners], rasterized=True)
    for k in np.unique(winners):
        axes.fill_between([], [], color=tints[k], label=names[k])
    if len(names) > 1:
        cheapest, second = np.sort(bills, axis=0)[:2]
        lines = axes.contour(
            x, _MAP_PRICES, second / cheapest, _MARGINS, colors="0.3", linewidths=0.5
        )
        axes.clabel(lines, fmt="{:g}×".format, fontsize=6)


def _mark_services(axes: Axes, panel: pd.DataFrame, pricings: list[Pricing]) -> None:
    """Draws a line at each pricing's price of a circuit. A label off its line gives the price."""
    counts = panel["two_qubit_gates"].dropna()
    rotations = counts.median() if len(counts) else 0
    size = CircuitSize.of_network(panel["qubits"].max(), rotations)
    labels: dict[float, list[str]] = {}  # Lines that are close share one label.
    for pricing in pricings:
        price = PlannedRun(pricing, size).circuit_shots
        shown = float(np.clip(price, _MAP_PRICES[0], _MAP_PRICES[-1]))
        axes.axhline(shown, color="black", linestyle="--", linewidth=0.7, clip_on=False)
        place = next((y for y in labels if 1 / _LABEL_HEIGHT < y / shown < _LABEL_HEIGHT), shown)
        label = pricing_label(pricing) + ("" if place == price else f" ({significant(price)})")
        labels.setdefault(place, []).append(label)
    for place, own in labels.items():
        axes.annotate(
            plain_label("; ".join(own)),
            (0, place),
            (3, 2),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            fontsize=7,
            annotation_clip=False,
        )


def plot_cheapest(
    table: pd.DataFrame, pricings: Pricing | str | Iterable[Pricing | str] = tuple(PRICINGS)
) -> Figure:
    """Plots which method is cheapest, over the precision and the price of a circuit in shots.

    Each system has a panel of its own. Nothing is compiled again: at each point a method uses the
    best of its schedules in the table, in one job of just the shots that the proxy needs. So give
    the study pricings and precisions that span the region you care about. Of methods within 0.5%
    of each other, the first in the table is shown.

    The margins leave out the prices of jobs and gates, and a round's spare shots. So they can be
    several times those of the real bills, which `plot_bills` shows.

    Args:
        table: From `run_study` with `pricings`, or from its JSON file.
        pricings: The services to mark.
    """
    listed = [pricings] if isinstance(pricings, Pricing | str) else pricings
    services = [checked_pricing(pricing) for pricing in listed]
    rows, styles = _priced_rows(table)
    if "fractions" not in rows:
        raise ValueError("the table lacks the column fractions, which only its JSON file keeps")
    panels = rows.groupby(row_labels(rows, ["system", "scale"]), sort=False)
    figure, n_rows, columns = _panels(panels.ngroups, width=3.3, height=3.3)
    for k, (system, panel) in enumerate(panels):
        y_label = "" if k % columns else "price of a circuit, in shots"
        axes = add_axes(figure, "precision (mHa)", y_label, n_rows, columns, k + 1)
        axes.set(xscale="log", title=system, ylim=_MAP_PRICES[[0, -1]])
        axes.set_xlim(1e3 * _MAP_PRECISIONS[0], 1e3 * _MAP_PRECISIONS[-1])
        axes.xaxis.set_major_formatter("{x:g}")
        _draw_winners(axes, panel, styles)
        _mark_services(axes, panel, services)
    figure.supxlabel(textwrap.fill(_ASSUMPTIONS, round(18 * figure.get_figwidth())), fontsize=7)
    return with_legend(figure, textwrap.fill(f"cheapest of {', '.join(styles)}:", 18))
