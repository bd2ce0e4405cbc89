import chance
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
from fffcirq.algorithms.vqe.gradients import Shifts
from fffcirq.algorithms.vqe.shifts import shift_rule

A, B = sympy.symbols("a b")
Q = cirq.LineQubit.range(4)
AT = np.array([0.4, -0.7])
IN_ANY_SECTOR = pytest.mark.filterwarnings("ignore:noise does not explain")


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
    circuits, weights = Shifts(ansatz).circuits(0.1)
    found = weights @ [exact(matrix, circuit) for circuit in circuits]
    assert found[:2] == pytest.approx(slopes(matrix, ansatz), abs=1e-6, rel=1e-6)
    assert abs(found[:2]).min() > 1e-4 and not weights[2:].any()


ON, OFF, COUNTER = cirq.LineQubit.range(4, 7)
FORMULAS = [
    lambda a, b: a,
    lambda a, b: b,
    lambda a, b: 2 * a - b,
    lambda a, b: a * b + 0.3,
]
LEAVES = [
    lambda x, p, q: cirq.ry(x)(p),
    lambda x, p, q: cirq.X(q) ** x,
    lambda x, p, q: cirq.givens(x)(p, q),
    lambda x, p, q: cirq.ZPowGate(exponent=x, global_shift=0.3)(p),
    lambda x, p, q: cirq.PhasedFSimGate(x, chi=1.5)(p, q),
    lambda x, p, q: cirq.CNOT(p, q),
]
WRAPS = "plain", "tag", "control", "on", "off", "twice", "never", "undo", "map", "move", "loop"
TREES = st.recursive(
    st.tuples(st.sampled_from(LEAVES), st.sampled_from(FORMULAS)),
    lambda parts: st.tuples(st.sampled_from(WRAPS), st.lists(parts, min_size=1, max_size=2)),
    max_leaves=4,
)


def nested(tree, a, b, qubits, may_branch=True, may_measure=True):
    """The operation, from symbols or from numbers. Every measurement has one certain result."""
    wrap, parts = tree
    if callable(wrap):
        return wrap(parts(a, b), *qubits[-2:])
    wrap = {
        "control": wrap if len(qubits) > 2 else "plain",
        "on": wrap if may_branch else "plain",
        "off": wrap if may_branch else "plain",
        "loop": wrap if may_measure else "plain",
    }.get(wrap, wrap)
    may_branch &= wrap not in ("control", "undo")
    may_measure &= wrap in ("plain", "tag", "twice", "map", "move")
    options = {"repetitions": {"twice": 2, "never": 0}.get(wrap, 1)}
    if wrap == "map" and isinstance(a, sympy.Expr):
        options["param_resolver"] = {a: b, b: a / 2}
    elif wrap == "map":
        a, b = b, a / 2
    own = qubits[1:] if wrap == "control" else qubits
    steps = [nested(part, a, b, own, may_branch, may_measure) for part in parts]
    if wrap == "move":
        options["qubit_map"] = dict(zip(qubits, qubits[::-1], strict=True))
    if wrap == "loop":  # Two passes.
        steps += [cirq.X(COUNTER), cirq.measure(COUNTER, key="pass")]
        options["repeat_until"] = cirq.SympyCondition(sympy.Eq(sympy.Symbol("pass"), 0))
    try:
        block = cirq.CircuitOperation(cirq.FrozenCircuit(steps), **options)
        if wrap == "control":
            return block.controlled_by(qubits[0], control_values=[len(parts) % 2])
        block = block**-1 if wrap == "undo" else block
    except ValueError:  # Cirq neither controls nor inverts some subcircuits with PhasedFSimGate.
        hypothesis.reject()
    if wrap in ("on", "off"):
        return block.with_classical_controls(wrap)
    return block.with_tags("tag") if wrap == "tag" else block


def simulated(matrix, circuit):
    order = *Q, ON, OFF, COUNTER
    simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
    columns = simulator.simulate(circuit, qubit_order=order).final_state_vector.reshape(16, -1)
    return np.vdot(columns, matrix @ columns).real


def assert_exact_through(trees, matrix):
    def circuit(a, b):
        flags = cirq.X(ON), cirq.measure(ON, key="on"), cirq.measure(OFF, key="off")
        return cirq.Circuit(flags) + around([nested(tree, a, b, Q) for tree in trees])

    ends = [[simulated(matrix, circuit(*AT + k * x)) for x in 1e-5 * np.eye(2)] for k in (1, -1)]
    circuits, weights = Shifts(fffcirq.Ansatz(circuit(A, B), ("a", "b"), AT)).circuits(1e-4)
    found = weights @ np.array([simulated(matrix, x) for x in circuits])
    assert found[:2] == pytest.approx(np.subtract(*ends) / 2e-5, abs=1e-5)
    assert weights[2:].any() <= ("loop" in repr(trees))


