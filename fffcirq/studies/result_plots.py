"""Figures of a VQE and of a spectrum. Each function returns one, and saves nothing."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from fffcirq.algorithms.excited.spectrum import ELECTRONVOLTS, Spectrum, title_of
from fffcirq.algorithms.vqe.result import VqeResult
from fffcirq.studies.figures import COLOURS, add_axes, line_styles, new_figure, plain_numbers

_KIND_COLOURS = {"excitation": COLOURS[0], "ionisation": COLOURS[1]}


def plot_vqe(result: VqeResult, minimum: float | None = None) -> Figure:
    """Plots a VQE's energy, and its stated distance from the minimum, against the shots taken.

    Args:
        result: From `minimize_energy`, or a checkpoint.
        minimum: An energy to mark with a line, such as full CI's.
    """
    if not isinstance(result, VqeResult):
        raise TypeError(f"expected a VqeResult, not {type(result).__name__}")
    history = result.history
    if history.empty:
        raise ValueError("the minimisation has no finished step to plot")
    figure = new_figure(height=4.8)
    steps = len(history) - 1 if result.finished else len(history)
    upper = add_axes(figure, "", "energy (Ha)", 211)
    lower = add_axes(figure, "shots in all", "", 212)
    lower.sharex(upper)
    upper.set(xscale="log", yscale="linear")
    upper.yaxis.get_major_formatter().set_useOffset(False)  # type: ignore[attr-defined]
    parts = {"during the search": history[:steps], "final energy": history[steps:]}
    for (label, rows), style in zip(parts.items(), line_styles(), strict=False):
        if len(rows):
            upper.errorbar(
                rows["shots"],
                rows["energy"],
                yerr=rows["std_error"],
                linestyle="",
                label=label,
                **style,
            )
    if minimum is not None:
        upper.axhline(minimum, color="0.4", linewidth=1, label="minimum")
    upper.tick_params(which="both", labelbottom=False)
    # Each distance was stated once the step before it had ended.
    distances = 1e3 * np.append(history["distance"][1:steps], result.distance)
    lower.plot(history["shots"][:steps], distances[:steps], **next(line_styles()))
    lower.axhline(1e3 * result.tolerance, color="0.4", linestyle="--", label="tolerance")
    lower.set(ylabel="stated distance (mHa)")
    plain_numbers(lower.xaxis, "{x:,.0f}")
    plain_numbers(lower.yaxis)
    lower.tick_params("x", labelsize=8)
    for axes in upper, lower:
        axes.legend(frameon=False, fontsize=8)
    return figure


def plot_spectrum(spectrum: Spectrum, exact: ArrayLike | None = None) -> Figure:
    """Plots each root as a level above the ground state, with its 95% interval.

    Unresolved roots are grey.

    Args:
        spectrum: From `measure_spectrum` or `estimate_spectrum`.
        exact: Energies to mark beside them, in Ha, such as those of `exact_spectrum`.
    """
    if not isinstance(spectrum, Spectrum):
        raise TypeError(f"expected a Spectrum, not {type(spectrum).__name__}")
    table = spectrum.table
    if exact is not None and np.shape(exact) != (len(table),):
        raise ValueError(f"there are {len(table)} roots, but exact has shape {np.shape(exact)}")
    figure = new_figure(max(4.8, 2.4 + 0.95 * len(table)))
    names = []
    axes = add_axes(figure, "", "energy above the ground state (eV)")
    title = f"{title_of(spectrum.roots)}, {spectrum.result.shots:,} shots"
    axes.set(yscale="linear", title=title, xlim=(-0.6, len(table) - 0.4))
    energies = ELECTRONVOLTS * table["energy"].to_numpy()
    errors = ELECTRONVOLTS * table["std_error"].to_numpy()
    marks = ELECTRONVOLTS * np.asarray([] if exact is None else exact, float)
    top = 1.18 * np.nanmax([*energies, *marks, 1.0])
    for x, (kind, resolved) in enumerate(zip(table["kind"], table["resolved"], strict=True)):
        names.append(f"{kind} {np.sum(table['kind'][: x + 1] == kind)}")
        colour = _KIND_COLOURS[kind] if resolved else "0.5"
        text = f"{energies[x]:.2f} ± {errors[x]:.2f}" if resolved else "not resolved"
        level = energies[x]
        if np.isfinite(level):
            half = min(1.96 * errors[x], top)
            ends = (x - 0.36, x + 0.36)
            axes.fill_between(ends, level - half, level + half, color=colour, alpha=0.25, lw=0)
            axes.plot(ends, [level] * 2, color=colour, linestyle="-" if resolved else "--")
        axes.annotate(
            text,
            (x, np.nan_to_num(level)),
            xytext=(0, 7),
            textcoords="offset points",
            ha="center",
            fontsize=8,
        )
    if exact is not None:
        axes.plot(marks, "kx", markersize=5, label="without noise")
        figure.legend(frameon=False, fontsize=8, loc="outside lower right")
    axes.set_xticks(range(len(table)), names, fontsize=8)
    axes.set_ylim(1.1 * np.nanmin([*energies, *marks, 0.0]), top)
    conversions = lambda x: np.divide(x, ELECTRONVOLTS), lambda x: np.multiply(x, ELECTRONVOLTS)
    hartrees = axes.secondary_yaxis("right", functions=conversions)
    hartrees.set_ylabel("Ha")
    return figure
