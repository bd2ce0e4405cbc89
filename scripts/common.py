"""What the scripts share: hydrogen chains, states, timing, and Markdown tables."""

import sys
import time
from typing import Any

import cirq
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


def distributions(schedule: fffcirq.Schedule, state: np.ndarray) -> np.ndarray:
    """Each setting's outcome probabilities, from Cirq's simulation of its circuit."""
    qubits = cirq.LineQubit.range(schedule.n_qubits)
    options = {"initial_state": state, "qubit_order": qubits, "dtype": np.complex128}
    weights = (
        abs(np.array([s.circuit().final_state_vector(**options) for s in schedule.settings])) ** 2
    )
    return weights / weights.sum(1, keepdims=True)


def as_counts(rows: Any) -> list[dict[int, int]]:
    """From a row of numbers for each setting."""
    return [{int(k): int(row[k]) for k in np.flatnonzero(row)} for row in rows]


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


def run_tables(*functions: Any) -> None:
    """Calls those that the command line names, or else all."""
    tables = {function.__name__: function for function in functions}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"unknown table {unknown.pop()!r}; choose from {', '.join(tables)}")
    for name in sys.argv[1:] or tables:
        tables[name]()