@pytest.mark.parametrize("examples", [15, pytest.param(150, marks=pytest.mark.slow)])
def test_random_nested_circuits_agree_with_finite_differences(examples, h2):
    @hypothesis.settings(max_examples=examples, suppress_health_check=list(hypothesis.HealthCheck))
    @hypothesis.given(st.lists(TREES, min_size=1, max_size=2))
    def check(trees):
        assert_exact_through(trees, matrix)

    matrix = truth.sparse(h2.operator)
    check()


@pytest.mark.parametrize("wrap", WRAPS)
def test_each_kind_of_subcircuit_is_entered(wrap, h2):
    inner = "plain", [(LEAVES[3], FORMULAS[2]), (LEAVES[1], FORMULAS[0])]
    assert_exact_through([(wrap, [inner])], truth.sparse(h2.operator))


def test_a_loop_of_random_length_has_a_gradient(h2):
    """Each pass turns by `a`, and is the last with probability 0.9."""
    coin = cirq.reset(ON), cirq.ry(2 * np.arcsin(0.9**0.5))(ON), cirq.measure(ON, key="stop")
    turn = fffcirq.Excitation(2, 0, A)(*Q)
    loop = cirq.CircuitOperation(
        cirq.FrozenCircuit(turn, coin), repeat_until=cirq.KeyCondition(cirq.MeasurementKey("stop"))
    )
    matrix, filled = truth.sparse(h2.operator), cirq.X.on_each(Q[:2])
    ansatz = fffcirq.Ansatz(cirq.Circuit(filled, loop), ("a",), [0.3])

    def energy(body):
        passes = (exact(matrix, cirq.Circuit(filled, [body] * n)) for n in range(1, 12))
        return 0.9 * 0.1 ** np.arange(11) @ np.fromiter(passes, float)

    circuits, weights = Shifts(ansatz).circuits(0.1)
    value, bias = weights @ [energy(x[1].operations[0].circuit[0].operations[0]) for x in circuits]
    up, down = (energy(fffcirq.Excitation(2, 0, 0.3 + x)(*Q)) for x in (1e-6, -1e-6))
    assert value - bias == pytest.approx((up - down) / 2e-6, rel=1e-4)
    assert abs(bias) < 0.01 * abs(value)


class Hiding(Driven):
    """Y**x, with a symbol that it does not list."""

    def _parameter_names_(self):
        return NotImplemented

    def _resolve_parameters_(self, resolver, recursive):
        return Hiding(resolver.value_of(self.x, recursive))

    def _unitary_(self):
        return cirq.unitary(cirq.Y**self.x)


class Eager(Driven):
    """The same, which takes only a number for its symbol."""

    def _resolve_parameters_(self, resolver, recursive):
        return cirq.Y ** float(resolver.value_of(self.x, recursive))


HIDDEN = {
    "PhasedFSimGate": lambda a, b: cirq.PhasedFSimGate(a, chi=1.5, phi=b)(Q[0], Q[2]),
    "OpenFermion": lambda a, b: [
        openfermion.QuadraticFermionicSimulationGate((1, 0.5), exponent=a)(Q[0], Q[2]),
        openfermion.QuadraticFermionicSimulationGate((b, 0))(Q[1], Q[3]),
    ],
    "own": lambda a, b: [Hiding(a * b)(Q[0]), Hiding(b)(Q[1])],
}


@IN_ANY_SECTOR
@pytest.mark.parametrize("name", HIDDEN)
@pytest.mark.parametrize("depth", [0, 2])
def test_symbols_that_a_gate_does_not_list(name, depth, h2, on_h2):
    def circuit(a, b):
        gates = HIDDEN[name](a, b)
        for _ in range(depth):
            gates = cirq.CircuitOperation(cirq.FrozenCircuit(gates))
        return around(gates)

    matrix = truth.sparse(h2.operator)
    ends = [[exact(matrix, circuit(*AT + k * x)) for x in 1e-6 * np.eye(2)] for k in (1, -1)]
    function = fffcirq.EnergyFunction(on_h2(), circuit(A, B), shots=10**11)
    assert function.symbols == ("a", "b")
    # The errors are under 5e-5.
    assert function(AT) == pytest.approx(exact(matrix, circuit(*AT)), abs=3e-4)
    assert function.gradient(AT) == pytest.approx(np.subtract(*ends) / 2e-6, abs=3e-4)
    with pytest.raises(ValueError, match=r"unresolved parameters: b$"):
        on_h2().run(circuit(A, B), {"a": 1}, shots=1000)


