"""Turning the shots that a round lacks into jobs, within what a run may still spend."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.billing.packing import UNTAKEN_SHARE, pack
from fffcirq._support.billing.pricing import Bill, amount_text
from fffcirq._support.billing.tariff import Packing
from fffcirq._support.checks import integer, positive
from fffcirq._support.shots import MIN_SHOTS
from fffcirq._support.threads import single_threaded_blas
from fffcirq.analysis.cross_fitting import in_rounds
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.record import Record, efficiency, is_whole
from fffcirq.analysis.roles import READOUT, Owner

_BISECTIONS = 12  # Of a round that is cut to fit a limit. They find its size to about 1%.
_LEAST_CUT = 0.1  # A round that is cut to less of both its plan and the run is not worth its job.


class OutOfReach(Exception):
    """The shots or the amount that are allowed do not reach the precision."""


class Caps(NamedTuple):
    """A run's `max_shots` and `max_bill`."""

    shots: float = math.inf
    amount: float = math.inf

    def excess(self, experiment: Experiment, more: Bill) -> str:
        """Says which limit these further jobs would pass; or nothing, if they pass neither."""
        shots = experiment.spent + more.shots
        amount = (experiment.bill + more).amount or 0.0
        if more.shots and shots > self.shots:
            return f"the run needs {shots} shots or more, past max_shots={self.shots}"
        if more.shots and amount > self.amount:
            needed = amount_text(amount, more.unit)
            return f"the run needs {needed} or more, past max_bill={self.amount:g}"
        return ""


class Order(NamedTuple):
    """A round that is ready to send: the experiment that plans it, its jobs and their bill."""

    experiment: Experiment
    packing: Packing
    bill: Bill


def _lacking(experiment: Experiment, owners: Sequence[Owner]) -> list[np.ndarray]:
    """Returns each owner's missing shots. An earlier packing may have shared them otherwise."""
    lacking = {owner: np.array(experiment.missing(owner), float) for owner in owners}
    totals = experiment.shots
    if totals is None:
        return list(lacking.values())
    states = [k for k in owners if k != READOUT]
    left = {k: totals[k] - experiment.records[k].spent for k in states}
    begun = [k for k in states if is_whole(experiment.records[k].pooled)]
    untaken = [max(UNTAKEN_SHARE * totals[k], len(lacking[k])) for k in begun]
    if sum(left[k] for k in begun) < sum(untaken):
        for owner in owners:
            if is_whole(experiment.record(owner).pooled):
                lacking[owner] *= 0
    for state in states:
        if 0 < left[state] < lacking[state].sum():
            lacking[state] = _scaled(lacking[state], left[state] / lacking[state].sum())
    return list(lacking.values())


def _scaled(shots: np.ndarray, share: float) -> np.ndarray:
    """Returns a share of each circuit's shots, but none fewer than an error bar needs."""
    return np.maximum(share * shots, np.minimum(shots, MIN_SHOTS))


def _replanned(record: Record, shots: np.ndarray) -> Record:
    """Makes the last round's plan its shots so far and these, with the weight that they earn."""
    if not (record.rounds and shots.any()):
        return record
    *earlier, last = record.rounds
    planned = shots + last.taken
    is_used = planned > 0  # A round of the readout may need only one of its circuits.
    weight = last.weight * efficiency(np.array(last.planned)[is_used].tolist(), planned[is_used])
    last = dataclasses.replace(last, planned=tuple(planned.tolist()), weight=weight)
    return dataclasses.replace(record, rounds=(*earlier, last))


def ordered(
    experiment: Experiment, owners: Sequence[Owner], caps: Caps, keeps_total: bool = False
) -> Order:
    """Packs what the owners lack into jobs, by the experiment's pricing.

    A round of a run to a precision is cut to fit the `caps`. One that `keeps_total` has no more
    shots than it lacks, as a fixed number of shots has.

    Raises:
        OutOfReach: If the round does not fit.
    """
    tariff = experiment.tariff(owners)
    lacking = _lacking(experiment, owners)
    sizes = list(map(len, lacking))
    wanted = np.concatenate(lacking)
    labels = np.repeat(np.arange(len(owners)), sizes)
    is_fixed = keeps_total or (experiment.shots is not None and experiment.precisions is None)

    def scaled(share: float) -> Packing:
        return pack(tariff, _scaled(wanted, share), labels, fixed=is_fixed and share == 1)

    packing = scaled(1.0)
    if excess := caps.excess(experiment, tariff.bill(packing)):
        low = min(_LEAST_CUT * min(experiment.spent / wanted.sum(), 1) + 1 / wanted.max(), 1.0)
        high = 1.0
        packing = scaled(low)
        if experiment.shots is not None:
            raise OutOfReach(excess)
        if least := caps.excess(experiment, tariff.bill(packing)):
            raise OutOfReach(least)
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            trial = scaled(middle)
            if caps.excess(experiment, tariff.bill(trial)):
                high = middle
            else:
                low = middle
                packing = trial
    for owner, shots in zip(owners, np.split(packing.shots, np.cumsum(sizes)[:-1]), strict=True):
        experiment = experiment.with_record(owner, _replanned(experiment.record(owner), shots))
    return Order(experiment, packing, tariff.bill(packing))


def cross_fitted(experiment: Experiment) -> Experiment:
    """Splits each state's first round, once it is whole, into halves that fit each other.

    A priced run may have no other round, so this one cannot leave the learning to later ones.
    """
    if experiment.pricing is None or experiment.awaits_readout:
        return experiment
    for state, levels in enumerate(experiment.states):
        record = experiment.records[state]
        can_refit = levels.schedule._inner.forecast.refitter is not None
        is_first = len(record.rounds) == 1 and record.rounds[0].coefficients is None
        if can_refit and is_first and is_whole(record.rounds[0].tallies):
            with single_threaded_blas():
                learner = experiment.analysis(state).learner()
                halves = in_rounds(levels, record.as_plain(), learner)
            experiment = experiment.with_record(state, halves)
    return experiment


def checked_caps(experiment: Experiment, max_shots: int | None, max_bill: float | None) -> Caps:
    """Returns the user's limits. Those that are not given are infinite."""
    if max_bill is not None and experiment.pricing is None:
        raise ValueError("max_bill needs a pricing; give one to the Estimator or the compiler")
    return Caps(
        shots=math.inf if max_shots is None else integer(max_shots, "max_shots", 1),
        amount=math.inf if max_bill is None else positive(max_bill, "max_bill"),
    )
