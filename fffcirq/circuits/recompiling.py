"""Compiling a VQE's preparations, which differ from one to the next in a few angles."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import TYPE_CHECKING

from fffcirq._support.lazy import cirq
from fffcirq.circuits.native import GATESETS, Gateset, cirq_gateset, to_gateset

if TYPE_CHECKING:
    from cirq.protocols.decompose_protocol import DecomposeResult


def _is_from_cirq(thing: object) -> bool:
    """Tells whether a gate or a gate set is of one of Cirq's classes.

    Only their results may be remembered. A user's gate may change and still equal itself, and a
    user's gate set may keep count.
    """
    return type(thing).__module__.startswith(("cirq.", "cirq_google."))


class Recompiler:
    """Compiles circuits in turn, and synthesises only the two-qubit blocks that the last lacked.

    Cirq cannot synthesise a block with symbols in it, and the gates that one needs depend on its
    angles. So the resolved blocks are remembered. The result is the same as `to_gateset` gives.
    """

    def __init__(self, gateset: Gateset) -> None:
        self._gateset = gateset
        self._earlier: dict[cirq.Operation, DecomposeResult] = {}
        self._latest: dict[cirq.Operation, DecomposeResult] = {}
        if isinstance(gateset, str) and gateset in GATESETS:
            gateset = cirq_gateset(gateset)
        if isinstance(gateset, cirq.CompilationTargetGateset) and _is_from_cirq(gateset):
            self._synthesise = gateset.decompose_to_target_gateset
            gateset = copy.copy(gateset)
            gateset.decompose_to_target_gateset = self._recall  # type: ignore[method-assign, assignment]
        self._target = gateset

    def __reduce__(self) -> tuple:
        """Pickles only the gate set, so a copy, as in another process, starts with nothing kept."""
        return Recompiler, (self._gateset,)

    def _recall(self, operation: cirq.Operation, moment: int) -> DecomposeResult:
        """Returns a block's native gates, and reuses any found for this circuit or the last."""
        block = operation.untagged
        if not isinstance(block, cirq.CircuitOperation):
            return self._synthesise(operation, moment)
        gates = [part.gate for part in block.circuit.all_operations()]
        if not all(_is_from_cirq(gate) and not hasattr(gate, "sub_gate") for gate in gates):
            return self._synthesise(operation, moment)
        try:
            found = self._latest.get(operation, self._earlier.get(operation))
        except TypeError:  # Not every gate or tag has a hash.
            return self._synthesise(operation, moment)
        if found is None:
            found = self._synthesise(operation, moment)
            if found is not None and found is not NotImplemented:
                found = list(cirq.flatten_to_ops_or_moments(found))
        self._latest[operation] = found
        return found

    def cannot_fail(self, operations: Iterable[cirq.Operation]) -> bool:
        """Tells whether the gate set is sure to express these unitary operations."""
        universal = type(self._target) in (cirq.CZTargetGateset, cirq.SqrtIswapTargetGateset)
        if not universal or getattr(self._target, "required_sqrt_iswap_count", None) is not None:
            return False
        return all(cirq.qid_shape(part) in ((2,), (2, 2)) for part in operations)

    def __call__(self, circuit: cirq.Circuit) -> cirq.Circuit:
        self._earlier = self._latest
        self._latest = {}
        return to_gateset(circuit, self._target)
