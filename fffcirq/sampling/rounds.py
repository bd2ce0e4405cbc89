"""Planning one state's run to a precision, round by round.

The estimate is a weighted mean of the rounds' own. A round's coefficients, shares and weight are
fixed from earlier rounds only, and the weights add up to 1. So it has no bias, and every shot
counts. Each round takes the weight that its shots will be worth, if the rest of the run goes as
the shots so far suggest, but no more than they can vouch for. The last round takes what is
left, and aims below the target by what one outlier would add.

If the error bar then still misses the target, or would take far too many shots to reach it, further
weight is added, which dilutes the earlier rounds. Only that step looks at their own results, so
it never lets a new shot weigh more than an earlier one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.estimation.cross_fitting import of_round
from fffcirq.estimation.learner import Learner
from fffcirq.estimation.linear import Analysis, Sums
from fffcirq.estimation.record import Record, total_shots
from fffcirq.observables.coefficients import Targets
from fffcirq.optimization.error_model import OUTLIER, UNSEEN_RATE
from fffcirq.optimization.shares import MIN_SHOTS
from fffcirq.sampling.advice import Advice, advise, in_units


class Pace(NamedTuple):
    """Smaller rounds learn sooner and end closer to the target, but each runs every circuit again.

    Attributes:
        first: The first round's share of the shots that are predicted before any is taken.
        growth: A round is at most this many times all the earlier ones,
        portion: and this share of the shots that are still needed,
        last: until those are less than this share of the run.
    """

    first: float
    growth: float
    portion: float
    last: float


LIVE, QUEUED = Pace(0.02, 2.0, 0.5, 0.3), Pace(0.1, 8.0, 0.7, 0.5)

_FEWEST_A_CIRCUIT = 4  # On average, in any round but the last.
_REFIT_GROWTH = 1.4  # A refit waits until the shots have grown by this factor, to save time.
# The first round's weight, against what it is worth if the proxy is right. Less wastes shots then;
# more lets a state far from the proxy spend the whole error budget at once.
_FIRST_TRUST = 0.25
# How much longer a run may get, rather than dilute earlier rounds. More trades shots for less bias.
_PATIENCE = 0.4


class Account(NamedTuple):
    """The rounds so far. Each array has an entry for each operator.

    Attributes:
        weight: Their weights' sum.
        shots: Those taken.
        seen: Σ w²s²/n.
        unseen: Σ w²g/nM.
        shifts: The readout rates' effect on their weighted mean, shape (rates, operators).
        heaviest: The most weight that one shot has.
        cost: The cost that the rounds after the first have shown, on average.
    """

    weight: float
    shots: int
    seen: np.ndarray
    unseen: np.ndarray
    shifts: np.ndarray
    heaviest: float
    cost: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """The squared errors, from shot noise, that the rounds give on their own."""
        return (self.seen + self.unseen) / self.weight**2 if self.weight else self.seen + np.inf


def _fewest(squared_error: Callable[[float], float]) -> float:
    """The further shots at which a falling squared error reaches 1; infinite if it never does."""

    def excess(exponent: float) -> float:
        return squared_error(math.exp(exponent)) - 1

    if excess(70) >= 0:
        return math.inf
    return 1.0 if excess(0) <= 0 else math.exp(scipy.optimize.brentq(excess, 0, 70, xtol=1e-6))


class Planner:
    """Designs the rounds of one state."""

    def __init__(self, targets: Targets, pace: Pace) -> None:
        self._targets, self._pace = targets, pace
        self._sums: dict[int, Sums] = {}
        self._rate_shots: int | None = None
        self._advice: tuple[int, Advice] | None = None

    def account(self, analysis: Analysis) -> Account:
        """Of the state's whole rounds, by the estimator's own rule."""
        record, levels, zeros = analysis.record, analysis.levels, 0.0 * self._targets.constants
        if self._rate_shots != analysis.correction.calibration_shots:
            self._sums, self._rate_shots = {}, analysis.correction.calibration_shots
        if not (rounds := record.whole_rounds):
            return Account(0.0, total_shots(record.pooled), zeros, zeros, zeros[None], 0.0, zeros)
        # A circuit with a single shot borrows from later rounds, so its terms can change.
        closed, learner = (
            not rounds[-1].remaining,
            Learner(levels, analysis.correction, record.start),
        )
        for k in range(len(rounds)):
            if k not in self._sums or (
                self._sums[k].borrowed.any() and (closed or k > len(rounds) - 3)
            ):
                subsample = of_round(levels, rounds[: k + 1], learner)
                self._sums[k] = analysis.sums(subsample, self._targets.rows(subsample.fit))
        sums, squared = [self._sums[k] for k in range(len(rounds))], analysis.weights**2
        weights = np.array([x.weight for x in rounds])
        sizes = np.array([total_shots(x.tallies) for x in rounds])
        whole = analysis.combined(weights, sums)
        unseen = weights**2 @ [squared @ x.unseen for x in sums] / analysis.size
        costs = sizes[:, None] * np.array([squared @ x.observed for x in sums])
        cost = np.average(costs[1:], 0, sizes[1:]) if len(sizes) > 1 else zeros
        seen, shifts = whole.covariance - unseen, whole.shifts / weights.sum()
        return Account(weights.sum(), sizes.sum(), seen, unseen, shifts, max(weights / sizes), cost)

    def costs(self, analysis: Analysis, past: Account, precisions: np.ndarray) -> np.ndarray:
        """Σ s²/m and Σ g/m for further shots, over the squared precisions: shape (2, operators)."""
        if self._advice is None or past.shots > _REFIT_GROWTH * self._advice[0]:
            earlier = self._advice and self._advice[1]
            self._advice = past.shots, advise(analysis, self._targets, precisions, earlier)
        _, fractions, prediction = self._advice[1]
        cost, unseen = in_units(prediction, precisions).costs(fractions)
        # A model that has been fitted to a few rare outcomes expects too few more of them.
        return np.array([np.maximum(cost, past.cost / precisions**2), unseen])

    def with_next_round(self, analysis: Analysis, past: Account, precisions: np.ndarray) -> Record:
        """The state's record with one more round, which has no shots yet."""
        record, (cost, unseen) = analysis.record, self.costs(analysis, past, precisions)
        assert self._advice is not None
        (fit, fractions, _), fewest = self._advice[1], _FEWEST_A_CIRCUIT * len(record.plain)
        left = record.rounds[-1].remaining if past.weight else 1.0
        past = past._replace(seen=past.seen / precisions**2, unseen=past.unseen / precisions**2)
        needed, left = _still_needed(past, left, cost, unseen, MIN_SHOTS * len(fractions))
        # The Nth shot may weigh N times this.
        trust = (past.weight + left) / (UNSEEN_RATE * unseen.max() + 1e-100)
        needed = max(needed, math.sqrt(past.shots**2 + 2 * left / trust) - past.shots)
        taken, pace, share = past.shots, self._pace, 1.0
        if not taken:
            shots = max(pace.first * needed, fewest)
            share = _FIRST_TRUST * min(shots / needed, 1)
        elif needed <= max(pace.last * (taken + needed), 1.5 * fewest):
            shots = needed
        else:
            shots = max(min(pace.growth * taken, pace.portion * needed), fewest)
            first = total_shots(record.rounds[0].tallies)
            share = shots / needed * (taken + _FIRST_TRUST * first) / (taken + first)
        if share < 1:
            share = min(share, trust * shots * (taken + shots / 2) / left)
        planned = (max(MIN_SHOTS, math.ceil(shots * m)) for m in fractions)
        return record.with_round(planned, share * left, (1 - share) * left, fit.energy)


