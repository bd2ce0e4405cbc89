"""Whether an experiment has reached its precisions, and if not, which shots to take next.

An output's squared precision is shared between the readout rates and the states, and among the
states by their weights. Each state's own rounds are then those of `rounds.Planner`.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.threads import single_threaded_blas
from fffcirq.estimation.experiment import Experiment
from fffcirq.estimation.linear import Analysis
from fffcirq.estimation.record import Record
from fffcirq.observables.coefficients import Targets
from fffcirq.optimization.error_model import shots_in_rounds
from fffcirq.optimization.shares import MIN_SHOTS, whole_shots
from fffcirq.sampling.rounds import Account, Pace, Planner

FIRST_READOUT_SHOTS = 1000  # For each rate. Enough to plan with; the last round takes the rest.

_MOST_FOR_RATES = 0.9  # Of a squared precision. More takes ever more shots, rather than give up.
_READOUT_MARGIN = 1.1  # On the shots that the rates seem to need. More saves a last small round.


class OutOfReach(Exception):
    """Why a run cannot go on."""


class NothingKept(OutOfReach):
    """Post-selection discards every shot."""


class _Standing(NamedTuple):
    """Where some states stand.

    Attributes:
        from_shots: Each output's squared errors so far, over its squared precisions.
        from_rates: The same, for what the readout rates add.
        precisions: What each state is to reach from its own shots.
        shots: The forecast of each state's whole run.
        readout_shots: What each rate should rest on in the end, if they are measured.
    """

    analyses: list[Analysis]
    accounts: list[Account]
    from_shots: np.ndarray
    from_rates: np.ndarray
    precisions: np.ndarray
    shots: np.ndarray
    readout_shots: int


class Policy:
    """Plans one experiment, whose shots grow from call to call."""

    def __init__(self, experiment: Experiment, pace: Pace) -> None:
        assert experiment.precisions is not None
        precisions = experiment.precisions.reshape(len(experiment.matrix), -1)
        wanted, operators = np.isfinite(precisions).any(0), [None, *experiment.observables]
        self._precisions, self._pace = precisions[:, wanted], pace
        self._targets = Targets(experiment.schedule, [operators[k] for k in np.flatnonzero(wanted)])
        self._planners: dict[int, Planner] = {}

    def _standing(self, experiment: Experiment, group: Sequence[int], plan: bool) -> _Standing:
        """Without `plan`, only the errors are found."""
        outputs = experiment.matrix[:, group].any(1)
        weights, targets = experiment.matrix[:, group][outputs], self._precisions[outputs] ** 2
        self._planners = {
            k: self._planners.get(k) or Planner(self._targets, self._pace) for k in group
        }
        analyses = [experiment.analysis(state) for state in group]
        accounts = list(map(Planner.account, self._planners.values(), analyses))
        from_shots = weights**2 @ np.nan_to_num([x.variance for x in accounts], posinf=1e100)
        shifts = np.tensordot(weights, np.broadcast_arrays(*(x.shifts for x in accounts)), 1)
        from_rates = np.sum(shifts**2, axis=1) / targets
        found = analyses, accounts, from_shots / targets, from_rates
        if not plan:
            return _Standing(*found, np.zeros(0), np.zeros(0), 0)

        def split(squares: np.ndarray) -> np.ndarray:
            parts = (abs(weights) * abs(weights).sum(1, keepdims=True))[:, :, None]
            return np.sqrt(np.min(squares[:, None] / (parts + 1e-100), axis=0)).clip(max=1e50)

        def shots(precisions: np.ndarray) -> np.ndarray:
            each = map(Planner.costs, self._planners.values(), analyses, accounts, precisions)
            return np.array([np.vectorize(shots_in_rounds)(*x, 1.0).max() for x in each])

        readout_shots = 0
        if experiment.calibration is not None:
            now = experiment.correction.calibration_shots or FIRST_READOUT_SHOTS
            # The least M + 2n for which a/M + b/n is 1. Other groups share the calibration.
            a, b = (
                shots(split(targets)).sum() * len(experiment.states) / len(group),
                now * from_rates,
            )
            best = math.sqrt(b.max()) * (math.sqrt(b.max()) + math.sqrt(a / 2))
            readout_shots = math.ceil(_READOUT_MARGIN * best) if best > now else now
            from_rates = b / max(best, now)
        precisions = split(targets * (1 - from_rates.clip(max=_MOST_FOR_RATES)))
        return _Standing(*found, precisions, shots(precisions), readout_shots)

    def forecasts(self, experiment: Experiment) -> tuple[np.ndarray, int]:
        """The shots of a whole run, as those so far suggest: each state's, and the readout's."""
        shots, readout_shots = np.zeros(len(experiment.states)), 0
        for group in experiment.groups():
            with single_threaded_blas():
                now = self._standing(experiment, group, True)
            shots[group], readout_shots = now.shots, max(readout_shots, 2 * now.readout_shots)
            for state, analysis, precisions in zip(
                group, now.analyses, now.precisions, strict=True
            ):
                if not analysis.record.spent:  # The schedule's own forecast knows of its noise.
                    if self._targets.has_rest.any():
                        raise ValueError(
                            "shots for other observables are forecast only from a Result"
                        )
                    finest = precisions.min() / abs(analysis.weights).sum()
                    shots[state] = analysis.levels.schedule.shots_for(finest)
        return np.ceil(shots), readout_shots

    def next(self, experiment: Experiment, group: Sequence[int], room: float) -> Experiment | None:
        """With the next rounds of a group of states, of `room` shots at most; None if it is done.

        Raises:
            OutOfReach: If the precision cannot be met.
        """
        with single_threaded_blas():
            rounds = [experiment.records[state].rounds for state in group]
            closed = [bool(x) and not x[-1].remaining for x in rounds]
            if all(closed):
                now = self._standing(experiment, group, False)
                if np.max(now.from_shots + now.from_rates) <= 1:
                    return None
            now = self._standing(experiment, group, True)
            _check_within_reach(experiment, now)
            records = {}
            each = zip(group, closed, now.analyses, now.accounts, now.precisions, strict=True)
            for state, is_closed, analysis, past, precisions in each:
                if not is_closed or (all(closed) and np.any(past.variance > precisions**2)):
                    records[state] = self._planners[state].with_next_round(
                        analysis, past, precisions
                    )
        if (calibration := experiment.calibration) is not None:
            taken = experiment.correction.calibration_shots or 0
            closing = not any(record.rounds[-1].remaining for record in records.values())
            more = (now.readout_shots if closing else FIRST_READOUT_SHOTS) - taken
            if more > 0 or not records:
                more = max(more, math.ceil((_READOUT_MARGIN - 1) * taken))
                records[len(experiment.states)] = calibration.with_round([more] * 2, 1.0, 0.0)
        needed = sum(sum(record.rounds[-1].planned) for record in records.values())
        for index, planned in records.items():
            if (record := planned if needed <= room else _cut(planned, room / needed)) is None:
                worst, total = np.max(now.from_shots + now.from_rates) ** 0.5, now.shots.sum()
                raise OutOfReach(
                    f"an error is {worst:.3g} times its target, and " * bool(worst < 1e30)
                    + f"the run needs about {max(total, experiment.spent + needed):.0f} shots"
                    + f", past max_shots={experiment.spent + room:.0f}"
                )
            experiment = experiment.with_record(index, record)
        return experiment


def _check_within_reach(experiment: Experiment, now: _Standing) -> None:
    for analysis in now.analyses:
        if len(analysis.record.rounds) > 2 and analysis.left.sum(1).min() < 0.5:
            raise NothingKept(
                "no shots are left: post-selection keeps no shot; check n_electrons and the layout"
            )
    # Rates are judged only once the shots have made their effect clear.
    hopeless = (now.from_rates > _MOST_FOR_RATES) & (now.from_shots < now.from_rates)
    if experiment.calibration is None and hopeless.any():
        raise OutOfReach(
            f"the readout rates alone leave an error of {now.from_rates.max() ** 0.5:.2g} times "
            "the precision; measure them with more shots"
        )


def _cut(record: Record, share: float) -> Record | None:
    """With a share of its last round's shots and weight; None if those are too few."""
    last = record.rounds[-1]
    if (shots := math.floor(share * sum(last.planned) + 1e-6)) < MIN_SHOTS * len(last.planned):
        return None
    planned = whole_shots([count / sum(last.planned) for count in last.planned], shots)
    weight, earlier = share * last.weight, dataclasses.replace(record, rounds=record.rounds[:-1])
    return earlier.with_round(
        planned, weight, last.remaining + last.weight - weight, last.coefficients
    )
