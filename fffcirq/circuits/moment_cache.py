"""Work on a circuit's moments, kept for the next circuit, which often shares most of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

from fffcirq._support.lazy import cirq

Found = TypeVar("Found")


class MomentCache(Generic[Found]):
    """Knows a moment by its identity. A user's gate may change, so it serves one run only."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[cirq.Moment, Found]] = {}

    def map(
        self,
        work: Callable[[cirq.Moment], Found],
        circuit: cirq.AbstractCircuit,
        details: Iterable[Hashable] | None = None,
    ) -> list[Found]:
        """`work` of each moment. `details` gives, for each, whatever else the work depends on."""
        earlier = self._known
        found = []
        self._known = {}
        for moment, detail in zip(circuit, details or [None] * len(circuit), strict=True):
            key = id(moment), detail
            # The moment is kept with its result, so that no other can take its identity.
            self._known[key] = earlier.get(key) or (moment, work(moment))
            found.append(self._known[key][1])
        return found
