"""Figures from a study. Each function returns a Matplotlib figure and saves nothing."""

from __future__ import annotations

import math

import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fffcirq._support.checks import integer
from fffcirq._support.lazy import cirq, pd
from fffcirq.plan.schedule.schedule import Schedule, check_schedule
from fffcirq.studies.figures import (
    COLOURS,
    add_axes,
    line_styles,
    mark_places,
    new_figure,
    plain_label,
    row_labels,
    side_by_side,
    with_legend,
)

_COST_LABEL = "cost ε²M (Ha²): millions of shots for 1 mHa"
_DECADES = 7  # Of cost shown. More shows exact proxies too, and squeezes the rest.


def _with_cost(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Returns the rows with a `cost`, and its label: exact if all have that, or else predicted."""
    rows = table[table["error"].isna()]
    exact = rows["exact_cost"].notna().all()
    rows = rows.assign(cost=rows["exact_cost" if exact else "predicted_cost"]).dropna(subset="cost")
    if rows.empty:
        raise ValueError("the table has no finished case to plot")
    return rows, _COST_LABEL if exact else f"predicted {_COST_LABEL}"


def plot_costs(table: pd.DataFrame) -> Figure:
    """Plots each method's cost on each system in a study, averaged over seeds.

    Published figures have hollow markers.
    """
    rows, label = _with_cost(table)
    rows = rows.assign(
        x=row_labels(rows, ["system", "scale"]),
        series=row_labels(rows, ["method", "proxy", "pricing"]),
    )
    places = {name: k for k, name in enumerate(rows["x"].unique())}
    figure = new_figure(max(6.8, 2.5 + 0.6 * len(places)))
    axes = add_axes(figure, "", label)
    series = rows.groupby("series", sort=False)
    floor = rows["cost"].max() / 10**_DECADES
    offsets = side_by_side(series.ngroups)
    for (name, group), offset, style in zip(series, offsets, line_styles(), strict=False):
        costs = group.groupby("x", sort=False)["cost"].mean()
        x = costs.index.map(places).to_numpy(float) + offset
        hollow = (group["source"] == "published").all()
        face = "white" if hollow else style["color"]
        axes.plot(
            x, costs.clip(lower=floor), linestyle="", markerfacecolor=face, label=name, **style
        )
        for place in x[costs < floor]:
            axes.annotate(
                "or less", (place, floor), (5, -2), textcoords="offset points", fontsize=7
            )
    mark_places(axes, list(places))
    return with_legend(figure)


def plot_errors(table: pd.DataFrame) -> Figure:
    """Plots the error seen in repeated sampling against shots, with the predicted error bar.

    Each system has a panel of its own.
    """
    table = table.assign(series=row_labels(table, ["method", "scale", "proxy", "pricing"]))
    styles = dict(zip(table["series"].unique(), line_styles(), strict=False))
    panels = table.dropna(subset="observed_error").groupby("system", sort=False)
    if not panels.ngroups:
        raise ValueError("the table has no observed errors; run the study with repeats")
    columns = math.ceil(math.sqrt(panels.ngroups))
    rows = math.ceil(panels.ngroups / columns)
    figure = new_figure(max(6.8, 1.6 + 2.9 * columns), max(3.9, 2.5 * rows))
    for k, (system, panel) in enumerate(panels):
        y_label = "" if k % columns else "error in the energy (mHa)"
        axes = add_axes(figure, "shots", y_label, rows, columns, k + 1)
        axes.set(xscale="log", title=plain_label(system))
        if panel["shots"].max() < 30 * panel["shots"].min():
            axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(matplotlib.ticker.EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(matplotlib.ticker.NullFormatter())
        for name, group in panel.groupby("series", sort=False):
            shots = group["shots"].to_numpy(float)
            style = styles[name]
            observed = 1e3 * group["observed_error"]
            spread = 1e3 * group["observed_error_std"]
            axes.errorbar(shots, observed, spread, linestyle="", capsize=2, label=name, **style)
            line = group.groupby("shots")["predicted_error"].mean()
            x = line.index.to_numpy(float)
            y = 1e3 * line.to_numpy(float)
            x = [x[0] / 1.5, *x, x[-1] * 1.5]
            y = [y[0] * 1.5**0.5, *y, y[-1] / 1.5**0.5]
            axes.plot(x, y, color=style["color"], linewidth=1)
    return with_legend(figure, "points: observed\nlines: predicted error bar")


def plot_dissociation(table: pd.DataFrame) -> Figure:
    """Plots the cost along a dissociation curve: against `scale` if it varies, else by system."""
    rows, label = _with_cost(table)
    scaled = rows["scale"].nunique() > 1
    if scaled:
        rows = rows.assign(
            x=rows["scale"], series=row_labels(rows, ["method", "system", "proxy", "pricing"])
        )
    else:
        numbers = pd.to_numeric(rows["system"].astype(object), errors="coerce")
        x = numbers if numbers.notna().all() else rows["system"].map(plain_label)
        rows = rows.assign(x=x, series=row_labels(rows, ["method", "proxy", "pricing"]))
    figure = new_figure()
    x_label = "bond lengths, relative to the given geometry" if scaled else "geometry"
    axes = add_axes(figure, x_label, label)
    series = rows.groupby("series", sort=False)
    for (name, group), style in zip(series, line_styles(), strict=False):
        ordered = pd.api.types.is_numeric_dtype(group["x"])
        means = group.groupby("x", sort=ordered)[["cost", "predicted_cost"]].mean()
        axes.plot(means.index, means["cost"], label=name, **style)
        axes.plot(means.index, means["predicted_cost"], color=style["color"], linestyle=":")
    return with_legend(figure, "solid: exact\ndotted: predicted" if label == _COST_LABEL else None)


def plot_settings(
    schedule: Schedule,
    shots: int | None = None,
    state: cirq.AbstractCircuit | ArrayLike | None = None,
) -> Figure:
    """Plots each setting's variance and shots.

    Args:
        schedule: The schedule.
        shots: The total shots; by default enough for a standard error of 1 mHa.
        state: A state vector or circuit whose variances to show beside the proxy's.
    """
    check_schedule(schedule)
    shots = schedule.shots_for(1e-3) if shots is None else integer(shots, "shots")
    index = np.arange(len(schedule.settings))
    figure = new_figure(height=4.4)
    upper, lower = figure.subplots(2, sharex=True)
    series = {
        f"{schedule.proxy} proxy": np.array([s.predicted_variance for s in schedule.settings])
    }
    if state is not None:
        series["given state"] = schedule.exact_moments(state)[1]
    floor = 1e-12 * max(max(variances.max() for variances in series.values()), 1e-6)
    for (name, variances), style in zip(series.items(), line_styles(), strict=False):
        upper.plot(
            index, np.maximum(variances, floor), linestyle="", fillstyle="none", label=name, **style
        )
    upper.set(ylabel="variance (Ha²)", title=plain_label(f"{schedule.method}: {shots:,} shots"))
    upper.legend(frameon=False, fontsize=8)
    lower.bar(index, np.array(schedule.allocate(shots), float), color=COLOURS[0])
    lower.set(xlabel="setting", ylabel="shots")
    lower.xaxis.set_major_locator(matplotlib.ticker.MaxNLocator(integer=True))
    for axes in upper, lower:
        axes.set_yscale("log")
        axes.spines[["top", "right"]].set_visible(False)
    lower.set_ylim(bottom=1)
    return figure
