"""A gate without its own matrix and parts, which are wrong. Importing this file imports Cirq."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from fffcirq.circuits.faithful import gate_text


class Sealed(cirq.Gate):
    """Does what Cirq's simulators do for an operation. Cirq compiles it on up to three qubits."""

    def __init__(self, operation: cirq.Operation) -> None:
        self._operation = operation

    def _qid_shape_(self) -> tuple[int, ...]:
        return cirq.qid_shape(self._operation)

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray:
        return cirq.apply_unitary(self._operation, args, allow_decompose=False)

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> cirq.Operation | None:
        if len(qubits) > 3:
            return None
        return cirq.MatrixGate(cirq.unitary(self), qid_shape=self._qid_shape_()).on(*qubits)

    def __repr__(self) -> str:
        return f"<a gate that differs from its decomposition: {gate_text(self._operation)}>"
