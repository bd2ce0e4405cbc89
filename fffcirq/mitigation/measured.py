"""One set of a plan's samples, combined as its recipe says, with an error bar."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from fffcirq.estimation.estimate import Estimate, estimate_energy
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import tallies_of
from fffcirq.mitigation.drift import drift
from fffcirq.mitigation.recipe import Recipe

_DECAY_STEP = 1e-6  # Of a finite difference: smaller meets round-off, and larger curvature.


class Measured:
    """One set of samples, whose levels are each estimated once, when they are first needed."""

    def __init__(
        self, recipe: Recipe, samples: Any, post_select: str | None, readout: ReadoutErrors | None
    ) -> None:
        self._recipe, self._parts, self._post_select = recipe, recipe.split(samples), post_select
        self._mitigation = Mitigation.choose(recipe.schedule, post_select, readout)
        self._rates = readout and dataclasses.replace(readout, shots=None)
        self._known: dict[int, tuple[Estimate, np.ndarray]] = {}

    def _level(self, index: int) -> tuple[Estimate, np.ndarray]:
        """The estimate with shot noise alone, and its drift with the readout rates."""
        if index not in self._known:
            schedule, samples = self._recipe.schedule, self._parts[index]
            try:
                estimate = estimate_energy(
                    schedule,
                    samples,
                    post_select=self._post_select,
                    readout=self._rates,
                    refit=False,
                )
            except ValueError as error:
                is_reference, scale = self._recipe.levels[index]
                state = "reference" if is_reference else "preparation"
                raise ValueError(f"the {state} at noise scale {scale}: {error}") from error
            pairs = zip(schedule.settings, tallies_of(samples), strict=True)
            drifts = [drift(setting, tally, self._mitigation) for setting, tally in pairs]
            self._known[index] = estimate, np.sum(drifts, axis=0)
        return self._known[index]

    def _log_kept(self, index: int) -> tuple[float, float]:
        """The logarithm of the share of a level's shots that is kept, and its variance."""
        self._level(index)  # Refuses a level that lacks shots.
        share = variance = 0.0
        settings = self._recipe.schedule.settings
        for setting, tally in zip(settings, tallies_of(self._parts[index]), strict=True):
            occupations = tally.bits().take(np.argsort(setting.measured_modes), 1)
            kept = (tally.counts @ self._mitigation.kept(occupations) + 0.5) / (tally.shots + 1)
            share += setting.fraction * kept
            variance += setting.fraction**2 * kept * (1 - kept) / tally.shots
        return math.log(share), variance / share**2

    @functools.cached_property
    def _decay(self) -> tuple[float, float]:
        """p and its variance. Discards for misreading do not grow with the scale, and cancel."""
        scales = self._recipe.scales
        if self._post_select is None or len(scales) == 1:
            return 0.0, 0.0
        (low, low_variance), (high, high_variance) = map(self._log_kept, (0, 1))
        step = scales[1] - scales[0]
        return max(low - high, 0.0) / step, (low_variance + high_variance) / step**2

    def weights(self, *, extrapolate: bool = True, calibrate: bool = True) -> np.ndarray:
        """Each level's weight in the energy."""
        decay = self._decay[0] if extrapolate else 0.0
        return self._recipe.weights(decay, extrapolate=extrapolate, calibrate=calibrate)

    def squared_errors(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """What each level's shots, and the readout rates, add to the squared error."""
        used = np.flatnonzero(weights).tolist()
        parts = np.zeros(len(weights))
        parts[used] = [(weights[k] * self._level(k)[0].std_error) ** 2 for k in used]
        return parts, float(np.sum(sum(weights[k] * self._level(k)[1] for k in used) ** 2))

    def estimate(self, *, extrapolate: bool = True, calibrate: bool = True) -> Estimate:
        """The combined estimate."""
        weights = self.weights(extrapolate=extrapolate, calibrate=calibrate)
        used, (parts, from_rates) = np.flatnonzero(weights).tolist(), self.squared_errors(weights)
        levels = [self._level(k)[0] for k in used]
        energies, from_decay = [e.energy for e in levels], 0.0
        if extrapolate:
            decay, variance = self._decay
            moved = self._recipe.weights(decay + _DECAY_STEP, calibrate=calibrate) - weights
            from_decay = variance * float(moved[used] @ energies / _DECAY_STEP) ** 2
        known = (self._recipe.reference_energy or 0.0) if calibrate else 0.0
        shots, variances = sum(e.shots for e in levels), np.append(parts[used], from_rates) + 1e-300
        freedoms = [e.degrees_of_freedom for e in levels]
        freedoms.append(self._mitigation.calibration_shots or 1)
        return dataclasses.replace(
            levels[0],
            energy=known + float(weights[used] @ energies),
            std_error=math.sqrt(parts.sum() + from_rates + from_decay),
            shots=shots,
            kept_fraction=sum(e.kept_fraction * e.shots for e in levels) / shots,
            degrees_of_freedom=float(1 / np.sum((variances / variances.sum()) ** 2 / freedoms)),
        )
