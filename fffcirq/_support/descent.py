"""Preconditioned L-BFGS over orbital rotations.

SciPy's L-BFGS-B takes neither a preconditioner nor a curved domain. Here every step is taken
in the frame of the current point, so a gradient is only ever needed at zero displacement.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Protocol, Self, TypeVar

import numpy as np

# Of the slope's promise: more refuses shallow steps, at more evaluations.
_SUFFICIENT_DECREASE = 1e-4
_MAX_BACKTRACKS = 12  # More finds tiny steps near a minimum, and wastes evaluations at one.


class Point(Protocol):
    """An evaluated point of an objective."""

    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> np.ndarray: ...

    def moved(self, step: np.ndarray) -> Self:
        """Returns the evaluated point at `step`, a real vector shaped like `gradient`."""
        ...


P = TypeVar("P", bound=Point)


def cayley(generator: np.ndarray) -> np.ndarray:
    """Returns the unitaries (1 - K/2)⁻¹(1 + K/2) of anti-Hermitian K, shape (..., n, n)."""
    identity = np.eye(generator.shape[-1])
    return np.linalg.solve(identity - generator / 2, identity + generator / 2)


def descend(
    point: P,
    precondition: Callable[[np.ndarray], np.ndarray] | None = None,
    *,
    memory: int = 10,
    max_step: float = 0.5,
) -> Iterator[P]:
    """Yields ever lower points, until no step along the search direction is lower.

    Args:
        point: Where to start.
        precondition: Applies an approximate inverse Hessian.
        memory: The number of past steps that shape the next one.
        max_step: The largest change of any one coordinate in a step.
    """

    def apply(vector: np.ndarray) -> np.ndarray:
        return vector if precondition is None else precondition(vector)

    history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=memory)
    scale = 1.0
    while True:
        # The two-loop recursion multiplies the gradient by the estimated inverse Hessian.
        direction = -point.gradient
        shares = []
        for step, change, curvature in reversed(history):
            shares.append(step @ direction / curvature)
            direction = direction - shares[-1] * change
        direction = scale * apply(direction)
        for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
            direction = direction + (share - change @ direction / curvature) * step
        if not direction @ point.gradient < 0:
            return
        step = direction * min(1.0, max_step / abs(direction).max())
        for _ in range(_MAX_BACKTRACKS):
            trial = point.moved(step)
            slope = step @ point.gradient
            rise = trial.value - point.value
            if rise < _SUFFICIENT_DECREASE * slope:
                break
            parabola_minimum = -slope / (2 * (rise - slope))
            step = step * min(0.5, max(0.1, parabola_minimum))
        else:
            return
        change = trial.gradient - point.gradient
        curvature = float(step @ change)
        if curvature > 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
            history.append((step, change, curvature))
            scale = curvature / (change @ apply(change))
        point = trial
        yield point
