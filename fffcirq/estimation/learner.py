"""What the shots so far say about the best coefficients and shares for the next ones."""

from typing import NamedTuple

import numpy as np

from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.record import Tallies, total_shots
from fffcirq.estimation.statistics import summarise
from fffcirq.optimization.joint.refit import Prediction, Refitter, Statistics
from fffcirq.schedule.schedule import Schedule, counts_of, forecast_of

# The shots that the proxy's variance counts as, beside a setting's own. More steadies the shares
# when the proxy is right, and is slower to follow a state unlike it.
_PROXY_WORTH = 20
_EVEN_SHARE = 0.05  # Spread evenly before each refit, so that a starved basis can come back.
# Random bitstrings stand in for unseen outcomes with wrong electron counts, at this share of their
# rate, falling as they are seen. Less lets the coefficients put huge values on them.
_OUTSIDE_DOUBT, _LEAST_UNKNOWN = 0.3, 0.05
_REFIT_GROWTH = 1.4  # A refit waits until the shots have grown by this factor, to save time.


class Advice(NamedTuple):
    """Coefficients, or None for the schedule's own; shares of the shots; and what they give."""

    coefficients: np.ndarray | None
    fractions: np.ndarray
    prediction: Prediction


class Learner:
    """Advises on one state's run. `start` is what was learnt of a state nearby."""

    def __init__(
        self, schedule: Schedule, mitigation: Mitigation, start: np.ndarray | None
    ) -> None:
        self._schedule, self._mitigation = schedule, mitigation
        self._forecast = forecast_of(schedule)
        self._start = start
        self._latest: tuple[int, Advice] | None = None

    def advise(self, seen: Tallies, precision: float) -> Advice:
        """The design for further shots, in a run to this precision."""
        refitter, shots = self._forecast.refitter, total_shots(seen)
        if refitter is None:
            return self._new_shares(seen)
        if self._latest is None or shots >= _REFIT_GROWTH * self._latest[0]:
            self._latest = shots, self._new_coefficients(refitter, seen, precision)
        return self._latest[1]

    def _new_shares(self, seen: Tallies) -> Advice:
        own, shots = self._forecast.own, total_shots(seen)
        if not shots:
            return Advice(None, self._forecast.fractions, own)
        variances, unseen = [], []
        for setting, tally, pseudocount, expected, unseen in zip(
            self._schedule.settings, seen, self._forecast.pseudocounts, *own, strict=True
        ):
            summary = summarise(setting, tally, self._mitigation)
            loss = (summary.shots + 1) / (max(summary.weight, 0) + 1)
            worth = _PROXY_WORTH + max(summary.weight - 1, 0)
            variances.append(loss * (summary.squares + _PROXY_WORTH * expected) / worth)
            unseen.append(
                loss * loss * (unseen if summary.is_empty else pseudocount.unseen(summary.mean))
            )
        prediction = Prediction(np.array(variances), np.array(unseen))
        return Advice(None, prediction.fractions(shots), prediction)

    def _new_coefficients(self, refitter: Refitter, seen: Tallies, precision: float) -> Advice:
        statistics, losses = self.statistics(refitter, seen)
        x, fractions = refitter.own, self._forecast.fractions
        if self._latest is not None and self._latest[1].coefficients is not None:
            x, fractions = self._latest[1].coefficients, self._latest[1].fractions
        prediction = refitter.prediction(statistics, x)
        shots = max(prediction.shots(fractions, precision), total_shots(seen), len(fractions))
        fractions = (1 - _EVEN_SHARE) * prediction.fractions(shots) + _EVEN_SHARE / len(fractions)
        x = refitter.solve(statistics, fractions / losses, shots)
        variances, unseen = refitter.prediction(statistics, x)
        prediction = Prediction(losses * variances, losses * losses * unseen)
        fractions = prediction.fractions(shots)
        if self._mitigation.rates is not None:  # Undoing the readout adds variance of its own.
            parts = zip(self._schedule.settings, seen, refitter.fragments(x), strict=True)
            found = [summarise(s, tally, self._mitigation, f) for s, tally, f in parts]
            mitigated = losses * [s.squares / max(s.weight, 1) for s in found]
            prediction = prediction._replace(variances=np.maximum(prediction.variances, mitigated))
        return Advice(x, fractions, prediction)

    def _sorted(self, refitter: Refitter, seen: Tallies) -> tuple[np.ndarray, list[tuple]]:
        """The counts by up and down string; and each setting's kept outcomes outside the sector."""
        sides = refitter.features.up, refitter.features.down
        counts, others = np.zeros((len(seen), *map(len, sides))), []
        for table, setting, tally in zip(counts, self._schedule.settings, seen, strict=True):
            bits = tally.bits().take(np.argsort(setting.measured_modes), 1)
            spins = bits[:, ::2], bits[:, 1::2]
            up, down = counts_of(self._schedule)
            inside = (spins[0].sum(1) == up) & (spins[1].sum(1) == down)
            places = 2.0 ** np.arange(sides[0].size)
            index = (
                np.searchsorted(side.bits @ places, spin[inside] @ places)
                for side, spin in zip(sides, spins, strict=True)
            )
            table[tuple(index)] = tally.counts[inside]
            outside = self._mitigation.kept(bits) & ~inside
            others.append((bits[outside].astype(float), tally.counts[outside]))
        return counts, others

    def learn(self, seen: Tallies) -> np.ndarray | None:
        """The state's CI matrix, as far as these shots tell; None if the schedule has no model."""
        refitter = self._forecast.refitter
        if refitter is None:
            return None
        return refitter.model.fit(self._sorted(refitter, seen)[0], self._start).matrix

    def statistics(self, refitter: Refitter, seen: Tallies) -> tuple[Statistics, np.ndarray]:
        """The features' statistics over kept shots, and the shots taken for each one kept."""
        counts, others = self._sorted(refitter, seen)
        probabilities = refitter.model.fit(counts, self._start).probabilities
        means, covariances = refitter.blended(probabilities, counts)
        kept = counts.sum((1, 2)) + [weights.sum() for _, weights in others]
        for k, (bits, weights) in enumerate(others):
            if len(weights):
                shares, offsets = weights / (kept[k] + 1), refitter.features.of(bits) - means[k]
                shift = shares @ offsets
                covariances[k] *= 1 - shares.sum()
                covariances[k] += (offsets.T * shares) @ offsets - np.outer(shift, shift)
                means[k] += shift
        # The few outcomes seen outside the sector say little of the many others there.
        outside = 1 - counts.sum() / max(kept.sum(), 1) if kept.any() else 0.0
        unknown = means.shape[1] / (means.shape[1] + outside * kept)
        doubt = _OUTSIDE_DOUBT * outside * np.maximum(unknown, _LEAST_UNKNOWN)
        covariances += doubt[:, None, None] * refitter.features.unconstrained
        return Statistics(means, covariances), (np.array([t.shots for t in seen]) + 1) / (kept + 1)
