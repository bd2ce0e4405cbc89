"""The one rule for error bars, and the shots that it takes.

Rare outcomes with large values may not have occurred yet. So a setting's squared error is

    (s² + g/M) / n,        g = PSEUDOCOUNT (κu + κ²(μ - mean)²),

with s² the variance of its n shots, and M the shots of the whole run: as if a few more shots of
the run had electrons moved at random. Here μ and u are the setting's mean and variance when every
outcome with the right electron counts is equally likely, and that moves 1/κ electrons.
"""

import math
from typing import Any, NamedTuple, TypeAlias, overload

import numpy as np

from fffcirq._support.shots import optimal_fractions

PerOperator: TypeAlias = Any
"""A float for one operator, or an array for several. NumPy leaves a sum along an axis untyped."""

# In shots with one electron moved. It is four shots with a pair moved, which is twice as far. Fewer
# saves shots near the proxy, and lets intervals miss where a core pair is excited a few times in a
# run. With such outcomes at any rate, 16 is the least that covered 94% in a Poisson model of LiH.
PSEUDOCOUNT = 16.0
# The share of g that `joint` and F³ choose their bases for, as their released schedules did.
# Another would move their bases, so that saved counts no longer fit one that is compiled again.
COMPILED_SHARE = 0.375

_BALANCING_STEPS = 60  # More shares the shots among operators a little better, and takes longer.


def excitation_scale(n_modes: int, counts: tuple[int, ...]) -> float:
    """Returns κ, one over the electrons that a random outcome has outside a given determinant."""
    size = n_modes / len(counts)
    return 1 / max(sum(count * (size - count) / size for count in counts), 1.0)


class Pseudocount(NamedTuple):
    """One setting's μ, u and κ, from which its allowance for unseen outcomes follows."""

    centre: float
    variance: float
    scale: float

    def unseen(self, mean: np.ndarray | float) -> np.ndarray:
        """Returns the allowance g for unseen outcomes, for shots with this mean.

        The allowance is g = PSEUDOCOUNT (κu + κ²(μ - mean)²).
        """
        return PSEUDOCOUNT * (
            self.scale * self.variance + np.square(self.scale * (self.centre - mean))
        )


def pull(centre: np.ndarray | float, scale: float, mean: np.ndarray) -> np.ndarray:
    """Returns M times the average shift that the pseudocount's shots would give a mean.

    M is the run's number of shots, `centre` is μ, and `scale` is κ.
    """
    return PSEUDOCOUNT * scale * (centre - mean)


def squared_error(
    variance: np.ndarray | float, unseen: np.ndarray | float, kept: np.ndarray | float, total: float
) -> np.ndarray:
    """Returns the squared error (s² + g/M) / n of a setting's mean.

    The setting has n `kept` shots, in a run of M. Arrays broadcast.
    """
    return np.divide(variance + unseen / total, kept)


@overload
def shots_needed(cost: float, unseen: float, precision: float) -> float: ...
@overload
def shots_needed(cost: np.ndarray, unseen: np.ndarray | float, precision: float) -> np.ndarray: ...
@overload
def shots_needed(cost: float, unseen: np.ndarray, precision: float) -> np.ndarray: ...
def shots_needed(
    cost: np.ndarray | float, unseen: np.ndarray | float, precision: float
) -> np.ndarray | float:
    """Solves cost/M + unseen/M² = precision² for the number of shots M.

    Here cost = Σ s²/m and unseen = Σ g/m. This is the one model of a run: it ends when its error
    bar reaches its precision.
    """
    return (cost + np.hypot(cost, 2 * precision * np.sqrt(unseen))) / precision / precision / 2


class Prediction(NamedTuple):
    """What is expected of one shot of each circuit, along the last axis: its s², and its g."""

    variances: np.ndarray
    unseen: np.ndarray

    def fractions(self, shots: float) -> np.ndarray:
        """Returns the circuits' shares of the shots that minimise the error of a run this size."""
        return optimal_fractions(self.variances + self.unseen / shots)

    def costs(self, fractions: np.ndarray) -> tuple[PerOperator, PerOperator]:
        """Returns the sums Σ s²/m and Σ g/m over the circuits, whose shares of the shots are m."""
        cost = np.sum(self.variances / fractions, axis=-1)
        unseen = np.sum(self.unseen / fractions, axis=-1)
        return cost, unseen

    def shots(self, fractions: np.ndarray, precision: float) -> PerOperator:
        """Returns the number of shots that a run with these shares needs to reach a precision."""
        cost, unseen = self.costs(fractions)
        return shots_needed(cost, unseen, precision)

    def balanced(self, even: float, known: float = math.inf) -> tuple[np.ndarray, np.ndarray]:
        """Finds the circuits' shares of the shots with which the worst row needs the fewest.

        Also returns the shots that each row needs with those shares. Each row is an operator's, in
        units of its squared precision. A share `even` of the shots is spread over all circuits
        alike. `known` is the shots behind the variances.
        """
        count, size = self.variances.shape
        best = None
        weights = np.ones(count)
        shots = self.shots(np.full(size, 1 / size), precision=1.0) + 1
        for _ in range(_BALANCING_STEPS if count > 1 else 2):
            weights *= np.sqrt(shots / shots.max())
            weights /= weights.max()
            summed = Prediction(weights @ self.variances, weights @ self.unseen)
            fractions = (1 - even) * summed.fractions(min(shots.max(), known)) + even / size
            shots = self.shots(fractions, precision=1.0) + 1
            if best is None or shots.max() < best[1].max():
                best = fractions, shots
        assert best is not None
        return best
