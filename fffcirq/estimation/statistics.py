"""The mean and spread of one setting's shots, after mitigation."""

import dataclasses
from typing import NamedTuple

import numpy as np

from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.tally import Tally
from fffcirq.fragments.fragment import Fragment
from fffcirq.schedule.setting import CHUNK_BITS, Setting, share_of

RATE_STEP = 1e-6  # Of a finite difference: smaller meets round-off, and larger curvature.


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


def summarise(
    setting: Setting, tally: Tally, mitigation: Mitigation, fragment: Fragment | None = None
) -> Summary:
    """The statistics of one setting's shots: of its own fragment, or of another in its basis."""
    fragment = fragment or share_of(setting).fragment
    counts, columns = tally.counts, np.argsort(setting.measured_modes)
    scores, weights, kept = np.empty(len(counts)), np.empty(len(counts)), 0
    step = max(CHUNK_BITS // (8 * tally.n_qubits), 1)
    for start in range(0, len(counts), step):
        rows = slice(start, start + step)
        occupations = tally.bits(rows).take(columns, 1).astype(float)
        scores[rows], weights[rows] = mitigation.score(fragment, occupations, columns)
        kept += int(counts[rows] @ mitigation.kept(occupations))
    weight = float(counts @ weights)
    mean = float(counts @ scores) / weight if weight >= 0.5 else 0.0
    return Summary(tally.shots, kept, weight, mean, float(counts @ (scores - mean * weights) ** 2))


def rate_sensitivity(
    setting: Setting, tally: Tally, mitigation: Mitigation, fragment: Fragment | None = None
) -> np.ndarray:
    """How far the mean moves for one standard error of each measured readout rate: shape (2, N)."""
    rates, shots = mitigation.rates, mitigation.calibration_shots
    if rates is None or shots is None:
        return np.zeros((2, tally.n_qubits))
    slopes, mean = np.zeros(rates.shape), summarise(setting, tally, mitigation, fragment).mean
    for index in np.ndindex(rates.shape):
        nudged = rates.copy()
        nudged[index] += RATE_STEP
        moved = summarise(setting, tally, dataclasses.replace(mitigation, rates=nudged), fragment)
        slopes[index] = (moved.mean - mean) / RATE_STEP
    smoothed = (rates * shots + 1) / (shots + 2)  # A rate that came out as zero is not certain.
    return slopes * np.sqrt(smoothed * (1 - smoothed) / shots)
