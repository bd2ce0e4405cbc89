"""The shots of a whole VQE, from rehearsals of the minimiser's own search."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from fffcirq._support.checks import integer, positive
from fffcirq._support.errors import SamplingWarning
from fffcirq._support.progress import silent
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.ansatz import Ansatz, as_ansatz, proxy_of
from fffcirq.algorithms.vqe.commutators import commutator_step
from fffcirq.algorithms.vqe.penalty import Penalty
from fffcirq.algorithms.vqe.search import MAX_STEPS, TOLERANCE, Search
from fffcirq.algorithms.vqe.steps import Step
from fffcirq.execution.backends.choosing import check_simulation, fastest_simulator
from fffcirq.execution.estimator import Estimator
from fffcirq.plan.schedule.schedule import Schedule, check_schedule

_TYPICAL = 0.05  # In radians, on each parameter: a state by which the simulator is chosen.
_SAMPLED = 4  # States of each step, whose simulated runs show what a refit gains.
_PROBE = 10_000  # Shots in that state. They show other electron counts down to about 0.03%.


def _strays(estimator: Estimator, ansatz: Ansatz) -> bool:
    """Whether shots of a typical state differ in their electron counts."""
    params = ansatz.params(ansatz.start + _TYPICAL)
    result = estimator.run(ansatz.circuit, params, shots=_PROBE, qubits=ansatz.qubits)
    return len(result.electron_counts) > 1


def _rehearsed(
    schedule: Schedule, ansatz: Ansatz, search: Search, penalty: Penalty, rng: Any
) -> int:
    """One search, on exact energies with normal noise of the variance that shots would have.

    A step of commutators has one state, so that is simply sampled. So is a circuit that changes
    the electron counts, because its penalty comes from the shots.
    """
    forecast = schedule._inner.forecast
    steps = list[Step]()
    unseen = forecast.own.costs(forecast.fractions)[1]
    typical = ansatz.resolved(ansatz.start + _TYPICAL)
    seed = int(rng.integers(2**31))
    simulator = fastest_simulator([typical], schedule.n_qubits, ansatz.qubits, seed, np.complex64)
    estimator = Estimator(simulator, schedule, remember=False)
    strays = penalty.counts and _strays(estimator, ansatz)
    wider: Estimator | None = None
    while len(steps) < MAX_STEPS and not (plan := search.plan(steps)).is_last:
        if plan.widening:
            if wider is None:
                wider = Estimator(simulator, search.commutators.schedule(silent, None))
            params = [ansatz.params(plan.points[0])]
            shots = plan.shots.tolist()
            result = wider.run(ansatz.circuit, params, shots=shots, qubits=ansatz.qubits)
            steps.append(commutator_step(plan, result, search.commutators))
            continue
        if strays:
            points = [*map(ansatz.params, plan.points)]
            shots = plan.shots.tolist()
            result = estimator.run(ansatz.circuit, points, shots=shots, qubits=ansatz.qubits)
            steps.append(Step(plan, *penalty.added_to(result), result.shots))
            continue
        found = (schedule.exact_moments(ansatz.resolved(x), ansatz.qubits) for x in plan.points)
        means, variances = map(np.array, zip(*found, strict=True))
        costs = variances @ (1 / forecast.fractions)
        stated = (costs + unseen / plan.shots) / plan.shots
        if forecast.refitter is not None:
            most = np.argsort(-plan.shots)[:_SAMPLED]
            points = [*map(ansatz.params, plan.points[most])]
            shots = plan.shots[most].tolist()
            options: Any = {"qubits": ansatz.qubits, "proxy": proxy_of(ansatz)}
            sampled = estimator.run(ansatz.circuit, points, shots=shots, **options)
            share = np.mean(sampled.std_error**2 / stated[most])
            costs = share * costs
            stated = share * stated
        energies = schedule.constant + rng.normal(means.sum(1), np.sqrt(costs / plan.shots))
        steps.append(Step(plan, energies, np.diag(stated), int(plan.shots.sum())))
    return sum(step.shots for step in steps)


def predict_vqe_shots(
    schedule: Schedule,
    circuit: Any,
    start: Any = None,
    *,
    tolerance: float = TOLERANCE,
    precision: float | None = None,
    qubits: Any = None,
    commutators: bool | None = None,
    rehearsals: int = 3,
    seed: int = 0,
) -> int:
    """Predicts the shots that `minimize_energy` takes with these arguments, on a noiseless device.

    Unlike the minimiser, this simulates the circuit, so past 26 qubits it needs ffsim, and
    has the limits of `SectorSampler`.

    Args:
        schedule: The schedule that the estimator will use.
        circuit: As in `minimize_energy`, as are the arguments up to `commutators`. Set
            `commutators` to False for a run that will have a gate set or mitigation.
        rehearsals: The number of simulated searches. The prediction uses their median.
        seed: Seeds their shot noise.
    """
    check_schedule(schedule)
    check_simulation(schedule.n_qubits, schedule._inner.counts)
    tolerance = positive(tolerance, "tolerance")
    final = schedule.shots_for(tolerance if precision is None else precision)
    rngs = np.random.default_rng(integer(seed, "seed")).spawn(integer(rehearsals, "rehearsals", 1))
    ansatz = as_ansatz(circuit, start, qubits, schedule)
    # Warnings would be of shots that are not the user's.
    with single_threaded(), warnings.catch_warnings(action="ignore", category=SamplingWarning):
        search = Search(ansatz, schedule, tolerance, 1, commutators)
        penalty = Penalty.of("electrons", ansatz, schedule)
        shots = [_rehearsed(schedule, ansatz, search, penalty, rng) for rng in rngs]
    return final + round(np.median(shots))
