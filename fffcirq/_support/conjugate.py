"""Preconditioned conjugate gradients for a stack of right sides, which SciPy takes one by one."""

from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    apply: Map, precondition: Map, residuals: np.ndarray, accuracy: float, patience: int
) -> np.ndarray:
    """Solves A x = b for each b of a stack, and returns the x of least residual that each met.

    Args:
        apply: Multiplies each vector of a stack, along the first axis, by A.
        precondition: Multiplies each by an approximate inverse of A.
        residuals: The right sides b, each of norm 1 or 0.
        accuracy: The norm of a residual at which its solve ends.
        patience: The steps in which a residual must halve, or its solve is given up.
    """

    def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.einsum("ka,ka->k", one.reshape(len(one), -1), other.reshape(len(one), -1))

    best = np.zeros_like(residuals)
    least = dot(residuals, residuals)
    last_halved = least.copy()
    waited = np.zeros(len(least), int)
    column = (-1,) + (1,) * (residuals.ndim - 1)

    # The arrays above have a row for every right side, and those below only for the live ones.
    live = np.flatnonzero(least > 0)
    residuals = residuals[live]
    solutions = best[live]
    directions = np.zeros_like(residuals)
    previous = np.ones(len(live), best.dtype)
    while len(live):
        scaled = precondition(residuals)
        current = dot(residuals, scaled)
        directions = scaled + (current / previous).reshape(column) * directions
        images = apply(directions)
        curvature = dot(directions, images)
        lengths = (current / np.where(curvature > 0, curvature, np.inf)).reshape(column)
        solutions = solutions + lengths * directions
        residuals = residuals - lengths * images
        errors = dot(residuals, residuals)

        better = errors < least[live]
        best[live[better]] = solutions[better]
        least[live[better]] = errors[better]

        halved = 4 * errors < last_halved[live]
        last_halved[live[halved]] = errors[halved]
        waited[live] = np.where(halved, 0, waited[live] + 1)

        patient = waited[live] < patience
        # A residual that runs away marks a target outside the span.
        going = patient & (accuracy**2 < errors) & (errors < 1e8) & (curvature > 0)
        going &= current != 0  # What is left is round-off that the preconditioner cannot see.
        live = live[going]
        previous = current[going]
        solutions = solutions[going]
        residuals = residuals[going]
        directions = directions[going]
    return best
