"""What the shots so far say of the features' covariances, and so of the best coefficients."""

from typing import Any, NamedTuple

import numpy as np

from fffcirq.analysis.levels import Levels
from fffcirq.analysis.record import Tallies
from fffcirq.analysis.scores import Correction
from fffcirq.design.joint.refit import Refitter, Statistics
from fffcirq.design.large.variates import VariateRefitter

# Random bitstrings stand in for unseen outcomes with wrong electron counts, at this share of their
# rate, falling as they are seen. Less lets the coefficients put huge values on them.
_OUTSIDE_SHARE, _LEAST_UNKNOWN = 0.3, 0.05


class Learnt(NamedTuple):
    """For each level: the features' statistics, the shots taken for one kept, and its weight."""

    refitter: Any
    statistics: tuple[Any, ...]
    losses: np.ndarray
    weights: np.ndarray

    def costs(self, fractions: np.ndarray, shots: float) -> np.ndarray:
        """For `Refitter.solve`, if a run of this size gives each circuit these shares.

        All levels get the same coefficients. Only then do their errors cancel.
        """
        factors = self.weights[:, None] ** 2 * self.losses / fractions.reshape(self.losses.shape)
        padded = [self.refitter.padded(x, shots / len(factors)) for x in self.statistics]
        return np.einsum("ls,lsij->sij", factors, padded)


class Learner:
    """Learns one state. `start` is what was learnt of a state nearby.

    Attributes:
        refitter: None if the schedule has no model of the state, and so nothing to learn.
    """

    def __init__(self, levels: Levels, correction: Correction, start: np.ndarray | None) -> None:
        self._levels = levels
        self._correction = correction
        self.refitter = refitter = levels.schedule._inner.forecast.refitter
        fits = refitter is not None and start is not None and start.shape == refitter.shape
        self._start = start if fits else None

    def __call__(self, seen: Tallies) -> Learnt:
        """From shots of every level."""
        assert self.refitter is not None
        find: Any = self._statistics if isinstance(self.refitter, Refitter) else self._of_variates
        each = (find(self.refitter, x) for x in self._levels.by_level(seen))
        statistics, losses = zip(*each, strict=True)
        weights = self._levels.weights(seen, self._correction)[0]
        return Learnt(self.refitter, statistics, np.array(losses), weights)

    def _of_variates(
        self, refitter: VariateRefitter, seen: Tallies
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `_statistics`, for control variates."""
        scatters = np.zeros(refitter.shape)
        kept = np.zeros(len(seen))
        for k, (setting, tally) in enumerate(
            zip(self._levels.schedule.settings, seen, strict=True)
        ):
            bits = tally.bits().take(np.argsort(setting.measured_modes), 1)
            counts = tally.counts * self._correction.kept(bits)
            if counts.any():
                values = refitter.values(k, bits)
                kept[k] = counts.sum()
                values -= counts @ values / kept[k]
                scatters[k] = values.T * counts @ values
        statistics = refitter.learnt(scatters, (kept - 1).clip(0), self._start)
        return statistics, (np.array([t.shots for t in seen]) + 1) / (kept + 1)

    def _sorted(self, refitter: Refitter, seen: Tallies) -> tuple[np.ndarray, list[tuple]]:
        """The counts by up and down string; and each setting's kept outcomes outside the sector."""
        sides = refitter.features.up, refitter.features.down
        counts = np.zeros((len(seen), *map(len, sides)))
        others = []
        for table, setting, tally in zip(counts, self._levels.schedule.settings, seen, strict=True):
            bits = tally.bits().take(np.argsort(setting.measured_modes), 1)
            spins = bits[:, ::2], bits[:, 1::2]
            up, down = self._levels.schedule._inner.counts
            inside = (spins[0].sum(1) == up) & (spins[1].sum(1) == down)
            places = 2.0 ** np.arange(sides[0].size)
            index = (
                np.searchsorted(side.bits @ places, spin[inside] @ places)
                for side, spin in zip(sides, spins, strict=True)
            )
            table[tuple(index)] = tally.counts[inside]
            outside = self._correction.kept(bits) & ~inside
            others.append((bits[outside].astype(float), tally.counts[outside]))
        return counts, others

    def learn(self, seen: Tallies) -> np.ndarray | None:
        """What these shots tell of the state, as another's start; None if there is no model."""
        refitter = self.refitter
        if refitter is None:
            return None
        first = self._levels.by_level(seen)[0]
        if isinstance(refitter, VariateRefitter):
            return self._of_variates(refitter, first)[0]
        return refitter.model.fit(self._sorted(refitter, first)[0], self._start).matrix

    def _statistics(self, refitter: Refitter, seen: Tallies) -> tuple[Statistics, np.ndarray]:
        """The features' statistics over kept shots, and the shots taken for each one kept."""
        counts, others = self._sorted(refitter, seen)
        probabilities = refitter.model.fit(counts, self._start).probabilities
        means, covariances = refitter.blended(probabilities, counts)
        kept = counts.sum((1, 2)) + [weights.sum() for _, weights in others]
        for k, (bits, weights) in enumerate(others):
            if len(weights):
                shares = weights / (kept[k] + 1)
                offsets = refitter.features.of(bits) - means[k]
                shift = shares @ offsets
                covariances[k] *= 1 - shares.sum()
                covariances[k] += (offsets.T * shares) @ offsets - np.outer(shift, shift)
                means[k] += shift
        # The few outcomes seen outside the sector say little of the many others there.
        outside = 1 - counts.sum() / max(kept.sum(), 1) if kept.any() else 0.0
        unknown = means.shape[1] / (means.shape[1] + outside * kept)
        share = _OUTSIDE_SHARE * outside * np.maximum(unknown, _LEAST_UNKNOWN)
        covariances += share[:, None, None] * refitter.features.unconstrained
        return Statistics(means, covariances), (np.array([t.shots for t in seen]) + 1) / (kept + 1)
