"""The search over bases and fractions: descend, then re-draw the least useful bases and repeat."""

from collections.abc import Callable

import numpy as np

from fffcirq._support.progress import Progress
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.objective import resized_shots
from fffcirq.design.search import FIRST_ROUND, ROUND, Descent, until_stopped

_LEAST_GAIN = 4e-3  # A round that gains less than this has nearly reached its minimum.
_RESIZE_FROM = 0.1  # A smaller change in the run's size hardly moves the best design.
_POLISH = 3 * ROUND  # The last iterations go to the best design.


class JointSearch(Descent[JointDesign]):
    """The search of "joint". It keeps the best design that it has seen.

    With `resize`, which gives a run's shots from its cost, the pseudocount follows that design.
    """

    def __init__(
        self,
        start: JointDesign,
        iterations: int,
        deadline: float | None,
        progress: Progress,
        resize: Callable[[float], float] | None = None,
    ) -> None:
        super().__init__(iterations, deadline, progress)
        self.best = start
        self._resize = resize

    def visit(self, point: JointDesign) -> None:
        if point.cost < self.best.cost:
            self.best = point
        self.progress("joint", self.done, self.iterations)

    def _settle(self, design: JointDesign, reserve: int = 0, stalled: float = _LEAST_GAIN) -> None:
        """Descends until a round stalls, or only `reserve` iterations are left."""
        self.settle(design, stalled=stalled, until=self.iterations - reserve, last=self.iterations)

    def _follow_the_run(self) -> None:
        """Re-evaluates the best design with the pseudocount of the run that it would take."""
        best = self.best
        old = self.best.objective
        if self._resize is None or old.shots is None:
            return
        shots = resized_shots(old.shots, needed=self._resize(best.cost))
        if abs(np.log(shots / old.shots)) > _RESIZE_FROM:
            resized = JointDesign(old.for_run(shots), best.bases, best.fractions)
            self.best = resized if np.isfinite(resized.cost) else best

    def run(self, rng: np.random.Generator, *, cold: bool) -> JointDesign:
        """Searches until it is stopped. A `cold` start is far from any minimum."""
        with until_stopped():
            self.check_time()
            if np.isfinite(self.best.cost):
                self._explore(rng, cold)
        return self.best

    def _explore(self, rng: np.random.Generator, cold: bool) -> None:
        count = len(self.best.bases)
        width = len(self.best.objective.angles[0])
        if cold:
            self.first_round(self.best, count, min(FIRST_ROUND, self.iterations))
        if self._resize is not None:
            self._settle(self.best, reserve=max(self.iterations - self.done - 2 * ROUND, 0))
            self._follow_the_run()
        self._settle(self.best)
        while self.iterations - self.done > 2 * _POLISH:
            self._follow_the_run()
            best = self.best
            worths = best.deserved_fractions * rng.lognormal(0, 0.5, count)
            weakest = np.argsort(worths)[: count // 4 + 1]
            angles = np.zeros((count, width))
            angles[weakest] = rng.normal(size=(len(weakest), width))
            bases = best.objective.turn(best.bases, angles)
            self.done += 1
            redrawn = JointDesign(best.objective, bases, best.fractions + 0.2 / count)
            self._settle(redrawn, reserve=_POLISH)
        self._settle(self.best, stalled=1e-5)
