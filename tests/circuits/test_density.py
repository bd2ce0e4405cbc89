import cirq
import noisy
import numpy as np
import truth
from hypothesis import given, settings
from hypothesis import strategies as st

from fffcirq.circuits.density import DensitySimulator, pauli_coefficients


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_random_circuits_agree_with_cirq(seed):
    qubits, noise, start = noisy.QUBITS, noisy.AfterPairs(0.05), truth.random_state(4, seed)
    circuit = cirq.testing.random_circuit(qubits, 8, 0.9, random_state=seed)
    circuit.insert(4, cirq.amplitude_damp(0.3)(qubits[seed % 4]))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    whole = cirq.Circuit(map(noise.noisy_operation, circuit.all_operations()))
    expected = simulator.simulate(whole, None, qubits, start).final_density_matrix.diagonal()
    found = DensitySimulator(noise, qubits).probabilities(circuit, pauli_coefficients(start))
    np.testing.assert_allclose(found, expected.real, atol=1e-10)
