"""One case of a study: compile once, then score and sample at each precision."""

import dataclasses
import math
import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fffcirq._support.billing.pricing import Pricing, pricing_label
from fffcirq._support.errors import warn
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.named import ANSATZE
from fffcirq.chemistry.algebra.amplitudes import MAX_OUTCOME_QUBITS
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.problem import Problem, resolve
from fffcirq.chemistry.proxies import ci_matrix
from fffcirq.chemistry.proxies.solvers import solve_fci
from fffcirq.plan.compiler import compile_measurements
from fffcirq.plan.observables.coefficients import energy_rows
from fffcirq.plan.schedule.schedule import Schedule
from fffcirq.plan.schedule.sizes import network_sizes
from fffcirq.studies.baselines import BASELINES, grouped
from fffcirq.studies.bills import (
    MOST_RUNS,
    DeviceTiming,
    bill_columns,
    device_seconds,
    simulated_bills,
)
from fffcirq.studies.repeats import ValueDistribution, simulate
from fffcirq.studies.table import Row
from fffcirq.studies.vqe_budget import predict_vqe_bill

_MAX_DETERMINANTS = 2 * 10**6  # Water in 6-31G has 1.7 million, and takes 0.3 s for each setting.
# Of all settings together. Past this, each distribution is found again when it is needed.
_MAX_STORED_OUTCOMES = 2**25


@dataclasses.dataclass(frozen=True)
class Case:
    """Everything that decides a case's rows, besides its problem."""

    system: str
    scale: float
    method: str
    proxy: str
    seed: int
    precisions: tuple[float, ...]
    repeats: int
    timing: DeviceTiming
    ansatz: str | None = dataclasses.field(default=None, repr=False)  # A file name holds the repr.
    pricing: Pricing | None = dataclasses.field(default=None, repr=False)  # With one precision.

    def rows(self, columns: Mapping[str, object]) -> list[Row]:
        """Returns a row for each precision, with the case's own columns and those given."""
        own = {name: getattr(self, name) for name in ("system", "scale", "method", "proxy", "seed")}
        if self.pricing is not None:
            own.update(pricing=pricing_label(self.pricing), unit=self.pricing.unit)
        return [{**own, "precision": p, "source": "measured", **columns} for p in self.precisions]

    def failed(self, error: BaseException) -> list[Row]:
        """Returns the rows that report a failure."""
        return self.rows({"error": f"{type(error).__name__}: {error}"})


def run_case(case: Case, problem: Problem) -> list[Row]:
    """Runs a case, and returns its rows. They are the same in any process."""
    with single_threaded():
        if case.method in BASELINES:
            return _baseline_rows(case, problem)
        return _schedule_rows(case, problem)


def _baseline_rows(case: Case, problem: Problem) -> list[Row]:
    """Returns the rows for a method in qubit space, which has costs and no circuits."""
    groups = grouped(
        problem,
        method=case.method,
        proxy=case.proxy,
        seed=case.seed,
        pricing=case.pricing,
        precision=min(case.precisions),
    )
    cost = groups.cost
    rows = case.rows({"qubits": problem.n_qubits, "settings": cost.settings})
    for row in rows:
        shots = max(math.ceil(cost.predicted_cost / row["precision"] ** 2), 1)
        row.update(
            predicted_cost=cost.predicted_cost,
            exact_cost=cost.exact_cost,
            shots=shots,
            device_seconds=device_seconds(case.timing, cost.settings, [shots], depths=[0]),
            predicted_error=math.sqrt(max(cost.predicted_cost, 0) / shots),
            exact_error=math.sqrt(max(cost.exact_cost, 0) / shots),
        )
        if groups.tariff is not None:
            needed = cost.exact_cost / row["precision"] ** 2
            row.update(bill_columns("predicted", [groups.bill(shots, needed=shots)]))
            row.update(bill_columns("run", [groups.bill(shots, needed=needed)]))
            row["fractions"] = groups.fractions.tolist()
    return rows


def _ground_state(problem: Problem) -> ci_matrix.CiProxy | None:
    """Solves for the exact ground state; None if that is too large."""
    integrals, counts = resolve(problem, n_electrons=None)
    space = integrals.space
    fits = ci_matrix.solver_bytes(space, counts) <= ci_matrix.MAX_CI_BYTES
    quick = ci_matrix.sector_dimension(space, counts) <= _MAX_DETERMINANTS
    return (
        solve_fci(integrals, counts)
        if fits and quick and space.n_modes <= MAX_OUTCOME_QUBITS
        else None
    )


