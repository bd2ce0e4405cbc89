"""The backend for cirq-aqt's samplers.

Those know three kinds of gate and no measurement. They count the qubits that have a gate, expect
them to be LineQubits from 0, and return all of them under one key.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fffcirq._support.lazy import cirq
from fffcirq.circuits.dynamic import is_static
from fffcirq.circuits.routing import small_operations
from fffcirq.execution.backends.protocol import Request
from fffcirq.execution.backends.sampler import SamplerBackend, SentCircuit, is_from
from fffcirq.execution.mitigation.folding import KEEP

_AQT_KEY = "m"


def _is_native(operation: cirq.Operation) -> bool:
    return isinstance(operation.gate, cirq.XXPowGate | cirq.ZPowGate | cirq.PhasedXPowGate)


def _with_native_pairs(circuit: cirq.Circuit) -> Iterator[cirq.Operation]:
    """Translates two-qubit gates one by one, so that none cancels. Parts keep their tags."""
    for operation in small_operations(circuit):
        if not cirq.has_unitary(operation):
            raise ValueError(f"AQT's sampler takes only unitary gates, not {operation}")
        if len(operation.qubits) == 1 or _is_native(operation):
            yield operation
            continue
        first, second = operation.qubits
        parts = cirq.two_qubit_matrix_to_ion_operations(first, second, cirq.unitary(operation))
        yield from (part.with_tags(*operation.tags) for part in parts)


def _native_parts(operation: cirq.Operation) -> list[cirq.Operation]:
    if _is_native(operation):
        return [operation.untagged]
    gates = cirq.single_qubit_matrix_to_phased_x_z(cirq.unitary(operation), atol=1e-12)
    return [gate.on(*operation.qubits) for gate in gates]


def _for_aqt(circuit: cirq.Circuit, measured: Sequence[cirq.Qid]) -> SentCircuit:
    """Translates a circuit, less its last moment, which measures. Folded gates are not merged."""
    gates = circuit[:-1]
    if not is_static(gates):
        raise ValueError("AQT's sampler takes no measurement, reset or condition before the end")
    native = cirq.Circuit(_with_native_pairs(gates))
    if not all(map(_is_native, native.all_operations())):
        context = cirq.TransformerContext(tags_to_ignore=(KEEP,))
        native = cirq.merge_single_qubit_gates_to_phxz(native, context=context, atol=1e-12)
        native = cirq.Circuit(map(_native_parts, native.all_operations()))
    # Ancillas come last, so that a measured qubit is the same ion in every circuit.
    order = [*sorted(measured), *sorted(native.all_qubits() - set(measured))]
    native.append(cirq.Z(qubit) ** 0 for qubit in sorted(set(measured) - native.all_qubits()))
    ions: dict[cirq.Qid, cirq.Qid] = {q: cirq.LineQubit(k) for k, q in enumerate(order)}
    columns = [order.index(qubit) for qubit in measured]
    return SentCircuit(native.transform_qubits(ions), _AQT_KEY, columns)


class AqtBackend(SamplerBackend):
    """Translates each circuit for AQT."""

    @classmethod
    def takes(cls, sampler: object) -> bool:
        return super().takes(sampler) and is_from(sampler, "cirq_aqt")

    def program(self, request: Request) -> SentCircuit:
        return _for_aqt(request.circuit(), request.qubits)
