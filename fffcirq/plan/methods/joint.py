"""The `joint` method: its limits, its search, and its guarantee to match F³."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from fffcirq._support.checks import memory
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.conversion import design_from_shares, shares_from_design
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.features import MAX_JOINT_ORBITALS
from fffcirq.design.joint.learning import NO_TRIALS, TRIALS
from fffcirq.design.joint.lineup import Lineup, cheapest_lineup
from fffcirq.design.joint.mixture import build_mixture
from fffcirq.design.joint.objective import Objective
from fffcirq.design.joint.orbits import distinct_orbits, expanded, reduced, shared_symmetry
from fffcirq.design.joint.refit import CiPrior
from fffcirq.design.joint.search import JointSearch
from fffcirq.design.large.effort import default_bases
from fffcirq.design.large.symmetry import OrbitalSymmetry
from fffcirq.design.priced import PricedRun
from fffcirq.design.shares import SHOTS_A_BASIS, Share, cost
from fffcirq.plan.methods import shallow
from fffcirq.plan.methods.circuits import DoesNotFit
from fffcirq.plan.methods.entry import Draft, Method, Task
from fffcirq.plan.methods.fluid import baseline
from fffcirq.plan.methods.options import SPECIFIC, Options

# By orbitals: more iterations trade compile time for cost. Counts, not seconds, repeat exactly.
_JOINT_ITERATIONS = {2: 200, 3: 600, 4: 2000, 5: 3000, 6: 5000, 7: 1000, 8: 700, 9: 400, 10: 300}
# The same under a pricing, for less time than the job takes. They leave the cost 1% to 5% higher.
_PRICED_ITERATIONS = {2: 150, 3: 300, 4: 500, 5: 400, 6: 175, 7: 280, 8: 260, 9: 220, 10: 180}
_ITERATIONS_BY_SYMMETRY = 0.5  # The power of the group's order by which an iteration is quicker.
_USUAL_F3_SHOTS = 2e5  # The usual iterations are for a run that takes F³ this many shots.
# Other runs get the cube root of the ratio, within these bounds.
_LEAST_EFFORT = 0.1
_MOST_EFFORT = 1.5
_MOST_PRICED_EFFORT = 5.0
_FEWEST_PRICED_ITERATIONS = 120  # Equal shares in few bases start far from their minimum.
_THREADS_PAY_FROM_ORBITALS = 7  # Below this, handing work to a thread takes longer than the work.
USUAL_GAIN = 10  # Over F³: only a first guess at the size of the run.
# For a run, by orbitals: the most bases, against the default. Spare ones give a refit more freedom,
# but each takes time in every refit, and a few shots in every round.
_SPARE_MULTIPLES = {2: 3, 3: 3, 4: 3, 5: 2.5, 6: 2.5, 7: 2}
_PRICED_MULTIPLE = 1.5  # For more orbitals, under a pricing: it leaves room for whole orbits.
_MOST_OUTCOMES_TO_LEARN_FROM = 10**6  # Over all bases. More would take minutes in every run.
_MOST_BASES = 4  # Times the default. Further bases gain less than the time they take would.


def fewest_bases(n: int) -> int:
    """Returns how many generic bases it takes to span all two-body integrals of n orbitals.

    The count is set by their opposite-spin pairs.
    """
    return math.ceil((n + 1) * (n + 2) / 4)


def limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Refuses an operator, size or warm start that the method cannot handle."""
    n = space.size
    if not space.is_real_spin_free:
        raise ValueError(
            "method 'joint' needs a real spin-free operator, with (pq|rs) = (qp|rs); this one is "
            "complex, spin-dependent or less symmetric. Use method 'f3-lr-full'"
        )
    if n > MAX_JOINT_ORBITALS:
        needed = 40 * (n**4 / 4) ** 2 + 50 * n * n * math.comb(n, n // 2) ** 2
        raise ValueError(
            f"method 'joint' is limited to {2 * MAX_JOINT_ORBITALS} qubits; {2 * n} would need "
            f"up to {memory(needed)}. Use method 'auto', which goes on with 'joint-large'"
        )
    if options.warm_start is not None and options.warm_start._inner.space != space:
        raise ValueError(
            f"warm_start must be a schedule of a real spin-free operator on {2 * n} qubits"
        )


def _searched(
    task: Task, start: JointDesign, cold: bool, iterations: int, rng: np.random.Generator
) -> JointDesign:
    """Searches from a first design, with small circuits if the options ask for those."""
    options = task.options
    if options.shapes_circuits:
        return shallow.small_design(task, start, cold, iterations, rng)
    resize = options.shots_for if options.has_budget else None
    joint = JointSearch(start, iterations, options.deadline, options.progress, resize)
    return joint.run(rng, cold=cold)


def _searched_by_orbits(
    symmetry: OrbitalSymmetry,
    task: Task,
    start: JointDesign,
    cold: bool,
    iterations: int,
    rng: np.random.Generator,
) -> JointDesign:
    """Does what `_searched` does, with one basis for each orbit of the group."""
    orbits = len(start.bases) // symmetry.order
    places = list(range(orbits)) if cold else distinct_orbits(symmetry, start.bases)
    # Bases from a search that had no such orbits are worth more than the time that those save.
    if symmetry.order == 1 or not orbits <= len(places) < len(start.bases):
        return _searched(task, start, cold, iterations, rng)
    first = reduced(start, task.integrals, symmetry, places[:orbits])
    return expanded(_searched(task, first, cold, iterations, rng), start.objective, symmetry)


def search(
    task: Task,
    fluid: Draft,
    count: int,
    head_start: Sequence[Share] = (),
    searched: Callable[
        [Task, JointDesign, bool, int, np.random.Generator], JointDesign
    ] = _searched,
    *,
    equal_shares: bool = False,
) -> Draft:
    """Runs the joint search with `count` bases, and returns its draft.

    `searched` is the function that takes the first design to the last.
    """
    integrals = task.integrals
    options = task.options
    n = task.integrals.space.size
    rng = np.random.default_rng(options.seed)
    if options.warm_start is not None:
        earlier: Sequence[Share] = options.warm_start._inner.shares
    else:
        earlier = head_start or fluid.shares
    with concurrent.futures.ThreadPoolExecutor(options.threads) as pool:
        mixture = build_mixture(
            integrals, task.counts, task.proxy, options.mixing, broad=options.has_budget
        )
        target = Constraints(n).target_of(integrals)
        mapper = pool.map if n >= _THREADS_PAY_FROM_ORBITALS else map
        shots = options.shots_for(cost(fluid.shares) / USUAL_GAIN) if options.has_budget else None
        objective = Objective(mixture, target, mapper, shots, holds_fractions=equal_shares)
        start, cold = design_from_shares(
            objective, integrals, earlier, count, rng, generic=bool(head_start)
        )
        design = searched(task, start, cold, options.iterations or _JOINT_ITERATIONS[n], rng)
        shares, bound = shares_from_design(design, task.proxy.as_ci_matrix())
    learns = count * mixture.diagonal.size <= _MOST_OUTCOMES_TO_LEARN_FROM
    prior = CiPrior.of(mixture, TRIALS if task.priced else NO_TRIALS) if learns else None
    return Draft(bound, shares=shares, prior=prior)


def effort_for(task: Task, fluid: Draft) -> float:
    """Returns the multiple of the usual iterations that a run of this size is worth."""
    size = task.options.shots_for(cost(fluid.shares)) / _USUAL_F3_SHOTS
    most = _MOST_PRICED_EFFORT if task.priced else _MOST_EFFORT
    return float(np.clip(np.cbrt(size), _LEAST_EFFORT, most))


def _search_lineup(task: Task, fluid: Draft, lineup: Lineup) -> Draft:
    """Runs the joint search for a priced run's settings, and returns its draft."""
    options = task.options
    usual = _PRICED_ITERATIONS[task.integrals.space.size]
    worthwhile = usual * effort_for(task, fluid) * lineup.symmetry.order**_ITERATIONS_BY_SYMMETRY
    iterations = options.iterations or max(round(worthwhile), _FEWEST_PRICED_ITERATIONS)
    return search(
        dataclasses.replace(task, options=dataclasses.replace(options, iterations=iterations)),
        fluid,
        lineup.settings,
        searched=functools.partial(_searched_by_orbits, lineup.symmetry),
        # A limit on the gates a shot is met partly by the shares.
        equal_shares=lineup.equal_shares and options.mean_gates is None,
    )


def _count(task: Task, fluid: Draft) -> int:
    """Returns the number of bases to search over if circuits have no price."""
    options = task.options
    default = default_bases(task.integrals.space)
    if options.max_settings is not None:
        return min(options.max_settings, _MOST_BASES * default)
    wanted = default
    if options.has_budget:
        affordable = options.shots_for(cost(fluid.shares) / USUAL_GAIN) / SHOTS_A_BASIS
        most = _SPARE_MULTIPLES.get(task.integrals.space.size, 1) * default
        wanted = round(float(np.clip(affordable, default, most)))
    return max(wanted, shallow.bases_wanted(task, default)) if options.shapes_circuits else wanted


def _lineups(task: Task, fluid: Draft, run: PricedRun) -> tuple[Lineup, Lineup]:
    """Returns the settings that have the least bill, and others that are surer to be exact."""
    options = task.options
    space = task.integrals.space
    count = _count(task, fluid)
    roomy = round(_SPARE_MULTIPLES.get(space.size, _PRICED_MULTIPLE) * default_bases(space))
    most = count if options.max_settings else roomy
    shots = options.shots_for(cost(fluid.shares) / USUAL_GAIN)
    plain = cheapest_lineup(run, OrbitalSymmetry.none(space), shots, most)
    if options.shapes_circuits:  # Small circuits span less, and their images have other gates.
        narrow = min(shallow.bases_wanted(task, plain.orbits), max(count, most))
        return plain._replace(orbits=narrow), plain._replace(orbits=max(narrow, count))
    # Bases that end as their own images may span too few of the integrals that are not symmetric.
    symmetry = shared_symmetry(task.integrals, task.counts, task.proxy)
    return cheapest_lineup(run, symmetry, shots, most), plain


def _priced_search(task: Task, fluid: Draft, run: PricedRun) -> Draft:
    """Runs the joint search with the cheapest settings, and again if that finds nothing exact."""
    cheapest, surer = _lineups(task, fluid, run)
    if (cheapest.settings, cheapest.orbits) != (surer.settings, surer.orbits):
        with contextlib.suppress(DoesNotFit):
            found = _search_lineup(task, fluid, cheapest)
            if found.bound <= task.largest_bound:
                return found
    return _search_lineup(task, fluid, surer)


def improve(task: Task, drafts: list[Draft], head_start: Sequence[Share] = ()) -> list[Draft]:
    """Optimises bases, coefficients and shares at once; keeps the F³ draft if that is no worse.

    `head_start` has optimised bases to begin with, in place of F³'s.
    """
    (fluid,) = drafts
    n = task.integrals.space.size
    most = task.options.max_settings
    count = _count(task, fluid)

    def searched() -> Draft:
        if task.priced:
            return _priced_search(task, fluid, task.priced)
        return search(task, fluid, count, head_start)

    if task.options.shapes_circuits:
        return [shallow.cheaper(task, fluid, searched)]
    if len(fluid.shares) > 1 and count >= fewest_bases(n):
        found = searched()
        if found.bound <= task.largest_bound and task.expense(found) <= task.expense(fluid):
            return [found]
    if most is None or len(fluid.shares) <= most:
        return [fluid]
    if count < fewest_bases(n):
        raise ValueError(
            f"max_settings={count} is too few for an exact schedule: the minimum here is "
            f"{min(fewest_bases(n), len(fluid.shares))}"
        )
    raise ValueError(
        f"found no schedule of {count} settings that beats 'f3-lr-full', which has "
        f"{len(fluid.shares)}; raise max_settings, time_limit or iterations, or use that method"
    )


ENTRIES = (
    Method(
        "joint",
        position=8,
        stages=(baseline, improve),
        limits=(limit,),
        options=SPECIFIC,
        plain_circuits=True,
    ),
)
