"""Giving an experiment its pricing, and predicting its bill."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np

from fffcirq._support.billing.packing import UNTAKEN_SHARE, pack
from fffcirq._support.billing.pricing import Bill, Pricing, checked_pricing, same_prices
from fffcirq._support.billing.tariff import CircuitSize
from fffcirq._support.errors import SamplingWarning, warn
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.roles import READOUT, Calibration, Owner
from fffcirq.execution.backends.protocol import Backend
from fffcirq.execution.circuits import CircuitSet
from fffcirq.execution.planning.budget import BudgetPolicy
from fffcirq.execution.planning.orders import Caps, ordered
from fffcirq.execution.planning.policy import Policy
from fffcirq.plan.schedule.schedule import Schedule
from fffcirq.plan.schedule.sizes import bare_tariff

GivenPricing: TypeAlias = Pricing | str | Literal[False] | None
"""A user's `pricing`: one, its name, False for none, or None for the default."""


def pricing_for(given: GivenPricing, schedule: Schedule, backend: Backend) -> Pricing | None:
    """Returns the user's pricing, or else the schedule's, or else the backend's."""
    if given is None:
        return schedule.pricing or backend.pricing
    return None if given is False else checked_pricing(given)


def priced(
    experiment: Experiment,
    pricing: Pricing | None,
    circuits: Mapping[Owner, CircuitSet],
    backend: Backend,
) -> Experiment:
    """Returns the experiment with a pricing, whose jobs keep to the backend's limits too.

    Its bill goes on only at the same prices, so that the amount is always that of the counted jobs.
    """
    bill = experiment.bill
    if pricing is None:
        unpriced = dataclasses.replace(bill, amount=None, unit="")
        return dataclasses.replace(experiment, pricing=None, bill=unpriced)
    if not same_prices(experiment.pricing, pricing):
        if experiment.pricing is not None:
            message = f"resume was run with another pricing, and cost {bill}"
            warn(f"{message}; the bill, and any max_bill, now start from zero", SamplingWarning)
        bill = Bill(amount=0.0, unit=pricing.unit)
    return dataclasses.replace(
        experiment,
        pricing=backend.limits.applied_to(pricing),
        sizes={owner: np.array(own.sizes(pricing), float) for owner, own in circuits.items()},
        bill=bill,
    )


def priced_bare(experiment: Experiment, pricing: Pricing) -> Experiment:
    """Returns the experiment with a pricing, for circuits of which only the settings are known."""
    readout = np.array([CircuitSize(experiment.schedule.n_qubits)] * len(Calibration), float)
    sizes: dict[Owner, np.ndarray] = {READOUT: readout}
    for state, levels in enumerate(experiment.states):
        own = bare_tariff(pricing, levels.schedule.settings).sizes
        sizes[state] = np.tile(own, (len(levels.levels), 1))
    return dataclasses.replace(experiment, pricing=pricing, sizes=sizes)


def predicted_bill(policy: Policy, start: Experiment, seen: Experiment) -> Bill:
    """Predicts the bill of a run from `start` to the precisions, with what that has cost so far.

    Its next round is the one that the policy plans. The states are as some shots have `seen` them.
    """
    group = start.used
    owners = start.round_owners(group)
    is_waiting = any(any(start.missing(owner)) for owner in owners)
    planned = start if is_waiting else policy.next(start, group, np.inf)
    if planned is None:
        return start.bill
    first = ordered(planned, owners, Caps())
    further = policy.further_rounds(seen, first.experiment)
    tariff = start.tariff(owners)
    sizes = [len(start.record(owner).plain) for owner in owners]
    labels = np.repeat(np.arange(len(owners)), sizes)
    bill = start.bill + first.bill
    for parts in itertools.zip_longest(*(further[owner] for owner in owners)):
        wanted = [np.zeros(n) if x is None else x for x, n in zip(parts, sizes, strict=True)]
        bill += tariff.bill(pack(tariff, np.concatenate(wanted), labels))
    return bill


def spent_budget(experiment: Experiment, policy: BudgetPolicy) -> Bill:
    """Predicts the bill of a run that shares out a total. A second round has the first's shares."""
    group = experiment.used
    owners = experiment.round_owners(group)
    planned = policy.next(experiment, group, np.inf) or experiment
    order = ordered(planned, owners, Caps(), keeps_total=True)
    bill = experiment.bill + order.bill
    left = policy.total - experiment.spent - order.bill.shots
    if left < UNTAKEN_SHARE * policy.total or not order.bill.shots:
        return bill
    tariff = experiment.tariff(owners)
    return bill + tariff.bill(
        pack(tariff, left / order.bill.shots * order.packing.shots, fixed=True)
    )
