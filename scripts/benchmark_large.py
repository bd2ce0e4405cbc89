"""`joint-large` against `f3-lr-full` in full CI states, and its time and memory against size.

Each case runs in a process of its own. Seconds are CPU seconds.
"""

import argparse
import concurrent.futures
import time
from typing import Any

import numpy as np
import pandas as pd
import pyscf.fci
import pyscf.gto
import pyscf.scf
from benchmark_scaling import peak_gigabytes
from common import chain, show

import fffcirq
from fffcirq.optimization.error_model import shots_needed
from fffcirq.proxies.ci_matrix import Sector
from fffcirq.readers.paper import PAPER
from fffcirq.schedule.schedule import forecast_of, shares_of, space_of

SYSTEMS: dict[str, dict[str, Any]] = {
    "NH3": {"atom": PAPER["NH3"]["geometry"]},
    "H10": {"atom": chain(10)},
    "N2": {"atom": "N 0 0 0; N 0 0 1.1"},
    "N2-stretched": {"atom": "N 0 0 0; N 0 0 1.8"},
    "LiH-6-31G": {"atom": PAPER["LiH"]["geometry"], "basis": "6-31g"},
    "NH-triplet-6-31G": {"atom": "N 0 0 0; H 0 0 1.036", "basis": "6-31g", "spin": 2},
    "H2O-6-31G": {"atom": PAPER["H2O"]["geometry"], "basis": "6-31g", "symmetry": True},
    # Six Cartesian d functions, as the basis was defined.
    "BH-6-31Gdp": {
        "atom": "B 0 0 0; H 0 0 1.232",
        "basis": "6-31g**",
        "cart": True,
        "symmetry": "C2v",
    },
}
_PRECISION = 1.6e-3


def compiled(molecule: dict[str, Any], options: dict[str, Any]) -> tuple[Any, ...]:
    """The mean field, both schedules, and what compiling `joint-large` took."""
    mol = pyscf.gto.M(**{"basis": "sto-3g", "verbose": 0, **molecule})
    field = pyscf.scf.RHF(mol).run(conv_tol=1e-12)
    before, start = peak_gigabytes(), time.process_time()
    large = fffcirq.compile_measurements(field, **options)
    facts = {
        "qubits": large.n_qubits,
        "settings": len(large.settings),
        "seconds": time.process_time() - start,
        "peak GB": peak_gigabytes(),
        "added GB": peak_gigabytes() - before,
    }
    return field, fffcirq.compile_measurements(field, method="f3-lr-full"), large, facts


def judge(schedule: fffcirq.Schedule, matrix: np.ndarray) -> tuple[float, float, float, float]:
    """In a CI matrix: the energy, the cost and the shots. Last, the cost in its first entry."""
    sector, rows = Sector(space_of(schedule), schedule.n_electrons), []
    for share in shares_of(schedule):
        minors = {side: side.minors(share.fragment.orbitals[None])[0] for side in set(sector.sides)}
        up, down = (minors[side] for side in sector.sides)
        values = sector.values(share.fragment)
        states = (up.T @ matrix @ down) ** 2, np.outer(up[0], down[0]) ** 2
        means = [np.vdot(p, values) for p in states]
        spreads = [np.vdot(p, (values - m) ** 2) for p, m in zip(states, means, strict=True)]
        rows.append([means[0], *spreads, share.fraction])
    means, variances, determinant, fractions = np.transpose(rows)
    unseen = [
        g.unseen(mean) for g, mean in zip(forecast_of(schedule).pseudocounts, means, strict=True)
    ]
    cost, unseen, in_determinant = np.sum([variances, unseen, determinant] / fractions, axis=1)
    return (
        schedule.constant + means.sum(),
        cost,
        shots_needed(cost, unseen, _PRECISION),
        in_determinant,
    )


def measure(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """One system, judged in PySCF's full CI ground state."""
    field, fluid, large, facts = compiled(SYSTEMS[name], options)
    solver = pyscf.fci.FCI(field, singlet=field.mol.spin == 0)
    exact, matrix = solver.kernel(tol=1e-9, max_cycle=200)
    (_, _, before, hf_before), (energy, cost, shots, hf) = (
        judge(schedule, np.asarray(matrix)) for schedule in (fluid, large)
    )
    del facts["added GB"]
    return {
        "system": name,
        **facts,
        "predicted cost": large.predicted_cost,
        "cost": cost,
        "F³ shots": before,
        "shots": shots,
        "times fewer": before / shots,
        "in HF": hf_before / hf,
        "bias (Ha)": abs(energy - exact),
    }


def scale(atoms: int, options: dict[str, Any]) -> dict[str, Any]:
    """One hydrogen chain, with predicted costs only."""
    _, fluid, large, facts = compiled({"atom": chain(atoms)}, options)
    costs = {"F³ predicted": fluid.predicted_cost, "predicted": large.predicted_cost}
    return {"system": f"H{atoms}", **facts, **costs, "bound (Ha)": large.truncation_bound}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS, default=list(SYSTEMS))
    parser.add_argument("--atoms", type=int, nargs="*", default=[12, 14, 16, 20])
    parser.add_argument("--method", choices=fffcirq.METHODS, default="joint-large")
    parser.add_argument("--iterations", type=int)
    arguments = parser.parse_args()
    options = {"method": arguments.method, "iterations": arguments.iterations}
    with concurrent.futures.ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        if rows := [pool.submit(measure, name, options).result() for name in arguments.systems]:
            show("In the exact ground state", rows)
        if rows := [pool.submit(scale, atoms, options).result() for atoms in arguments.atoms]:
            show("Hydrogen chains", rows)
    if len(rows) > 1:
        table, columns = pd.DataFrame(rows), ["seconds", "added GB", "F³ predicted", "predicted"]
        slopes = np.polyfit(np.log(table["qubits"]), np.log(table[columns]), 1)[0]
        show("Exponents in the number of orbitals", [dict(zip(columns, slopes, strict=True))])


if __name__ == "__main__":
    main()
