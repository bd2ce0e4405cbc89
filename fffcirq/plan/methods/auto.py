"""The `auto` method: the one that takes the fewest shots, given the time that they are worth."""

import dataclasses
import math
import warnings
from collections.abc import Sequence

import numpy as np

from fffcirq._support.shots import FEWEST_A_CIRCUIT
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.large.effort import default_bases
from fffcirq.design.shares import Share, cost
from fffcirq.plan.methods import fluid, joint, large
from fffcirq.plan.methods.entry import Draft, Limit, Method, Task
from fffcirq.plan.methods.options import SPECIFIC, Options

PRECISION = 1.6e-3  # Chemical accuracy: planned for if neither a precision nor shots is given.

# By orbitals: `joint`'s iterations, for about as many seconds as the shots that they save would
# take on a device.
_ITERATIONS = {1: 150, 2: 150, 3: 400, 4: 1200, 5: 1200, 6: 1200, 7: 900, 8: 500}
# From this size, so many iterations of `joint-large` give `joint` a start that saves it more time.
_HEAD_START_FROM, _HEAD_START_ITERATIONS = 8, 300
_USUAL_SHOTS = 2e5  # Those iterations are for a run that takes F³ this many shots.
_EFFORT_RANGE = 0.1, 1.5  # Other runs get the cube root of the ratio, within these bounds.


def _takes(limit: Limit, space: OneBodySpace, counts: tuple[int, ...], options: Options) -> bool:
    try:
        limit(space, counts, options)
    except ValueError:
        return False
    return True


def _limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Some method takes every size, but only `joint` can start from an earlier schedule."""
    if options.warm_start is not None:
        joint.limit(space, counts, options)


def _with(task: Task, **options: object) -> Task:
    return dataclasses.replace(task, options=dataclasses.replace(task.options, **options))  # type: ignore[arg-type]


def _fluid(task: Task, variant: str, reason: str) -> list[Draft]:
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
    """Bases for `joint` to begin with; none where it does as well on its own."""
    options = task.options
    small = task.integrals.space.size < _HEAD_START_FROM
    if small or options.warm_start is not None or options.shapes_circuits:
        return ()
    ahead = _with(task, iterations=_HEAD_START_ITERATIONS, max_settings=None)
    found = large.search(ahead, start, default_bases(task.integrals.space), refits=False)
    return found.shares if found else ()


def _choose(task: Task, drafts: list[Draft]) -> list[Draft]:
    if task.options.shots is None:
        task = _with(task, precision=task.options.precision or PRECISION)
    space = task.integrals.space
    options = task.options
    sizes = space, task.counts, options
    variant = "full" if _takes(fluid.full_variant_limit, *sizes) else "r2"
    if not _takes(large.limit, *sizes):
        return _fluid(task, variant, f"{space.n_modes} qubits are too many to optimise jointly")
    suits_joint = _takes(joint.limit, *sizes)
    if options.limits_gates and not suits_joint:
        reason = "a search for small circuits needs a real spin-free operator of up to 20 qubits"
        return _fluid(task, variant, reason)

    (start,) = fluid.baseline(task, drafts)
    shots = options.shots or cost(start.shares) / (options.precision or PRECISION) ** 2
    fits = len(start.shares) <= (options.max_settings or math.inf)
    if fits and not options.shapes_circuits and shots < FEWEST_A_CIRCUIT * default_bases(space):
        return [dataclasses.replace(start, note="f3-lr-full, since it needs so few shots")]
    wanted = space.size in _ITERATIONS or options.warm_start is not None or options.limits_gates
    if suits_joint and wanted:
        size = options.shots_for(cost(start.shares)) / _USUAL_SHOTS
        effort = float(np.clip(np.cbrt(size), *_EFFORT_RANGE))
        usual = _ITERATIONS.get(space.size, min(_ITERATIONS.values()))
        timed = _with(task, iterations=options.iterations or round(effort * usual))
        (found,) = joint.improve(timed, [start], _head_start(task, start))
        note = f"joint, for up to {timed.options.iterations} iterations"
        improved = found.shares[0].feature_covariance is not None
    else:
        (found,) = large.improve(task, [start])
        note = "joint-large"
        improved = found is not start
    note = note if improved else "f3-lr-full, since joint optimisation found nothing better"
    return [dataclasses.replace(found, note=note)]


ENTRIES = (Method("auto", 10, (_choose,), (_limit,), SPECIFIC),)