def _schedule_rows(case: Case, problem: Problem) -> list[Row]:
    """Compiles the case's schedule, and returns its forecasts and scores at each precision."""
    has_budget = case.method == "auto" or case.pricing is not None
    schedule = compile_measurements(
        problem,
        method=case.method,
        proxy=case.proxy,
        seed=case.seed,
        precision=min(case.precisions) if has_budget else None,
        pricing=case.pricing,
    )
    gates, depths = network_sizes(schedule.settings)
    state = _ground_state(problem)
    rows = case.rows(
        {"qubits": problem.n_qubits, "settings": len(gates), "two_qubit_gates": max(gates)}
    )
    for row in rows:
        shots = schedule.shots_for(row["precision"])
        row.update(
            predicted_cost=schedule.predicted_cost,
            shots=shots,
            device_seconds=device_seconds(
                case.timing, len(gates), schedule.allocate(shots), depths
            ),
            predicted_error=schedule.predicted_error(shots),
        )
        label = f"{case.system} {case.scale} {case.method} {case.proxy} {row['precision']}"
        rng = np.random.default_rng([case.seed, zlib.crc32(label.encode())])
        if state is not None:
            row.update(_score(schedule, state, shots, case.repeats, rng))
        if case.pricing is not None:
            row.update(bill_columns("predicted", [schedule.bill_for(row["precision"])]))
            if state is not None and (runs := min(case.repeats, MOST_RUNS)):
                bills = simulated_bills(schedule, state, row["precision"], runs, rng)
                row.update(bill_columns("run", bills))
            row["fractions"] = schedule._inner.forecast.fractions.tolist()
        if case.ansatz is not None:
            row.update(_vqe_columns(case.ansatz, problem, schedule, row["precision"], case.seed))
    return rows


def _vqe_columns(
    name: str, problem: Problem, schedule: Schedule, tolerance: float, seed: int
) -> Row:
    """Returns the forecast for a whole VQE with the named ansatz."""
    try:
        bill = predict_vqe_bill(schedule, ANSATZE[name](problem), tolerance=tolerance, seed=seed)
    except ValueError as error:
        warn(f"no VQE is predicted: {error}")
        return {"ansatz": name, "vqe_shots": None}
    columns: Row = {"ansatz": name, "vqe_shots": bill.shots}
    if bill.amount is not None:
        columns.update(vqe_jobs=bill.jobs, vqe_circuits=bill.circuits, vqe_bill=bill.amount)
    return columns


class _ExactOutcomes(NamedTuple):
    """For each setting in a known state: its fragment, its outcomes, and their first moments."""

    fragments: list[Fragment]
    distributions: Iterable[ValueDistribution]
    means: np.ndarray
    variances: np.ndarray


def _exact_outcomes(
    schedule: Schedule, state: ci_matrix.CiProxy, coefficients: np.ndarray | None
) -> _ExactOutcomes:
    """Finds the settings' outcomes, for refitted coefficients or else for the schedule's own."""
    fragments = [rows.fragment for rows in energy_rows(schedule, coefficients) if rows.fragment]
    size = len(fragments) * sum(matrix.size for _, matrix in state.parts)
    for_moments: Iterable[ValueDistribution] = map(state.distribution, fragments)
    distributions: Iterable[ValueDistribution] = map(state.distribution, fragments)
    if size <= _MAX_STORED_OUTCOMES:
        for_moments = distributions = list(distributions)
    means = []
    variances = []
    for probabilities, values in for_moments:
        mean = probabilities @ values
        means.append(mean)
        variances.append(probabilities @ (values - mean) ** 2)
    return _ExactOutcomes(fragments, distributions, np.array(means), np.array(variances))


def _score(
    schedule: Schedule,
    state: ci_matrix.CiProxy,
    shots: int,
    repeats: int,
    rng: np.random.Generator,
) -> Row:
    """Returns the exact cost, and the errors of one round with a run's own coefficients."""
    forecast = schedule._inner.forecast
    allocation = schedule.allocate(shots)
    exact = _exact_outcomes(schedule, state, coefficients=None)
    energy = schedule.constant + exact.means.sum()
    columns = {"exact_energy": energy, "exact_cost": np.sum(exact.variances / forecast.fractions)}
    refitted = forecast.refit(shots)[0]
    if refitted is not None:
        exact = _exact_outcomes(schedule, state, refitted)
    columns["exact_error"] = np.sqrt(np.sum(exact.variances / np.array(allocation, float)))
    if repeats:
        pseudocounts = schedule._inner.pseudocounts_of(exact.fragments)
        runs = simulate(
            schedule.constant, pseudocounts, exact.distributions, allocation, repeats, rng
        )
        misses = abs(runs.energies - energy)
        observed = np.sqrt(np.mean(misses**2))
        spread = np.std(misses**2) / (2 * observed * np.sqrt(repeats)) if observed else 0
        columns.update(
            observed_error=observed,
            observed_error_std=spread,
            stated_error=runs.std_errors.mean(),
            coverage=np.mean((runs.lows - 1e-12 <= energy) & (energy <= runs.highs + 1e-12)),
        )
    return {name: float(value) for name, value in columns.items()}
