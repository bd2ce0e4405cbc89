"""One schedule for several observables, each with its own precision."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from fffcirq._support.checks import choice, positive, read_only
from fffcirq._support.progress import silent
from fffcirq.compiler import compile_measurements, run_method
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.problem import Problem, built, integrals_of, sizes_of
from fffcirq.methods import METHODS, choose_method
from fffcirq.methods.fluid import baseline
from fffcirq.methods.options import Options
from fffcirq.observables.bases import fewest_bases, refuse_limits
from fffcirq.observables.coefficients import rest_beside
from fffcirq.observables.extra_bases import extend
from fffcirq.observables.frame import Frame
from fffcirq.observables.joint_search import JointSearch
from fffcirq.observables.operators import as_observables, common_space, is_one_body
from fffcirq.observables.solving import check_size
from fffcirq.schedule.schedule import Schedule

_MOST_JOINT_ORBITALS = 8  # For "auto". Past this the search takes minutes.


def checked_targets(precisions: Any, count: int) -> np.ndarray:
    """A precision for each of `count` observables."""
    given = list(precisions) if np.ndim(precisions) else [precisions] * count
    if len(given) != count:
        raise ValueError(f"there are {count} observables, but {len(given)} precisions")
    return read_only(np.array([positive(value, "a precision") for value in given]))


def _jointly(
    problem: Problem, wanted: list[Integrals], precisions: np.ndarray, options: dict[str, Any]
) -> tuple[Schedule, np.ndarray | None]:
    checked = Options(**{**options, "progress": options.get("progress") or silent})
    search = JointSearch(wanted, precisions)
    method = dataclasses.replace(choose_method("joint", checked), stages=(baseline, search))
    return run_method(problem, None, method, checked), search.shots


def schedule_for(
    problem: Problem,
    observables: Any,
    precisions: Any,
    method: str,
    mode_order: str | None,
    options: dict[str, Any],
) -> tuple[Schedule, np.ndarray, int, tuple[Integrals, ...]]:
    """The fields of an `ObservablePlan`, from the arguments of `compile_observables`."""
    method = choice(method, "method", METHODS)
    if budget := {"precision", "shots"} & options.keys():
        raise TypeError(f"compile_observables takes precisions, and no {budget.pop()}")
    refuse_limits(options)
    own = sizes_of(problem)[0]
    check_size(own, own.dimension + fewest_bases(own))
    problem = built(problem)
    integrals = integrals_of(problem)
    wanted = as_observables(observables, Frame(problem.n_qubits, lambda: integrals), mode_order)
    targets = checked_targets(precisions, len(wanted))
    space = common_space(integrals.space, *(observable.space for observable in wanted))
    check_size(space, 2 * space.dimension + 2 * fewest_bases(space))
    if method == "joint" and not space.is_real_spin_free:
        raise ValueError("method 'joint' needs real spin-free operators; use method 'auto'")
    interacting = not all(map(is_one_body, wanted))
    small = space.is_real_spin_free and space.size <= _MOST_JOINT_ORBITALS
    if space.size > 1 and interacting and (method == "joint" or (method == "auto" and small)):
        schedule, shots = _jointly(problem, wanted, targets, options)
    else:
        refuse_limits(options, "max_settings")
        own_targets = [
            t for t, x in zip(targets, wanted, strict=True) if rest_beside(x, integrals, 0)
        ]
        if method == "auto" and not (own_targets and space.is_real_spin_free):
            method = "f3-lr-full"
        precision = min(own_targets, default=None)
        schedule = compile_measurements(problem, method=method, precision=precision, **options)
        shots = None
    if shots is None:
        refuse_limits(options, "max_settings")
        schedule, shots = extend(schedule, wanted, targets, options.get("seed", 0))
    total = max(math.ceil(shots.max()), schedule.min_shots)
    return schedule, targets, total, tuple(wanted)
