import cirq
import numpy as np
import truth

import fffcirq
from fffcirq.circuits.identity import preparation_label

LINE = a, b, c, d = cirq.LineQubit.range(4)


def test_spelling_does_not_change_the_label():
    plain = cirq.Circuit(cirq.H(a), cirq.X(c), cirq.CNOT(a, b))
    grid = cirq.GridQubit.rect(1, 4)[::-1]
    moved = plain.transform_qubits(dict(zip(LINE, grid, strict=True)))
    assert preparation_label(moved, grid) == preparation_label(plain, LINE)
    for same in (
        cirq.Circuit.from_moments(cirq.X(c).with_tags("note"), cirq.H(a), cirq.CNOT(a, b)),
        cirq.Circuit(cirq.CircuitOperation(plain.freeze())),
        cirq.read_json(json_text=cirq.to_json(plain)),
        cirq.Circuit(cirq.MatrixGate(cirq.unitary(cirq.H))(a), cirq.X(c), cirq.CNOT(a, b)),
    ):
        assert preparation_label(same, LINE) == preparation_label(plain, LINE)


def test_different_states_get_different_labels():
    extra = cirq.NamedQubit("ancilla")
    state = truth.random_state(4, 0)
    nudged = state + 1e-5 * np.eye(16)[9]
    circuits = [
        cirq.Circuit(operations)
        for operations in (
            [],
            [cirq.X(a)],
            [cirq.X(b)],
            [cirq.X(a), cirq.CNOT(a, b)],
            [cirq.X(a), cirq.CNOT(b, a)],
            [cirq.CNOT(a, b), cirq.X(a)],
            [cirq.rx(0.1)(a)],
            [cirq.rx(0.100001)(a)],
            [cirq.X(a), cirq.reset(a)],
            [cirq.bit_flip(0.1)(a)],
            [cirq.bit_flip(0.2)(a)],
            [cirq.X(extra), cirq.CNOT(extra, a)],
            [cirq.X(extra), cirq.measure(extra, key="m"), cirq.X(a).with_classical_controls("m")],
            [cirq.measure(extra, key="m"), cirq.X(a).with_classical_controls("m")],
            fffcirq.prepare_state(state),
            fffcirq.prepare_state(nudged / np.linalg.norm(nudged)),
        )
    ]
    assert len({preparation_label(circuit, LINE) for circuit in circuits}) == len(circuits)
    assert preparation_label(circuits[1], LINE[::-1]) != preparation_label(circuits[1], LINE)
