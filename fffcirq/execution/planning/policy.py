"""Whether an experiment has reached its precisions, and if not, which shots to take next.

An output's squared precision is shared between the readout rates and the states, and among the
states by |w|σ: their weights, times the spread that their shots have shown. Each state's own rounds
are then those of `rounds.Planner`.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.shots import MIN_SHOTS, whole_shots
from fffcirq._support.threads import single_threaded_blas
from fffcirq._support.views import described, significant
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.linear import Analysis
from fffcirq.analysis.readout import MOST_FOR_RATES, check_rates, too_uncertain
from fffcirq.analysis.record import Record
from fffcirq.execution.planning.rounds import Account, Pace, Planner

FIRST_READOUT_SHOTS = 1000  # For each rate. Enough to plan with; the last round takes the rest.

_READOUT_MARGIN = 1.1  # On the shots that the rates seem to need. More saves a last small round.
_READOUT_STEP = 0.25  # The least growth of those shots. Each one makes the planner start afresh.
_NEARLY = 1.2  # Errors within this factor of their targets are worked out exactly.


class OutOfReach(Exception):
    """The shots that are allowed do not reach the precision."""


class _Standing(NamedTuple):
    """Where a group of states stands.

    Attributes:
        weights: Those of the group's outputs, shape (outputs, states).
        targets: The outputs' squared precisions, shape (outputs, operators).
        from_shots: Their squared errors so far, over `targets`.
        from_rates: The same, for what the readout rates add.
        excused: The largest such share that a lenient policy left out of `from_rates`.
    """

    planners: list[Planner]
    analyses: list[Analysis]
    accounts: list[Account]
    weights: np.ndarray
    targets: np.ndarray
    from_shots: np.ndarray
    from_rates: np.ndarray
    excused: float

    @property
    def worst(self) -> float:
        """The largest error, over its target."""
        return float(np.max(self.from_shots + self.from_rates)) ** 0.5

    @property
    def portions(self) -> np.ndarray:
        """Each state's best share of a squared error, shape (outputs, states, operators)."""
        spreads = np.ones((len(self.accounts), self.targets.shape[1]))
        if all(past.weight for past in self.accounts):
            spreads = np.sqrt([past.variance * past.shots + 1e-30 for past in self.accounts])
        worth = abs(self.weights)[:, :, None] * spreads
        return worth / worth.sum(1, keepdims=True)

    def precisions(self, for_rates: np.ndarray) -> np.ndarray:
        """What each state is to reach from its own shots, if the rates take this share."""
        squares = self.targets * (1 - for_rates.clip(max=MOST_FOR_RATES))
        each = squares[:, None] * (self.portions + 1e-50) / (self.weights[:, :, None] ** 2 + 1e-150)
        return np.sqrt(np.min(each, axis=0)).clip(max=1e50)

    def needed(self, for_rates: np.ndarray) -> np.ndarray:
        """Each state's further shots."""
        each = self.planners, self.analyses, self.accounts, self.precisions(for_rates)
        return np.array(list(map(Planner.needed, *each)))

    def shared(self, experiment: Experiment) -> tuple[np.ndarray, int]:
        """The rates' share of each target, and if they are measured, each one's final shots."""
        if experiment.calibration is None:
            return self.from_rates, 0
        now = experiment.correction.calibration_shots or FIRST_READOUT_SHOTS
        # The least M + 2n for which a/M + b/n is 1. Other groups share the calibration.
        a = sum(x.shots for x in self.accounts) + self.needed(0 * self.from_rates).sum()
        a = a * len(experiment.states) / len(self.accounts)
        b = now * self.from_rates
        best = max(b.max() + math.sqrt(a * b.max() / 2), now)
        return b / best, math.ceil(_READOUT_MARGIN * best) if best > now else now


