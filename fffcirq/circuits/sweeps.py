"""The states of a run: each of its circuits at each point of its parameters."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeGuard, Union

from numpy.typing import ArrayLike

from fffcirq._support.lazy import cirq
from fffcirq.circuits.qubits import Preparation

Preparations: TypeAlias = Preparation | Sequence["cirq.AbstractCircuit"]
"""What a run prepares: one state preparation, or a list of circuits."""
ParamPoint: TypeAlias = Union["cirq.ParamResolver", Mapping[Any, Any], None]
"""A value for each symbol, or None for a circuit that has none."""
Params: TypeAlias = Union[ParamPoint, "cirq.Sweep", Iterable[Any]]
"""One point, or a sweep: Cirq's own, a list of points, or a list of values for each symbol."""

MAX_STATES = 4096  # In one run. Their weights and their covariance each take its square.
RotationLike: TypeAlias = ArrayLike | Callable[["cirq.ParamResolver"], ArrayLike]
"""An orbital rotation, or a function that returns one for a point."""


def _is_point(params: object) -> TypeGuard[ParamPoint]:
    """Tells whether the parameters are one point, and not a sweep."""
    if isinstance(params, Mapping):
        return not any(isinstance(x, Iterable) and not isinstance(x, str) for x in params.values())
    return params is None or isinstance(params, cirq.ParamResolver)


def _is_circuit_list(circuits: object) -> TypeGuard[Sequence[cirq.AbstractCircuit]]:
    """Tells whether this is a list of circuits, and not the operations of one."""
    if not isinstance(circuits, list | tuple):
        return False
    return all(isinstance(each, cirq.AbstractCircuit) for each in circuits)


def _resolvers(sweep: Params) -> list[cirq.ParamResolver]:
    """Lists a sweep's points, but stops at one more than a run takes."""
    if isinstance(sweep, list) and all(map(_is_point, sweep)):
        return list(map(cirq.ParamResolver, sweep))  # Cirq would make a sweep of each value.
    if isinstance(sweep, Mapping):
        sweep = cirq.dict_to_product_sweep(dict(sweep))
    return list(itertools.islice(cirq.to_resolvers(sweep), MAX_STATES + 1))


def points(
    circuits: Preparations, params: Params
) -> tuple[list[tuple[Preparation, ParamPoint]], tuple[int, ...]]:
    """Pairs each circuit with each point of the parameters, and also returns the results' shape.

    The shape has an axis for a list of circuits, and then one for a sweep.
    """
    if hasattr(circuits, "circuit") and hasattr(circuits, "symbols"):
        raise TypeError("a run takes circuits; pass the ansatz's `circuit`, and its `params()`")
    shape = []
    preparations: Sequence[Preparation]
    if _is_circuit_list(circuits):
        preparations = circuits
        shape.append(len(preparations))
    else:
        preparations = [circuits]
    resolvers: Sequence[ParamPoint]
    if _is_point(params):
        resolvers = [params]
    else:
        resolvers = _resolvers(params)
        shape.append(len(resolvers))
    if not 0 < len(preparations) * len(resolvers) <= MAX_STATES:
        raise ValueError(f"a run takes from 1 to {MAX_STATES} circuits or points; split it up")
    return list(itertools.product(preparations, resolvers)), tuple(shape)
