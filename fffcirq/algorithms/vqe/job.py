"""The loop of a whole VQE: each step of a search is one run of the user's estimator."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from fffcirq._support.checks import integer, positive
from fffcirq._support.error_model import shots_needed
from fffcirq._support.errors import InvalidRun, SamplingError, SamplingWarning, warn
from fffcirq._support.progress import BUILDING, Progress, silent
from fffcirq._support.shots import MOST_LOSS
from fffcirq.algorithms.vqe.ansatz import Ansatz, proxy_of
from fffcirq.algorithms.vqe.commutators import commutator_step
from fffcirq.algorithms.vqe.growth import Growth
from fffcirq.algorithms.vqe.instruments import Instruments
from fffcirq.algorithms.vqe.penalty import Penalty
from fffcirq.algorithms.vqe.result import VqeResult, shortfall
from fffcirq.algorithms.vqe.search import Search
from fffcirq.algorithms.vqe.steps import DROPPED, USED, Course, Plan, Step
from fffcirq.algorithms.vqe.trust import Excess
from fffcirq.execution.estimator import Estimator
from fffcirq.execution.result import Result

_SAVE_SECONDS = 10.0  # Between checkpoints within a step. Less loses less, and slows a simulator.
_COMPILING = "compiling"
_MOST_FOR_ENERGY = 1 / 3  # Of `max_shots`, that is kept back for the final energy.


def _whole(limit: float) -> int | None:
    return max(int(limit), 1) if math.isfinite(limit) else None


def _quiet() -> warnings.catch_warnings[None]:
    """Hides the warnings of runs on the way. Those that matter come with the final energy."""
    return warnings.catch_warnings(action="ignore", category=SamplingWarning)


class Limits(NamedTuple):
    """The arguments of `minimize_energy` that may differ when a job is resumed."""

    tolerance: float
    precision: float
    max_shots: float
    max_steps: int

    @classmethod
    def of(cls, tolerance: Any, precision: Any, max_shots: Any, max_steps: Any) -> Limits:
        """From a user's."""
        tolerance = positive(tolerance, "tolerance")
        precision = tolerance if precision is None else positive(precision, "precision")
        limit = math.inf if max_shots is None else integer(max_shots, "max_shots", 1)
        return cls(tolerance, precision, limit, integer(max_steps, "max_steps", 1))


