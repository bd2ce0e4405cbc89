"""The mean of one setting, and a variance that allows for outcomes not yet seen."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.tally import Tally
from fffcirq.proxies.uniform import UniformProxy
from fffcirq.schedule.setting import CHUNK_BITS, Setting, share_of

# An unseen outcome lies at most about three of the sector's standard deviations from the mean,
# and M shots seldom miss outcomes of total probability above 3/M.
_UNSEEN = 27.0
# Optimisers put large values on outcomes that their proxy never gives, so a few shots of another
# state can look just like the proxy. The allowance for that is the variance which this many shots,
# out of the whole run, would add if their outcomes were uniformly random.
_STRAY_SHOTS = 4.0
_RATE_STEP = 1e-6


class Guard(NamedTuple):
    """What is known of a setting's variance before any shot.

    Attributes:
        expected: The variance in the proxy.
        widest: The variance if all outcomes with the right electron counts were equally likely.
    """

    expected: float
    widest: float

    @classmethod
    def of(cls, setting: Setting, counts: tuple[int, ...]) -> "Guard":
        """The guard of a setting in a sector."""
        share = share_of(setting)
        widest = UniformProxy(share.fragment.space, counts).moments(share.fragment).variance
        return cls(share.variance, widest)

    def shots_to_confirm(self, precision: float) -> int:
        """The setting's part of the fewest shots whose `stray_variances` add up to precision²."""
        return int(np.ceil(np.sqrt(_STRAY_SHOTS * self.widest) / precision))

    def variance(self, observed: np.ndarray | float, shots: float) -> np.ndarray:
        """The sample variance, raised towards the expected one as far as `shots` leave open."""
        return np.maximum(
            observed, np.minimum(self.expected, observed + _UNSEEN * self.widest / shots)
        )


class Summary(NamedTuple):
    """One setting's shots, after mitigation.

    Attributes:
        shots: The shots taken.
        kept: Those that were read with the right electron counts.
        weight: The shots' total weight: `kept`, corrected for readout errors if that was asked.
        mean: Their mean; 0 if the weight is below half a shot.
        squares: Σ (score - mean·weight)².
    """

    shots: int
    kept: int
    weight: float
    mean: float
    squares: float

    @property
    def is_empty(self) -> bool:
        """Whether nothing is left to average."""
        return self.weight < 0.5

    def variance_of_mean(self, guard: Guard) -> float:
        """The squared standard error. With fewer than two shots left it assumes the worst."""
        if self.weight < 1.5:
            return max(guard)
        return float(guard.variance(self.squares / (self.weight - 1), self.weight)) / self.weight


def stray_variances(guards: Sequence[Guard], weights: Sequence[float]) -> np.ndarray:
    """What each setting's squared error gains if the state need not be near the proxy."""
    kept = np.maximum(np.array(weights, float), 1)
    return _STRAY_SHOTS * np.array([guard.widest for guard in guards]) / kept / kept.sum()


def summarise(setting: Setting, tally: Tally, mitigation: Mitigation) -> Summary:
    """The statistics of one setting's shots."""
    counts, columns = tally.counts, np.argsort(setting.measured_modes)
    scores, weights, kept = np.empty(len(counts)), np.empty(len(counts)), 0
    step = max(CHUNK_BITS // (8 * tally.n_qubits), 1)
    for start in range(0, len(counts), step):
        rows = slice(start, start + step)
        occupations = tally.bits(rows).take(columns, 1).astype(float)
        scores[rows], weights[rows] = mitigation.score(
            share_of(setting).fragment, occupations, columns
        )
        kept += int(counts[rows] @ mitigation.kept(occupations))
    weight = float(counts @ weights)
    mean = float(counts @ scores) / weight if weight >= 0.5 else 0.0
    return Summary(tally.shots, kept, weight, mean, float(counts @ (scores - mean * weights) ** 2))


def rate_sensitivity(
    setting: Setting, tally: Tally, mitigation: Mitigation, mean: float
) -> np.ndarray:
    """How far the mean moves for one standard error of each measured readout rate: shape (2, N)."""
    rates, shots = mitigation.rates, mitigation.calibration_shots
    if rates is None or shots is None:
        return np.zeros((2, tally.n_qubits))
    slopes = np.zeros(rates.shape)
    for index in np.ndindex(rates.shape):
        nudged = rates.copy()
        nudged[index] += _RATE_STEP
        moved = summarise(setting, tally, dataclasses.replace(mitigation, rates=nudged))
        slopes[index] = (moved.mean - mean) / _RATE_STEP
    smoothed = (rates * shots + 1) / (shots + 2)  # A rate that came out as zero is not certain.
    return slopes * np.sqrt(smoothed * (1 - smoothed) / shots)
