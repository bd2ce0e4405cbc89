"""The non-zero amplitudes are those of Cirq's state vector."""

import cirq
import numpy as np
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st

import fffcirq
from fffcirq.chemistry.algebra.amplitudes import CannotSimulate
from fffcirq.circuits.evolution import final_amplitudes, stages_of
from fffcirq.circuits.native import to_gateset
from fffcirq.circuits.steps import steps_of

SEEDS = st.integers(0, 10**6)
QUBITS = cirq.LineQubit.range(8)


def assert_as_cirq(circuit, qubits=QUBITS, atol=1e-9):
    found = final_amplitudes(circuit, qubits)
    assert (np.diff(found.outcomes) > 0).all()
    simulator = cirq.Simulator(dtype=np.complex128)
    expected = simulator.simulate(circuit, qubit_order=qubits).final_state_vector
    vector = found.at(np.arange(len(expected)))
    cirq.testing.assert_allclose_up_to_global_phase(vector, expected, atol=atol)


def any_gate(rng):
    a, b = rng.normal(size=2)
    gates = [
        *(cirq.X, cirq.H, cirq.Z**a, cirq.CNOT, cirq.CZ**a, cirq.SWAP, cirq.CCX, cirq.CSWAP**1),
        *(
            cirq.givens(a),
            cirq.FSimGate(a, b),
            cirq.ISWAP**a,
            cirq.XX**a,
            cirq.QuantumFourierTransformGate(4),
        ),
        *(fffcirq.Excitation(rank, string, a) for rank in (1, 2) for string in (0, 3)),
    ]
    gate = gates[rng.integers(len(gates))]
    return gate.on(*(QUBITS[k] for k in rng.permutation(8)[: gate.num_qubits()]))


def network(rng, places, length=40):
    """Free-fermion gates between neighbours."""
    for k in rng.choice(places, length):
        gate = cirq.PhasedISwapPowGate(phase_exponent=rng.normal(), exponent=rng.normal())
        yield gate.on(*QUBITS[k : k + 2][:: rng.choice([1, -1])]), cirq.rz(rng.normal())(QUBITS[k])


@given(SEEDS)
def test_any_unitary_gates(seed):
    rng = np.random.default_rng(seed)
    assert_as_cirq(cirq.Circuit(cirq.X.on_each(QUBITS[::2]), (any_gate(rng) for _ in range(25))))


@given(SEEDS, st.sets(st.integers(0, 6), min_size=2))
def test_networks_are_fused_whatever_the_state_and_the_sets(seed, places):
    rng, places = np.random.default_rng(seed), sorted(places)
    swaps = [cirq.givens(np.pi / 2).on(*QUBITS[k : k + 2]) for k in rng.integers(7, size=6)]
    start = cirq.X.on_each(QUBITS[1::3]), [any_gate(rng) for _ in range(6)]
    circuit = cirq.Circuit(start, network(rng, places), any_gate(rng), swaps, network(rng, places))
    line = {qubit: k for k, qubit in enumerate(QUBITS)}
    assert stages_of(steps_of(circuit.all_operations()), line)[-1].unitary is not None
    assert_as_cirq(circuit)


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
@pytest.mark.parametrize("build", [fffcirq.uccsd, fffcirq.puccd, fffcirq.lucj])
def test_the_ansatze_stay_among_their_determinants(h4, build, layout):
    ansatz = build(h4.operator, 4, layout=layout)
    circuit = ansatz.resolved(np.random.default_rng(0).normal(size=len(ansatz.symbols)))
    assert_as_cirq(circuit)
    assert len(final_amplitudes(circuit, QUBITS)) <= 36


@pytest.mark.parametrize("gateset", ["cz", "sqrt_iswap"])
def test_a_compiled_ansatz(h3, gateset):
    ansatz = fffcirq.uccsd(h3.operator, 2, start="mp2")
    assert_as_cirq(to_gateset(ansatz.resolved(), gateset), QUBITS[:6], 1e-6)


@pytest.mark.parametrize("gateset", [None, "cz", "sqrt_iswap"])
def test_a_compiled_basis_change_is_still_one_rotation(h4_schedule, gateset):
    change = h4_schedule.settings[3].circuit(gateset=gateset)
    circuit = cirq.Circuit(cirq.X.on_each(QUBITS[:4])) + change
    line = {qubit: k for k, qubit in enumerate(QUBITS)}
    first, _ = stages_of(steps_of(circuit.all_operations()), line)
    assert len(first.steps) == 4
    assert_as_cirq(circuit)


def test_a_state_is_loaded_on_any_qubits_that_are_still_empty():
    loaded = fffcirq.prepare_state(truth.random_state(4, 0), [QUBITS[k] for k in (5, 1, 2, 7)])
    assert_as_cirq(cirq.Circuit(cirq.H(QUBITS[0]), loaded, cirq.CNOT(*QUBITS[:2])))
    with pytest.raises(CannotSimulate, match=r"state vector on 4 qubits.*before any other"):
        final_amplitudes(cirq.Circuit(cirq.X(QUBITS[1]), loaded), QUBITS)


def test_the_gate_that_passes_the_limit_is_named():
    with pytest.raises(CannotSimulate, match=r"cirq.H on q\(\d\).*more than 100"):
        final_amplitudes(cirq.Circuit(cirq.H.on_each(QUBITS)), QUBITS, 100)
