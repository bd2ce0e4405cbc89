"""The circuits that measure one state, and their weights in its results.

With E(λ) an operator's mean in the state at noise scale λ, R(λ) its mean in a reference state, and
R its known value there,

    estimate = Σ_λ w_λ (E(λ) - R(λ)) + R,

where the weights w take a polynomial in x(λ) to x = 0. Without post-selection, x = λ. With it, the
kept shots fall as exp(-pλ), and the error of those that are left grows as the odds of a discard
do: x = exp(pλ) - 1, with p from the two lowest scales. A *level* is one state at one scale, and
has a circuit for each setting. With no such mitigation there is one level, of weight 1.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy

from fffcirq._support.checks import integer
from fffcirq._support.shots import EVEN_SHARE, whole_shots
from fffcirq.analysis.raw import measurement_key
from fffcirq.analysis.record import Tallies
from fffcirq.analysis.scores import Correction
from fffcirq.circuits.identity import Label
from fffcirq.plan.schedule.schedule import Schedule

MAX_SCALE = 99

_DECAY_STEP = 1e-6  # Of a finite difference: smaller meets round-off, and larger curvature.


def checked_scales(scales: Any) -> tuple[int, ...]:
    """Distinct odd numbers, ascending."""
    if isinstance(scales, str) or not isinstance(scales, Iterable):
        raise TypeError(f"scales must be a list such as (1, 3), not {scales!r}")
    found = tuple(sorted(integer(scale, "a noise scale", 1) for scale in scales))
    if not found or len(set(found)) < len(found) or any(k % 2 == 0 or k > MAX_SCALE for k in found):
        raise ValueError(
            f"noise scales must be distinct odd numbers up to {MAX_SCALE}, such as 1, 3 and 5, "
            f"not {found}"
        )
    return found


class Level(NamedTuple):
    """A state, and the scale of its circuits' noise."""

    is_reference: bool
    scale: int


class Reference(NamedTuple):
    """What is known of a reference state.

    Attributes:
        energy: In Ha.
        means: Of each setting's monomials, and then of its harmonics if the schedule has bases for
            many-body observables. Exports before version 4 have none.
    """

    energy: float
    means: np.ndarray | None = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Stack(Schedule):
    name: str = ""

    @functools.cached_property
    def fingerprint(self) -> str:
        return self.name


def stacked(schedule: Schedule, count: int, description: str) -> Schedule:
    """The settings over and over, as `count` circuits with a fingerprint of their own.

    Samples, keys and result files then serve those as they do a schedule, and refuse any others.
    """
    fields = {x.name: getattr(schedule, x.name) for x in dataclasses.fields(Schedule)}
    shares = schedule._inner.shares
    shares = (shares * math.ceil(count / len(shares)))[:count]
    fields["_inner"] = dataclasses.replace(schedule._inner, shares=shares, prior=None, model=None)
    return _Stack(**fields, name=hashlib.sha256(description.encode()).hexdigest()[:16])


@dataclasses.dataclass(frozen=True, eq=False)
class Levels:
    """All that is needed to combine one state's shots.

    Attributes:
        schedule: What is measured at each level.
        label: That of the samples. With several levels, it is a hash of the compiled circuits.
        scales: The noise scales, ascending.
        reference: None if there is none.
    """

    schedule: Schedule
    label: Label = dataclasses.field(default_factory=Label)
    scales: tuple[int, ...] = (1,)
    reference: Reference | None = None

    @functools.cached_property
    def levels(self) -> list[Level]:
        """In the order of the circuits: the preparation at each scale, then the reference."""
        states = (False,) if self.reference is None else (False, True)
        return [Level(state, scale) for state in states for scale in self.scales]

    @property
    def is_plain(self) -> bool:
        """Whether the circuits are the schedule's own."""
        return self.levels == [Level(False, 1)]

    @functools.cached_property
    def stack(self) -> Schedule:
        """The schedule that the samples are of. Its energy means nothing, unless it is plain."""
        if self.is_plain:
            return self.schedule
        known = self.reference and self.reference.energy and f"{self.reference.energy:.8f}"
        text = f"{self.schedule.fingerprint} {self.scales} {known} {self.label.current}"
        return stacked(self.schedule, len(self.levels) * len(self.schedule.settings), text)

    def key(self, index: int) -> str:
        """That of a circuit's measurement."""
        return measurement_key(self.stack, index, self.label.current if self.is_plain else None)

    def by_level(self, tallies: Tallies) -> list[Tallies]:
        """Each level's shots of each setting."""
        size = len(self.schedule.settings)
        return [tallies[start : start + size] for start in range(0, len(tallies), size)]

    def _weights(self, decay: float) -> np.ndarray:
        x = {scale: scale * float(scipy.special.exprel(decay * scale)) for scale in self.scales}
        by_scale = {a: math.prod(x[b] / (x[b] - x[a]) for b in x if b != a) for a in x}
        return np.array([(-1) ** state * by_scale[scale] for state, scale in self.levels], float)

    def _log_kept(self, tallies: Tallies, correction: Correction) -> tuple[float, float]:
        """The logarithm of the share of a level's shots that is kept, and its variance."""
        share = variance = 0.0
        for setting, tally in zip(self.schedule.settings, tallies, strict=True):
            kept = (correction.weight(setting, tally, as_read=True) + 0.5) / (tally.shots + 1)
            share += setting.fraction * kept
            variance += setting.fraction**2 * kept * (1 - kept) / max(tally.shots, 1)
        return math.log(share), variance / share**2

    def weights(self, tallies: Tallies, correction: Correction) -> tuple[np.ndarray, np.ndarray]:
        """Each level's weight, and how far that moves for one standard error of p.

        Discards for misreading do not grow with the scale, and cancel in p.
        """
        if len(self.scales) == 1:
            return np.array([1.0, -1.0][: len(self.levels)]), np.zeros(len(self.levels))
        decay = error = 0.0
        if not correction.selection.keeps_all:
            low, high = (self._log_kept(x, correction) for x in self.by_level(tallies)[:2])
            step = self.scales[1] - self.scales[0]
            decay = max(low[0] - high[0], 0.0) / step
            error = math.sqrt(low[1] + high[1]) / step
        weights = self._weights(decay)
        return weights, error * (self._weights(decay + _DECAY_STEP) - weights) / _DECAY_STEP

    def allocate(self, shots: int, start: np.ndarray | None = None) -> tuple[int, ...]:
        """The shots for each circuit: by weight, and as if the variance grew as √scale.

        A schedule with control variates shares them for the state of a `Record.start`.
        """
        schedule = self.schedule
        size = len(self.schedule.settings)
        forecast = schedule._inner.forecast
        fractions = forecast.fractions
        if start is not None and (refitter := forecast.variates) and start.shape == refitter.shape:
            fractions = refitter.fractions(start, max(shots / len(self.levels), 1))
        elif len(self.levels) == 1:
            return schedule.allocate(shots)
        if shots < (least := self.stack.min_shots):
            raise ValueError(
                f"{shots} shots are too few for {len(self.stack.settings)} circuits; take at least "
                f"{least}"
            )
        shares = abs(self._weights(0.0)) * np.array([level.scale for level in self.levels]) ** 0.25
        own = (1 - EVEN_SHARE) * fractions + EVEN_SHARE / size
        return whole_shots(np.outer(shares / shares.sum(), own).ravel().tolist(), shots)
