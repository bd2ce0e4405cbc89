"""The `auto` method: the one with the fewest shots or the least bill, given the time to compile."""

import dataclasses
import math
import warnings
from collections.abc import Sequence

from fffcirq._support.shots import FEWEST_A_CIRCUIT, PRECISION
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.large.effort import default_bases
from fffcirq.design.shares import Share, cost
from fffcirq.plan.methods import fluid, joint, large
from fffcirq.plan.methods.entry import Draft, Limit, Method, Task
from fffcirq.plan.methods.options import SPECIFIC, Options

# By orbitals: `joint`'s iterations, for about as many seconds as the shots that they save would
# take on a device.
_WORTHWHILE_ITERATIONS = {1: 150, 2: 150, 3: 400, 4: 1200, 5: 1200, 6: 1200, 7: 900, 8: 500}
# From this size, so many iterations of `joint-large` give `joint` a start that saves it more time.
_HEAD_START_FROM = 8
_HEAD_START_ITERATIONS = 300


def _takes(limit: Limit, task: Task) -> bool:
    """Tells whether the task is within a method's limit."""
    try:
        limit(task.integrals.space, task.counts, task.options)
    except ValueError:
        return False
    return True


def _limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Checks a warm start, which only `joint` can use. Some method takes every size."""
    if options.warm_start is not None:
        joint.limit(space, counts, options)


def _with(task: Task, options: Options) -> Task:
    return dataclasses.replace(task, options=options)


def _fluid(task: Task, variant: str, reason: str) -> list[Draft]:
    """Falls back to a variant of F³, with a warning that gives the reason."""
    (draft,) = fluid.share_out(task, fluid.decompose(task, []), variant=variant)
    most = task.options.max_settings
    if most is not None and len(draft.shares) > most:
        raise ValueError(
            f"max_settings={most} cannot be met: {reason}, and F³ needs {len(draft.shares)} "
            "settings. Raise it, or the tolerance"
        )
    note = f"f3-lr-{variant}, since {reason}"
    warnings.warn(f"method 'auto' falls back to {note}", stacklevel=6)
    return [dataclasses.replace(draft, note=note)]


def _head_start(task: Task, start: Draft) -> Sequence[Share]:
    """Returns bases for `joint` to begin with; none where it does as well on its own."""
    options = task.options
    small = task.integrals.space.size < _HEAD_START_FROM
    if small or options.warm_start is not None or options.shapes_circuits:
        return ()
    ahead = _with(
        task, dataclasses.replace(options, iterations=_HEAD_START_ITERATIONS, max_settings=None)
    )
    found = large.search(ahead, start, default_bases(task.integrals.space), refits=False)
    return found.shares if found else ()


def _joint(task: Task, start: Draft) -> tuple[Draft, str]:
    """Runs `joint` for as long as the run is worth, and returns its draft with a note."""
    options = task.options
    if task.priced:  # It then weighs its own time.
        (found,) = joint.improve(task, [start])
        return found, "joint"
    shortest = min(_WORTHWHILE_ITERATIONS.values())
    usual = _WORTHWHILE_ITERATIONS.get(task.integrals.space.size, shortest)
    iterations = options.iterations or round(joint.effort_for(task, start) * usual)
    timed = _with(task, dataclasses.replace(options, iterations=iterations))
    (found,) = joint.improve(timed, [start], _head_start(task, start))
    return found, f"joint, for up to {iterations} iterations"


def _choose(task: Task, drafts: list[Draft]) -> list[Draft]:
    """Picks a method for the problem, runs it, and notes the choice in the draft."""
    if not task.options.has_budget:
        task = _with(task, dataclasses.replace(task.options, precision=PRECISION))
    space = task.integrals.space
    options = task.options
    variant = "full" if _takes(fluid.full_variant_limit, task) else "r2"
    if not _takes(large.limit, task):
        return _fluid(task, variant, f"{space.n_modes} qubits are too many to optimise jointly")
    suits_joint = _takes(joint.limit, task)
    if options.limits_gates and not suits_joint:
        reason = "a search for small circuits needs a real spin-free operator of up to 20 qubits"
        return _fluid(task, variant, reason)

    (start,) = fluid.baseline(task, drafts)
    shots = options.shots or cost(start.shares) / (options.precision or PRECISION) ** 2
    fits = len(start.shares) <= (options.max_settings or math.inf)
    is_short = shots < FEWEST_A_CIRCUIT * default_bases(space)
    # Under a pricing, even the shortest run may gain from fewer circuits.
    if fits and is_short and not (options.shapes_circuits or task.priced):
        return [dataclasses.replace(start, note="f3-lr-full, since it needs so few shots")]
    wanted = (
        space.size in _WORTHWHILE_ITERATIONS
        or options.warm_start is not None
        or options.limits_gates
    )
    if suits_joint and wanted:
        found, note = _joint(task, start)
        improved = found.shares[0].feature_covariance is not None
    else:
        (found,) = large.improve(task, [start])
        note = "joint-large"
        improved = found is not start
    if not improved:
        note = "f3-lr-full, since joint optimisation found nothing better"
    return [dataclasses.replace(found, note=note)]


ENTRIES = (Method("auto", position=10, stages=(_choose,), limits=(_limit,), options=SPECIFIC),)
