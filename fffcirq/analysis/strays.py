"""The error bar's allowance for *strays*: kept shots whose electron counts are not the schedule's.

Shots are shared out by the variance within the sector. So a circuit may have too few to meet a
stray, though one would move its value far. The whole run shows how common strays are. Each circuit
is taken to have those that it should expect, up to a few, on top of those that it saw.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fffcirq._support.views import ElectronCounts
from fffcirq.analysis.scores import Correction
from fffcirq.analysis.tally import Tally
from fffcirq.plan.observables.rows import Rows
from fffcirq.plan.schedule.schedule import Schedule
from fffcirq.plan.schedule.setting import Setting

_MOST_IMAGINED = 3.0  # For each circuit. One that expects more misses them all in under 5% of runs.
# The commonest of a circuit, whose qubits are flipped. More only takes longer.
_FLIPPED_OUTCOMES = 4


class Strays(NamedTuple):
    """Those of one state.

    Attributes:
        share: Of the shots that post-selection keeps.
        flips: Their mean of Σ (N_σ - n_σ)², which is about the flipped qubits in a shot.
        error: The standard error of that mean.
    """

    share: float
    flips: float
    error: float

    @classmethod
    def of(cls, schedule: Schedule, seen: ElectronCounts, correction: Correction) -> Strays:
        """Finds the strays among the shots of all settings."""
        counts = schedule._inner.counts
        sectors = np.reshape([*seen], (len(seen), len(counts))).astype(int)
        orbitals, species = np.divmod(np.arange(schedule.n_qubits), len(counts))
        shots = np.array([*seen.values()]) * correction.kept(orbitals < sectors[:, species])
        squares = np.sum((sectors - counts) ** 2, axis=1)
        total = max(shots.sum(), 1)
        flips = shots @ squares / total
        error = np.sqrt(shots @ (squares - flips) ** 2) / total
        return cls(shots @ (squares > 0) / total, flips, error)

    def imagined(self, setting: Setting, tally: Tally, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Returns how often a shot has each imagined flip, and how that moves the rows."""
        if not (self.share and tally.shots):
            return np.zeros(0), np.zeros((0, len(rows.centre)))
        rate = self.flips * min(1.0, _MOST_IMAGINED / (self.share * tally.shots))
        commonest = np.argsort(-tally.counts, kind="stable")[:_FLIPPED_OUTCOMES]
        n = tally.n_qubits
        read = tally.bits(commonest).take(np.argsort(setting.measured_modes), 1)
        flipped = abs(read - np.eye(n + 1, n, -1)[:, None]).reshape(-1, n)
        values = rows.values(rows.features(flipped))
        moves = values[len(read) :] - np.tile(values[: len(read)], (n, 1))
        weights = np.tile(tally.counts[commonest], n)
        return rate * weights / weights.sum(), moves
