"""Regenerates Tables I and II of Choi, Loaiza and Izmaylov, Quantum 7, 889, beside theirs."""

import argparse
import functools

import numpy as np
import openfermion
from common import cell, show, timed_compile

import fffcirq
from fffcirq.chemistry.readers.paper import PAPER
from fffcirq.studies import baseline_cost

METHODS = [method for method in fffcirq.METHODS if method in PAPER["H4"]["cost"]]
SIMPLE_BASELINES = "pauli", "qwc", "qwc-bk", "fc"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, help="1000 runs F³ to convergence")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--qubit-space-only", action="store_true", help="skip the other columns")
    options = vars(parser.parse_args())
    methods = [] if options.pop("qubit_space_only") else METHODS
    costs, variables, baselines, checks = [], [], [], {method: [] for method in methods}
    for name, published in PAPER.items():
        problem = fffcirq.molecule(name)
        state = fffcirq.state_vector(problem)
        if methods:
            matrix = openfermion.get_sparse_operator(problem.operator)
            energy = openfermion.expectation(matrix, state)
        for table in costs, variables, baselines:
            table.append({"Molecule": name})
        for method in methods:
            schedule, seconds = timed_compile(
                problem.operator, problem.n_electrons, method=method, **options
            )
            cost, theirs = schedule.exact_cost(state), published["cost"][method]
            costs[-1][method] = f"{cell(cost)} ({theirs})"
            error = abs(schedule.exact_energy(state) - energy)
            checks[method].append((100 * (cost / theirs - 1), error, seconds))
            if method in published["variables"]:
                each = problem.n_qubits // 2 if method.endswith("full") else 1
                count = each * (len(schedule.settings) - 1)
                variables[-1][method] = f"{count} ({published['variables'][method]})"
        baseline = functools.partial(baseline_cost, problem, seed=options["seed"])
        for method in "ics", "spp":
            found = baseline(method=method)
            baselines[-1][method] = f"{cell(found.exact_cost)} ({published['cost'][method]})"
            variables[-1][method] = f"{found.variables} ({published['variables'][method]})"
        baselines[-1].update({kind: baseline(method=kind).exact_cost for kind in SIMPLE_BASELINES})
        if problem.n_qubits <= 12:  # Larger ones would double the time.
            ties = [baseline(method="ics", seed=k).exact_cost for k in range(1, 4)]
            baselines[-1]["ics, other ties"] = f"{cell(min(ties))} to {cell(max(ties))}"
            baselines[-1]["ics, mixing 1e-6"] = baseline(method="ics", mixing=1e-6).exact_cost
    if methods:
        show("Table I: cost in the exact ground state (Ha²), with the paper's in brackets", costs)
    show("Table II: optimisation variables, with the paper's in brackets", variables)
    show("Pauli groupings: cost in the exact ground state, with the paper's in brackets", baselines)
    labels = "Most above the paper (%)", "Largest energy error (Ha)", "Slowest compile (s)"
    worst = [
        {"Method": f"`{method}`", **dict(zip(labels, np.max(rows, axis=0), strict=True))}
        for method, rows in checks.items()
    ]
    if worst:
        show("The worst cases over the nine molecules", worst)


if __name__ == "__main__":
    main()
