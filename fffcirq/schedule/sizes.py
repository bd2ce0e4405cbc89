"""How large a schedule's circuits are: counted, or bounded where counting would be slow."""

from collections.abc import Sequence

from fffcirq.circuits.givens import largest_network, layers
from fffcirq.schedule.setting import Setting, network_of, share_of

_MAX_ROTATIONS_TO_COUNT = 20_000  # More gives exact counts for larger schedules, but slowly.


def _bounds(settings: Sequence[Setting], layout: str) -> list[tuple[int, int]]:
    return [largest_network(share_of(setting).fragment, layout) for setting in settings]


def is_quick_to_count(settings: Sequence[Setting], layout: str) -> bool:
    """Whether every circuit can be built in a few seconds."""
    return sum(gates for gates, _ in _bounds(settings, layout)) <= _MAX_ROTATIONS_TO_COUNT


def network_sizes(settings: Sequence[Setting], layout: str) -> tuple[tuple[int, ...], ...]:
    """Each setting's Givens rotations, and each one's depth."""
    sizes = _bounds(settings, layout)
    if is_quick_to_count(settings, layout):
        sizes = [(len(network), len(layers(network))) for network in map(network_of, settings)]
    return tuple(zip(*sizes, strict=True))
