"""How the energies of several circuits combine into one.

With E(λ) the preparation's energy at noise scale λ, R(λ) the reference's, and R its known energy,

    energy = Σ_λ w_λ (E(λ) - R(λ)) + R,

where the weights w take a polynomial in x(λ) to x = 0. Without post-selection, x = λ. With it, the
kept shots fall as exp(-pλ), and the error of those that are left grows as the odds of a discard
do: x = exp(pλ) - 1, with p from the two lowest scales. A *level* is one state at one scale.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from fffcirq.circuits.identity import Label
from fffcirq.estimation.raw import measurement_key
from fffcirq.estimation.samples import Samples, as_samples, no_samples, tallies_of, with_tally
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
        state: The preparation's label, if there is one level. With more, the stack's name has it.
    """

    schedule: Schedule
    scales: tuple[int, ...]
    reference_energy: float | None
    preparation: str
    state: str | None = None

    @property
    def label(self) -> Label:
        """That of the samples."""
        if self.stack is self.schedule:
            return Label(self.state, self.preparation or None)
        return Label(self.preparation, self.preparation)

    def key(self, index: int) -> str:
        """That of a circuit's measurement."""
        return measurement_key(self.stack, index, self.state)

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

    def weights(
        self, decay: float = 0.0, *, extrapolate: bool = True, calibrate: bool = True
    ) -> np.ndarray:
        """Each level's weight in the energy, if the kept shots fall as exp(-decay·scale)."""
        scales = self.scales if extrapolate else self.scales[:1]
        x = {scale: scale * float(scipy.special.exprel(decay * scale)) for scale in scales}
        by_scale = {a: math.prod(x[b] / (x[b] - x[a]) for b in x if b != a) for a in x}
        signs = {False: 1, True: -calibrate}
        return np.array([signs[state] * by_scale.get(scale, 0.0) for state, scale in self.levels])

    def split(self, samples: Any) -> list[Samples]:
        """The samples of each level, as those of the plain schedule."""
        tallies, size = tallies_of(as_samples(self.stack, samples)), len(self.schedule.settings)
        parts = [no_samples(self.schedule)] * len(self.levels)
        for index, tally in enumerate(tallies):
            parts[index // size] = with_tally(parts[index // size], index % size, tally)
        return parts
