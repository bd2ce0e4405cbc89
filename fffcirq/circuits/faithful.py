"""Operations rewritten so that Cirq's matrices and decompositions say what its simulators apply.

They do not always. `cirq.unitary` takes a control value of False or True for a NumPy mask, the
parts of `ThreeQubitDiagonalGate` are another gate's on distant qubits, and parts that leave out a
global phase are wrong under a control. So whatever reads a user's gates asks `Faithful` first.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.chemistry.algebra.amplitudes import CannotSimulate
from fffcirq.circuits.symbols import without_resolver

_CHECKED_QUBITS = 16  # Past this, the parts of a gate take seconds to check, and are trusted.
_CHECKED_MATRIX_QUBITS = 8  # Past this, so are those of a gate whose only rule is its large matrix.
# Gates this close count as equal. Cirq's syntheses drop angles below 1e-8, and a hundred of those
# may add up.
_SAME_GATE = 1e-6


def gate_text(operation: cirq.Operation) -> str:
    """Describes a gate and its qubits, briefly enough for a message."""
    qubits = ", ".join(map(str, operation.qubits[:4]))
    if len(operation.qubits) > 4:
        qubits += ", ..."
    name = " ".join(repr(operation if operation.gate is None else operation.gate).split())
    return f"{name:.200} on {qubits}"


def _probe_vector(shape: Sequence[int]) -> np.ndarray:
    """Builds a unit vector with no pattern, so that different gates take it to different ones."""
    steps = np.arange(1.0, math.prod(shape) + 1)
    return (np.exp(1j * np.sqrt(steps) * 997) / np.sqrt(len(steps))).reshape(shape)


def probe(shape: Sequence[int]) -> cirq.ApplyUnitaryArgs:
    """Builds the arguments with which `cirq.apply_unitary` applies a gate to the probe vector."""
    vector = _probe_vector(shape)
    return cirq.ApplyUnitaryArgs(
        target_tensor=vector, available_buffer=np.empty_like(vector), axes=range(vector.ndim)
    )


def _by_own_rule(operation: cirq.Operation) -> np.ndarray | None:
    """Applies an operation to the probe vector as Cirq's simulators do.

    Returns None if they would decompose the operation instead.
    """
    shape = cirq.qid_shape(operation)
    if len(shape) <= _CHECKED_MATRIX_QUBITS:
        return cirq.apply_unitary(operation, probe(shape), default=None, allow_decompose=False)
    if not hasattr(operation, "_apply_unitary_"):
        return None
    image = operation._apply_unitary_(probe(shape))
    return None if image is NotImplemented else image


def _matrix_is_right(operation: cirq.Operation) -> bool:
    """Tells whether `cirq.unitary` gives the matrix that Cirq's simulators apply."""
    image = _by_own_rule(operation)
    if image is None:
        return True
    found = cirq.unitary(operation) @ _probe_vector(image.shape).ravel()
    return bool(np.linalg.norm(found - image.ravel()) < _SAME_GATE)


def _at_some_values(operation: cirq.Operation, whole: cirq.Operation) -> cirq.Operation:
    """Resolves the operation with an arbitrary value for each of the symbols of `whole`."""
    names = sorted(cirq.parameter_names(whole))
    values = {name: 1 / math.sqrt(k + 2) for k, name in enumerate(names)}
    return cirq.resolve_parameters(operation, values) if values else operation


def _parts_are_right(operation: cirq.Operation, parts: Sequence[cirq.Operation]) -> bool:
    """Tells whether the parts equal the operation up to a phase, as far as can be checked."""
    whole = _at_some_values(operation, operation)
    qubits = operation.qubits
    if len(qubits) > _CHECKED_QUBITS or not cirq.has_unitary(whole):
        return True
    image = _by_own_rule(whole)
    if image is None:
        return True
    parts = [_at_some_values(part, whole=operation) for part in parts]
    found = cirq.apply_unitaries(parts, qubits, probe(image.shape), default=None)
    if found is None:
        return True
    phase = np.exp(1j * np.angle(np.vdot(image, found)))
    return bool(np.linalg.norm(found - phase * image) < _SAME_GATE)


def _parts_anywhere(operation: cirq.Operation) -> list[cirq.Operation]:
    """Decomposes an operation on qubits that have no neighbours, and moves the parts back."""
    own: dict[cirq.Qid, cirq.Qid] = {
        cirq.NamedQid(str(k), qubit.dimension): qubit for k, qubit in enumerate(operation.qubits)
    }
    parts = cirq.decompose_once(operation.with_qubits(*own), default=[])
    return [part.transform_qubits(own) for part in parts]


