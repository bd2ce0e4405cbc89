"""From an error bar to a confidence interval, whose two ends differ where the errors are skewed.

A run that misses a rare outcome has a wrong mean and a small variance at once. So each end is that
of a score interval: it lies t standard errors away, with the variance that would hold if the true
value were there. With no skewness and no lean, that is Student's interval.
"""

import numpy as np
import scipy

from fffcirq._support.checks import positive

Reals = np.ndarray | float


def degrees_of_freedom(variance: np.ndarray, welch: np.ndarray, shots: float) -> np.ndarray:
    """Returns the Welch-Satterthwaite degrees of freedom. `welch` is Σ (s²/n)²/(n - 1)."""
    # An error bar that is all round-off needs no degrees of freedom.
    return np.minimum((variance + 1e-20) ** 2 / (welch + 1e-70), max(shots, 1))


def cumulants_of(pull: np.ndarray, allowance: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Stacks the terms that skew one circuit's mean. Those of several circuits add up.

    Args:
        pull: How far the pseudocount's outcomes would move the mean, on average.
        allowance: The variance of that move, g/(Mn).
        third: The mean's third cumulant, from the outcomes that were seen.
    """
    return np.array([pull, abs(pull), allowance, third])


def weighted(cumulants: np.ndarray, weight: Reals) -> np.ndarray:
    """Returns the cumulants of a mean times this weight."""
    pull, gross, allowance, third = cumulants
    return np.array([weight * pull, abs(weight) * gross, weight**2 * allowance, weight**3 * third])


def skewness_and_lean(cumulants: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the skewness and the lean of `Estimate`, for this squared error."""
    pull, gross, allowance, third = cumulants
    variance, gross, allowance = (np.maximum(x, 1e-100) for x in (variance, gross, allowance))
    # Where circuits pull both ways, as in a difference or an extrapolation, a run sees a skewness
    # by chance, and an interval that trusts it misses. So none is left once the net pull is half
    # of the gross, as it is for noise scales 1 and 3.
    one_way = np.maximum(2 * abs(pull) / gross - 1, 0)
    upward = one_way * scipy.special.erf(pull / np.sqrt(2 * allowance))  # P(up) - P(down)
    agreed = upward * np.maximum(np.sign(upward) * third, 0)
    skewness = agreed / variance**1.5
    lean = upward * allowance / variance
    return np.clip(skewness, -1, 1), np.clip(lean, -1, 1)  # Only round-off goes past 1.


def interval(
    value: Reals, error: Reals, degrees: Reals, skewness: Reals, lean: Reals, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the ends of the interval that covers the true value with this probability."""
    if positive(level, "level") >= 1:
        raise ValueError(f"level must be a probability below 1, such as 0.95, not {level}")
    t = scipy.special.stdtrit(np.minimum(degrees, 1e15), (1 + level) / 2)
    leaning = np.abs(lean)
    rest = 1 - np.abs(lean)
    # Away from the lean, the allowance is a floor: it fades as the shots' own scatter outgrows it.
    floored = np.hypot(rest, leaning)
    # The shift of Student's quantiles for skewed data: Johnson, J. Am. Stat. Assoc. 73, 536 (1978).
    seen = (2 * t**2 + 1) / 6 * skewness / floored
    # Where the allowance is the whole error bar, this shift puts the end t of them away.
    unseen = t * np.sqrt(leaning) / 2

    def reach(side: int) -> np.ndarray:
        """Solves δ² = t²·variance + 2·shift·δ for δ, in standard errors."""
        toward = side * lean > 0
        # Outcomes larger than the allowance's may lie on either side, so it limits the shortening.
        shift = np.maximum(side * seen, -unseen) + toward * unseen
        return shift + np.sqrt(shift**2 + t**2 * np.where(toward, rest, floored))

    return value - error * reach(-1), value + error * reach(1)
