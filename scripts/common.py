"""What the scripts share: hydrogen chains, states, timing, and Markdown tables."""

import time
from typing import Any

import numpy as np
import pandas as pd

import fffcirq
from fffcirq.readers.paper import PAPER


def chain(atoms: int, spacing: float = 1.0) -> list[tuple[str, tuple[float, float, float]]]:
    """Hydrogen atoms on a line, `spacing` ångström apart."""
    return [("H", (0.0, 0.0, spacing * k)) for k in range(atoms)]


def problem_of(name: str) -> fffcirq.Problem:
    """A built-in molecule. "H4x1.8" is H4 with all lengths 1.8 times as long."""
    name, _, factor = name.partition("x")
    atoms = [(atom, np.multiply(xyz, float(factor or 1))) for atom, xyz in PAPER[name]["geometry"]]
    return fffcirq.molecule(atoms, charge=PAPER[name]["charge"])


def halfway(ground: np.ndarray, determinant: np.ndarray) -> np.ndarray:
    """The normalised sum of two real states, with the signs that make their overlap positive."""
    state = ground * np.sign(np.vdot(determinant, ground).real) + determinant
    return state / np.linalg.norm(state)


def timed_compile(*arguments: Any, **options: Any) -> tuple[fffcirq.Schedule, float]:
    """A schedule, and the seconds that it took, proxy included."""
    start = time.perf_counter()
    return fffcirq.compile_measurements(*arguments, **options), time.perf_counter() - start


def cell(value: Any) -> str:
    """Three significant digits."""
    if pd.isna(value):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return str(value)


def show(title: str, rows: Any) -> None:
    """Prints a data frame, or a list of dicts, as Markdown."""
    table = pd.DataFrame(rows)
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    print(f"\n{title}\n", *(f"| {' | '.join(map(cell, x))} |" for x in lines), sep="\n", flush=True)
