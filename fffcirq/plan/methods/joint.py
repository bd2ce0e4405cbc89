"""The `joint` method: its limits, its search, and its guarantee to match F³."""

import concurrent.futures
import math
from collections.abc import Callable, Sequence

import numpy as np

from fffcirq._support.checks import memory
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.conversion import design_from_shares, shares_from_design
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.features import MAX_JOINT_ORBITALS
from fffcirq.design.joint.mixture import build_mixture
from fffcirq.design.joint.objective import Objective
from fffcirq.design.joint.refit import CiPrior
from fffcirq.design.joint.search import JointSearch
from fffcirq.design.shares import SHOTS_A_BASIS, Share, cost
from fffcirq.plan.methods import shallow
from fffcirq.plan.methods.entry import Draft, Method, Task
from fffcirq.plan.methods.fluid import baseline
from fffcirq.plan.methods.options import SPECIFIC, Options

# By orbitals: more iterations trade compile time for cost. Counts, not seconds, repeat exactly.
_JOINT_ITERATIONS = {2: 200, 3: 600, 4: 2000, 5: 3000, 6: 5000, 7: 1000, 8: 700, 9: 400, 10: 300}
_THREADS_PAY_FROM_ORBITALS = 7  # Below this, handing work to a thread takes longer than the work.
USUAL_GAIN = 10  # Over F³: only a first guess at the size of the run.
# For a run, by orbitals: the most bases, against the default. Spare ones give a refit more freedom,
# but each takes time in every refit, and a few shots in every round.
_SPARE_MULTIPLES = {2: 3, 3: 3, 4: 3, 5: 2.5, 6: 2.5, 7: 2}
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


def search(
    task: Task,
    fluid: Draft,
    count: int,
    head_start: Sequence[Share] = (),
    searched: Callable[
        [Task, JointDesign, bool, int, np.random.Generator], JointDesign
    ] = _searched,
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
        objective = Objective(mixture, target, mapper, shots)
        start, cold = design_from_shares(
            objective, integrals, earlier, count, rng, generic=bool(head_start)
        )
        design = searched(task, start, cold, options.iterations or _JOINT_ITERATIONS[n], rng)
        shares, bound = shares_from_design(design, task.proxy.as_ci_matrix())
    learns = count * mixture.diagonal.size <= _MOST_OUTCOMES_TO_LEARN_FROM
    return Draft(bound, shares=shares, prior=CiPrior.of(mixture) if learns else None)


def improve(task: Task, drafts: list[Draft], head_start: Sequence[Share] = ()) -> list[Draft]:
    """Optimises bases, coefficients and shares at once; keeps the F³ draft if that is no worse.

    `head_start` has optimised bases to begin with, in place of F³'s.
    """
    (fluid,) = drafts
    n = task.integrals.space.size
    most = task.options.max_settings
    default = n * (n + 1) // 2 + 1
    wanted = default
    if task.options.has_budget:
        affordable = task.options.shots_for(cost(fluid.shares) / USUAL_GAIN) / SHOTS_A_BASIS
        wanted = round(float(np.clip(affordable, default, _SPARE_MULTIPLES.get(n, 1) * default)))
    count = min(most or wanted, _MOST_BASES * default)
    if task.options.shapes_circuits:
        if most is None:
            count = max(count, shallow.bases_wanted(task, default))
        return [shallow.cheaper(task, fluid, lambda: search(task, fluid, count, head_start))]
    if len(fluid.shares) > 1 and count >= fewest_bases(n):
        found = search(task, fluid, count, head_start)
        if found.bound <= task.largest_bound and cost(found.shares) <= cost(fluid.shares):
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
