"""What the scripts share: molecules, states, timing, and Markdown tables."""

import argparse
import time
from typing import Any

import cirq
import numpy as np
import pandas as pd
import pyscf.gto

import fffcirq
from fffcirq.chemistry.readers.paper import PAPER

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "RAYON")}


def chain(atoms: int, spacing: float = 1.0) -> list[tuple[str, tuple[float, float, float]]]:
    """Hydrogen atoms on a line, `spacing` ångström apart."""
    return [("H", (0.0, 0.0, spacing * k)) for k in range(atoms)]


LARGE: dict[str, dict[str, Any]] = {
    "N2": {"atom": "N 0 0 0; N 0 0 1.1"},
    "H10": {"atom": chain(10)},
    "LiH-6-31G": {"atom": "Li 0 0 0; H 0 0 1.6", "basis": "6-31g"},
    "H2O-6-31G": {"atom": "O 0 0 0; H 0.757 0.586 0; H -0.757 0.586 0", "basis": "6-31g"},
}
# No constant was tuned on these. Keep it so: if you tune on one, replace it here.
HELD_OUT: dict[str, dict[str, Any]] = {
    "NH2-": {"atom": "N 0 0 0; H 0.799 0 0.647; H -0.799 0 0.647", "charge": -1},
    "BH3": {"atom": "B 0 0 0; H 1.19 0 0; H -0.595 1.03057023 0; H -0.595 -1.03057023 0"},
    "CH4": {"atom": "C 0 0 0; H .63 .63 .63; H .63 -.63 -.63; H -.63 .63 -.63; H -.63 -.63 .63"},
    "Li2": {"atom": "Li 0 0 0; Li 0 0 2.67"},
    "H2S": {"atom": "S 0 0 0; H 0.962 0 0.927; H -0.962 0 0.927"},
}


def mole(entry: dict[str, Any]) -> pyscf.gto.Mole:
    """PySCF's molecule, in STO-3G unless the entry has a basis."""
    return pyscf.gto.M(**{"basis": "sto-3g", "verbose": 0, **entry})


def mean_field(atom: Any, **options: Any) -> Any:
    """Restricted Hartree-Fock, tightly converged."""
    return mole({"atom": atom, **options}).RHF().run(conv_tol=1e-12)


def problem_of(name: str) -> fffcirq.Problem:
    """A built-in or held-out molecule. "H4x1.8" is H4 with all lengths 1.8 times as long."""
    if name in HELD_OUT:
        return fffcirq.from_mean_field(mean_field(**HELD_OUT[name]))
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
    """A schedule, and the CPU seconds that it took, proxy included."""
    start = time.process_time()
    return fffcirq.compile_measurements(*arguments, **options), time.process_time() - start


def cell(value: Any) -> str:
    """A number to three significant digits, or to the nearest whole one from 1,000."""
    if pd.isna(value):
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return str(value)


def markdown(rows: Any) -> str:
    """A data frame, or a list of dicts, as a Markdown table."""
    table = pd.DataFrame(rows)
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def show(title: str, rows: Any) -> None:
    """Prints such a table with a caption."""
    print(f"\n**{title}**\n\n{markdown(rows)}", flush=True)


def run_tables(description: str, *functions: Any, drawn: Any = None) -> None:
    """Calls the functions that the command line names, or else all of them.

    The function `drawn` is given the file that `--plot` names.
    """
    tables = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; by default all")
    if drawn:
        parser.add_argument("--plot", help=f"draw the table {drawn.__name__} into this file")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"unknown table {unknown.pop()!r}; choose from {', '.join(tables)}")
    for function in map(tables.get, arguments.tables or tables):
        function(*([arguments.plot] if function is drawn else []))
