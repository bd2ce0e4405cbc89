"""The bill of one energy to 1.6 mHa, by each published pricing. No hardware is used.

Every run starts afresh, with nothing learnt from an earlier one.
"""

import functools
import itertools
from typing import Any

import cirq
import numpy as np
from common import cell, run_tables, show, timed_compile
from vqe_states import STAGES, Molecule

import fffcirq
from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.pricing import PRICINGS
from fffcirq.plan.schedule.sizes import bare_tariff

PRECISION = 1.6e-3
F3 = "f3-lr-full"
TUNED = "H4", "LiH", "H2O"
OTHERS = "H6", "BeH2", "NH2-"

molecule = functools.cache(Molecule)
seeds = itertools.count()


@functools.cache
def compiled(name: str, method: str, pricing: str | None) -> tuple[fffcirq.Schedule, float]:
    """A schedule, and the seconds that compiling it took."""
    return timed_compile(molecule(name).problem, method=method, pricing=pricing)


def runs(name: str, state: str, schedule: Any, count: int, **options: Any) -> list[fffcirq.Result]:
    """So many runs to the precision."""
    simulator = cirq.Simulator(seed=next(seeds), dtype=np.complex128)
    estimator = fffcirq.Estimator(simulator, schedule, remember=False, **options)
    circuit = molecule(name).circuit(state)
    return [estimator.run(circuit, precision=PRECISION) for _ in range(count)]


def mean_amount(results: list[fffcirq.Result]) -> float:
    """The mean of their bills."""
    return float(np.mean([result.bill.amount for result in results]))


def amount_apart(result: fffcirq.Result, pricing: str) -> float:
    """What a run with no pricing would cost: each circuit is a job, in each round."""
    tariff = bare_tariff(PRICINGS[pricing], result.schedule.settings)
    return sum(
        tariff[[k]].tier_bill(np.ones(1, int), shots).amount
        for each in result._experiment.records[0].rounds
        for k, shots in enumerate(each.taken)
    )


def f3_told_the_state(name: str, state: str, pricing: str) -> float:
    """The bill of F³ compiled for the true state, in one round with no shot to spare."""
    own = molecule(name)
    schedule = fffcirq.compile_measurements(own.problem, proxy=own.circuit(state), pricing=pricing)
    tariff = bare_tariff(PRICINGS[pricing], schedule.settings)
    wanted = schedule._inner.forecast.own.fractions(schedule.shots_for(PRECISION))
    shots = schedule._inner.forecast.own.shots(wanted, PRECISION)
    return tariff.bill(pack(tariff, shots * wanted)).amount


def _energies(title: str, names: tuple[str, ...], count: int) -> None:
    rows = []
    for name in names:
        unpriced = runs(name, "UCCSD", compiled(name, "auto", None)[0], count=3)
        for pricing, prices in PRICINGS.items():
            schedule, seconds = compiled(name, "auto", pricing)
            results = runs(name, "UCCSD", schedule, count)
            amounts = [result.bill.amount for result in results]
            rows.append(
                {
                    "Molecule": name,
                    "Pricing": f"{pricing}, {prices.unit}",
                    "`auto`": mean_amount(results),
                    "Its range": f"{cell(min(amounts))} to {cell(max(amounts))}",
                    "Its forecast": schedule.bill_for(PRECISION).amount,
                    "F³": mean_amount(runs(name, "UCCSD", compiled(name, F3, pricing)[0], 3)),
                    "`auto` with no pricing": np.mean([amount_apart(x, pricing) for x in unpriced]),
                    "Settings": len(schedule.settings),
                    "Jobs": np.mean([result.bill.jobs for result in results]),
                    "Shots": np.mean([result.shots for result in results]),
                    "Compile (s)": seconds,
                }
            )
    show(title, rows)


def energy() -> None:
    """Near the ground state."""
    _energies("The bill of one energy near the ground state", TUNED, count=20)


def others() -> None:
    """The same, for other molecules."""
    _energies("The same, for other molecules", OTHERS, count=4)


def states() -> None:
    """`auto` beside F³, in the six states."""
    rows = []
    for name, pricing in itertools.product(TUNED, PRICINGS):
        row = {"Molecule": name, "Pricing": f"{pricing}, {PRICINGS[pricing].unit}"}
        for state in STAGES:
            ours, theirs = (
                mean_amount(runs(name, state, compiled(name, method, pricing)[0], count=3))
                for method in ("auto", F3)
            )
            told = f3_told_the_state(name, state, pricing)
            row[state] = " / ".join(map(cell, (ours, theirs, told)))
        rows.append(row)
    show("The bill of `auto` / of F³ / of F³ that is told the state", rows)


def coverage() -> None:
    """Of runs with one round, two and more."""
    rows = []
    for name, count in ("H4", 200), ("LiH", 70):
        for pricing in "google", "ibm", "braket":
            schedule = compiled(name, "auto", pricing)[0]
            covered = []
            misses = []
            jobs = []
            for state in STAGES:
                exact = schedule.exact_energy(molecule(name).circuit(state))
                results = runs(name, state, schedule, count)
                intervals = np.array([result.confidence_interval() for result in results])
                covered.append((intervals[:, 0] <= exact) & (exact <= intervals[:, 1]))
                typical = np.mean([result.std_error for result in results])
                misses += [(result.energy - exact) / typical for result in results]
                jobs += [result.bill.jobs for result in results]
            rows.append(
                {
                    "Molecule": name,
                    "Pricing": pricing,
                    "Runs": len(jobs),
                    "Jobs a run": np.mean(jobs),
                    "Coverage (%)": 100 * np.mean(covered),
                    "Lowest state (%)": 100 * np.mean(covered, axis=1).min(),
                    "Bias (σ)": f"{np.mean(misses):.2f} ± {np.std(misses) / len(jobs) ** 0.5:.2f}",
                }
            )
    show("Coverage of the 95% confidence intervals, over the six states", rows)


if __name__ == "__main__":
    run_tables(__doc__, energy, others, states, coverage)
