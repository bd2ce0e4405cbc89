"""`joint` within a depth or a number of gates, or for a noisy device."""

import contextlib
import math
import time
from collections.abc import Callable

import numpy as np

from fffcirq.chemistry.algebra.rotations import depth_of
from fffcirq.circuits.networks import best_route
from fffcirq.design.joint.conversion import bound_on
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.objective import Objective, resized_shots
from fffcirq.design.joint.search import JointSearch
from fffcirq.design.shallow.angles import LenientObjective
from fffcirq.design.shallow.noise import with_excitations
from fffcirq.design.shallow.search import GateGoal, GateSearch
from fffcirq.design.shallow.starts import brickworks, network_of_basis
from fffcirq.design.shares import cost, empty_fragment
from fffcirq.plan.methods.circuits import DoesNotFit, wired
from fffcirq.plan.methods.entry import Draft, Task

_MORE_BASES = 2  # Times the default, within a depth. More makes up for narrower bases, but slowly.
_TIME_TO_PRUNE = 0.7  # Of a time limit. More meets a tight limit oftener, from a worse start.


def _gates(task: Task, basis: np.ndarray) -> float:
    """Counts the Givens rotations in a basis's circuit; returns infinity if it is too deep."""
    space = task.integrals.space
    cap = task.options.max_depth
    network = best_route(empty_fragment(space, basis), task.options.layout, cap)[1]
    return len(network) if cap is None or depth_of(network) <= cap else math.inf


def _depth_binds(task: Task) -> bool:
    """Tells whether the circuit of a basis with no structure would exceed `max_depth`."""
    n = task.integrals.space.size
    return math.isinf(_gates(task, np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]))


def bases_wanted(task: Task, default: int) -> int:
    """Returns the number of settings to search over when the user gives none."""
    return default * _MORE_BASES if _depth_binds(task) else default


def _goal(task: Task, noiseless: Objective) -> GateGoal:
    """Returns what the search is after, under the task's limits and noise."""
    options = task.options
    rates = task.rates

    def objective(design: JointDesign, gates: float) -> Objective:
        mixture = noiseless.mixture
        shots = design.objective.shots
        if rates is not None:
            mixture = with_excitations(mixture, rates.excitations(gates))
        if shots is not None and np.isfinite(design.cost):
            shots = resized_shots(shots, needed=options.shots_for(design.cost))
        return type(design.objective)(
            mixture,
            noiseless.target,
            noiseless.mapper,
            shots,
            holds_fractions=noiseless.holds_fractions,
        )

    def is_exact(design: JointDesign) -> bool:
        _, missed = design.refined()
        return bound_on(missed) <= task.largest_bound

    limit = math.inf if options.mean_gates is None else options.mean_gates
    discards = 0.0 if rates is None else rates.discards
    return GateGoal(
        count=lambda basis: _gates(task, basis),
        objective=objective,
        is_exact=is_exact,
        mean_gates=limit,
        discards=discards,
    )


def small_design(
    task: Task, start: JointDesign, cold: bool, iterations: int, rng: np.random.Generator
) -> JointDesign:
    """Searches from `joint`'s start. Raises DoesNotFit if no exact design is within the limits."""
    options = task.options
    goal = _goal(task, start.objective)
    n = start.objective.n
    binds = _depth_binds(task)
    count = len(start.bases)
    if not (binds and cold):
        gates = np.mean([min(goal.count(basis), 3 * math.comb(n, 2)) for basis in start.bases])
        start = JointDesign(goal.objective(start, float(gates)), start.bases, start.fractions)
    prunes = goal.price(mean_gates=1) > 0
    free = not binds and (cold or not prunes)
    if free:
        resize = options.shots_for if options.has_budget else None
        share = iterations // 2 if prunes else iterations
        deadline = options.deadline
        if prunes and deadline is not None:
            deadline -= max(deadline - time.monotonic(), 0) * _TIME_TO_PRUNE
        start = JointSearch(start, share, deadline, options.progress, resize).run(rng, cold=cold)
        if not prunes:
            return start
    networks = [
        network_of_basis(basis) if np.isfinite(goal.count(basis)) else brickwork
        for basis, brickwork in zip(start.bases, brickworks(n, goal.count, count, rng), strict=True)
    ]
    search = GateSearch(goal, iterations, options.deadline, options.progress)
    objective = start.objective
    found = search.run(objective, networks, start.fractions, settled=free)
    if found is None and math.isinf(search.fewest):
        lenient = LenientObjective(
            objective.mixture,
            objective.target,
            objective.mapper,
            objective.shots,
            holds_fractions=objective.holds_fractions,
        )
        found = search.run(lenient, networks, start.fractions, settled=free)
    if found is not None:
        return found
    if math.isfinite(search.fewest):
        raise DoesNotFit(
            f"found no exact schedule within mean_gates={options.mean_gates:g}: the search got "
            f"down to {math.ceil(10 * search.fewest) / 10}. Raise it, max_settings or time_limit"
        )
    within = f" within max_depth={options.max_depth}" if binds else ""
    raise DoesNotFit(
        f"found no exact schedule of {count} settings{within}; raise "
        f"{'it or ' if binds else ''}max_settings"
    )


def _noisy_cost(draft: Draft) -> float:
    """Returns a draft's cost for each shot taken, under its planned noise if it has any."""
    noise = None if draft.wiring is None else draft.wiring.noise_of(draft.shares)
    if noise is None:
        return cost(draft.shares)
    kept, variances = noise
    return float(np.sum(variances / kept / [share.fraction for share in draft.shares]))


def cheaper(task: Task, fluid: Draft, search: Callable[[], Draft]) -> Draft:
    """Returns whichever of F³'s draft and the search's fits the limits for less."""
    drafts = []
    if len(fluid.shares) <= (task.options.max_settings or math.inf):
        with contextlib.suppress(DoesNotFit):
            drafts.append(wired(task, fluid))
    if len(fluid.shares) > 1 or not drafts:
        try:
            found = search()
            if not found.bound <= task.largest_bound:
                raise DoesNotFit("found no exact schedule; raise max_settings or the tolerance")
            drafts.append(wired(task, found))
        except DoesNotFit:
            if not drafts:
                raise
    return min(drafts, key=task.expense if task.priced else _noisy_cost)
