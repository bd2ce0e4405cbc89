"""Giving an experiment its pricing, and predicting its bill."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np

from fffcirq._support.billing.packing import UNTAKEN_SHARE, pack
from fffcirq._support.billing.pricing import Bill, Pricing, checked_pricing
from fffcirq._support.billing.tariff import CircuitSize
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
    """Returns the experiment with a pricing, whose jobs keep to the backend's limits too."""
    if pricing is None:
        return experiment
    bill = experiment.bill
    if bill.amount is None or bill.unit != pricing.unit:  # An amount in another unit cannot go on.
        bill = dataclasses.replace(bill, amount=0.0, unit=pricing.unit)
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


def predicted_bill(policy: Policy, seen: Experiment) -> Bill:
    """Predicts the bill of a whole run to the precisions, in the state that any shots have `seen`.

    The first round is the one that the policy plans before any shot.
    """
    blank = seen.without_shots()
    group = blank.used
    owners = blank.round_owners(group)
    first = ordered(policy.next(blank, group, np.inf) or blank, owners, Caps())
    further = policy.further_rounds(seen, first.experiment)
    tariff = blank.tariff(owners)
    sizes = [len(blank.record(owner).plain) for owner in owners]
    labels = np.repeat(np.arange(len(owners)), sizes)
    bill = first.bill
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
