"""The one rule for error bars, and the shots that it takes.

Rare outcomes with large values may not have occurred yet. So a setting's squared error is

    (s² + g/M) / n,        g = PSEUDOCOUNT (κu + κ²(μ - mean)²),

with s² the variance of its n shots, and M the shots of the whole run: as if two more shots of the
run had one electron moved at random. Here μ and u are the setting's mean and variance when every
outcome with the right electron counts is equally likely, and that moves 1/κ electrons.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from fffcirq.fragments.fragment import Fragment
from fffcirq.optimization.shares import optimal_fractions
from fffcirq.proxies.uniform import UniformProxy

# Fewer saves shots, and lets intervals miss when an outcome is expected only a few times. Two is
# what the Agresti-Coull interval adds to a count, to cover about 95% at any rate.
PSEUDOCOUNT = 2.0
# Both are squares of a rare outcome's value, over Σ g/m. A run keeps room in its error bar for one
# outlier, and weighs its Nth shot as if others might still come at a rate of 1/N. Less saves shots
# near the proxy, and biases runs in states whose energy lies partly in a few such outcomes.
OUTLIER, UNSEEN_RATE = 3.0, 4.0

_BALANCING_STEPS = 60  # More shares the shots among operators a little better, and takes longer.


def excitation_scale(n_modes: int, counts: tuple[int, ...]) -> float:
    """κ: one over the electrons that a random outcome has outside a given determinant."""
    size = n_modes / len(counts)
    return 1 / max(sum(count * (size - count) / size for count in counts), 1.0)


class Pseudocount(NamedTuple):
    """One setting's μ, u and κ."""

    centre: float
    variance: float
    scale: float

    @classmethod
    def of(cls, fragment: Fragment, counts: tuple[int, ...]) -> Self:
        """The pseudocount of a fragment in a sector."""
        mean, variance, _ = UniformProxy(fragment.space, counts).moments(fragment)
        return cls(mean, variance, excitation_scale(fragment.space.n_modes, counts))

    def unseen(self, mean: np.ndarray | float) -> np.ndarray:
        """g, for shots with this mean."""
        return PSEUDOCOUNT * (
            self.scale * self.variance + np.square(self.scale * (self.centre - mean))
        )


def squared_error(
    variance: np.ndarray | float, unseen: np.ndarray | float, kept: np.ndarray | float, total: float
) -> np.ndarray:
    """(s² + g/M) / n. Arrays broadcast."""
    return np.divide(variance + unseen / total, kept)


def shots_needed(cost: float, unseen: float, precision: float) -> float:
    """The M at which cost/M + unseen/M² = precision², for cost = Σ s²/m and unseen = Σ g/m."""
    return (cost + math.hypot(cost, 2 * precision * math.sqrt(unseen))) / precision / precision / 2


def shots_in_rounds(cost: float, unseen: float, precision: float) -> float:
    """The shots of a run that keeps room for an outlier, and is slow to trust its first shots."""
    shots = shots_needed(cost, OUTLIER * unseen, precision)
    fewest = math.sqrt(2 * UNSEEN_RATE * unseen) / precision
    return fewest if fewest >= 2 * shots else shots + fewest**2 / (4 * shots)


class Prediction(NamedTuple):
    """What is expected of one shot of each circuit, along the last axis: its s², and its g."""

    variances: np.ndarray
    unseen: np.ndarray

    def fractions(self, shots: float) -> np.ndarray:
        """The best shares of a run of this size."""
        return optimal_fractions(self.variances + OUTLIER * self.unseen / shots)

    def costs(self, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ s²/m and Σ g/m."""
        return np.sum(self.variances / fractions, -1), np.sum(self.unseen / fractions, -1)

    def shots(self, fractions: np.ndarray, precision: float) -> np.ndarray:
        """The size of a run with these shares to a precision."""
        return np.vectorize(shots_in_rounds)(*self.costs(fractions), precision)

    def balanced(self, even: float, known: float = math.inf) -> tuple[np.ndarray, np.ndarray]:
        """The shares that need the fewest shots for the worst row, and each row's shots with them.

        Each row is an operator's, in units of its squared precision. A share `even` of the shots
        is spread over all circuits alike. `known` is the shots behind the variances.
        """
        (count, size), best = self.variances.shape, None
        weights, shots = np.ones(count), self.shots(np.full(size, 1 / size), 1.0) + 1
        for _ in range(_BALANCING_STEPS if count > 1 else 2):
            weights *= np.sqrt(shots / shots.max())
            weights /= weights.max()
            summed = Prediction(weights @ self.variances, weights @ self.unseen)
            fractions = (1 - even) * summed.fractions(min(shots.max(), known)) + even / size
            shots = self.shots(fractions, 1.0) + 1
            if best is None or shots.max() < best[1].max():
                best = fractions, shots
        assert best is not None
        return best
