"""How large a schedule's circuits are: counted, or bounded where counting would be slow."""

import itertools
from collections.abc import Sequence

from fffcirq.optimization.shallow.rotations import depth_of
from fffcirq.schedule.setting import Setting, network_bounds, network_of

_MAX_ROTATIONS_TO_COUNT = 20_000  # More gives exact counts for larger schedules, but slowly.


def is_quick_to_count(settings: Sequence[Setting]) -> bool:
    """Whether every circuit can be built in a few seconds."""
    totals = itertools.accumulate(network_bounds(setting)[0] for setting in settings)
    return all(total <= _MAX_ROTATIONS_TO_COUNT for total in totals)


def network_sizes(settings: Sequence[Setting]) -> tuple[tuple[int, ...], ...]:
    """Each setting's Givens rotations, and each one's depth."""
    if is_quick_to_count(settings):
        sizes = [(len(network), depth_of(network)) for network in map(network_of, settings)]
    else:
        sizes = list(map(network_bounds, settings))
    return tuple(zip(*sizes, strict=True))
