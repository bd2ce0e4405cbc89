"""One schedule for several observables, each with its own precision."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fffcirq._support.checks import choice, positive, read_only
from fffcirq._support.progress import silent
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.problem import Problem, built, integrals_of, sizes_of
from fffcirq.chemistry.hamiltonian.space import fewest_bases
from fffcirq.plan.compiler import compile_measurements, run_method
from fffcirq.plan.methods import METHODS, choose_method
from fffcirq.plan.methods.fluid import baseline
from fffcirq.plan.methods.options import Options
from fffcirq.plan.observables.bases import refuse_limits
from fffcirq.plan.observables.coefficients import rest_beside
from fffcirq.plan.observables.extra_bases import extend
from fffcirq.plan.observables.frame import Frame
from fffcirq.plan.observables.joint_search import JointSearch
from fffcirq.plan.observables.many_body import ManyBody
from fffcirq.plan.observables.many_body_bases import balanced, model_states, searched
from fffcirq.plan.observables.operators import Observable, as_observables, common_space, is_one_body
from fffcirq.plan.observables.solvers import as_many_body
from fffcirq.plan.observables.solving import check_size
from fffcirq.plan.schedule.schedule import Schedule

_MOST_JOINT_ORBITALS = 8  # For "auto". Past this the search takes minutes.


def checked_targets(precisions: Any, count: int) -> np.ndarray:
    """A precision for each of `count` observables."""
    given = list(precisions) if np.ndim(precisions) else [precisions] * count
    if len(given) != count:
        raise ValueError(f"there are {count} observables, but {len(given)} precisions")
    return read_only(np.array([positive(value, "a precision") for value in given]))


def checked_options(options: dict[str, Any]) -> Options:
    """Those of `compile_measurements`, from a user's keywords."""
    return Options(**{**options, "progress": options.get("progress") or silent})


def _jointly(
    problem: Problem, wanted: list[Integrals], precisions: np.ndarray, options: dict[str, Any]
) -> tuple[Schedule, np.ndarray | None]:
    checked = checked_options(options)
    search = JointSearch(wanted, precisions)
    method = dataclasses.replace(choose_method("joint", checked), stages=(baseline, search))
    return run_method(problem, None, method, checked), search.shots


def _energy_schedule(
    problem: Problem, precision: float | None, method: str, real: bool, options: dict[str, Any]
) -> Schedule:
    """Settings that others are added to. They are searched for only if the energy matters."""
    refuse_limits(options, "max_settings")
    if method == "auto" and not (precision and real):
        method = "f3-lr-full"
    return compile_measurements(problem, method=method, precision=precision, **options)


def with_many_bodies(
    problem: Problem,
    wanted: Sequence[Observable],
    targets: np.ndarray,
    method: str,
    options: dict[str, Any],
    also: Sequence[ManyBody] = (),
) -> tuple[Schedule, np.ndarray]:
    """A schedule, and each observable's shots. `iterations` and `time_limit` bind the new bases."""
    checked = checked_options(options)
    options = {k: x for k, x in options.items() if k not in ("iterations", "time_limit")}
    integrals = integrals_of(problem)
    precision = _own_precision(integrals, wanted, targets)
    real = integrals.space.is_real_spin_free
    energy = _energy_schedule(problem, precision, method, real, options)
    pairs = zip(wanted, targets, strict=True)
    rests = [(as_many_body(energy, _rest(x, integrals) or x), target) for x, target in pairs]
    observables, precisions = zip(*rests, strict=True)
    states = model_states(integrals, energy._inner.counts, checked)
    schedule = searched(energy, observables, np.array(precisions), states, checked, also=also)
    return balanced(schedule, wanted, targets)


def _rest(observable: Observable, hamiltonian: Integrals) -> Integrals | None:
    return rest_beside(observable, hamiltonian, 0) if isinstance(observable, Integrals) else None


def _own_precision(
    hamiltonian: Integrals, wanted: Sequence[Observable], targets: np.ndarray
) -> float | None:
    """The finest that the Hamiltonian is asked for, with or without a field."""
    pairs = zip(targets, wanted, strict=True)
    return min((target for target, x in pairs if _rest(x, hamiltonian)), default=None)


def _with_two_bodies(
    problem: Problem,
    wanted: list[Integrals],
    targets: np.ndarray,
    method: str,
    options: dict[str, Any],
) -> tuple[Schedule, np.ndarray]:
    integrals = integrals_of(problem)
    space = common_space(integrals.space, *(observable.space for observable in wanted))
    check_size(space, 2 * space.dimension + 2 * fewest_bases(space))
    if method == "joint" and not space.is_real_spin_free:
        raise ValueError("method 'joint' needs real spin-free operators; use method 'auto'")
    interacting = not all(map(is_one_body, wanted))
    small = space.is_real_spin_free and space.size <= _MOST_JOINT_ORBITALS
    if space.size > 1 and interacting and (method == "joint" or (method == "auto" and small)):
        schedule, shots = _jointly(problem, wanted, targets, options)
        if shots is not None:
            return schedule, shots
        refuse_limits(options, "max_settings")
    else:
        precision = _own_precision(integrals, wanted, targets)
        schedule = _energy_schedule(problem, precision, method, space.is_real_spin_free, options)
    return extend(schedule, wanted, targets, options.get("seed", 0))


def schedule_for(
    problem: Problem,
    observables: Any,
    precisions: Any,
    method: str,
    mode_order: str | None,
    options: dict[str, Any],
) -> tuple[Schedule, np.ndarray, int, tuple[Observable, ...]]:
    """The fields of an `ObservablePlan`, from the arguments of `compile_observables`."""
    method = choice(method, "method", METHODS)
    if budget := {"precision", "shots"} & options.keys():
        raise TypeError(f"compile_observables takes precisions, and no {budget.pop()}")
    refuse_limits(options)
    own = sizes_of(problem)[0]
    check_size(own, own.dimension + fewest_bases(own))
    problem = built(problem)
    frame = Frame(problem.n_qubits, sizes_of(problem)[1], lambda: integrals_of(problem))
    wanted = as_observables(observables, frame, mode_order)
    targets = checked_targets(precisions, len(wanted))
    if len(plain := [x for x in wanted if isinstance(x, Integrals)]) == len(wanted):
        schedule, shots = _with_two_bodies(problem, plain, targets, method, options)
    else:
        schedule, shots = with_many_bodies(problem, wanted, targets, method, options)
    total = max(math.ceil(shots.max()), schedule.min_shots)
    return schedule, targets, total, tuple(wanted)
