"""The states of a run: each of its circuits at each point of its parameters."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from fffcirq._support.lazy import cirq

MAX_STATES = 4096  # In one run. Their weights and their covariance each take its square.


def _is_point(params: Any) -> bool:
    if isinstance(params, Mapping):
        return not any(isinstance(x, Iterable) and not isinstance(x, str) for x in params.values())
    return params is None or isinstance(params, cirq.ParamResolver)


def _resolvers(sweep: Any) -> list[cirq.ParamResolver]:
    """Its points, up to one more than a run takes."""
    if isinstance(sweep, list) and all(map(_is_point, sweep)):
        return list(map(cirq.ParamResolver, sweep))  # Cirq would make a sweep of each value.
    if isinstance(sweep, Mapping):
        sweep = cirq.dict_to_product_sweep(dict(sweep))
    return [*itertools.islice(cirq.to_resolvers(sweep), MAX_STATES + 1)]


def points(circuits: Any, params: Any) -> tuple[list[tuple[Any, Any]], tuple[int, ...]]:
    """Each circuit with each set of parameters, and the shape that those make."""
    if hasattr(circuits, "circuit") and hasattr(circuits, "symbols"):
        raise TypeError("a run takes circuits; pass the ansatz's `circuit`, and its `params()`")
    listed = isinstance(circuits, list | tuple)
    listed = listed and all(isinstance(each, cirq.AbstractCircuit) for each in circuits)
    single = _is_point(params)
    resolvers = [params] if single else _resolvers(params)
    circuits = circuits if listed else [circuits]
    if not 0 < len(circuits) * len(resolvers) <= MAX_STATES:
        raise ValueError(f"a run takes from 1 to {MAX_STATES} circuits or points; split it up")
    shape = (len(circuits),) * listed + (len(resolvers),) * (not single)
    return list(itertools.product(circuits, resolvers)), shape
