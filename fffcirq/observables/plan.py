"""One schedule for several observables, each with its own precision."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from fffcirq._support.checks import choice, integer, positive, read_only
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import silent
from fffcirq.circuits.qubits import preparation_and_qubits
from fffcirq.compiler import compile_measurements, run_method
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.runner import SamplingError
from fffcirq.estimation.sampler import EnergySampler
from fffcirq.estimation.samples import Samples, as_samples, no_samples
from fffcirq.hamiltonian.electrons import Electrons
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.problem import Problem, built, integrals_of, planned, sizes_of
from fffcirq.methods import METHODS, choose_method
from fffcirq.methods.fluid import baseline
from fffcirq.methods.options import Options
from fffcirq.observables.bases import fewest_bases, refuse_limits
from fffcirq.observables.coefficients import rest_beside
from fffcirq.observables.estimates import Estimates, checked_estimates, correlated
from fffcirq.observables.extra_bases import extend
from fffcirq.observables.frame import Frame
from fffcirq.observables.joint_search import JointSearch
from fffcirq.observables.operators import as_observables, common_space, is_one_body
from fffcirq.observables.scatter import NoShotsLeft
from fffcirq.observables.solving import check_size
from fffcirq.schedule.schedule import Schedule

_MOST_JOINT_ORBITALS = 8  # For "auto". Past this the search takes minutes.
_FIRST_ROUND = 0.5  # Of the predicted shots. More saves a round, and may overshoot.
_SHOTS_A_SETTING = 20  # The fewest on average, for variances that can plan the next round.
_GROWTH = 1.02, 4.0  # Bounds on a round's total, against the last. Wider takes fewer rounds.
_MAX_ROUNDS = 40  # Ends a run on a device whose noise keeps growing.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ObservablePlan:
    """A schedule for several observables, from `compile_observables`.

    Attributes:
        schedule: An ordinary schedule, to save, export or run.
        precisions: Each observable's target standard error.
        shots: The predicted shots for all to reach theirs. It is rough unless the bases were
            optimised jointly.
    """

    schedule: Schedule
    precisions: np.ndarray
    shots: int
    _observables: tuple[Integrals, ...]

    def sample(
        self,
        sampler: cirq.Sampler,
        state_preparation: Any,
        qubits: Iterable[cirq.Qid] | None = None,
        *,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        max_shots: int | None = None,
        resume: Samples | None = None,
        checkpoint: Any = None,
        **options: Any,
    ) -> Samples:
        """Runs in rounds until every observable has reached its precision.

        Args:
            sampler: Any `cirq.Sampler`.
            options: Those of `EnergySampler`. The other arguments are those of its `sample`.

        Raises:
            SamplingError: If the sampler fails, or `max_shots` are too few. It holds the shots.
        """
        schedule = self.schedule
        samples = no_samples(schedule) if resume is None else as_samples(schedule, resume)
        runner = EnergySampler(sampler, schedule, **options)
        mitigation = Mitigation.choose(schedule, options.get("post_select"), options.get("readout"))
        circuit, line = preparation_and_qubits(state_preparation, qubits, schedule.n_qubits)
        limit = math.inf if max_shots is None else integer(max_shots, "max_shots", 1)
        total = max(_FIRST_ROUND * self.shots, _SHOTS_A_SETTING * len(schedule.settings))
        total = max(total, samples.shots)
        # The rates' own noise does not fall with more shots, so it cannot be what ends the run.
        shot_noise = dataclasses.replace(mitigation, calibration_shots=None)
        for _ in range(_MAX_ROUNDS):
            total = math.ceil(min(total, limit))
            samples = runner.sample(
                circuit,
                line,
                total,
                param_resolver=param_resolver,
                resume=samples,
                checkpoint=checkpoint,
            )
            try:
                errors = correlated(schedule, samples, self._observables, shot_noise)[0].std_errors
                excess = float(np.max(errors / self.precisions))
            except NoShotsLeft:
                excess = math.inf
            if excess <= 1:
                return samples
            if total >= limit or (
                math.isinf(excess) and total > _GROWTH[1] ** 2 * max(self.shots, 1e4)
            ):
                break
            # Errors fall as 1/√shots, and their pseudocount as 1/shots; aim between the two.
            total *= float(np.clip(excess**1.5, *_GROWTH))
        cause = (
            "a setting keeps no shot"
            if math.isinf(excess)
            else f"an error is {excess:.3g} times its target"
        )
        raise SamplingError(
            f"stopped where {cause}; its {samples.shots} shots are in this error's .samples",
            samples,
        )

    def estimate(
        self,
        samples: Any,
        *,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
        bit_order: str | None = None,
    ) -> Estimates:
        """`estimate_observables` for the plan's own."""
        samples = as_samples(self.schedule, samples, bit_order)
        return checked_estimates(self.schedule, samples, self._observables, post_select, readout)

    def __repr__(self) -> str:
        return (
            f"<ObservablePlan: {len(self.precisions)} observables, "
            f"{len(self.schedule.settings)} settings, about {self.shots:,} shots>"
        )


def _checked_precisions(precisions: Any, count: int) -> np.ndarray:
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


def compile_observables(
    operator: Any,
    observables: Iterable[Any],
    precisions: float | Iterable[float],
    n_electrons: Electrons | None = None,
    *,
    method: str = "auto",
    mode_order: str | None = None,
    **options: Any,
) -> ObservablePlan:
    """One schedule in which every observable reaches its precision in few shots.

    Args:
        operator: The Hamiltonian, whose proxy stands in for the state.
        observables: A list of those that `estimate_observable` takes. Include the Hamiltonian if
            its precision matters.
        precisions: The standard error to reach: one for all, or one for each.
        method: "joint" turns the bases for all observables at once. Any other method gives the
            Hamiltonian's settings, to which some are added at polynomial cost. "auto" is "joint"
            for real spin-free operators on up to 16 qubits.
        options: The other arguments are those of `compile_measurements`, without its caps on
            gates and `noise`.

    Raises:
        ValueError: If an argument is not valid, or the problem is past a size limit.

    Example:
        >>> import numpy as np, fffcirq
        >>> problem, excited = fffcirq.molecule("H3+"), np.diag([0.0, 1, 1])
        >>> plan = fffcirq.compile_observables(problem, [problem, excited], [2e-3, 1e-2])
        >>> len(plan.schedule.settings)
        7
    """
    method = choice(method, "method", METHODS)
    if budget := {"precision", "shots"} & options.keys():
        raise TypeError(f"compile_observables takes precisions, and no {budget.pop()}")
    refuse_limits(options)
    problem = planned(operator, n_electrons, mode_order)
    own = sizes_of(problem)[0]
    check_size(own, own.dimension + fewest_bases(own))
    problem = built(problem)
    integrals = integrals_of(problem)
    wanted = as_observables(observables, Frame(problem.n_qubits, lambda: integrals), mode_order)
    targets = _checked_precisions(precisions, len(wanted))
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
    return ObservablePlan(schedule, targets, total, tuple(wanted))
