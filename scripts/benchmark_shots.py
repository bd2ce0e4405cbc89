"""The shots that runs take in the states of a VQE, and how well their intervals cover.

Every run starts afresh, with nothing learnt from an earlier one.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import cirq
import numpy as np
import pandas as pd
from common import show
from matplotlib.figure import Figure
from vqe_states import LARGE, STAGES, Molecule, StateSampler

import fffcirq

NOISE = 0.01
HARD = {"core hole": ("core hole", 0.0), "noisy": ("ground", NOISE)}


def schedule_for(name: str, molecule: Molecule, method: str, folder: Path | None) -> Any:
    """The method's schedule, from `folder` if an earlier call left it there."""
    path = folder and folder / f"{name}-{method}.npz"
    if path and path.exists():
        return fffcirq.load_schedule(path)
    schedule = fffcirq.compile_measurements(molecule.problem, method=method)
    if path:
        schedule.save(path)
    return schedule


def runs(
    schedule: Any,
    device: cirq.Sampler,
    circuit: cirq.Circuit,
    energy: float,
    count: int,
    **budget: Any,
) -> list[dict[str, Any]]:
    """One row for each run."""
    estimator = fffcirq.Estimator(device, schedule, circuits_per_batch=1000, remember=False)
    rows = []
    for _ in range(count):
        start, estimate = time.process_time(), estimator.run(circuit, **budget)
        low, high = estimate.confidence_interval()
        rows.append(
            {
                "shots": estimate.shots,
                "seconds": time.process_time() - start,
                "miss": estimate.energy - energy,
                "stated": estimate.std_error,
                "covered": 100.0 * (low <= energy <= high),
            }
        )
    return rows


def measure(arguments: argparse.Namespace) -> pd.DataFrame:
    """Every run of every case. Those with fixed shots take what `shots_for` predicts."""
    rows = []
    states = HARD if arguments.hard else {stage: (stage, 0.0) for stage in STAGES}
    for name in arguments.molecules:
        molecule = Molecule(name)
        for method in arguments.methods:
            schedule = schedule_for(name, molecule, method, arguments.schedules)
            predicted = schedule.shots_for(arguments.precision)
            for label, (state, noise) in states.items():
                case = {"molecule": name, "method": method, "state": label, "predicted": predicted}
                case["limit"] = molecule.variance(state) / arguments.precision**2
                case["ideal"], seed = np.nan, arguments.seed + len(rows)
                if (
                    name in LARGE and not noise
                ):  # Every setting's distribution would fill the memory.
                    circuit = molecule.circuit(state)
                    bench = (
                        fffcirq.SectorSampler(seed=seed),
                        circuit,
                        schedule.exact_energy(circuit),
                    )
                else:
                    device = StateSampler(schedule, molecule, state, noise, seed)
                    bench = device, cirq.Circuit(), device.energy
                    case["ideal"] = (
                        schedule.exact_cost(molecule.vector(state)) / arguments.precision**2
                    )
                for kind, count, budget in (
                    ("precision", arguments.runs, {"precision": arguments.precision}),
                    ("fixed", arguments.fixed_runs, {"shots": predicted}),
                ):
                    rows += [
                        case | {"budget": kind} | r for r in runs(schedule, *bench, count, **budget)
                    ]
    return pd.DataFrame(rows)


def spent(table: pd.DataFrame) -> pd.DataFrame:
    """Thousands of shots by molecule and state, with a column for the limit and each method."""
    usual = table[(table["budget"] == "precision") & table["state"].isin(STAGES)]
    keys = ["molecule", "state"]
    shots = usual.pivot_table("shots", keys, "method", sort=False)
    return usual.groupby(keys, sort=False)[["limit"]].mean().join(shots) / 1e3


def report_shots(table: pd.DataFrame) -> None:
    """Prints the shots, and the predictions."""
    shots = spent(table)
    cells = shots.round(1).apply(lambda row: " / ".join(f"{x:.3g}" for x in row), axis=1)
    grid = cells.unstack(sort=False).reset_index()
    show(f"Thousands of shots: {' / '.join(shots.columns)}", grid)
    show("Geometric means", [np.exp(np.log(shots.drop(columns="limit")).mean()).to_dict()])
    early = shots[shots.index.get_level_values("state").isin(STAGES[:4])]
    ratios = early.drop(columns="limit").div(early["limit"], axis=0)
    show("Over the limit, in the first four states", [np.exp(np.log(ratios).mean()).to_dict()])
    ground = table.query("budget == 'precision' and state == 'ground'")
    columns = ["predicted", "shots", "ideal", "seconds"]
    show(
        "In the ground state",
        ground.groupby(["molecule", "method"], sort=False)[columns].mean().reset_index(),
    )


def report_coverage(table: pd.DataFrame) -> None:
    """Prints the coverage and the bias."""
    rows = []
    kinds = table["state"].where(table["state"].isin(HARD), "all six")
    for (method, budget, kind), group in table.groupby(["method", "budget", kinds], sort=False):
        scores = group["miss"] / group.groupby(["molecule", "state"])["stated"].transform("mean")
        rows.append(
            {
                "method": method,
                "budget": budget,
                "states": kind,
                "runs": len(group),
                "coverage (%)": group["covered"].mean(),
                "worst case (%)": group.groupby(["molecule", "state"])["covered"].mean().min(),
                "bias / error bar": f"{scores.mean():.3f} ± {scores.sem():.3f}",
            }
        )
    show("95% intervals", rows)


def draw(shots: pd.DataFrame, precision: float, path: str) -> None:
    """A panel a molecule: each method's shots along a VQE, above the limit."""
    names = shots.index.unique("molecule")
    figure = Figure(figsize=(1.2 + 1.75 * len(names), 3.7), dpi=130, layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    styles = [("#0072B2", "o"), ("#D55E00", "s"), ("#009E73", "^")]
    for name, axes in zip(names, panels, strict=True):
        rows = 1e3 * shots.loc[name]
        axes.bar(rows.index, rows["limit"], color="0.85", label="Var(H)/ε²: the least possible")
        for method, (colour, marker) in zip(rows.columns[1:], styles, strict=False):
            axes.plot(rows.index, rows[method], marker, color=colour, label=method)
        axes.set(title=name, yscale="log", ylim=(1e3, 1.5e3 * shots.max(axis=None)))
        axes.tick_params("x", labelrotation=90)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.9")
        axes.set_axisbelow(True)
    panels[0].set_ylabel(f"shots spent to reach {1e3 * precision:g} mHa")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "molecules",
        nargs="*",
        default=["H4", "H6", "LiH", "BeH2", "H2O"],
        help=f"also {', '.join(LARGE)}",
    )
    add("--methods", nargs="+", default=["f3-lr-full", "auto"])
    add("--runs", type=int, default=20, help="runs to a precision, in each case")
    add("--fixed-runs", type=int, default=0, help="runs with fixed shots, in each case")
    add("--hard", action="store_true", help="instead: a 1%% core hole; 1%% random outcomes")
    add("--precision", type=float, default=1.6e-3)
    add("--seed", type=int, default=0)
    add("--schedules", type=Path, help="a folder to keep the schedules in, for the next call")
    add("--csv", help="save every run here")
    add("--plot", help="draw the shots into this file")
    arguments = parser.parse_args()
    table = measure(arguments)
    if arguments.csv:
        table.to_csv(arguments.csv, index=False)
    report_coverage(table)
    if not arguments.hard:
        report_shots(table)
    if arguments.plot and not arguments.hard:
        draw(spent(table), arguments.precision, arguments.plot)


if __name__ == "__main__":
    main()
