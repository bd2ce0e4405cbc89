"""Time, peak memory and predicted cost from 8 to 116 qubits, each case in a process of its own."""

import argparse
import concurrent.futures
import resource
import sys
from typing import Any

import numpy as np
import pandas as pd
import pyscf.ao2mo
import pyscf.ci
from common import chain, mean_field, show, timed_compile

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import canonical_form
from fffcirq.chemistry.readers.paper import PAPER

_FIT_FROM_QUBITS = 40


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def measure(label: str, atoms: Any, basis: str) -> dict[str, Any]:
    """Compiles `f3-lr-full` from a mean field, then checks it against PySCF."""
    field = mean_field(atoms, basis=basis)
    schedule, seconds = timed_compile(field, method="f3-lr-full")
    peak = peak_gigabytes()
    c = field.mo_coeff
    h, g = canonical_form(schedule.problem()).chemist()
    h -= c.T @ field.get_hcore() @ c
    g -= pyscf.ao2mo.full(field.mol, c, compact=False).reshape(g.shape)
    cisd = pyscf.ci.CISD(field).run(conv_tol=1e-11, max_cycle=200)
    return {
        "System": label,
        "Qubits": schedule.n_qubits,
        "Settings": len(schedule.settings),
        "Compile (s)": seconds,
        "Peak GB": peak,
        "Cost of `lr`": fffcirq.compile_measurements(field, method="lr").predicted_cost,
        "Cost of F³": schedule.predicted_cost,
        "the truncation bound (Ha)": schedule.truncation_bound,
        "an integral's error (Ha)": max(abs(h).max(), abs(g).max()),
        "the CISD energy's error (Ha)": abs(schedule.predicted_energy - cisd.e_tot),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--atoms", type=int, nargs="*", default=[4, 8, 14, 20, 26, 32, 40, 50])
    parser.add_argument("--water", nargs="*", default=["cc-pvdz", "cc-pvtz"], metavar="BASIS")
    arguments = parser.parse_args()
    cases = [(f"H{atoms}", chain(atoms), "sto-3g") for atoms in arguments.atoms]
    cases += [(f"H2O {basis}", PAPER["H2O"]["geometry"], basis) for basis in arguments.water]
    with concurrent.futures.ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(measure, *zip(*cases, strict=True)))
    show("`f3-lr-full`, with costs in the proxy (Ha²)", table.iloc[:, :-3])
    largest = (f"{name} is at most {x:.1e}" for name, x in table.iloc[:, -3:].max().items())
    print(f"\nIn these rows, {', '.join(largest)}.")
    fitted = table[: len(arguments.atoms)].query(f"Qubits >= {_FIT_FROM_QUBITS}")
    if len(fitted) > 1:
        columns = ["Compile (s)", "Cost of `lr`", "Cost of F³"]
        slopes = np.polyfit(np.log(fitted["Qubits"]), np.log(fitted[columns]), 1)[0]
        title = f"Growth as a power of the qubits, for the chains from {_FIT_FROM_QUBITS} qubits"
        show(title, [dict(zip(columns, slopes, strict=True))])


if __name__ == "__main__":
    main()
