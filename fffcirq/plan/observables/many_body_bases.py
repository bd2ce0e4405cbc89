"""Adds bases for many-body observables to the energy's schedule."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np

from fffcirq._support.error_model import Prediction
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.selection import solve_proxy
from fffcirq.design.many_body.harmonics import Harmonics
from fffcirq.design.many_body.model import ManyBodyModel
from fffcirq.design.many_body.search import OrbitGoal, Orbits, OrbitSearch
from fffcirq.design.many_body.solve import MAX_DENSE
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.design.search import until_stopped
from fffcirq.plan.compiler import solved_proxy
from fffcirq.plan.methods.options import Options
from fffcirq.plan.observables.bases import extended, for_a_job, priced_observables, random_bases
from fffcirq.plan.observables.coefficients import Targets
from fffcirq.plan.observables.many_body import REDUNDANCY, ManyBody, stacked
from fffcirq.plan.observables.many_body_outlook import LEAST_REDUNDANCY, worthwhile_redundancy
from fffcirq.plan.observables.operators import Observable
from fffcirq.plan.observables.solvers import Fit
from fffcirq.plan.schedule.schedule import Schedule, with_shares

WORST = 8.0  # The search's p for the worst of the squared errors.
TOTAL = 1.0  # Its p for their sum.

_HARTREE_FOCK = 0.05  # Its weight beside the proxy, since a VQE starts there.
# The weight of all determinants alike: about the error bar's allowance in a run of 10,000 shots.
# Ten times as much costs LiH's commutators 7% more shots, and halves the steps of an iteration.
_MIXING_IF_DENSE = 1e-3
_MIXING_IF_ITERATIVE = 1e-2
_SEARCH_GAIN = 10.0  # Roughly: the shots in random bases, over those in the turned ones.
# To which a smaller group may raise the unknowns, so as to need fewer circuits. An iteration then
# takes about two seconds.
_MOST_UNKNOWNS_FOR_FEWER_BASES = 3000
_IDLE_SHARE = 0.01  # Of the shots, for the energy's settings if it has no precision.
_MOST_ORBIT_ITERATIONS = 60  # At most, by default. For LiH's commutators, 160 save 6% more.
_WORK = 8e11  # Multiplications for the whole search, by default: about a minute.
_STEPS_A_SOLVE = 300  # For that estimate: 100 on random operators, whose products are slower.


def model_states(integrals: Integrals, counts: tuple[int, ...], options: Options) -> np.ndarray:
    """Returns the proxy and a little Hartree-Fock, as the states of a `ManyBodyModel`."""
    with single_threaded():
        proxies = solved_proxy(integrals, counts, options), solve_proxy("hf", integrals, counts)
        states = np.array([proxy.ci_matrix(counts) for proxy in proxies])
    return np.sqrt([1 - _HARTREE_FOCK, _HARTREE_FOCK])[:, None, None] * states


def _orbit_count(own: Harmonics, symmetry: Symmetry, redundancy: float) -> int:
    """Returns how many orbits to take, for about `redundancy` times the fewest bases that span.

    With few orbitals, a symmetry leaves far more than its even share of the coordinates.
    """
    kept = (symmetry.reduction(own) ** 2).sum(0)
    each = (kept[x.coordinates].sum() / (x.features.stop - x.features.start) for x in own.blocks)
    fewest = max(each, default=1)
    usual = redundancy * own.fewest_bases / symmetry.order
    return math.ceil(max(usual, min(redundancy, LEAST_REDUNDANCY) * fewest, 2))


def _iterations(own: Harmonics, *, orbits: int, unknowns: int, rows: int) -> int:
    """Returns as many iterations as `_WORK` allows, from sizes alone so that a seed decides."""
    product = 2 * rows * orbits * (own.width**2 + own.dimension * own.width ** (1 / own.bodies))
    work = orbits * own.width**2 * math.prod(own.shape)
    if unknowns <= MAX_DENSE:
        work += unknowns**2 * (orbits * own.width / 2 + unknowns / 6) + 6 * product
    else:
        work += 2 * _STEPS_A_SOLVE * product
    return min(int(_WORK / (work + 1)), _MOST_ORBIT_ITERATIONS)


def _leanest(own: Harmonics, symmetry: Symmetry, redundancy: float) -> Symmetry:
    """Returns the subgroup whose orbits take the fewest settings, if its solve is still quick."""
    most = max(symmetry.reduction(own).shape[0], _MOST_UNKNOWNS_FOR_FEWER_BASES)
    quick = [x for x in symmetry.subgroups() if x.reduction(own).shape[0] <= most]
    return min(quick, key=lambda x: (x.order * _orbit_count(own, x, redundancy), -x.order))


def _guessed_shots(goal: OrbitGoal, bases: np.ndarray) -> float:
    """Guesses the shots of a run, from those that the search's random start would need."""
    start = Orbits(goal, bases, np.zeros(len(bases)))
    return start.costs.max() / _SEARCH_GAIN if np.isfinite(start.value) else 0.0


