"""One whole VQE of H4, three times: with `auto`, with F³, and with Cirq's `measure_observables`.

The ansatz moves electron pairs between orbitals. Each step measures the energy at three values of
one angle, and goes to the minimum of the parabola through them. The optimiser sweeps the angles
until the state is within 1.6 mHa of the ansatz's minimum, and then measures its energy to 1.6 mHa.
Arguments name the estimators to run; by default all three, of which Cirq's takes a few minutes.
"""

import sys

import cirq
import numpy as np
import openfermion
import scipy.optimize
import sympy
from cirq.work.observable_measurement import RepetitionsStoppingCriteria, measure_observables

import fffcirq

TARGET, STEP_PRECISION, STEP = 1.6e-3, 8e-3, 0.2

problem = fffcirq.molecule("H4")
qubits = cirq.LineQubit.range(problem.n_qubits)
up, down = qubits[::2], qubits[1::2]
moves = {f"t{i}{a}": (up[i], up[a]) for i in (1, 0) for a in (2, 3)}
ansatz = cirq.Circuit(
    cirq.X.on_each(up[:2]),
    [cirq.givens(sympy.Symbol(name))(*pair) for name, pair in moves.items()],
    [cirq.CNOT(a, b) for a, b in zip(up, down, strict=True)],
)
matrix = openfermion.get_sparse_operator(problem.operator)


def circuit(angles):
    return cirq.resolve_parameters(ansatz, dict(zip(moves, angles, strict=True)))


def exact(angles):
    """Only for judging the result: no estimator or step sees it."""
    state = circuit(angles).final_state_vector(qubit_order=qubits, dtype=np.complex128)
    return openfermion.expectation(matrix, state).real


def with_fffcirq(method):
    """A function from angles and a precision to an energy and the shots that it took."""
    schedule = fffcirq.compile_measurements(problem, method=method)
    estimator = fffcirq.Estimator(cirq.Simulator(seed=1), schedule)

    def measure(angles, precision):
        result = estimator.run(circuit(angles), precision=precision)
        return result.energy, result.shots

    return measure


def with_cirq():
    """The same through Cirq. Each call is sized from the variance that the last one found."""
    paulis = openfermion.jordan_wigner(problem.operator)
    constant = paulis.terms.pop(()).real
    terms = [
        cirq.PauliString({qubits[k]: letter for k, letter in term}, coefficient=value.real)
        for term, value in paulis.terms.items()
    ]
    groups = len(cirq.work.group_settings_greedy(cirq.work.observables_to_settings(terms, qubits)))
    simulator, spread = cirq.Simulator(seed=1), []

    def run(angles, each):
        criteria = RepetitionsStoppingCriteria(each, each)
        results = measure_observables(circuit(angles), terms, simulator, criteria)
        spread[:] = [each * sum(result.variance for result in results)]
        return constant + sum(result.mean for result in results), each * groups

    def measure(angles, precision):
        pilot = 0 if spread else run(angles, 100)[1]
        energy, shots = run(angles, int(np.ceil(spread[0] / precision**2)))
        return energy, pilot + shots

    return measure


def optimise(measure):
    """The angles, and the shots that finding them took."""
    angles, spent = np.zeros(len(moves)), 0
    for step in np.tile(STEP * np.eye(len(moves)), (10, 1)):
        (left, middle, right), shots = zip(
            *(measure(angles + sign * step, STEP_PRECISION) for sign in (-1, 0, 1)), strict=True
        )
        spent += sum(shots)
        curvature = max(left + right - 2 * middle, 4 * STEP_PRECISION)
        angles = angles + step * np.clip((left - right) / curvature / 2, -1.5, 1.5)
        if exact(angles) < lowest + TARGET:
            break
    return angles, spent


lowest, results = scipy.optimize.minimize(exact, np.zeros(len(moves))).fun, {}
print(f"Hartree-Fock {exact(np.zeros(len(moves))):.5f} Ha; the ansatz's minimum {lowest:.5f} Ha\n")
print("estimator   shots to optimise  shots for the energy      in all    energy  above minimum")
for name in sys.argv[1:] or ["auto", "f3-lr-full", "cirq"]:
    measure = with_cirq() if name == "cirq" else with_fffcirq(name)
    angles, searching = optimise(measure)
    energy, final = measure(angles, TARGET)
    results[name] = energy, exact(angles), searching + final
    print(
        f"{name:10}  {searching:17,}  {final:20,}  {searching + final:10,}  {energy:8.5f}  "
        f"{1e3 * (exact(angles) - lowest):9.2f} mHa"
    )
