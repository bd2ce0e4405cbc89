"""How large a schedule's circuits are: counted, or bounded where counting would be slow."""

import itertools
from collections.abc import Sequence

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.billing.tariff import CircuitSize, Tariff, counts_gates
from fffcirq.chemistry.algebra.rotations import depth_of
from fffcirq.plan.schedule.setting import Setting

_MAX_ROTATIONS_TO_COUNT = 20_000  # More gives exact counts for larger schedules, but slowly.


def is_quick_to_count(settings: Sequence[Setting]) -> bool:
    """Tells whether all the settings' circuits can be built in a few seconds."""
    totals = itertools.accumulate(setting._inner.network_bounds[0] for setting in settings)
    return all(total <= _MAX_ROTATIONS_TO_COUNT for total in totals)


def network_sizes(settings: Sequence[Setting]) -> tuple[tuple[int, ...], ...]:
    """Returns the settings' numbers of Givens rotations, and their depths; or bounds on them."""
    if is_quick_to_count(settings):
        sizes = [(len(x._inner.network), depth_of(x._inner.network)) for x in settings]
    else:
        sizes = [setting._inner.network_bounds for setting in settings]
    return tuple(zip(*sizes, strict=True))


def bare_tariff(pricing: Pricing, settings: Sequence[Setting]) -> Tariff:
    """Returns the prices of the settings' circuits, with no preparation before them."""
    qubits = settings[0]._inner.n_qubits
    rotations = network_sizes(settings)[0] if counts_gates(pricing) else [0] * len(settings)
    return Tariff.of(pricing, [CircuitSize.of_network(qubits, count) for count in rotations])
