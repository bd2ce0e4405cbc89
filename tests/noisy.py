"""Small noisy cases for the tests of mitigation."""

import cirq
import numpy as np

QUBITS = cirq.LineQubit.range(4)


class AfterPairs(cirq.NoiseModel):
    """Depolarising noise after each two-qubit gate."""

    def __init__(self, rate):
        self.channel = cirq.depolarize(rate, 2)

    def noisy_operation(self, operation):
        paired = len(operation.qubits) == 2 and not cirq.is_measurement(operation)
        return [operation, self.channel(*operation.qubits)] if paired else operation


class Drawing(cirq.Sampler):
    """Draws from a function that gives a circuit's distribution, and counts what it is asked."""

    def __init__(self, distribution, seed=0, fail_after=np.inf):
        self.distribution, self.rng = distribution, np.random.default_rng(seed)
        self.shots, self.fail_after = 0, fail_after

    def run_sweep(self, program, params, repetitions=1):
        if self.shots >= self.fail_after:
            raise ConnectionError("the queue closed")
        self.shots += repetitions
        probabilities, (measurement,) = self.distribution(program), program[-1]
        outcomes = self.rng.choice(len(probabilities), repetitions, p=probabilities)
        bits = outcomes[:, None] >> np.arange(len(measurement.qubits))[::-1] & 1
        return [cirq.ResultDict(measurements={measurement.gate.key: bits})]


def ansatz(interaction=2.0, angle=0.4):
    """A correlated state of two electrons in the blocked layout."""
    a, b, c, d = QUBITS
    return cirq.Circuit(
        cirq.X.on_each(a, c),
        [cirq.givens(angle)(a, b), cirq.givens(1.1)(c, d), cirq.cphase(interaction)(b, c)],
        [cirq.rz(-0.5)(b), cirq.givens(-0.3)(a, b), cirq.givens(-1.0)(c, d)],
    )


def coupled_cluster(angle):
    """cos|1010⟩ + sin|0101⟩, with gates that change the count and do not fit a line."""
    a, b, c, d = QUBITS
    fan = [cirq.CNOT(b, other) for other in (a, c, d)]
    return cirq.Circuit(cirq.ry(2 * angle)(b), fan, cirq.X.on_each(a, c))


def ideal(circuit, qubits):
    """The noiseless distribution on some of a circuit's qubits."""
    order = [*qubits, *sorted(circuit.all_qubits() - set(qubits))]
    state = circuit.final_state_vector(
        qubit_order=order, ignore_terminal_measurements=True, dtype=np.complex128
    )
    return (abs(state.reshape(2 ** len(qubits), -1)) ** 2).sum(1)
