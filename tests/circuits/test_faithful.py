"""Every way in which fffcirq reads a gate, against Cirq's simulator."""

import chance
import cirq
import numpy as np
import pytest
import scipy.stats
import sympy
from cirq.contrib.qasm_import import circuit_from_qasm

import fffcirq
from fffcirq.circuits.evolution import final_amplitudes
from fffcirq.circuits.faithful import Faithful
from fffcirq.circuits.files.qasm_export import qasm_text
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.native import to_gateset
from fffcirq.circuits.routing import small_operations

Q = cirq.LineQubit.range(5)
DIAGONAL = cirq.ThreeQubitDiagonalGate([0.1, 0.9, 2.0, -1.3, 0.4, 3.0, 1.7, -2.2])
START = cirq.Circuit(
    cirq.PhasedXPowGate(phase_exponent=k / 7, exponent=0.3 + k / 9)(q) for k, q in enumerate(Q)
)


class Composite(cirq.Gate):
    def __init__(self, n_qubits, parts, matrix=NotImplemented):
        self.n_qubits, self.parts, self.matrix = n_qubits, parts, matrix

    def _num_qubits_(self):
        return self.n_qubits

    def _decompose_(self, qubits):
        return self.parts(*qubits)

    def _unitary_(self):
        return self.matrix


class Allocating(cirq.Gate):
    """A phase on the parity of its qubits, by way of one more."""

    def __init__(self, n_qubits, cleans=True):
        self.n_qubits, self.cleans = n_qubits, cleans

    def _num_qubits_(self):
        return self.n_qubits

    def _decompose_with_context_(self, qubits, context):
        (extra,) = context.qubit_manager.qalloc(1)
        parity = [cirq.CNOT(qubit, extra) for qubit in qubits]
        return [*parity, cirq.T(extra), *parity * self.cleans]

    def __repr__(self):
        return "Allocating()"


def haar(n_qubits):
    return cirq.MatrixGate(scipy.stats.unitary_group.rvs(2**n_qubits, random_state=n_qubits))


PHASELESS = Composite(2, lambda a, b: [cirq.ISWAP(a, b)], 1j * cirq.unitary(cirq.ISWAP))
GATES = [
    *(gate**0.37 for gate in (cirq.X, cirq.H, cirq.CZ, cirq.SWAP, cirq.ISWAP, cirq.YY)),
    *(gate**0.37 for gate in (cirq.CCX, cirq.CCZ)),
    *(haar(n) for n in (1, 2)),
    cirq.ry(1.1),
    cirq.Z,
    cirq.CSWAP,
    cirq.GlobalPhaseGate(1j),
    cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.7, axis_phase_exponent=-0.4),
    cirq.PhasedFSimGate(0.3, 0.5, 0.7, 1.1, 1.3),
    cirq.PhasedISwapPowGate(phase_exponent=0.3, exponent=0.6),
    cirq.TwoQubitDiagonalGate([0.3, 1.0, -0.8, 2.1]),
    DIAGONAL,
    cirq.DiagonalGate(list(np.sqrt(np.arange(8)))),
    cirq.UniformSuperpositionGate(3, 2),
    cirq.UniformSuperpositionGate(11, 4),
    cirq.QuantumFourierTransformGate(3),
    cirq.PhaseGradientGate(num_qubits=3, exponent=0.3),
    cirq.QubitPermutationGate([2, 0, 3, 1]),
    cirq.DensePauliString("XIZY", coefficient=1j),
    cirq.PauliStringPhasorGate(cirq.DensePauliString("XYZ"), exponent_neg=0.3, exponent_pos=0.1),
    cirq.PauliStringPhasorGate(cirq.DensePauliString("XIZY"), exponent_neg=0.3),
    cirq.PauliInteractionGate(cirq.X, True, cirq.Y, False, exponent=0.3),
    cirq.BooleanHamiltonianGate(["a", "b", "c"], ["a ^ b", "b & c"], 0.7),
    cirq.ParallelGate(cirq.Y**0.3, 3),
    cirq.SingleQubitCliffordGate.X_sqrt,
    cirq.CliffordGate.CNOT,
    PHASELESS,
    Composite(3, lambda a, b, c: [cirq.CCZ(a, b, c)], cirq.unitary(cirq.CCZ**0.9)),
    Composite(4, lambda a, b, c, d: [DIAGONAL(d, a, b), cirq.H(c).controlled_by(a)]),
]