def test_a_gate_that_takes_only_numbers(h2):
    matrix = truth.sparse(h2.operator)
    ansatz = fffcirq.Ansatz(around([Eager(2 * A + B)(Q[0])]), ("a", "b"), AT)
    circuits, weights = Shifts(ansatz).circuits(0.1)
    found = weights @ [exact(matrix, circuit) for circuit in circuits]
    assert found == pytest.approx([*slopes(matrix, ansatz), 0, 0], abs=1e-6)


def test_a_hidden_symbol_is_minimised(h2, on_h2):
    hop = cirq.FrozenCircuit(cirq.PhasedFSimGate(A, chi=np.pi / 2)(Q[0], Q[2]))
    copies = cirq.CNOT(Q[0], Q[1]), cirq.CNOT(Q[2], Q[3])
    circuit = cirq.Circuit(cirq.X(Q[0]), cirq.CircuitOperation(hop), copies)
    found = fffcirq.minimize_energy(on_h2(), circuit, tolerance=1e-3)
    lowest = truth.ground_state(h2.operator, 2)[0]  # The start is 20 mHa above.
    chance.assert_agrees(found.energy, lowest, found.std_error, bias=6.3e-3, sees=0.02)


def test_many_states_are_reported_while_they_are_built(on_h2):
    seen = []
    circuit = cirq.Circuit(cirq.X.on_each(Q[:2]), [cirq.rz(A)(Q[0])] * 6)
    fffcirq.estimate_gradient(on_h2(progress=lambda *x: seen.append(x)), circuit, [1], shots=5000)
    assert seen[:12] == [("building circuits", k + 1, 12) for k in range(12)]


@hypothesis.given(st.sets(st.integers(1, 12), min_size=1, max_size=5), st.floats(0.1, 9))
def test_a_rule_fits_any_frequencies(numbers, unit):
    frequencies = unit * np.sqrt(sorted(numbers))
    shifts, weights = shift_rule(frequencies)
    assert 2 * np.sin(np.outer(frequencies, shifts)) @ weights == pytest.approx(frequencies)
    assert 2 * abs(weights).sum() < 1.5 * frequencies.max()


@IN_ANY_SECTOR
def test_a_finite_difference_states_its_bias(h2, on_h2):
    circuit = around([Driven(A)(Q[0]), cirq.rx(B)(Q[1])])
    with pytest.warns(fffcirq.SamplingWarning, match="derivative in a is a finite difference"):
        found = fffcirq.estimate_gradient(on_h2(), circuit, AT, shots=10**12, step=0.2)
    error = found.values - slopes(
        truth.sparse(h2.operator), fffcirq.Ansatz(circuit, ("a", "b"), AT)
    )
    assert abs(error[0]) > 20 * found.std_errors[0]
    chance.assert_agrees(error[1], 0, found.std_errors[1], sees=1e-3)
    assert found.bias.values == pytest.approx([error[0], 0], rel=0.2)


@IN_ANY_SECTOR
@pytest.mark.parametrize("budget", [{"shots": 6000}, {"precision": [0.03, 0.05]}])
@pytest.mark.parametrize("repeats", [1, pytest.param(60, marks=pytest.mark.slow)])
def test_the_errors_are_as_stated(repeats, budget, h2, on_h2):
    hops = cirq.givens(A + B)(*Q[1:3]), fffcirq.Excitation(2, 0, A)(*Q)
    circuit = cirq.Circuit(cirq.X.on_each(Q[:2]), hops)
    expected = slopes(truth.sparse(h2.operator), fffcirq.Ansatz(circuit, ("a", "b"), AT))
    runs = [fffcirq.estimate_gradient(on_h2(k), circuit, AT, **budget) for k in range(repeats)]
    misses = [np.linalg.solve(np.linalg.cholesky(x.covariance), x.values - expected) for x in runs]
    chance.assert_agrees(np.ravel(misses), 0, 1)
    if repeats > 1:  # The allowance for rare outcomes widens the errors by up to a fifth.
        chance.assert_spread(np.ravel(misses), low=0.8, sees=1.6)
    assert runs[0].covariance[0, 1] > 0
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
    repeated = cirq.CircuitOperation(circuit.freeze(), repetitions=B)
    for cause, (ansatz, params, options) in {
        "exactly one": (circuit, [1], {"precision": 0.1}),
        "give the values": (circuit, None, {}),
        "no real value": (circuit, [-1], {}),
        "counts a subcircuit's repetitions": (cirq.Circuit(repeated), [1, 2], {}),
        "no symbols": (cirq.Circuit(), [], {}),
        "too few": (circuit, [1], {"shots": 5}),
        "layout is blocked": (fffcirq.uccsd(h2.operator, 2, layout="blocked"), None, {}),
        "part of the circuit": (circuit, [1], {"rotation": abs}),
    }.items():
        with pytest.raises(ValueError, match=cause):
            fffcirq.estimate_gradient(on_h2(), ansatz, params, **{"shots": 1000, **options})