class Policy:
    """Plans one experiment, whose shots grow from call to call.

    If given readout rates alone use up a precision, a `lenient` one holds the shot noise to it.
    """

    def __init__(self, experiment: Experiment, pace: Pace, lenient: bool = False) -> None:
        assert experiment.precisions is not None
        precisions = experiment.precisions.reshape(len(experiment.matrix), -1)
        wanted = np.isfinite(precisions).any(0)
        operators = [None, *experiment.observables]
        self._precisions = precisions[:, wanted]
        self._pace = pace
        self._targets = experiment.targets([operators[k] for k in np.flatnonzero(wanted)])
        self._planners: dict[int, Planner] = {}
        self._lenient = lenient and experiment.calibration is None

    def _standing(self, experiment: Experiment, group: Sequence[int], exact: bool) -> _Standing:
        matrix = experiment.matrix[:, group]
        weights = matrix[matrix.any(1)]
        targets = self._precisions[matrix.any(1)] ** 2
        planners = [self._planners.get(k) or Planner(self._targets(k), self._pace) for k in group]
        self._planners = dict(zip(group, planners, strict=True))
        analyses = [experiment.analysis(state) for state in group]
        accounts = [x.account(each, exact) for x, each in zip(planners, analyses, strict=True)]
        shifts = np.tensordot(weights, np.broadcast_arrays(*(x.shifts for x in accounts)), 1)
        errors = weights**2 @ [x.variance for x in accounts], np.sum(shifts**2, axis=1)
        from_shots, from_rates = np.divide(errors, targets)
        excused = np.where(self._lenient & (from_rates > MOST_FOR_RATES), from_rates, 0.0)
        shares = from_shots, from_rates - excused, excused.max()
        return _Standing(planners, analyses, accounts, weights, targets, *shares)

    def forecasts(self, experiment: Experiment) -> tuple[np.ndarray, int]:
        """The shots of a whole run, as those so far suggest: each state's, and the readout's."""
        shots = np.zeros(len(experiment.states))
        readout_shots = 0
        for group in experiment.groups():
            with single_threaded_blas():
                now = self._standing(experiment, group, True)
                _check_within_reach(experiment, now)
                for_rates, wanted = now.shared(experiment)
                each = now.planners, now.analyses, now.accounts, now.precisions(for_rates)
                shots[group] = list(map(Planner.forecast, *each))
            readout_shots = max(readout_shots, 2 * wanted)
        return np.ceil(shots), readout_shots

    def stopped(self, experiment: Experiment, group: Sequence[int]) -> Experiment:
        """With the bias of stopping undone, for a group that takes no more shots."""
        with single_threaded_blas():
            now = self._standing(experiment, group, False)
            each = now.planners, now.analyses, now.accounts, now.precisions(now.from_rates)
            # A state's shots grow as σ Σ|w|σ: as its variance if it is alone, or else as its root.
            growths = (1 + now.portions.max((0, 2))) / 2
            for state, record in zip(group, map(Planner.stopped, *each, growths), strict=True):
                experiment = experiment.with_record(state, record)
        return experiment

    def next(self, experiment: Experiment, group: Sequence[int], room: float) -> Experiment | None:
        """With the next rounds of a group of states, of `room` shots at most; None if it is done.

        Raises:
            OutOfReach: If `room` is too little for a round.
            ValueError: If no number of shots would meet the precision.
        """
        with single_threaded_blas():
            now = self._standing(experiment, group, False)
            nearly = now.worst < _NEARLY and not experiment.awaits_readout
            if nearly and (now := self._standing(experiment, group, True)).worst <= 1:
                if now.excused:
                    warn(too_uncertain(now.excused), SamplingWarning)
                return None
            _check_within_reach(experiment, now)
            for_rates, readout_shots = now.shared(experiment)
            needed = now.needed(for_rates)
            records = {}
        each = zip(
            group, now.planners, now.accounts, needed, now.precisions(for_rates), strict=True
        )
        for state, planner, past, more, precisions in each:
            if np.any(past.variance > precisions**2):
                records[state] = planner.with_next_round(experiment.records[state], past, more)
        asked = _planned(records)
        taken = sum(past.shots for past in now.accounts)
        if (calibration := experiment.calibration) is not None:
            # The rates' effect is known well enough only once the states are nearly done.
            nearly = needed.sum() - asked <= taken / 2 or not records
            so_far = experiment.correction.calibration_shots or 0
            more = (readout_shots if nearly else FIRST_READOUT_SHOTS) - so_far
            if more > _READOUT_STEP * so_far or not records:
                more = max(more, math.ceil(_READOUT_STEP * so_far))
                records[len(experiment.states)] = calibration.with_round([more] * 2, 1.0)
        asked = _planned(records)
        for index, planned in records.items():
            if (record := planned if asked <= room else _cut(planned, room / asked)) is None:
                raise OutOfReach(
                    f"an error is {significant(now.worst)} times its target, and " * bool(taken)
                    + f"the run needs about {experiment.spent + max(needed.sum(), asked):.0f} "
                    + f"shots, past max_shots={experiment.spent + room:.0f}"
                )
            experiment = experiment.with_record(index, record)
        return experiment


def _planned(records: dict[int, Record]) -> int:
    return sum(sum(record.rounds[-1].planned) for record in records.values())


def _check_within_reach(experiment: Experiment, now: _Standing) -> None:
    for analysis in now.analyses:
        if len(analysis.record.rounds) > 2 and analysis.left.sum(1).min() < 0.5:
            raise ValueError(
                "no shots are left: post-selection keeps no shot; check n_electrons and the "
                f"layout. The electron counts are {described(experiment.electron_counts())}"
            )
    if experiment.calibration is None:
        check_rates(now.from_rates, now.from_shots)


def _cut(record: Record, share: float) -> Record | None:
    """With a share of its last round's shots and weight; None if those are too few."""
    last = record.rounds[-1]
    if (shots := math.floor(share * sum(last.planned) + 1e-6)) < MIN_SHOTS * len(last.planned):
        return None
    planned = whole_shots([count / sum(last.planned) for count in last.planned], shots)
    earlier = dataclasses.replace(record, rounds=record.rounds[:-1])
    return earlier.with_round(planned, share * last.weight, last.coefficients)
