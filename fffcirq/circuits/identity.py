"""A short label for what a circuit prepares, so that shots of different states never mix."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fffcirq._support.lazy import cirq

_MATRIX_QUBITS = 3  # Larger gates are known by their parts, or by what they do to one vector.
_DIGITS = 9  # More tells closer angles apart, and may tell machines' round-off apart too.


def _rounded(numbers: Any) -> bytes:
    return (np.asarray(numbers, complex).round(_DIGITS) + (0.0 + 0.0j)).astype("<c16").tobytes()


def _probed(operation: cirq.Operation) -> np.ndarray:
    """A few numbers that depend on all of a large unitary."""
    shape = cirq.qid_shape(operation)
    steps = np.arange(1.0, np.prod(shape) + 1)
    vector = (np.exp(1j * np.sqrt(steps) * 997) / np.sqrt(len(steps))).reshape(shape)
    arguments = cirq.ApplyUnitaryArgs(vector, np.empty_like(vector), range(len(shape)))
    return np.fft.fft(cirq.apply_unitary(operation, arguments).ravel())[:: len(steps) // 16 + 1]


def _actions(operation: cirq.Operation) -> Iterator[tuple[bytes, Sequence[cirq.Qid]]]:
    """What an operation does, whatever its name, and to which qubits."""
    operation, qubits = operation.untagged, operation.qubits
    small = len(qubits) <= _MATRIX_QUBITS
    if isinstance(operation, cirq.CircuitOperation) and not operation.repeat_until:
        for part in operation.mapped_circuit().all_operations():
            yield from _actions(part)
    elif isinstance(operation, cirq.ClassicallyControlledOperation):
        condition = repr(sorted(map(str, operation.classical_controls))).encode()
        for action, targets in _actions(operation.without_classical_controls()):
            yield condition + action, targets
    elif isinstance(operation.gate, cirq.MeasurementGate):
        yield repr(operation.gate).encode(), qubits
    elif small and (matrix := cirq.unitary(operation, None)) is not None:
        yield _rounded(matrix), qubits
    elif small and (matrices := cirq.kraus(operation, None)) is not None:
        yield _rounded(matrices), qubits
    elif (parts := cirq.decompose_once(operation, None)) is not None:
        for part in parts:
            yield from _actions(part)
    elif cirq.has_unitary(operation):
        yield _rounded(_probed(operation)), qubits
    else:
        yield repr(operation.gate or operation).encode(), qubits


def preparation_label(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> str:
    """A hash of the gates that lead up to each of `qubits`, in order.

    It depends on what the gates do, and not on their names, their moments or the qubits' names.
    """
    history: dict[cirq.Qid, bytes] = {qubit: str(k).encode() for k, qubit in enumerate(qubits)}
    for operation in circuit.all_operations():
        for action, targets in _actions(operation):
            past = b"|".join(history.get(qubit, b"ancilla") for qubit in targets)
            digest = hashlib.sha256(action + past).digest()
            history.update((qubit, digest + bytes([k % 256])) for k, qubit in enumerate(targets))
    ancillas = sorted(past for qubit, past in history.items() if qubit not in qubits)
    return hashlib.sha256(b"|".join([*map(history.__getitem__, qubits), *ancillas])).hexdigest()[
        :16
    ]
