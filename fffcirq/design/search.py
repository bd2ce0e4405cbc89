"""What every search over bases does: rounds of L-BFGS, within iterations and a deadline."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from fffcirq._support.descent import Point, descend
from fffcirq._support.errors import warn
from fffcirq._support.progress import Progress

# Steps on one curvature. More saves time, and lets it go stale.
FIRST_ROUND = 15
ROUND = 35
# Radians by which low-rank bases are turned at the start. More leaves them behind; less keeps their
# symmetry, and leaves the constraints singular.
START_NOISE = 0.05


class Curved(Point, Protocol):
    """A point that knows each basis's block of its inverse Hessian."""

    def inverse_curvature(self, checkpoint: Callable[[], None]) -> np.ndarray: ...


P = TypeVar("P", bound=Curved)


class _OutOfTime(Exception):
    pass


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Lets the deadline or Ctrl-C end a search, so that its best schedule so far is finished."""
    try:
        yield
    except _OutOfTime:
        pass
    except KeyboardInterrupt:
        warn("the search was interrupted, so the schedule is the best one so far")


class Descent(Generic[P]):
    """The rounds of L-BFGS that searches share. A subclass gives `visit`, and maybe `renewed`."""

    def __init__(self, iterations: int, deadline: float | None, progress: Progress) -> None:
        self.iterations = iterations
        self.done = 0
        self.progress = progress
        self._deadline = deadline

    def visit(self, point: P) -> None:
        """Takes note of the point that a step has reached."""
        raise NotImplementedError

    def renewed(self, point: P) -> P:
        """Returns the point to start the next round from, under any updated objective."""
        return point

    def check_time(self) -> None:
        """Ends the search once the deadline has passed."""
        if self._deadline is not None and time.monotonic() >= self._deadline:
            raise _OutOfTime

    def round(self, point: P, steps: int, curvature: np.ndarray | None = None) -> P:
        """Descends on one curvature, by default the point's own."""
        blocks = point.inverse_curvature(self.check_time) if curvature is None else curvature

        def precondition(vector: np.ndarray) -> np.ndarray:
            return (blocks @ vector.reshape(len(blocks), -1, 1)).ravel()

        end = self.done + steps
        for lower in itertools.islice(descend(point, precondition, memory=steps), steps):
            point = lower
            self.done += 1
            self.visit(point)
            self.check_time()
        self.done = end
        return point

    def first_round(self, point: P, n_bases: int, steps: int = FIRST_ROUND) -> P:
        """Descends on a fixed curvature, from a start too far off for its own to be of use."""
        unit = np.eye(len(point.gradient) // n_bases)
        return self.round(point, steps, np.tile(0.01 * n_bases * unit, (n_bases, 1, 1)))

    def settle(self, point: P, *, stalled: float, until: int, last: int) -> P:
        """Starts rounds until iteration `until`, as long as each lowers the value by `stalled`.

        No round goes past iteration `last`.
        """
        while self.done < until and np.isfinite(point.value):
            before = point.value
            point = self.round(point, min(ROUND, last - self.done))
            gain = before - point.value
            point = self.renewed(point)
            if gain < stalled:
                break
        return point
