import cirq
import noisy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fffcirq

LINE = fffcirq.DeviceLine(tuple(cirq.GridQubit.rect(1, 5)), "cz", 0.0)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_state_ends_on_the_line_in_order(seed):
    qubits = cirq.LineQubit.range(5)
    circuit = cirq.testing.random_circuit(qubits, 6, 0.9, random_state=seed)
    circuit += [cirq.H(qubits[0]), cirq.TOFFOLI(*qubits[::2])]
    routed = LINE.route(circuit, qubits[3::-1])
    assert all(
        op.qubits[0].is_adjacent(op.qubits[1]) for op in routed.all_operations() if op.qubits[1:]
    )
    expected = circuit.final_state_vector(qubit_order=[*qubits[3::-1], qubits[4]])
    found = routed.final_state_vector(qubit_order=LINE.qubits)
    assert abs(np.vdot(expected, found)) == pytest.approx(1)


def test_what_fits_gets_no_swap():
    assert len(list(LINE.route(noisy.ansatz(), noisy.QUBITS).all_operations())) == 8


def test_what_cannot_be_routed_is_refused():
    qubits = cirq.LineQubit.range(6)
    with pytest.raises(ValueError, match="4 measured qubits and 2 ancillas do not fit"):
        LINE.route(cirq.Circuit(map(cirq.CZ, qubits, qubits[1:])), qubits[:4])
    with pytest.raises(ValueError, match="needs a real ansatz"):
        LINE.route(fffcirq.prepare_state(np.full(16, 0.25)), qubits[:4])
