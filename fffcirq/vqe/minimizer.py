"""A whole VQE: each step of the search is one run of the user's estimator."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fffcirq._support.checks import integer, positive
from fffcirq._support.errors import SamplingWarning
from fffcirq._support.files import PathLike
from fffcirq._support.progress import Progress, silent
from fffcirq.api.estimator import Estimator, check_estimator
from fffcirq.api.job import as_callback, readout_shots
from fffcirq.api.result import Result, experiment_of
from fffcirq.hamiltonian.alarms import warn
from fffcirq.sampling.run import InvalidRun, SamplingError
from fffcirq.vqe.ansatz import Ansatz, as_ansatz
from fffcirq.vqe.instruments import Instruments
from fffcirq.vqe.result import VqeResult, course_of, load_vqe
from fffcirq.vqe.search import MAX_STEPS, TOLERANCE, Search
from fffcirq.vqe.steps import Course, Plan, Step

_SAVE_SECONDS = 10.0  # Between checkpoints within a step. Less loses less, and slows a simulator.
_MOST_FOR_ENERGY = 1 / 3  # Of `max_shots`, that is kept back for the final energy.
_MOST_LOSS = 1000  # Shots for each that post-selection keeps. Past this, the circuit is at fault.


def _whole(limit: float) -> int | None:
    return max(int(limit), 1) if math.isfinite(limit) else None


@dataclasses.dataclass
class _Minimizer:
    """Takes a course on to its end. `course` has every shot, whatever stops it."""

    instruments: Instruments
    ansatz: Ansatz
    search: Search
    course: Course
    precision: float
    max_shots: float
    max_steps: int
    checkpoint: Callable[[VqeResult], object]
    progress: Progress
    rotation: Any
    saved_at: float = -math.inf

    def _change(self, **changes: Any) -> None:
        self.course = dataclasses.replace(self.course, **changes)

    def save(self) -> None:
        """Calls the checkpoint."""
        self.checkpoint(VqeResult(self.course))
        self.saved_at = time.monotonic()

    def _keep(self, result: Result) -> None:
        self._change(run=experiment_of(result))
        plan, step = self.course.plan, len(self.course.steps) + 1
        stage = (
            "final energy" if plan.is_last else f"step {step}, from {1e3 * plan.distance:.3g} mHa"
        )
        self.progress(f"{stage}; shots", self.course.earlier_shots + result.shots, None)
        if time.monotonic() > self.saved_at + _SAVE_SECONDS:
            self.save()

    def _run(self, estimator: Estimator, params: Any, **budget: Any) -> Result:
        resume = self.course.run and Result(self.course.run)
        options = {"qubits": self.ansatz.qubits, "rotation": self.rotation, "remember": False}
        options.update(budget, resume=resume, checkpoint=self._keep)
        try:
            return estimator.run(self.ansatz.circuit, params, **options)
        except (SamplingError, KeyboardInterrupt) as error:
            if isinstance(partial := getattr(error, "result", None), Result):
                self._change(run=experiment_of(partial))
            raise

    def _cost(self, shots: np.ndarray) -> int:
        return int(shots.sum()) + 2 * readout_shots(shots.max()) * self.instruments.measures

    def _least(self) -> int:
        """The shots for any final energy, which may have a reference too."""
        return self._cost(np.array([2 * self.course.plan.fewest]))

    def _room(self) -> float:
        """The shots that the next step may take."""
        final = self._cost(np.array([self.search.final_shots(self.course.plan, self.precision)]))
        kept = max(min(final, _MOST_FOR_ENERGY * self.max_shots), self._least())
        return self.max_shots - kept - self.course.earlier_shots

    def _affordable(self, plan: Plan) -> Plan:
        """With fewer shots if it must, or else as the last."""
        if plan.is_last or len(self.course.steps) >= self.max_steps:
            return plan.as_last()
        while self._cost(plan.shots) > self._room():
            if plan.shots.max() == plan.fewest:
                return plan.as_last()
            plan = plan._replace(shots=(0.9 * plan.shots).astype(int).clip(plan.fewest))
        return plan

    def _measured(self) -> Step | None:
        """The plan's energies. If post-selection leaves too few shots, the least is doubled.

        Returns None if `max_shots` does not allow that.
        """
        while True:
            plan = self.course.plan
            left = self.max_shots - self.course.earlier_shots
            points, limit = [*map(self.ansatz.params, plan.points)], _whole(left)
            result = self._run(
                self.instruments.search, points, shots=plan.shots.tolist(), max_shots=limit
            )
            self._change(run=experiment_of(result))
            try:
                return Step(plan, result.energy, result.energies.covariance, result.shots)
            except ValueError as error:
                hopeless = (
                    plan.fewest > _MOST_LOSS * result.schedule.min_shots * self.instruments.levels
                )
                if hopeless or not 1 / _MOST_LOSS < result.kept_fraction < 1:
                    raise InvalidRun(f"{error}; the shots are kept", result.samples[0]) from error
            more = plan._replace(shots=plan.shots.clip(2 * plan.fewest), fewest=2 * plan.fewest)
            if self._cost(more.shots) > self._room():
                self._change(plan=plan.as_last(), run=None, spare=self.course.spare + result.shots)
                return None
            self._change(plan=more)

    def _step(self) -> None:
        with warnings.catch_warnings():  # Those that matter come again with the final energy.
            warnings.simplefilter("ignore", SamplingWarning)
            if (step := self._measured()) is None:
                return
        steps = *self.course.steps, step
        self._change(steps=steps, plan=self.search.plan(steps), run=None)
        self.save()

    def _final(self) -> Result:
        """To the precision; or if `max_shots` does not allow that, with the shots that are left."""
        params = self.ansatz.params(self.course.plan.points[0])
        estimator, left = self.instruments.final, _whole(self.max_shots - self.course.earlier_shots)
        try:
            return self._run(estimator, params, precision=self.precision, max_shots=left)
        except SamplingError as error:
            if left is None or error.__cause__ is not None:
                raise
        warn("max_shots leaves too few shots for the final energy's precision", SamplingWarning)
        return self._run(estimator, params, budget=left)

    def _reopen(self) -> None:
        """Goes on from a search that had ended, if a tolerance or a limit has moved."""
        before = self.course
        self._change(plan=self.search.plan(before.steps), run=None, finished=False)
        self._change(spare=before.spare + (before.run.spent if before.run else 0))
        if self._affordable(self.course.plan).is_last:
            self.course = dataclasses.replace(before, finished=False)

    def finish(self) -> None:
        """The remaining steps, and the final energy."""
        if self.max_shots < (least := self.course.earlier_shots + self._least()):
            raise ValueError(f"max_shots={self.max_shots} leaves no energy; take at least {least}")
        if self.course.plan.is_last:
            self._reopen()
        while True:
            if self.course.run is None:
                self._change(plan=self._affordable(self.course.plan))
            if self.course.plan.is_last:
                break
            self._step()
        result = self._final()
        self._change(run=experiment_of(result), finished=True)
        self.save()


def _course(
    instruments: Instruments, ansatz: Ansatz, search: Search, rotation: Any, resume: Any
) -> Course:
    """A new one, or that of `resume` if it is of the same job."""
    anywhere = np.sqrt(np.arange(2.0, len(ansatz.symbols) + 2)) % 1 / 7 + 0.01
    identity = instruments.identity(ansatz, ansatz.params(ansatz.start + anywhere), rotation)
    if resume is None:
        return Course(identity, ansatz.symbols, search.tolerance, (), search.plan(()))
    resume = load_vqe(resume) if isinstance(resume, str | os.PathLike) else resume
    if not isinstance(resume, VqeResult):
        raise TypeError(f"resume must be a VqeResult or its file, not {type(resume).__name__}")
    course = course_of(resume)
    for name, value in identity.items():
        if (was := course.identity.get(name)) != value:
            raise ValueError(f"resume was run with another {name}: {was}, and not {value}")
    if course.symbols != ansatz.symbols or not search.follows(course.plan):
        raise ValueError("resume was run with other symbols, or another kind of ansatz")
    return dataclasses.replace(course, tolerance=search.tolerance)


def minimize_energy(
    estimator: Estimator,
    circuit: Any,
    start: Any = None,
    *,
    tolerance: float = TOLERANCE,
    precision: float | None = None,
    max_shots: int | None = None,
    max_steps: int = MAX_STEPS,
    qubits: Any = None,
    rotation: Any = None,
    checkpoint: PathLike | Callable[[VqeResult], object] | None = None,
    resume: VqeResult | PathLike | None = None,
    progress: Progress | None = None,
) -> VqeResult:
    """Finds the parameters of least energy, stops by itself, and measures that energy afresh.

    It keeps a model of the energy, fitted to all that it has measured, and spends each step's
    shots where they will bring it nearest to the minimum. It never simulates the circuit.

    Args:
        estimator: Its sampler, device and mitigation are used.
        circuit: Any with symbols, which are taken in sorted order; or an `Ansatz`.
        start: A mapping or an array of the symbols' values; by default the ansatz's, or zeros.
        tolerance: How far above the nearest minimum the energy may be left, in Ha.
        precision: The final energy's standard error; by default the tolerance.
        max_shots: Take no more than this in all. The final energy is still measured.
        max_steps: The same, for the steps of the search.
        qubits: As in `Estimator.run`, as is `rotation`.
        checkpoint: A file to which the result is saved after each step, every ten seconds within
            one, and on any failure; or a function to call then.
        resume: An earlier result of the same job, or its file. The tolerance and the limits may
            differ. Give a new simulator a new seed.
        progress: Called as `progress(stage, shots so far, None)` after each call to the sampler.

    Raises:
        SamplingError: If the sampler fails. It holds the `VqeResult` so far as `.result`, and so
            does any other error on the way, or a KeyboardInterrupt.

    Warns:
        SamplingWarning: If a limit ends the search before the tolerance is met.

    >>> import cirq, fffcirq
    >>> problem = fffcirq.molecule("H3+")
    >>> estimator = fffcirq.Estimator(cirq.Simulator(seed=0), fffcirq.compile_measurements(problem))
    >>> fffcirq.minimize_energy(estimator, fffcirq.puccd(problem), tolerance=0.01).converged
    True
    """
    check_estimator(estimator)
    tolerance = positive(tolerance, "tolerance")
    precision = tolerance if precision is None else positive(precision, "precision")
    limit = math.inf if max_shots is None else integer(max_shots, "max_shots", 1)
    limits = precision, limit, integer(max_steps, "max_steps", 1)
    save = as_callback(checkpoint)
    ansatz = as_ansatz(circuit, start, qubits, estimator.schedule)
    instruments = Instruments.of(estimator, ansatz)
    search = Search(ansatz, estimator.schedule, tolerance, instruments.levels)
    course = _course(instruments, ansatz, search, rotation, resume)
    job = _Minimizer(
        instruments, ansatz, search, course, *limits, save, progress or silent, rotation
    )
    try:
        job.finish()
    except BaseException as error:
        vars(error).update(result=VqeResult(job.course))
        with contextlib.suppress(Exception):  # Saving may be what failed.
            job.save()
        raise
    if not (result := VqeResult(job.course)).converged:
        warn(
            f"max_shots or max_steps ended the search up to {result.distance:.2g} Ha above the "
            "minimum; pass the result as resume, with a higher limit, to go on",
            SamplingWarning,
        )
    return result