def random_operation(gate, rng, controls):
    """On any qubits, under controls of any kind, and perhaps in a subcircuit."""
    n = cirq.num_qubits(gate)
    qubits = [Q[k] for k in rng.permutation(len(Q))]
    operation = gate.on(*qubits[:n])
    if controls := qubits[n : n + controls]:
        values = [[False, True, 0, (False, True)][rng.integers(4)] for _ in controls]
        if rng.random() < 0.2:
            values = cirq.SumOfProducts([[bool(k % 2) for k in range(len(controls))]])
        if rng.random() < 0.3:
            operation = cirq.CircuitOperation(cirq.FrozenCircuit(operation))
        operation = cirq.ControlledOperation(controls, operation, values)
    if rng.random() < 0.3:
        moved = dict(zip(Q, qubits, strict=True))
        operation = cirq.CircuitOperation(cirq.FrozenCircuit(operation)).with_qubit_mapping(moved)
    return operation.with_tags("mine") if rng.random() < 0.3 else operation


def simulated(operations, qubits=Q):
    simulator = cirq.Simulator(dtype=np.complex128)
    return simulator.simulate(cirq.Circuit(operations), qubit_order=qubits).final_state_vector


def among_determinants(circuit):
    state = final_amplitudes(circuit, Q)
    vector = np.zeros(2 ** len(Q), complex)
    vector[state.outcomes] = state.values
    return vector


def by_matrices(circuit):
    parts = small_operations(circuit)
    return simulated(cirq.MatrixGate(cirq.unitary(part)).on(*part.qubits) for part in parts)


def compiled(circuit):
    return simulated(to_gateset(circuit, "cz"))


def exported(circuit):
    text = qasm_text(cirq.Circuit(circuit, cirq.Moment(cirq.measure(*Q, key="m"))), Q)
    gates = [op for op in circuit_from_qasm(text).all_operations() if not cirq.is_measurement(op)]
    return simulated(gates, cirq.NamedQubit.range(len(Q), prefix="q_"))


def assert_read_right(operation, readers):
    circuit = START + cirq.Circuit(operation)
    for reader in readers:
        assert abs(np.vdot(reader(circuit), simulated(circuit))) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("index", range(len(GATES)))
def test_every_gate_is_simulated_and_split_as_cirq_simulates_it(index):
    rng = np.random.default_rng(index)
    for controls in 0, 1:
        operation = random_operation(GATES[index], rng, controls)
        assert_read_right(operation, [among_determinants])
        if len(operation.qubits) <= 3:
            assert_read_right(operation, [by_matrices])


@pytest.mark.slow
@pytest.mark.parametrize("index", range(len(GATES)))
def test_every_gate_is_compiled_as_cirq_simulates_it_or_is_named(index):
    rng = np.random.default_rng([index, 1])
    for controls in 0, 1, 2:
        operation = random_operation(GATES[index], rng, controls)
        assert_read_right(operation, [among_determinants])
        try:
            assert_read_right(operation, [by_matrices, compiled])
        except ValueError as error:
            assert len(operation.qubits) > 3 and "Cirq cannot" in str(error)


UNDER_FALSE = cirq.ry(1.1)(Q[1]).controlled_by(Q[0], control_values=[False])
MISREAD = [
    UNDER_FALSE,
    cirq.ry(1.1)(Q[1]).controlled_by(Q[3], control_values=[True]),
    cirq.GateOperation(UNDER_FALSE.gate, Q[:2]),
    DIAGONAL(Q[0], Q[4], Q[1]),
    DIAGONAL(Q[0], Q[4], Q[1]).controlled_by(Q[2]),
    cirq.CircuitOperation(cirq.FrozenCircuit(DIAGONAL(*Q[:3]))).with_qubits(Q[0], Q[4], Q[1]),
    cirq.UniformSuperpositionGate(11, 4).on(*Q[:4]),
    PHASELESS(Q[0], Q[2]).controlled_by(Q[1]),
]


@pytest.mark.parametrize("operation", MISREAD)
def test_gates_that_cirq_misreads(operation):
    compilers = [compiled, exported] if len(operation.qubits) <= 3 else []  # The rest is slow.
    assert_read_right(operation, [among_determinants, by_matrices, *compilers])


