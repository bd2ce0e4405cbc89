"""Random preparations with ancillas, and the state that they leave, by Cirq's simulator alone."""

import cirq
import numpy as np
import sympy

SYSTEM = cirq.LineQubit.range(4)
ANCILLAS = cirq.LineQubit.range(4, 6)


def unitary(seed, qubits=(*SYSTEM, *ANCILLAS)):
    gates = {cirq.H: 1, cirq.rx(0.7): 1, cirq.T: 1, cirq.CNOT: 2, cirq.CZ: 2, cirq.SQRT_ISWAP: 2}
    gates |= {cirq.SWAP: 2, cirq.givens(0.4): 2, cirq.X**0.5: 1}
    return cirq.testing.random_circuit(qubits, 5, 0.8, gates, seed)


def branching(seed):
    """Keys are measured again and read by index, by mask and by formula. No outcome is random."""
    rng, (x, y) = np.random.default_rng(seed), ANCILLAS
    key, odd = cirq.MeasurementKey("m"), "odd key"
    steps = []
    for taken in range(1, 4):
        steps += [cirq.X(qubit) for qubit in ANCILLAS if rng.integers(2)]
        steps += [cirq.measure(x, y, key=key, invert_mask=(bool(rng.integers(2)),))]
        steps += [cirq.measure(y, key=odd), *[cirq.reset(x)] * rng.integers(2)]
        index, value = int(rng.integers(-taken, taken)), int(rng.integers(5))
        for condition in (
            cirq.KeyCondition(key, index),
            cirq.BitMaskKeyCondition(
                key, index, value, bool(rng.integers(2)), int(rng.integers(4))
            ),
            sympy.Eq(sympy.Symbol("m"), value),
            sympy.Eq(sympy.Symbol(odd), value % 2),
        ):
            gate = cirq.ry(rng.normal()) if rng.integers(2) else cirq.givens(rng.normal())
            targets = [SYSTEM[k] for k in rng.permutation(4)[: gate.num_qubits()]]
            steps.append(gate.on(*targets).with_classical_controls(condition))
    return cirq.Circuit(steps)


def density(circuit, system=SYSTEM):
    order = [*system, *sorted(circuit.all_qubits() - set(system))]
    vector = cirq.Simulator(dtype=complex).simulate(circuit, qubit_order=order).final_state_vector
    rows = vector.reshape(2 ** len(system), -1)
    return rows @ rows.conj().T
