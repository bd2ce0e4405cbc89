"""A setting's shots under noise, from Cirq's density matrices."""

import cirq
import numpy as np
import truth


def moments(setting, state, rates, counts):
    """The share of the shots with these electron counts, and their variance."""
    n = len(setting.measured_modes)
    qubits, bits = cirq.LineQubit.range(n), truth.all_bits(n)
    errors = np.broadcast_to(rates.two_qubit, n - 1)

    def noisy(gate):
        if len(gate.qubits) == 1:
            return gate
        return [gate, cirq.depolarize(errors[min(gate.qubits).x], 2).on(*gate.qubits)]

    circuit = cirq.Circuit(map(noisy, setting.circuit(qubits, gateset="cz").all_operations()))
    final = cirq.DensityMatrixSimulator().simulate(circuit, None, qubits, state.astype("c8"))
    weights = truth.misread(final.final_density_matrix.diagonal().real, rates.on_0, rates.on_1)
    by_mode = bits[:, np.argsort(setting.measured_modes)]
    weights *= (by_mode.reshape(len(bits), -1, len(counts)).sum(1) == counts).all(1)
    return weights.sum(), np.cov(setting.values(bits), aweights=weights.clip(0), ddof=0)
