"""Work on a circuit's moments, kept for the next circuit, which often shares most of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

from fffcirq._support.lazy import cirq

Found = TypeVar("Found")


class MomentCache(Generic[Found]):
    """Keeps a result for each moment of the last circuit, and knows a moment by its identity.

    A user's gate may change between runs, so a cache serves one run only.
    """

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[cirq.Moment, Found]] = {}

    def map(
        self,
        work: Callable[[cirq.Moment], Found],
        circuit: cirq.AbstractCircuit,
        details: Iterable[Hashable] | None = None,
    ) -> list[Found]:
        """Returns `work(moment)` for each moment. `details` gives what else each depends on."""
        if details is None:
            details = [None] * len(circuit)
        earlier = self._known
        self._known = {}
        results = []
        for moment, detail in zip(circuit, details, strict=True):
            key = id(moment), detail
            result = earlier[key][1] if key in earlier else work(moment)
            # The moment is kept with its result, so that no other can take its identity.
            self._known[key] = moment, result
            results.append(result)
        return results
