import cirq
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.circuits.determinant import hartree_fock_circuit


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
def test_hartree_fock_in_any_orbitals(h3, layout):
    qubits = cirq.LineQubit.range(6)
    turned = truth.rotated(h3.operator, np.kron(truth.haar(3, 1), np.eye(2)))
    for operator in turned, h3.operator:
        circuit = hartree_fock_circuit(*resolve(operator, 2), layout, qubits)
        state = circuit.final_state_vector(qubit_order=qubits, dtype=np.complex128)
        energy = np.vdot(state, truth.sparse(operator, 6, layout) @ state).real
        assert energy == pytest.approx(h3.mean_field.e_tot, abs=1e-7)
    assert circuit == fffcirq.prepare_state(state)