def _still_needed(
    past: Account, left: float, cost: np.ndarray, unseen: np.ndarray, fewest: int
) -> tuple[float, float]:
    """The shots that would end the run, and their weight: `left`, unless that must grow."""

    def earlier(more: float) -> np.ndarray:
        return past.seen + past.unseen / (1 + more / max(past.shots, 1))

    def fresh(more: float) -> np.ndarray:
        return (cost + unseen / (past.shots + more)) / more + 1e-300

    def errors(more: float, weight: float) -> np.ndarray:
        room = (OUTLIER - 1) * unseen / (past.shots + more) ** 2
        return (earlier(more) + weight**2 * fresh(more)) / (past.weight + weight) ** 2 + room

    def best_weight(more: float) -> float:
        best = earlier(more) / past.weight / fresh(more)
        return min(best[np.argmax(1 / (past.weight + best) * earlier(more))], past.heaviest * more)

    needed = _fewest(lambda more: errors(more, left).max()) if left else math.inf
    if past.weight:
        least = _fewest(lambda more: errors(more, best_weight(more)).max())
        if not left:  # A top-up this small would likely be followed by another.
            least = max(least, LIVE.first * past.shots, fewest)
        if needed > least + _PATIENCE * (past.shots + least) and best_weight(least) > left:
            needed, left = least, best_weight(least)
    if not math.isfinite(needed):
        raise ValueError("this precision would take more than 1e30 shots")
    return needed, left
