"""Planning a run to a precision, round by round.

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

from fffcirq._support.threads import single_threaded_blas
from fffcirq.estimation.learner import Learner
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.parts import Part, Scores, score
from fffcirq.estimation.record import Record, Round, total_shots
from fffcirq.estimation.tally import Tally
from fffcirq.optimization.error_model import OUTLIER, UNSEEN_RATE
from fffcirq.optimization.shares import MIN_SHOTS
from fffcirq.schedule.schedule import Schedule

# Smaller rounds learn sooner and end closer to the target, but each runs every circuit again.
_FIRST_SHARE = 0.02  # Of the shots that are predicted before any is taken.
_FEWEST_A_SETTING = 4  # On average, in any round but the last.
_GROWTH = 2.0  # A round is at most this many times all the earlier ones,
_PORTION = 0.5  # and this share of the shots that are still needed,
_LAST_SHARE = 0.3  # until those are less than this share of the run.
# The first round's weight, against what it is worth if the proxy is right. Less wastes shots then;
# more lets a state far from the proxy spend the whole error budget at once.
_FIRST_TRUST = 0.25
# How much longer a run may get, rather than dilute earlier rounds. More trades shots for less bias.
_PATIENCE = 0.4


class _Account(NamedTuple):
    """The rounds so far: their weight, Σ w²s²/n and Σ w²g/n, and their shots, taken and kept.

    Attributes:
        heaviest: The most weight that one shot has.
        cost: The cost that the rounds after the first have shown, on average.
    """

    weight: float
    seen: float
    unseen: float
    shots: int
    kept: float
    heaviest: float
    cost: float

    def squared_error(self, more: float = 0) -> float:
        """Their part of the squared error, once the run has this many more shots."""
        return self.seen + self.unseen / max(self.kept * (1 + more / max(self.shots, 1)), 1)


def _fewest(error: Callable[[float], float], precision: float) -> float:
    """The further shots at which a falling squared error meets the precision; infinite if never."""

    def excess(exponent: float) -> float:
        return error(math.exp(exponent)) / precision**2 - 1

    if excess(70) >= 0:
        return math.inf
    return 1.0 if excess(0) <= 0 else math.exp(scipy.optimize.brentq(excess, 0, 70, xtol=1e-6))


class Planner:
    """Designs the rounds of one run."""

    def __init__(
        self, schedule: Schedule, mitigation: Mitigation, learner: Learner, precision: float
    ) -> None:
        self._schedule, self._mitigation = schedule, mitigation
        self._learner, self._precision = learner, precision
        self._scores: dict[int, Scores] = {}

    def _account(self, record: Record) -> _Account:
        seen = unseen = kept = heaviest = 0.0
        costs, sizes = [], []
        for k, part in enumerate(record.rounds):
            # A setting with a single shot borrows from later rounds, so its score can change.
            if k not in self._scores or self._scores[k].sizes.min() < 1.5:
                own = Part(part.weight, part.coefficients, part.tallies)
                self._scores[k] = score(self._schedule, own, record.pooled, self._mitigation)
            scores = self._scores[k]
            seen += part.weight**2 * float(np.sum(scores.variances / scores.sizes))
            unseen += part.weight**2 * float(np.nansum(scores.unseen / scores.sizes))
            kept += scores.weight
            sizes.append(max(total_shots(part.tallies), 1))
            costs.append(sizes[-1] * float(np.sum(scores.variances / scores.sizes)))
            heaviest = max(heaviest, part.weight / sizes[-1])
        if record.rounds and kept < 0.5 and len(record.rounds) > 2:
            raise ValueError(
                "no shots are left after post-selection; check n_electrons and the layout"
            )
        weight = sum(part.weight for part in record.rounds)
        cost = float(np.average(costs[1:], weights=sizes[1:])) if len(sizes) > 1 else 0.0
        return _Account(weight, seen, unseen, total_shots(record.pooled), kept, heaviest, cost)

    def error(self, record: Record) -> float:
        """The standard error, from shot noise, that the rounds so far give on their own."""
        account = self._account(record)
        return math.sqrt(account.squared_error()) / account.weight

    def next_round(self, record: Record) -> Round | None:
        """The next round, with no shots yet; None if the run has reached its precision."""
        with single_threaded_blas():
            left = record.rounds[-1].remaining if record.rounds else 1.0
            if not left and self.error(record) <= self._precision:
                return None
            past = self._account(record)
            advice = self._learner.advise(record.pooled, self._precision)
        cost, unseen = advice.prediction.costs(advice.fractions)
        # A model that has been fitted to a few rare outcomes expects too few more of them.
        needed, left = self._still_needed(past, left, max(cost, past.cost), unseen)
        # The Nth shot may weigh N times this.
        trust = (past.weight + left) * self._precision**2 / (UNSEEN_RATE * unseen + 1e-100)
        needed = max(needed, math.sqrt(past.shots**2 + 2 * left / trust) - past.shots)
        first = total_shots(record.rounds[0].tallies) if record.rounds else 0
        shots, weight = self._size(past.shots, needed, first)
        if weight < 1:
            weight = min(weight, trust * shots * (past.shots + shots / 2) / left)
        planned = tuple(max(MIN_SHOTS, math.ceil(shots * m)) for m in advice.fractions)
        empty = (Tally.empty(self._schedule.n_qubits),) * len(planned)
        return Round(planned, weight * left, (1 - weight) * left, advice.coefficients, empty)

    def _still_needed(
        self, past: _Account, left: float, cost: float, unseen: float
    ) -> tuple[float, float]:
        """The shots that would end the run, and their weight: `left`, unless that must grow."""

        def fresh(more: float) -> float:
            return (cost + unseen / (past.shots + more)) / more + 1e-300

        def error(more: float, weight: float) -> float:
            room = (OUTLIER - 1) * unseen / (past.shots + more) ** 2
            both = past.squared_error(more) + weight**2 * fresh(more)
            return both / (past.weight + weight) ** 2 + room

        def best_weight(more: float) -> float:
            return min(past.squared_error(more) / past.weight / fresh(more), past.heaviest * more)

        needed = _fewest(lambda more: error(more, left), self._precision) if left else math.inf
        if past.weight:
            least = _fewest(lambda more: error(more, best_weight(more)), self._precision)
            if not left:  # A top-up this small would likely be followed by another.
                least = max(
                    least, _FIRST_SHARE * past.shots, MIN_SHOTS * len(self._schedule.settings)
                )
            if needed > least + _PATIENCE * (past.shots + least) and best_weight(least) > left:
                needed, left = least, best_weight(least)
        if not math.isfinite(needed):
            raise ValueError(f"a precision of {self._precision} would take more than 1e30 shots")
        return needed, left

    def _size(self, taken: int, needed: float, first: int) -> tuple[float, float]:
        """The next round's shots, and its share of the weight that is left."""
        fewest = _FEWEST_A_SETTING * len(self._schedule.settings)
        if not taken:
            shots = max(_FIRST_SHARE * needed, fewest)
            return shots, _FIRST_TRUST * min(shots / needed, 1)
        if needed <= max(_LAST_SHARE * (taken + needed), 1.5 * fewest):
            return needed, 1.0
        shots = max(min(_GROWTH * taken, _PORTION * needed), fewest)
        return shots, shots / needed * (taken + _FIRST_TRUST * first) / (taken + first)
