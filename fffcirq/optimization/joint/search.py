"""The search over bases and fractions: descend, then re-draw the least useful bases and repeat."""

import contextlib
import itertools
import time
from collections.abc import Callable

import numpy as np

from fffcirq._support.descent import descend
from fffcirq._support.progress import Progress
from fffcirq.optimization.joint.design import Design
from fffcirq.optimization.joint.objective import Objective

_FIRST_ROUND, _ROUND = 15, 35  # Iterations between refreshes of the preconditioner.
_STALLED = 4e-3  # A round that gains less than this has nearly reached its minimum.
_RESIZE_FROM = 0.1  # A smaller change in the run's size hardly moves the best design.
_POLISH = 3 * _ROUND  # The last iterations go to the best design.


class _OutOfTime(Exception):
    pass


class Search:
    """Runs L-BFGS within a budget, and keeps the best design seen.

    With `resize`, which gives a run's shots from its cost, the pseudocount follows the best design.
    """

    def __init__(
        self,
        start: Design,
        iterations: int,
        deadline: float | None,
        progress: Progress,
        resize: Callable[[float], float] | None = None,
    ) -> None:
        self.best = start
        self._iterations, self._deadline, self._progress = iterations, deadline, progress
        self._done, self._resize = 0, resize

    @property
    def _left(self) -> int:
        return self._iterations - self._done

    def _check_time(self) -> None:
        if self._deadline is not None and time.monotonic() >= self._deadline:
            raise _OutOfTime

    def _round(self, design: Design, curvature: np.ndarray, steps: int) -> Design:
        def precondition(vector: np.ndarray) -> np.ndarray:
            return (curvature @ vector.reshape(len(curvature), -1, 1)).ravel()

        end = min(self._done + steps, self._iterations)
        for lower in itertools.islice(descend(design, precondition, memory=steps), steps):
            design, self._done = lower, self._done + 1
            if design.cost < self.best.cost:
                self.best = design
            self._progress("joint", self._done, self._iterations)
            self._check_time()
            if not self._left:
                break
        self._done = end
        return design

    def _settle(self, design: Design, reserve: int, stalled: float) -> None:
        """Descends until a round gains less than `stalled`, or only `reserve` steps are left."""
        while self._left > reserve and np.isfinite(design.cost):
            before = design.value
            design = self._round(design, design.inverse_curvature(self._check_time), _ROUND)
            if before - design.value < stalled:
                return

    def _follow_the_run(self) -> None:
        """Re-evaluates the best design with the pseudocount of the run that it would take."""
        best, old = self.best, self.best.objective
        if self._resize is None or old.shots is None:
            return
        # The pseudocount's part of the cost falls as the run grows, so the full step would overshoot.
        shots = old.shots ** (1 / 3) * self._resize(best.cost) ** (2 / 3)
        if abs(np.log(shots / old.shots)) > _RESIZE_FROM:
            objective = Objective(old.mixture, old.target, old.mapper, shots)
            resized = Design(objective, best.bases, best.fractions)
            self.best = resized if np.isfinite(resized.cost) else best

    def run(self, rng: np.random.Generator, *, cold: bool) -> Design:
        """Searches until the iterations or the time run out, or the user presses Ctrl-C.

        A `cold` start is too far from a minimum for its curvature to be worth finding.
        """
        with contextlib.suppress(_OutOfTime, KeyboardInterrupt):
            self._check_time()
            if np.isfinite(self.best.cost):
                self._explore(rng, cold)
        return self.best

    def _explore(self, rng: np.random.Generator, cold: bool) -> None:
        start = self.best
        count, width = len(start.bases), len(start.objective.angles[0])
        if cold:
            self._round(
                start, np.tile(0.01 * count * np.eye(width + 1), (count, 1, 1)), _FIRST_ROUND
            )
        if self._resize is not None:
            self._settle(self.best, max(self._left - 2 * _ROUND, 0), _STALLED)
            self._follow_the_run()
        self._settle(self.best, 0, _STALLED)
        while self._left > 2 * _POLISH:
            self._follow_the_run()
            best = self.best
            weakest = np.argsort(best.fractions * rng.lognormal(0, 0.5, count))[: count // 4 + 1]
            angles = np.zeros((count, width))
            angles[weakest] = rng.normal(size=(len(weakest), width))
            bases = best.objective.turn(best.bases, angles)
            self._done += 1
            self._settle(
                Design(best.objective, bases, best.fractions + 0.2 / count), _POLISH, _STALLED
            )
        self._settle(self.best, 0, 1e-5)
