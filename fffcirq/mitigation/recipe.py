"""How the energies of several circuits combine into one, with an error bar.

With E(λ) the preparation's energy at noise scale λ, R(λ) the reference's, and R its known energy,

    energy = Σ_λ w_λ (E(λ) - R(λ)) + R,

where the weights w take a polynomial through the scales to λ = 0. It is linear in the measured
energies, so shot noise adds no bias of its own. A *level* is one state at one scale.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from fffcirq.estimation.estimate import Estimate, estimate_energy
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import Samples, as_samples, no_samples, tallies_of, with_tally
from fffcirq.mitigation.drift import drift
from fffcirq.schedule.schedule import Schedule, shares_of


class Level(NamedTuple):
    """A state, and the scale of its circuits' noise."""

    is_reference: bool
    scale: int


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Stack(Schedule):
    """The settings once for each level, under a name of their own.

    Samples, keys and result files then serve a plan as they do a schedule, and those of another
    plan, or of the plain schedule, are refused.
    """

    name: str = ""

    @functools.cached_property
    def fingerprint(self) -> str:
        return self.name


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that is needed to turn a plan's samples into an energy.

    Attributes:
        schedule: What is measured at each level.
        scales: The noise scales, ascending.
        reference_energy: The reference's known energy, in Ha; None if there is no reference.
        preparation: A hash of the compiled preparation and its reference.
    """

    schedule: Schedule
    scales: tuple[int, ...]
    reference_energy: float | None
    preparation: str

    @property
    def levels(self) -> list[Level]:
        """In the order of the circuits: the preparation at each scale, then the reference."""
        states = (False,) if self.reference_energy is None else (False, True)
        return [Level(state, scale) for state in states for scale in self.scales]

    @functools.cached_property
    def stack(self) -> Schedule:
        """The schedule that the samples are of. Its energy means nothing, unless of one level."""
        schedule, levels = self.schedule, self.levels
        if levels == [Level(False, 1)]:
            return schedule
        known = self.reference_energy and f"{self.reference_energy:.8f}"
        text = f"{schedule.fingerprint} {self.scales} {known} {self.preparation}"
        fields = {f.name: getattr(schedule, f.name) for f in dataclasses.fields(schedule)}
        fields.update(_shares=shares_of(schedule) * len(levels), _prior=None)
        return _Stack(**fields, name=hashlib.sha256(text.encode()).hexdigest()[:16])

    def weights(self, *, extrapolate: bool = True, calibrate: bool = True) -> np.ndarray:
        """Each level's weight in the energy."""
        scales = self.scales if extrapolate else self.scales[:1]
        by_scale = {a: math.prod(b / (b - a) for b in scales if b != a) for a in scales}
        signs = {False: 1, True: -calibrate}
        return np.array([signs[state] * by_scale.get(scale, 0.0) for state, scale in self.levels])

    def split(self, samples: Any) -> list[Samples]:
        """The samples of each level, as those of the plain schedule."""
        tallies, size = tallies_of(as_samples(self.stack, samples)), len(self.schedule.settings)
        parts = [no_samples(self.schedule)] * len(self.levels)
        for index, tally in enumerate(tallies):
            parts[index // size] = with_tally(parts[index // size], index % size, tally)
        return parts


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

    def squared_errors(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """What each level's shots, and the readout rates, add to the squared error."""
        used = np.flatnonzero(weights).tolist()
        parts = np.zeros(len(weights))
        parts[used] = [(weights[k] * self._level(k)[0].std_error) ** 2 for k in used]
        return parts, float(np.sum(sum(weights[k] * self._level(k)[1] for k in used) ** 2))

    def estimate(self, *, extrapolate: bool = True, calibrate: bool = True) -> Estimate:
        """The combined estimate."""
        weights = self._recipe.weights(extrapolate=extrapolate, calibrate=calibrate)
        used, (parts, from_rates) = np.flatnonzero(weights).tolist(), self.squared_errors(weights)
        levels = [self._level(k)[0] for k in used]
        known = (self._recipe.reference_energy or 0.0) if calibrate else 0.0
        shots, variances = sum(e.shots for e in levels), np.append(parts[used], from_rates) + 1e-300
        freedoms = [e.degrees_of_freedom for e in levels]
        freedoms.append(self._mitigation.calibration_shots or 1)
        return dataclasses.replace(
            levels[0],
            energy=known + float(weights[used] @ [e.energy for e in levels]),
            std_error=math.sqrt(parts.sum() + from_rates),
            shots=shots,
            kept_fraction=sum(e.kept_fraction * e.shots for e in levels) / shots,
            degrees_of_freedom=float(1 / np.sum((variances / variances.sum()) ** 2 / freedoms)),
        )
