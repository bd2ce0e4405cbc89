"""Planning one state's rounds if each has a price: few of them, and the last one overshoots."""

from __future__ import annotations

import math

import numpy as np

from fffcirq._support.billing.overshoot import (
    MEDIAN_SHARE,
    USUAL_IN_DETERMINANT,
    further_rounds,
    overhead_shots,
    round_size,
)
from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.tariff import Tariff
from fffcirq._support.error_model import shots_needed
from fffcirq._support.shots import FEWEST_A_CIRCUIT, MIN_SHOTS
from fffcirq.analysis.cross_fitting import Subsample
from fffcirq.analysis.linear import Analysis
from fffcirq.analysis.record import Record
from fffcirq.execution.planning.advice import Advice, advise
from fffcirq.execution.planning.rounds import Account, Pace, Planner
from fffcirq.plan.observables.coefficients import Targets

_MOST_BLIND_SHOTS = 10_000  # A circuit, in a first round that nothing predicts, if shots are free.


class PricedPlanner(Planner):
    """Sizes each round to minimise the expected bill.

    Args:
        targets: As in `Planner`, as is `pace`.
        tariff: The prices of the state's circuits.
        sharers: The states that share each job.
        recent_cost: The energy's cost in a state nearby, or 0.
    """

    def __init__(
        self, targets: Targets, pace: Pace, *, tariff: Tariff, sharers: int, recent_cost: float
    ) -> None:
        super().__init__(targets, pace)
        self._tariff = tariff
        self._sharers = sharers
        self._recent_cost = recent_cost
        self._in_determinant = USUAL_IN_DETERMINANT  # Over the first guess.

    def _packed(self, fractions: np.ndarray, shots: float) -> np.ndarray:
        """Returns the shares that a round of so many shots really gets."""
        packed = pack(self._tariff, shots * fractions).shots
        return packed / packed.sum()

    def _advise(self, analysis: Analysis, precisions: np.ndarray) -> Advice:
        return advise(analysis, self._targets, precisions, self._advice, packed=self._packed)

    def _costs(self, analysis: Analysis, past: Account, precisions: np.ndarray) -> list[np.ndarray]:
        """Corrects the cost that the rounds have shown for shares that were not the best."""
        cost, unseen = super()._costs(analysis, past._replace(cost=0 * past.cost), precisions)
        if not past.cost.any():
            return [cost, unseen]
        assert self._advice is not None
        _, fractions, prediction = self._advice
        taken = np.sum([each.taken for each in analysis.record.whole_rounds[1:]], axis=0)
        gain = prediction.costs(fractions)[0] / (prediction.costs(taken / taken.sum())[0] + 1e-100)
        return [np.maximum(cost, gain.clip(max=1) * past.cost / precisions**2), unseen]

    @property
    def _is_foreseen(self) -> bool:
        """Whether the schedule can predict every operator's variance before any shot."""
        return not (self._targets.has_rest & ~self._targets.is_many_body).any()

    def _overhead(self, fractions: np.ndarray, whole_run: float) -> float:
        """Returns what a further round costs, in shots."""
        priced = overhead_shots(self._tariff, fractions, self._sharers)
        return max(priced, self._pace.wait * whole_run)

    def needed(self, analysis: Analysis, past: Account, precisions: np.ndarray) -> float:
        """Before any shot, this allows for the refit to come, and for any noise that is known."""
        needed = super().needed(analysis, past, precisions)
        if past.shots:
            return needed
        is_energy = self._targets.has_energy & ~self._targets.has_rest
        in_proxy = self.forecast(analysis, past, precisions) if self._is_foreseen else needed
        if analysis.record.start is None:
            needed = in_proxy
        if self._recent_cost and is_energy.any():
            _, unseen = self._costs(analysis, past, precisions)
            recent = shots_needed(self._recent_cost / precisions**2, unseen, 1.0)
            needed = max(needed, recent[is_energy].max())
        if is_energy.all():
            ratio = analysis.levels.schedule._inner.forecast.determinant_ratio(precisions.min())
            is_known = self._recent_cost or analysis.record.start is not None
            self._in_determinant = 1.0 if is_known else ratio
        return needed

    def _packing_loss(self, shots: float) -> float:
        """Returns how much of its worth a round loses, since packing takes its shares for the best.

        They are not if they serve several operators, or keep shots for spare bases.
        """
        assert self._advice is not None
        _, fractions, prediction = self._advice
        variances = prediction.variances + prediction.unseen / shots + 1e-100
        packed = pack(self._tariff, shots * fractions).shots
        losses = (variances @ (1 / packed)) / (variances @ (1 / (shots * fractions)))
        return max(float(np.median(losses)), 1.0)

    def with_next_round(self, record: Record, past: Account, needed: float) -> Record:
        """Adds one more round. A first one has no coefficients, since it will be cross-fitted."""
        assert self._advice is not None
        fit, fractions, _ = self._advice
        overhead = self._overhead(fractions, past.shots + needed)
        shots = round_size(past.shots, needed, overhead, self._in_determinant)
        if not past.shots and not self._is_foreseen:  # This at most doubles the round's price.
            shots = max(shots, min(overhead, _MOST_BLIND_SHOTS * len(fractions)))
        shots = max(shots, FEWEST_A_CIRCUIT * len(fractions))
        loss = self._packing_loss(shots)
        planned = [max(MIN_SHOTS, math.ceil(loss * shots * m)) for m in fractions]
        weight = 1 / float(np.sum(fractions**2 / planned)) / loss
        return record.with_round(planned, weight, fit.energy if record.rounds else None)

    def further(
        self, analysis: Analysis, past: Account, precisions: np.ndarray, first: np.ndarray
    ) -> list[np.ndarray]:
        needed = self.forecast(analysis, past, precisions)
        if not past.shots:
            needed = MEDIAN_SHARE * self.needed(analysis, past, precisions)
        assert self._advice is not None
        fractions = self._advice.fractions
        worth = 1 / float(np.sum(fractions**2 / first))
        overhead = self._overhead(fractions, needed)
        sizes = further_rounds(worth, needed, overhead, len(first))
        return [size * fractions for size in sizes]

    def _deciding(self, analysis: Analysis, past: Account) -> tuple[list[Subsample], np.ndarray]:
        """Leaves out the last round: it overshot, so its own outcomes did not move the end."""
        rounds = analysis.record.rounds
        is_one_in_halves = len(rounds) == 2 and rounds[0].coefficients is not None
        earlier = [] if is_one_in_halves else self._rounds[:-1]
        squared = analysis.weights**2
        total = 0 * past.seen
        for subsample, sums in earlier:
            terms = sums.observed + 2 * sums.unseen / analysis.size
            total = total + subsample.weight**2 * (squared @ terms)
        return [subsample for subsample, _ in earlier], total