def test_symbols_conditions_and_loops_are_kept():
    t = sympy.Symbol("t")
    gate = cirq.ThreeQubitDiagonalGate([0, t, 0.3, 2 * t, 1, 0, -t, 0]).on(Q[0], Q[4], Q[1])
    split = cirq.Circuit(small_operations(START + cirq.Circuit(gate)))
    whole, parts = (cirq.resolve_parameters(x, {t: 2}) for x in (START + cirq.Circuit(gate), split))
    assert abs(np.vdot(simulated(whole), simulated(parts))) == pytest.approx(1)
    conditioned = Faithful(2)(UNDER_FALSE.with_classical_controls("m"))
    assert cirq.control_keys(conditioned) == {cirq.MeasurementKey("m")}
    assert cirq.is_unitary(cirq.unitary(conditioned.without_classical_controls()))
    body = cirq.FrozenCircuit(UNDER_FALSE, cirq.measure(Q[1], key="m"))
    loop = cirq.CircuitOperation(body, repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m")))
    assert Faithful(2)(loop) == loop and Faithful(2)(loop) is not loop


def test_the_sector_sampler_and_the_exact_energy(h2_schedule):
    pytest.importorskip("ffsim")
    circuit = cirq.Circuit(START, MISREAD, cirq.H.on_each(Q))
    result = fffcirq.SectorSampler(seed=0).run(circuit + cirq.measure(*Q, key="m"), None, 10**5)
    counts = np.bincount(result.data["m"], minlength=32)
    chance.assert_counts(counts, abs(simulated(circuit)) ** 2)
    # So many ancillas leave only the simulation among determinants.
    plain = cirq.Circuit(UNDER_FALSE, cirq.X(Q[0]))
    wide = plain + cirq.Circuit(cirq.X.on_each(cirq.NamedQubit.range(40, prefix="a")))
    vector = simulated(plain, Q[:4])
    assert h2_schedule.exact_energy(wide) == pytest.approx(h2_schedule.exact_energy(vector))


def label(*operations):
    return preparation_label(cirq.Circuit(operations), Q).current


def test_labels_follow_what_is_applied():
    def under(value):
        return cirq.ry(1.1)(Q[1]).controlled_by(Q[0], control_values=[value])

    assert label(under(False)) == label(under(0)) != label(under(1)) == label(under(True))
    one, other = (
        Composite(4, lambda *qubits: cirq.X.on_each(qubits), cirq.unitary(gate)).on(*Q[:4])
        for gate in (haar(4), cirq.IdentityGate(4))
    )
    assert label(one) != label(other)


def test_labels_that_were_right_are_those_of_the_last_release():
    operations = [
        DIAGONAL(Q[0], Q[4], Q[1]),
        DIAGONAL(*Q[:3]).controlled_by(Q[3]),
        cirq.UniformSuperpositionGate(3, 2).on(*Q[:2]),
        cirq.CCZ(Q[0], Q[4], Q[1]).controlled_by(Q[2]),
        GATES[-1].on(*Q[:4]),
        Allocating(4).on(*Q[:4]),
    ]
    assert label(*operations) == "0fae53994921d43b"


def test_a_gate_that_allocates_qubits_is_applied_or_named(h2_schedule):
    assert_read_right(Allocating(2).on(*Q[:2]), [among_determinants, by_matrices, compiled])
    large = Allocating(4).on(*Q[:4])
    nested = cirq.CircuitOperation(cirq.FrozenCircuit(large))
    for operation in large, nested, Allocating(2, cleans=False).on(*Q[:2]):
        for reader in among_determinants, by_matrices, compiled, exported:
            with pytest.raises(ValueError, match=r"Allocating\(\) on q\(0\).* allocates qubits"):
                reader(START + cirq.Circuit(operation))
    circuit = cirq.Circuit(cirq.H.on_each(Q[:4]), large)
    result = fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule).run(circuit, shots=10**5)
    chance.assert_agrees(result.energy, h2_schedule.exact_energy(circuit), result.std_error)


def test_the_matrix_of_a_wide_gate_is_not_built():
    qubits = cirq.LineQubit.range(16)
    circuit = cirq.Circuit(
        cirq.ParallelGate(cirq.X, 16).on(*qubits), cirq.measure(*qubits, key="m")
    )
    assert fffcirq.SectorSampler(seed=0).run(circuit).measurements["m"].all()