@dataclasses.dataclass
class Job:
    """Takes a course on to its end. `course` has every shot, whatever stops it."""

    instruments_for: Callable[[Ansatz], Instruments]
    search: Search | Growth
    course: Course
    limits: Limits
    checkpoint: Callable[[VqeResult], object]
    progress: Progress | None
    rotation: Any
    penalty: Penalty

    def __post_init__(self) -> None:
        tolerance, self.precision, self.max_shots, self.max_steps = self.limits
        self._given = self.course
        self.course = dataclasses.replace(self.course, tolerance=tolerance)
        self.saved_at, self._progress = -math.inf, self.progress or silent
        self._widened: tuple[Estimator, Estimator] | None = None
        self._follow_plan()

    def _follow_plan(self) -> None:
        self.ansatz = self.search.ansatz_of(self.course.plan)
        self.instruments = self.instruments_for(self.ansatz)

    def _change(self, **changes: Any) -> None:
        self.course = dataclasses.replace(self.course, **changes)
        if self.course.symbols + self.course.plan.added != self.ansatz.symbols:
            self._follow_plan()

    def save(self) -> None:
        """Calls the checkpoint. Until there is something new, its file may hold a better result."""
        if self.course.finished or self.course.shots > self._given.shots:
            self.checkpoint(VqeResult(self.course))
            self.saved_at = time.monotonic()

    def _report(self, task: str, done: int, total: int | None) -> None:
        """Passes a run's progress on, with the shots of the whole job."""
        plan = self.course.plan
        stage = f"step {len(self.course.steps) + 1}, from {1e3 * plan.distance:,.1f} mHa"
        if plan.is_last:
            stage = "final energy"
        if task in (BUILDING, _COMPILING):
            stage += f", {task} {done}/{total}"
        self._progress(f"{stage}; shots", self.course.shots, None)

    def _keep(self, result: Result) -> None:
        self._change(run=result)

    def _run(self, estimator: Estimator, params: Any, **budget: Any) -> Result:
        """Goes on with the course's run."""
        return self._sampled(estimator, params, self.course.run, self._keep, **budget)

    def _sampled(
        self,
        estimator: Estimator,
        params: Any,
        resume: Result | None,
        keep: Callable[[Result], None],
        **budget: Any,
    ) -> Result:
        """`keep` enters the shots so far in the course, whatever stops the run."""

        def checkpoint(result: Result) -> None:
            keep(result)
            if time.monotonic() > self.saved_at + _SAVE_SECONDS:
                self.save()

        def progress(stage: str, done: int, total: int | None) -> None:
            (estimator.progress or silent)(stage, done, total)
            self._report(stage, done, total)

        try:
            return estimator.with_options(progress=progress).run(
                self.ansatz.circuit,
                params,
                qubits=self.ansatz.qubits,
                rotation=self.rotation,
                proxy=proxy_of(self.ansatz) if self.rotation is None else None,
                remember=False,
                resume=resume,
                checkpoint=checkpoint,
                **budget,
            )
        except (SamplingError, KeyboardInterrupt) as error:
            if isinstance(partial := getattr(error, "result", None), Result):
                keep(partial)
            raise

    def _cost(self, shots: np.ndarray) -> int:
        return int(shots.sum()) + self.instruments.final.readout_shots_for(shots.max())

    def _least(self) -> int:
        """The shots for any final energy, which may have a reference too."""
        return self._cost(np.array([2 * self.course.plan.fewest]))

    def _final_shots(self) -> int:
        """About those that the energy at the plan's centre takes."""
        plan = self.course.plan
        forecast = self.instruments.final.schedule._inner.forecast
        unseen = float(forecast.own.costs(forecast.fractions)[1]) + 1e-9
        return max(math.ceil(shots_needed(plan.cost, unseen, self.precision)), plan.fewest)

    def _room(self) -> float:
        """The shots that the next step may take."""
        final = self._cost(np.array([self._final_shots()]))
        kept = max(min(final, _MOST_FOR_ENERGY * self.max_shots), self._least())
        return self.max_shots - kept - self.course.earlier_shots

    def _affordable(self, plan: Plan) -> Plan:
        """With fewer shots if it must, or else as the last."""
        if plan.is_last or len(self.course.steps) >= self.max_steps:
            return plan.as_last()
        while self._cost(plan.shots) > self._room():
            if plan.shots.max() <= plan.least:
                return plan.as_last()
            plan = plan._replace(shots=(0.9 * plan.shots).astype(int).clip(plan.least))
        return plan

    def _for_commutators(self) -> Estimator:
        run = self.course.run
        search = self.instruments.search
        schedule = self.search.commutators.schedule(
            lambda _, done, total: self._report(_COMPILING, done, total),
            run.schedule if run else None,
        )
        if self._widened is None or self._widened[0] is not search:
            self._widened = search, search.with_options(schedule=schedule)
        return self._widened[1]

    def _as_step(self, result: Result) -> Step:
        plan = self.course.plan
        if not plan.widening:
            return Step(plan, *self.penalty.added_to(result), result.shots)
        return commutator_step(plan, result, self.search.commutators)

    def _measured(self) -> Step | None:
        """The plan's energies. If post-selection leaves too few shots, the least is doubled.

        Returns None if `max_shots` does not allow that.
        """
        while True:
            plan = self.course.plan
            left = self.max_shots - self.course.earlier_shots
            points = [*map(self.ansatz.params, plan.points)]
            estimator = self.instruments.search
            job = {"shots": plan.shots.tolist(), "max_shots": _whole(left)}
            result = self._run(
                self._for_commutators() if plan.widening else estimator, points, **job
            )
            self._change(run=result)
            try:
                return self._as_step(result)
            except ValueError as error:
                hopeless = (
                    plan.least > MOST_LOSS * result.schedule.min_shots * self.instruments.levels
                )
                if hopeless or not 1 / MOST_LOSS < result.kept_fraction < 1:
                    raise InvalidRun(f"{error}; the shots are kept", result.samples[0]) from error
            more = plan._replace(shots=plan.shots.clip(2 * plan.least), fewest=2 * plan.fewest)
            if self._cost(more.shots) > self._room():
                self._change(plan=plan.as_last(), run=None, spare=self.course.spare + result.shots)
                return None
            self._change(plan=more)

    def _step(self) -> None:
        with _quiet():
            if (step := self._measured()) is None:
                return
        steps = *self.course.steps, step
        if self.course.seed:  # Only the latest point's slopes are needed, and all would be large.
            steps = tuple(x if x.plan.is_at(step.plan) else x.energy_alone() for x in steps)
        self._change(steps=steps, plan=self.search.plan(steps), run=None)
        self.save()

    def _final(self) -> Result:
        """To the precision; or if `max_shots` does not allow that, with the shots that are left."""
        params = self.ansatz.params(self.course.plan.points[0])
        estimator = self.instruments.final
        left = _whole(self.max_shots - self.course.earlier_shots)
        try:
            return self._run(estimator, params, precision=self.precision, max_shots=left)
        except SamplingError as error:
            if left is None or error.__cause__ is not None:
                raise
        warn("max_shots leaves too few shots for the final energy's precision", SamplingWarning)
        return self._run(estimator, params, budget=left)

    def _excess(self, final: Result, lowest: float) -> Excess:
        """Over the model's energy, with more shots while it is suspect.

        Those are kept out of the final energy, which they would bias, since it decides on them.
        """
        params = self.ansatz.params(self.course.plan.points[0])
        spare = self.course.spare
        left = _whole(self.max_shots - self.course.earlier_shots)

        def keep(result: Result) -> None:
            self._change(spare=spare + result.shots - final.shots)

        pooled = final
        excess = Excess.of(final, lowest, self.limits.tolerance)
        while excess.is_suspect and not excess.refutes:
            finer = {"precision": excess.error / math.sqrt(2), "max_shots": left}
            try:
                pooled = self._sampled(self.instruments.final, params, pooled, keep, **finer)
            except SamplingError as error:
                if error.__cause__ is not None:
                    raise
                break  # No more shots can be had.
            excess = Excess.of(pooled, lowest, self.limits.tolerance)
        return excess

    def _was_tested(self) -> bool:
        """Whether the course came with this final energy, and had passed the test by it."""
        given = self._given
        tolerance = self.limits.tolerance
        is_same = given.finished and (given.shots, given.tolerance) == (
            self.course.shots,
            tolerance,
        )
        return is_same and given.plan.model == USED and given.plan.distance <= tolerance

    def _drops_model(self, final: Result) -> bool:
        """Tests the classical model by the final energy, if the search claims to be at a minimum.

        A suspicion that `max_shots` leaves open goes into the distance.
        """
        plan = self.course.plan
        is_over = self.course.steps and plan.distance <= self.limits.tolerance
        if plan.model != USED or not is_over or self._was_tested():
            return False
        search = cast(Search, self.search)  # ADAPT-VQE has no model.
        with _quiet():
            excess = self._excess(final, search.lowest)
        if excess.is_suspect:
            model = DROPPED if excess.refutes else USED
            self._change(plan=plan._replace(model=model, distance=excess.bound))
        if excess.refutes:
            self.search = search.without_model()
        return excess.refutes

    def _reopen(self) -> None:
        """Goes on from a search that had ended, if its tolerance, limits or model have changed."""
        before = self.course
        self._change(plan=self.search.plan(before.steps), run=None, finished=False)
        self._change(spare=before.spare + (before.run.shots if before.run else 0))
        if (plan := self._affordable(self.course.plan)).is_last:
            self._change(**{**vars(before), "finished": False})
            if plan.is_at(before.plan):  # What is stated of it may follow the tolerance.
                stated = before.plan._replace(distance=plan.distance, flat=plan.flat)
                self._change(plan=stated._replace(model=plan.model))

    def _searched(self) -> Result:
        """The final energy, after the remaining steps."""
        if self.course.plan.is_last:
            self._reopen()
        while True:
            if self.course.run is None:
                self._change(plan=self._affordable(self.course.plan))
            if self.course.plan.is_last:
                break
            self._step()
        self._keep(final := self._final())
        return final

    def _finish(self) -> None:
        if self.max_shots < (least := self.course.earlier_shots + self._least()):
            raise ValueError(f"max_shots={self.max_shots} leaves no energy; take at least {least}")
        if self._drops_model(self._searched()):
            self._searched()
        self._change(finished=True)
        self.save()

    def result(self) -> VqeResult:
        """After the remaining steps and the final energy. Any error gets the result so far."""
        try:
            self._finish()
        except BaseException as error:
            if self.course.shots == self._given.shots and self._given.finished:
                self.course = self._given
            else:
                with contextlib.suppress(Exception):  # Saving may be what failed.
                    self.save()
            vars(error).update(result=VqeResult(self.course))
            raise
        result = VqeResult(self.course)
        if result.distance > result.tolerance or not self.course.steps:
            where = f"up to {result.distance:.2g} Ha above the minimum"
            message = (
                f"max_shots or max_steps ended the search {where}; pass the result as resume, with "
                "a higher limit, to go on"
            )
            if self.course.seed and self.search.plan(self.course.steps).is_last:
                message = f"no slope of the pool stands out from its noise, {where}"
            warn(message, SamplingWarning)
        elif cause := shortfall(result):
            warn(f"the search has stopped, but has not converged: {cause}", SamplingWarning)
        return result