def _mixing(options: Options, unknowns: int) -> float:
    """Returns the weight of all determinants alike."""
    if options.mixing is not None:
        return max(options.mixing, _MIXING_IF_DENSE / 10)
    return _MIXING_IF_DENSE if unknowns <= MAX_DENSE else _MIXING_IF_ITERATIVE


def searched(
    energy: Schedule,
    observables: Sequence[ManyBody],
    precisions: np.ndarray,
    states: np.ndarray,
    options: Options,
    power: float = WORST,
    also: Sequence[ManyBody] = (),
    energy_share: float = _IDLE_SHARE,
    stopping: Callable[[], AbstractContextManager] = until_stopped,
) -> Schedule:
    """Returns the energy's schedule with new bases for the observables, given most of the shots.

    Args:
        states: The mixture to weight the bases for, from `model_states`.
        options: With a pricing, the bases suit a run to the precisions, or one of its `shots`.
        power: `WORST` or `TOTAL`: what to minimise of the squared errors over their precisions.
        also: Observables that the bases span as cheaply, but are not turned for.
        energy_share: The shots of the energy's settings, against those of the new ones.
        stopping: Gives the context of the search, which says what a deadline or Ctrl-C does.
    """
    own, rows = stacked([*observables, *also])
    space = OneBodySpace(own.n_modes, "separate" if len(own.counts) == 2 else "mixed", real=False)
    symmetry = Symmetry.of(own, rows)

    def begun(symmetry: Symmetry, redundancy: float) -> tuple[OrbitGoal, np.ndarray]:
        """Returns the goal for orbits of this group, and random bases to start from."""
        targets = rows[: len(observables)] @ symmetry.reduction(own).T
        mixing = _mixing(options, unknowns=targets.shape[1])
        averaged = symmetry.averaged(own, states)
        model = ManyBodyModel(own.bodies, symmetry, len(energy.settings), averaged, mixing)
        count = _orbit_count(own, symmetry, redundancy)
        bases = random_bases(space, count, np.random.default_rng(options.seed))
        return OrbitGoal(space, own, model, targets / precisions[:, None], power), bases

    with single_threaded():
        goal, bases = begun(symmetry, REDUNDANCY)
        if goal.targets.any() and (priced := priced_observables(space, options)):
            shots = priced.shots or _guessed_shots(goal, bases)
            redundancy = worthwhile_redundancy(own, priced, shots)
            if redundancy < REDUNDANCY:
                symmetry = _leanest(own, symmetry, redundancy)
                goal, bases = begun(symmetry, redundancy)
            even_share = priced.even_share(len(bases) * symmetry.order, shots)
            goal = dataclasses.replace(goal, even_share=max(even_share, goal.even_share))
        count = len(bases)
        shares = np.full(count, 1 / count)
        iterations = options.iterations or _iterations(
            own, orbits=count, unknowns=goal.targets.shape[1], rows=len(goal.targets)
        )
        if iterations and goal.targets.any():
            start = Orbits(goal, bases, np.zeros(count))
            search = OrbitSearch(start, iterations, options.deadline, options.progress)
            with stopping():
                search.run()
            bases = search.best.bases
            shares = search.best.shares
    fractions = np.repeat(shares, symmetry.order) / symmetry.order
    fractions = np.concatenate([energy_share * energy._inner.forecast.fractions, fractions])
    wider = extended(energy._inner.shares, space, symmetry.orbits(own, bases), fractions)
    return with_shares(energy, wider, goal.model)


def balanced(
    schedule: Schedule, observables: Sequence[Observable], precisions: np.ndarray, options: Options
) -> tuple[Schedule, np.ndarray]:
    """Returns the schedule with the share that the energy needs, and each observable's shots."""
    shares = schedule._inner.shares
    fractions = schedule._inner.forecast.fractions
    with single_threaded():
        expected = Targets(schedule, observables).expected(Fit(fractions))
    squares = precisions[:, None] ** 2
    prediction = Prediction(expected.variances / squares, expected.unseen / squares)
    is_energy = np.array([not share.fragment.is_zero for share in shares])
    factors = np.where(is_energy, np.geomspace(1, 1e5, 100)[:, None], 1.0)
    choices = factors * fractions / (factors @ fractions)[:, None]
    best = min(choices, key=lambda choice: prediction.shots(choice, 1.0).max())
    priced = priced_observables(schedule._inner.space, options)
    best = for_a_job(priced, best, prediction.shots(best, 1.0).max())
    reshared = extended(shares, schedule._inner.space, bases=np.zeros((0, 0, 0)), fractions=best)
    return with_shares(schedule, reshared), prediction.shots(best, 1.0) + 1
