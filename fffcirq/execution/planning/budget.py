"""Sharing one number of shots among all the states of an experiment.

The sum of the outputs' squared errors is Σ |w|²σ²/n over the states, with w a state's weights and
σ² its cost. That is least for n in proportion to |w|σ (Neyman's allocation). A first round finds
each σ. The second has its size, shares and coefficients from the first alone, so it adds no bias.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fffcirq._support.billing.packing import UNTAKEN_SHARE
from fffcirq._support.shots import FEWEST_A_CIRCUIT, MIN_SHOTS, whole_shots
from fffcirq._support.threads import single_threaded_blas
from fffcirq.analysis.experiment import Experiment
from fffcirq.execution.planning.advice import advise
from fffcirq.execution.planning.rounds import FIRST_WEIGHTS
from fffcirq.plan.observables.coefficients import Targets

# Of the shots. More finds each σ better, and leaves fewer to be shared by it.
_FIRST_ROUND_SHARE = 0.1
_WORTH_A_ROUND = 0.05  # Of the shots' price: about what sharing them by a first round saves.


def _shared(total: int, wanted: np.ndarray, fewest: np.ndarray) -> np.ndarray:
    """Splits `total` into whole numbers: the fewest, and the rest to those that want more."""
    more = (wanted - fewest).clip(0) + 1e-9
    ends = np.round(more.cumsum() / more.sum() * (total - fewest.sum())).astype(int)
    return fewest + np.diff(ends, prepend=0)


class BudgetPolicy:
    """Plans an experiment that is to have `total` shots."""

    keeps_total = True

    def __init__(self, experiment: Experiment, total: int) -> None:
        self.total = total
        used = experiment.used
        self._fewest = np.array([experiment.states[k].catalogue.min_shots for k in used])
        self._sizes = np.linalg.norm(experiment.matrix[:, used], axis=0)
        begun = np.array([bool(experiment.records[k].rounds) for k in used])
        needed = sum(sum(experiment.missing(k)) for k in experiment.owners)
        needed += self._fewest[~begun].sum()
        if needed and total < experiment.spent + needed:
            raise ValueError(
                f"a budget of {total} shots is too few for these circuits; take at least "
                f"{experiment.spent + needed}"
            )

    def groups(self, experiment: Experiment) -> list[list[int]]:
        """Returns all the states as one group, since they share the shots."""
        return [experiment.used]

    def stopped(self, experiment: Experiment, group: Sequence[int]) -> Experiment:
        """Changes nothing, since the end of the run does not depend on its outcomes."""
        return experiment

    def next(self, experiment: Experiment, group: Sequence[int], room: float) -> Experiment | None:
        """Adds the next round of every state. Returns None if the shots are spent."""
        fewest = self._fewest
        left = self.total - experiment.spent
        taken = np.array([experiment.records[k].spent for k in group])
        is_priced = experiment.pricing is not None
        if left < fewest.sum() or (is_priced and taken.all() and left < UNTAKEN_SHARE * self.total):
            return None
        totals = (left + taken.sum()) * self._sizes / self._sizes.sum()
        advice = []
        costs = np.zeros(len(group))
        with single_threaded_blas():
            for place, state in enumerate(group):
                schedule = experiment.states[state].schedule
                error = np.array([schedule.predicted_error(round(totals[place]) + fewest[place])])
                advice.append(advise(experiment.analysis(state), Targets(schedule), error, None))
                cost, unseen = advice[-1].prediction.costs(advice[-1].fractions)
                costs[place] = cost[0] + unseen[0] / totals[place] + 1e-300
        first = np.maximum(_FIRST_ROUND_SHARE * totals, FEWEST_A_CIRCUIT * fewest / MIN_SHOTS)
        is_first = not taken.any() and 2 * first.sum() < left
        if is_first and is_priced:
            tariff = experiment.tariff(group)
            is_first = tariff.overhead < _WORTH_A_ROUND * left * tariff.shot_prices.mean()
        if taken.all():
            worth = self._sizes * np.sqrt(costs)
            totals = totals.sum() * worth / worth.sum()
        shots = first.astype(int) if is_first else _shared(left, totals - taken, fewest)
        for state, (fit, fractions, _), count in zip(group, advice, shots.tolist(), strict=True):
            planned = whole_shots(fractions.tolist(), count)
            # A priced first round is cross-fitted instead.
            coefficients = None if is_priced and not taken.any() else fit.energy
            weight = FIRST_WEIGHTS[1] if is_first and coefficients is not None else 1.0
            weight /= float(np.sum(fractions**2 / planned))
            record = experiment.records[state].with_round(planned, weight, coefficients)
            experiment = experiment.with_record(state, record)
        return experiment
