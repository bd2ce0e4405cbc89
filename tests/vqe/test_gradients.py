import cirq
import hypothesis
import numpy as np
import openfermion
import pytest
import scipy
import sympy
import truth
from hypothesis import strategies as st

import fffcirq
from fffcirq.vqe.gradients import shifted_circuits
from fffcirq.vqe.shifts import shift_rule

A, B = sympy.symbols("a b")
Q = cirq.LineQubit.range(4)
AT = np.array([0.4, -0.7])


class Driven(cirq.Gate):
    """exp(-i(Z + xX)), which is no sum of waves in x."""

    def __init__(self, x):
        self.x = x

    def _num_qubits_(self):
        return 1

    def _parameter_names_(self):
        return cirq.parameter_names(self.x)

    def _is_parameterized_(self):
        return cirq.is_parameterized(self.x)

    def _resolve_parameters_(self, resolver, recursive):
        return Driven(resolver.value_of(self.x, recursive))

    def _unitary_(self):
        return scipy.linalg.expm(-1j * np.array([[1, self.x], [self.x, -1]], float))


GATES = {
    "shared": [cirq.rx(A)(Q[0]), cirq.ry(A)(Q[1]), cirq.rz(B)(Q[0]), cirq.CZ(*Q[:2]) ** A],
    "expressions": [cirq.ry(A * B + sympy.sin(A))(Q[0]), cirq.X(Q[1]) ** (40 * B**2)],
    "two angles": [cirq.FSimGate(A, 2 * B)(*Q[:2]), cirq.PhasedFSimGate(A, B, A, 0.3, B)(*Q[1:3])],
    "phases": [cirq.PhasedXZGate(x_exponent=A, z_exponent=A, axis_phase_exponent=B)(Q[2])],
    "controlled": [cirq.ry(A)(Q[0]).controlled_by(Q[1]), cirq.givens(B)(*Q[2:]).with_tags("x")],
    "uneven": [cirq.DiagonalGate([0, A, 2.3 * A, B])(*Q[:2]), cirq.ZZ(*Q[2:]) ** B],
    "large": [
        cirq.PauliStringPhasor(cirq.DensePauliString("XYZX")(*Q), exponent_neg=A),
        fffcirq.Excitation(2, 0, B)(*Q),
    ],
    "subcircuit": [
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.ry(A)(Q[0]), cirq.CX(*Q[:2])), 2),
        cirq.CircuitOperation(cirq.FrozenCircuit(cirq.rx(A)(Q[3]))).with_params({A: 3 * B}),
    ],
}


def around(gates):
    before, after = (cirq.MatrixGate(truth.haar(16, seed))(*Q) for seed in (0, 1))
    return cirq.Circuit(before, gates, after)


def exact(matrix, circuit):
    vector = circuit.final_state_vector(qubit_order=Q, dtype=complex)
    return openfermion.expectation(matrix, vector).real


def slopes(matrix, ansatz):
    shifts = 1e-6 * np.eye(len(ansatz.start))
    ends = [[exact(matrix, ansatz.resolved(ansatz.start + k * x)) for x in shifts] for k in (1, -1)]
    return np.subtract(*ends) / 2e-6


@pytest.mark.parametrize("name", GATES)
def test_shift_rules_are_exact(name, h2):
    matrix, ansatz = truth.sparse(h2.operator), fffcirq.Ansatz(around(GATES[name]), ("a", "b"), AT)
    circuits, weights = shifted_circuits(ansatz, 0.1)
    found = weights @ [exact(matrix, circuit) for circuit in circuits]
    assert found[:2] == pytest.approx(slopes(matrix, ansatz), abs=1e-6, rel=1e-6)
    assert abs(found[:2]).min() > 1e-4 and not weights[2:].any()


@hypothesis.given(st.sets(st.integers(1, 12), min_size=1, max_size=5), st.floats(0.1, 9))
def test_a_rule_fits_any_frequencies(numbers, unit):
    frequencies = unit * np.sqrt(sorted(numbers))
    shifts, weights = shift_rule(frequencies)
    assert 2 * np.sin(np.outer(frequencies, shifts)) @ weights == pytest.approx(frequencies)
    assert 2 * abs(weights).sum() < 1.5 * frequencies.max()


def test_a_finite_difference_states_its_bias(h2, on_h2):
    circuit = around([Driven(A)(Q[0]), cirq.rx(B)(Q[1])])
    found = fffcirq.estimate_gradient(on_h2(), circuit, AT, shots=10**12, step=0.2)
    error = found.values - slopes(
        truth.sparse(h2.operator), fffcirq.Ansatz(circuit, ("a", "b"), AT)
    )
    assert abs(error[0]) > 20 * found.std_errors[0] and abs(error[1]) < 4 * found.std_errors[1]
    assert found.bias.values == pytest.approx([error[0], 0], rel=0.2)


@pytest.mark.parametrize("budget", [{"shots": 6000}, {"precision": [0.03, 0.05]}])
def test_the_errors_are_as_stated(budget, h2, on_h2):
    hops = cirq.givens(A + B)(*Q[1:3]), fffcirq.Excitation(2, 0, A)(*Q)
    circuit = cirq.Circuit(cirq.X.on_each(Q[:2]), hops)
    expected = slopes(truth.sparse(h2.operator), fffcirq.Ansatz(circuit, ("a", "b"), AT))
    runs = [fffcirq.estimate_gradient(on_h2(k), circuit, AT, **budget) for k in range(10)]
    misses = [
        (x.values - expected) @ np.linalg.solve(x.covariance, x.values - expected) for x in runs
    ]
    assert 0.7 < np.mean(misses) < 4 and runs[0].covariance[0, 1] > 0
    assert runs[0].shots == budget.get("shots", runs[0].result.shots)
    assert np.all(runs[0].std_errors <= budget.get("precision", 1))


def test_a_symbol_with_no_effect_needs_no_shots(on_h2):
    circuit = cirq.Circuit(cirq.X.on_each(Q[:2]), cirq.rx(A**2)(Q[0]))
    found = fffcirq.estimate_gradient(on_h2(), circuit, {A: 0}, shots=100)
    assert (found.values.tolist(), found.shots, found.symbols) == ([0], 0, ("a",))


def test_scipy_takes_the_plain_function(h2, on_h2):
    function = fffcirq.EnergyFunction(on_h2(), fffcirq.uccsd(h2.operator, 2), shots=10**9)
    found = scipy.optimize.minimize(function, function.start, jac=function.gradient, tol=1e-2)
    assert found.fun == pytest.approx(truth.ground_state(h2.operator, 2)[0], abs=2e-4)
    assert function.total_shots == (found.nfev + found.njev) * 10**9
    assert 0 < function.latest.std_error < 1e-4


@pytest.mark.filterwarnings("ignore:invalid value")
def test_bad_input_names_its_cause(h2, on_h2):
    circuit = cirq.Circuit(cirq.rx(sympy.sqrt(A))(Q[0]))
    for cause, (ansatz, params, options) in {
        "exactly one": (circuit, [1], {"precision": 0.1}),
        "give the values": (circuit, None, {}),
        "no real value": (circuit, [-1], {}),
        "no symbols": (cirq.Circuit(), [], {}),
        "too few": (circuit, [1], {"shots": 5}),
        "layout is blocked": (fffcirq.uccsd(h2.operator, 2, layout="blocked"), None, {}),
        "part of the circuit": (circuit, [1], {"rotation": abs}),
    }.items():
        with pytest.raises(ValueError, match=cause):
            fffcirq.estimate_gradient(on_h2(), ansatz, params, **{"shots": 1000, **options})