def _with_whole_numbers(operation: cirq.ControlledOperation) -> cirq.Operation:
    """Replaces a controlled gate's Boolean control values by ints.

    A channel keeps its Booleans, since there the simulators misread them too.
    """
    values = operation.control_values
    if not any(isinstance(value, bool | np.bool_) for group in values for value in group):
        return operation
    if not cirq.has_unitary(_at_some_values(operation, operation)):
        return operation
    whole = type(values)([tuple(map(int, group)) for group in values])  # type: ignore[call-arg]
    return cirq.ControlledOperation(operation.controls, operation.sub_operation, whole)


def _sealed(operation: cirq.Operation) -> cirq.Operation:
    """Wraps the operation in a gate that hides its wrong matrix and decomposition."""
    from fffcirq.circuits.sealed import Sealed

    if cirq.is_parameterized(operation):
        raise ValueError(f"{gate_text(operation)} differs from its decomposition; write it out")
    return Sealed(operation).on(*operation.qubits)


def _are_same(first: Sequence[object], second: Sequence[object]) -> bool:
    """Tells whether two sequences hold the very same objects.

    Equality would not do: to Cirq, controls on False and on 0 are equal.
    """
    return all(a is b for a, b in zip(first, second, strict=True))


@dataclasses.dataclass(frozen=True)
class Faithful:
    """Rewrites operations one for one. One that needs no change comes back as the same object.

    Attributes:
        matrix_qubits: The caller takes a gate on at most so many as its matrix, and a larger one
            as its parts.
        may_allocate: Whether the caller can take parts on qubits that their gate was not given. If
            not, such a gate raises `CannotSimulate`.
    """

    matrix_qubits: int
    may_allocate: bool = False

    def circuit(self, circuit: cirq.AbstractCircuit) -> cirq.Circuit:
        """Rewrites each operation of a circuit, and keeps it in the same moment."""
        return cirq.Circuit.from_moments(*map(self._moment, circuit))

    def _moment(self, moment: cirq.Moment) -> cirq.Moment:
        operations = [self(operation) for operation in moment]
        return moment if _are_same(operations, moment.operations) else cirq.Moment(operations)

    def __call__(self, operation: cirq.Operation) -> cirq.Operation:
        bare = operation.without_classical_controls().untagged
        if isinstance(bare, cirq.CircuitOperation):
            new = self._subcircuit(bare)
        elif isinstance(bare, cirq.ControlledOperation):
            new = self._gate(_with_whole_numbers(bare))
        else:
            new = self._gate(bare)
        if new is bare:
            return operation
        return new.with_tags(*operation.tags).with_classical_controls(*operation.classical_controls)

    def _subcircuit(self, operation: cirq.CircuitOperation) -> cirq.Operation:
        body = without_resolver(operation).circuit.unfreeze(copy=False)
        if operation.qubit_map:
            body = body.transform_qubits(dict(operation.qubit_map))
        new = self.circuit(body)
        if _are_same(new.moments, body.moments):
            return operation
        return operation.replace(circuit=new.freeze(), qubit_map={}, param_resolver={})

    def _gate(self, operation: cirq.Operation) -> cirq.Operation:
        """Returns a trusted operation as it is, and another as corrected parts or a sealed gate."""
        gate = operation.gate
        home = type(gate).__module__.partition(".")[0]
        is_small = len(operation.qubits) <= self.matrix_qubits
        if home == "fffcirq" or (is_small and home == "cirq" and not hasattr(gate, "sub_gate")):
            return operation
        if is_small and cirq.has_unitary(operation):
            if home != "cirq" and not cirq.is_unitary(cirq.unitary(operation), atol=_SAME_GATE):
                self._allocates(operation, cirq.decompose(operation))
            return operation if _matrix_is_right(operation) else _sealed(operation)
        parts = cirq.decompose_once(operation, default=None)
        if parts is None:
            return operation
        if self._allocates(operation, parts) or _parts_are_right(operation, parts):
            new = [self(part) for part in parts]
            if _are_same(new, parts):
                return operation
        else:
            parts = _parts_anywhere(operation)
            if not _parts_are_right(operation, parts):
                return _sealed(operation)
            new = [self(part) for part in parts]
        return cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(*new))

    def _allocates(self, operation: cirq.Operation, parts: Sequence[cirq.Operation]) -> bool:
        """Tells whether the parts act on qubits that the operation lacks.

        Raises if they do, unless `may_allocate` is set.
        """
        further = {qubit for part in parts for qubit in part.qubits} - set(operation.qubits)
        if further and not self.may_allocate:
            raise CannotSimulate(
                f"{gate_text(operation)} allocates qubits in its decomposition; write its parts "
                "into the circuit, with those qubits as ancillas"
            )
        return bool(further)
