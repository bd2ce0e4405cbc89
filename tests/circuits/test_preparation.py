import cirq
import numpy as np
import pytest
import truth

import fffcirq


@pytest.mark.parametrize("state", [truth.random_state(4, 0), np.eye(16)[5], np.eye(16)[0]])
def test_prepare_state(state):
    qubits = cirq.LineQubit.range(4)[::-1]
    final = fffcirq.prepare_state(state, qubits).final_state_vector(qubit_order=qubits)
    assert abs(np.vdot(final, state)) == pytest.approx(1)
