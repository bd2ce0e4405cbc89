"""One schedule for several observables, each with its own precision."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fffcirq._support.checks import choice, positive, read_only
from fffcirq._support.progress import silent
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.problem import Problem, built
from fffcirq.chemistry.hamiltonian.space import fewest_bases
from fffcirq.plan.compiler import run_method
from fffcirq.plan.methods import METHODS, choose_method
from fffcirq.plan.methods.entry import priced_run
from fffcirq.plan.methods.fluid import baseline
from fffcirq.plan.methods.options import Options
from fffcirq.plan.observables.bases import priced_observables, refuse_limits
from fffcirq.plan.observables.coefficients import rest_beside
from fffcirq.plan.observables.extra_bases import extend
from fffcirq.plan.observables.frame import Frame
from fffcirq.plan.observables.joint_search import ObservableSearch
from fffcirq.plan.observables.many_body import ManyBody
from fffcirq.plan.observables.many_body_bases import balanced, model_states, searched
from fffcirq.plan.observables.operators import Observable, as_observables, common_space, is_one_body
from fffcirq.plan.observables.solvers import as_many_body
from fffcirq.plan.observables.solving import check_size
from fffcirq.plan.schedule.schedule import Schedule

GivenOptions = Mapping[str, Any]
"""Keywords of `compile_measurements`, unchecked. One at its default counts as left out."""

_QUICK_JOINT_ORBITALS = 8  # For "auto". Past this the search takes minutes.


def checked_targets(precisions: float | Iterable[float], count: int) -> np.ndarray:
    """Returns a checked precision for each of `count` observables, from one or from a list."""
    if isinstance(precisions, Iterable) and np.ndim(precisions):  # type: ignore[arg-type]
        given: list[object] = list(precisions)
    else:
        given = [precisions] * count
    if len(given) != count:
        raise ValueError(f"there are {count} observables, but {len(given)} precisions")
    return read_only(np.array([positive(value, "a precision") for value in given]))


def checked_options(options: GivenOptions) -> Options:
    """Checks a user's keywords, and returns them as `Options`."""
    return Options(**{**options, "progress": options.get("progress") or silent})


def _jointly(
    problem: Problem, wanted: list[Integrals], precisions: np.ndarray, options: Options
) -> tuple[Schedule, np.ndarray | None]:
    """Returns bases optimised for all observables, and each one's shots; or F³'s, and None."""
    search = ObservableSearch(wanted, precisions)
    method = dataclasses.replace(choose_method("joint", options), stages=(baseline, search))
    schedule = run_method(problem, n_electrons=None, method=method, options=options)
    return schedule, search.shots


def _energy_schedule(
    problem: Problem, method: str, options: Options, *, precision: float | None, real: bool
) -> Schedule:
    """Compiles the settings that others are added to.

    They are searched for only if the energy matters, or if a quick search saves dear circuits.
    """
    refuse_limits(vars(options), "max_settings")
    space = problem._inner.sizes[0]
    priced = priced_run(space, options)
    is_dear = priced is not None and priced.has_dear_circuits
    matters = precision is not None or (is_dear and space.size <= _QUICK_JOINT_ORBITALS)
    if method == "auto" and not (matters and real):
        method = "f3-lr-full"
    options = dataclasses.replace(options, precision=precision)
    return run_method(
        problem, n_electrons=None, method=choose_method(method, options), options=options
    )


def with_many_bodies(
    problem: Problem,
    wanted: Sequence[Observable],
    targets: np.ndarray,
    method: str,
    options: GivenOptions,
    also: Sequence[ManyBody] = (),
) -> tuple[Schedule, np.ndarray]:
    """Returns a schedule with bases for many-body observables, and each observable's shots.

    `iterations` and `time_limit` bind the search for those bases, and not the energy's.
    """
    checked = checked_options(options)
    integrals = problem._inner.integrals
    energy = _energy_schedule(
        problem,
        method,
        dataclasses.replace(checked, iterations=None, time_limit=None),
        precision=_own_precision(integrals, wanted, targets),
        real=integrals.space.is_real_spin_free,
    )
    rests = []
    for observable in wanted:
        rest = _rest(observable, integrals)
        rests.append(as_many_body(energy, observable if rest is None else rest))
    states = model_states(integrals, energy._inner.counts, checked)
    schedule = searched(energy, rests, targets, states, checked, also=also)
    return balanced(schedule, wanted, targets, checked)


def _rest(observable: Observable, hamiltonian: Integrals) -> Integrals | None:
    """Returns the observable less the Hamiltonian, if that leaves only one-body terms."""
    if isinstance(observable, ManyBody):
        return None
    return rest_beside(observable, hamiltonian, bound=0)


def _own_precision(
    hamiltonian: Integrals, wanted: Sequence[Observable], targets: np.ndarray
) -> float | None:
    """Returns the finest precision that is asked of the Hamiltonian, with or without a field."""
    pairs = zip(targets, wanted, strict=True)
    return min((target for target, x in pairs if _rest(x, hamiltonian) is not None), default=None)


def _with_two_bodies(
    problem: Problem,
    wanted: list[Integrals],
    targets: np.ndarray,
    method: str,
    given: GivenOptions,
) -> tuple[Schedule, np.ndarray]:
    """Returns a schedule for observables of up to two bodies, and each one's shots."""
    integrals = problem._inner.integrals
    space = common_space(integrals.space, *(observable.space for observable in wanted))
    check_size(space, 2 * space.dimension + 2 * fewest_bases(space))
    if method == "joint" and not space.is_real_spin_free:
        raise ValueError("method 'joint' needs real spin-free operators; use method 'auto'")
    options = checked_options(given)
    interacting = not all(map(is_one_body, wanted))
    small = space.is_real_spin_free and space.size <= _QUICK_JOINT_ORBITALS
    if space.size > 1 and interacting and (method == "joint" or (method == "auto" and small)):
        schedule, shots = _jointly(problem, wanted, targets, options)
        if shots is not None:
            return schedule, shots
        refuse_limits(given, "max_settings")
    else:
        precision = _own_precision(integrals, wanted, targets)
        schedule = _energy_schedule(
            problem, method, options, precision=precision, real=space.is_real_spin_free
        )
    return extend(schedule, wanted, targets, options.seed, priced_observables(space, options))


def schedule_for(
    problem: Problem,
    observables: Iterable[object],
    precisions: float | Iterable[float],
    method: str,
    mode_order: str | None,
    options: GivenOptions,
) -> tuple[Schedule, np.ndarray, int, tuple[Observable, ...]]:
    """Compiles one schedule for several observables, and returns an `ObservablePlan`'s fields.

    The arguments are those of `compile_observables`.
    """
    method = choice(method, "method", METHODS)
    for name in "precision", "shots":
        if options.get(name) is not None:
            raise TypeError(f"compile_observables takes precisions, and no {name}")
    refuse_limits(options)
    own = problem._inner.sizes[0]
    check_size(own, own.dimension + fewest_bases(own))
    problem = built(problem)
    frame = Frame(problem.n_qubits, problem._inner.sizes[1], lambda: problem._inner.integrals)
    wanted = as_observables(observables, frame, mode_order)
    targets = checked_targets(precisions, len(wanted))
    plain = [x for x in wanted if isinstance(x, Integrals)]
    if len(plain) == len(wanted):
        schedule, shots = _with_two_bodies(problem, plain, targets, method, options)
    else:
        schedule, shots = with_many_bodies(problem, wanted, targets, method, options)
    total = max(math.ceil(shots.max()), schedule.min_shots)
    return schedule, targets, total, tuple(wanted)
