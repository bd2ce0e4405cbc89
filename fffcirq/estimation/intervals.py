"""From an error bar to a confidence interval, whose two ends differ where the errors are skewed.

A run that misses a rare outcome has a wrong mean and a small variance at once. So each end is that
of a score interval: it lies t standard errors away, with the variance that would hold if the true
value were there. With no skewness and no lean, that is Student's interval.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from fffcirq._support.checks import positive


def degrees_of_freedom(variance: np.ndarray, welch: np.ndarray, shots: float) -> np.ndarray:
    """Of squared errors, by Welch and Satterthwaite. `welch` is Σ (s²/n)²/(n - 1)."""
    # An error bar that is all round-off needs no degrees of freedom.
    return np.minimum((variance + 1e-20) ** 2 / (welch + 1e-70), max(shots, 1))


class Cumulants(NamedTuple):
    """What skews an estimate's error. In a weighted sum, the k-th takes its weight's k-th power.

    Attributes:
        pull: How far the pseudocount's outcomes would move the estimate, on average.
        allowance: The variance of that move, Σ g/(Mn).
        third: The third cumulant of the estimate, from the outcomes that were seen.
    """

    pull: np.ndarray
    allowance: np.ndarray
    third: np.ndarray

    def skewness_and_lean(self, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As in `Estimate`, for this squared error."""
        variance, allowance = (np.maximum(x, 1e-100) for x in (variance, self.allowance))
        upward = scipy.special.erf(self.pull / np.sqrt(2 * allowance))  # P(up) - P(down)
        # Rare outcomes of both signs, as in a difference, give the shots a skewness by chance.
        agreed = upward * np.maximum(np.sign(upward) * self.third, 0)
        skewness, lean = agreed / variance**1.5, upward * allowance / variance
        return np.clip(skewness, -1, 1), np.clip(lean, -1, 1)  # Only round-off goes past 1.


def interval(
    value: Any, error: Any, degrees: Any, skewness: Any, lean: Any, level: float
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the interval that covers the true value with this probability."""
    if positive(level, "level") >= 1:
        raise ValueError(f"level must be a probability below 1, such as 0.95, not {level}")
    t = scipy.special.stdtrit(np.minimum(degrees, 1e15), (1 + level) / 2)
    leaning, rest = np.abs(lean), 1 - np.abs(lean)
    # Away from the lean, the allowance is a floor: it fades as the shots' own scatter outgrows it.
    floored = np.hypot(rest, leaning)
    # The shift of Student's quantiles for skewed data: Johnson, J. Am. Stat. Assoc. 73, 536 (1978).
    seen = (2 * t**2 + 1) / 6 * skewness / floored

    def reach(side: int) -> np.ndarray:
        """The root δ of δ² = t²·variance + 2·shift·δ, in standard errors."""
        toward = side * lean > 0
        # Where the allowance is the whole error bar, this shift puts the end t of them away.
        shift = side * seen + toward * t * np.sqrt(leaning) / 2
        return shift + np.sqrt(shift**2 + t**2 * np.where(toward, rest, floored))

    return value - error * reach(-1), value + error * reach(1)
