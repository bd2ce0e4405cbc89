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
from fffcirq._support.files import PathLike, check_writable
from fffcirq._support.progress import Progress, silent
from fffcirq.api.estimator import Estimator, Setup, blind, check_estimator
from fffcirq.api.job import readout_shots
from fffcirq.api.result import Result, experiment_of
from fffcirq.circuits.identity import preparation_label
from fffcirq.hamiltonian.alarms import warn
from fffcirq.sampling.run import SamplingError
from fffcirq.vqe.ansatz import Ansatz, as_ansatz
from fffcirq.vqe.result import VqeResult, course_of, load_vqe
from fffcirq.vqe.search import MAX_STEPS, Search
from fffcirq.vqe.steps import Course, Plan, Step

_SAVE_SECONDS = 10.0  # Between checkpoints within a step. Less loses less, and slows a simulator.
_MOST_FOR_ENERGY = 1 / 3  # Of `max_shots`, that is kept back for the final energy.


@dataclasses.dataclass
class _Minimizer:
    """Takes a course on to its end. `course` has every shot, whatever stops it."""

    estimator: Estimator
    setup: Setup
    ansatz: Ansatz
    search: Search
    course: Course
    precision: float
    max_shots: float
    max_steps: int
    checkpoint: Callable[[VqeResult], object]
    options: dict[str, Any]
    saved_at: float = -math.inf

    def _change(self, **changes: Any) -> None:
        self.course = dataclasses.replace(self.course, **changes)

    def save(self) -> None:
        """Calls the checkpoint."""
        self.checkpoint(VqeResult(self.course))
        self.saved_at = time.monotonic()

    def _keep(self, result: Result) -> None:
        self._change(run=experiment_of(result))
        if time.monotonic() > self.saved_at + _SAVE_SECONDS:
            self.save()

    def _run(self, params: Any, **budget: Any) -> Result:
        resume = self.course.run and Result(self.course.run)
        options = {"qubits": self.ansatz.qubits, "resume": resume, **self.options, **budget}
        try:
            return self.estimator.run(self.ansatz.circuit, params, checkpoint=self._keep, **options)
        except (SamplingError, KeyboardInterrupt) as error:
            if isinstance(partial := getattr(error, "result", None), Result):
                self._change(run=experiment_of(partial))
            raise

    def _cost(self, shots: np.ndarray) -> int:
        return int(shots.sum()) + 2 * readout_shots(shots.max()) * self.setup.measures

    def _for_energy(self) -> int:
        """About the shots of the final energy."""
        shots = self.search.final_shots(self.course.plan, self.precision)
        return self._cost(np.array([shots]))

    def _affordable(self, plan: Plan) -> Plan:
        """With fewer shots if it must, or else as the last."""
        if plan.is_last or len(self.course.steps) >= self.max_steps:
            return plan.as_last()
        least = self._cost(np.array([self.search.fewest]))
        kept = max(min(self._for_energy(), _MOST_FOR_ENERGY * self.max_shots), least)
        room = self.max_shots - kept - self.course.earlier_shots
        while self._cost(plan.shots) > room:
            if plan.shots.max() == self.search.fewest:
                return plan.as_last()
            plan = plan._replace(shots=(0.9 * plan.shots).astype(int).clip(self.search.fewest))
        return plan

    def _step(self) -> None:
        plan = self.course.plan
        with warnings.catch_warnings():  # Those that matter come again with the final energy.
            warnings.simplefilter("ignore", SamplingWarning)
            result = self._run([*map(self.ansatz.params, plan.points)], shots=plan.shots.tolist())
            step = Step(plan, result.energy, result.energies.covariance, result.shots)
        steps = *self.course.steps, step
        self._change(steps=steps, plan=self.search.plan(steps), run=None)
        self.save()

    def _reopen(self) -> None:
        """Goes on from a search that had ended, if a tolerance or a limit has moved."""
        before = self.course
        self._change(plan=self.search.plan(before.steps), run=None, finished=False)
        self._change(spare=before.spare + (before.run.spent if before.run else 0))
        if self._affordable(self.course.plan).is_last:
            self.course = dataclasses.replace(before, finished=False)

    def finish(self, progress: Progress) -> None:
        """The remaining steps, and the final energy."""
        if self.course.plan.is_last:
            self._reopen()
        while True:
            if self.course.run is None:
                self._change(plan=self._affordable(self.course.plan))
            if (plan := self.course.plan).is_last:
                break
            steps, done = len(self.course.steps), self.course.earlier_shots
            if done + self._cost(plan.shots) > self.max_shots:
                raise ValueError("max_shots is too few to finish the step that resume had begun")
            progress(f"step {steps + 1}, within {1e3 * plan.distance:.3g} mHa; shots", done, None)
            self._step()
        progress("final energy; shots", self.course.earlier_shots, None)
        left, budget = self.max_shots - self.course.earlier_shots, dict[str, Any]()
        if left < 2 * self._for_energy():
            budget.update(budget=int(left))
        else:
            budget.update(
                precision=self.precision, max_shots=int(left) if left < math.inf else None
            )
        result = self._run(self.ansatz.params(plan.points[0]), **budget)
        self._change(run=experiment_of(result), finished=True)
        self.save()


def _course(
    estimator: Estimator, setup: Setup, ansatz: Ansatz, search: Search, resume: Any
) -> Course:
    """A new one, or that of `resume` if it is of the same job."""
    anywhere = np.sqrt(np.arange(2.0, len(ansatz.symbols) + 2)) % 1 / 7 + 0.01
    circuit = ansatz.resolved(ansatz.start + anywhere)
    order = ansatz.qubits or sorted(circuit.all_qubits())
    identity = {
        "schedule": estimator.schedule.fingerprint,
        "circuit or start": f"{preparation_label(circuit, [*order]).current}",
        "mitigation": setup.text,
    }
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
    tolerance: float = 1.6e-3,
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
        progress: Called as `progress(stage, shots so far, None)` before each step.

    Raises:
        SamplingError: If the sampler fails. It holds the `VqeResult` so far as `.result`, and so
            does a KeyboardInterrupt.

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
    if not (checkpoint is None or callable(checkpoint)):
        check_writable(checkpoint)

    def save(result: VqeResult) -> None:
        if callable(checkpoint):
            checkpoint(result)
        elif checkpoint is not None:
            result.save(checkpoint)

    ansatz = as_ansatz(circuit, start, qubits, estimator.schedule.layout)
    estimator, setup = blind(estimator)
    search = Search(ansatz, estimator.schedule, tolerance, setup.levels)
    course = _course(estimator, setup, ansatz, search, resume)
    job = _Minimizer(
        estimator, setup, ansatz, search, course, *limits, save, {"rotation": rotation}
    )
    try:
        job.finish(progress or silent)
    except (SamplingError, KeyboardInterrupt) as error:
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
