"""Preconditioned conjugate gradients for a stack of right sides, which SciPy takes one by one."""

from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    apply: Map, precondition: Map, residuals: np.ndarray, accuracy: float, patience: int
) -> np.ndarray:
    """Each solution to a residual of `accuracy`, or else the best one that was met.

    Args:
        apply: The left side, for a stack along the first axis. So is `precondition`.
        residuals: The right sides, each of norm 1 or 0.
        patience: The steps in which a residual must halve.
    """

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.einsum("ka,ka->k", one.reshape(len(one), -1), other.reshape(len(one), -1))

    best = np.zeros_like(residuals)
    least = dot(residuals, residuals)
    live = np.flatnonzero(least > 0)
    column = (-1, *[1] * (residuals.ndim - 1))
    residuals = residuals[live]
    duals = best[live]
    mark = least.copy()
    waited = 0 * least
    directions = np.zeros_like(residuals)
    previous = np.ones(len(live), best.dtype)
    while len(live):
        scaled = precondition(residuals)
        current = dot(residuals, scaled)
        directions = scaled + (current / previous).reshape(column) * directions
        images = apply(directions)
        curvature = dot(directions, images)
        lengths = (current / np.where(curvature > 0, curvature, np.inf)).reshape(column)
        duals = duals + lengths * directions
        residuals = residuals - lengths * images
        errors = dot(residuals, residuals)
        better = errors < least[live]
        halved = 4 * errors < mark[live]
        best[live[better]], least[live[better]] = duals[better], errors[better]
        mark[live[halved]], waited[live] = errors[halved], ~halved * (waited[live] + 1)
        patient = waited[live] < patience
        # A residual that runs away marks a target outside the span.
        going = patient & (accuracy**2 < errors) & (errors < 1e8) & (curvature > 0)
        going &= current != 0  # What is left is round-off that the preconditioner cannot see.
        live = live[going]
        previous = current[going]
        duals = duals[going]
        residuals = residuals[going]
        directions = directions[going]
    return best
