import dataclasses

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
from fffcirq.algorithms.vqe.ansatz import in_orbitals
from fffcirq.algorithms.vqe.fermions import Line
from fffcirq.chemistry.hamiltonian.problem import resolve

LAYOUTS = "interleaved", "blocked"
KINDS = fffcirq.uccsd, fffcirq.puccd, fffcirq.lucj


def state(ansatz, values=None):
    return ansatz.resolved(values).final_state_vector(qubit_order=ansatz.qubits, dtype=complex)


def energy(matrix, ansatz, values=None):
    return openfermion.expectation(matrix, state(ansatz, values)).real


@pytest.fixture(scope="module")
def radical():
    return truth.molecule("H 0 0 0; H 0 0 1; H 0 .9 1.7; H .3 0 2.8", charge=1, spin=1)


@hypothesis.given(st.permutations(range(6)), st.sampled_from([1, 2]), st.sampled_from(LAYOUTS))
def test_an_excitation_is_openfermions_and_so_are_its_parts(modes, rank, layout):
    emptied, filled, qubits = modes[:rank], modes[-rank:], cirq.LineQubit.range(6)
    term = openfermion.FermionOperator([(a, 1) for a in filled] + [(i, 0) for i in emptied[::-1]])
    generator = truth.sparse(term - openfermion.hermitian_conjugated(term), 6, layout).toarray()
    operation = Line(qubits, layout).excitation(emptied, filled, sympy.Symbol("t"))
    for operations in [operation], cirq.decompose_once(operation):
        circuit = cirq.resolve_parameters(cirq.Circuit(operations), {"t": 0.7})
        assert np.allclose(circuit.unitary(qubits, qubits), scipy.linalg.expm(0.7 * generator))


def test_uccsd_has_the_symmetric_excitations_alone():
    counts = {"H4": 8, "LiH": 20, "H2O": 26, "NH3": 75}
    assert {k: len(fffcirq.uccsd(fffcirq.molecule(k)).symbols) for k in counts} == counts


def test_uccsd_reaches_full_ci_for_two_electrons(h3):
    ansatz, matrix = fffcirq.uccsd(h3.operator, 2), truth.sparse(h3.operator)
    found = scipy.optimize.minimize(lambda x: energy(matrix, ansatz, x), ansatz.start).fun
    assert found == pytest.approx(truth.ground_state(h3.operator, (1, 1))[0], abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_both_layouts_give_one_state_and_the_starts_are_ordered(kind, h4, radical):
    for molecule in h4, radical:
        operator = molecule.operator
        matrices = {x: truth.sparse(operator, layout=x) for x in LAYOUTS}
        found = {}
        for start in "hf", "mp2", "ccsd":
            both = [kind(operator, molecule.counts, start=start, layout=x) for x in LAYOUTS]
            moved = both[0].start + np.random.default_rng(0).normal(size=len(both[0].start))
            first, second = (energy(matrices[x.layout], x, moved) for x in both)
            assert first == pytest.approx(second, abs=1e-9)
            found[start] = [energy(matrices[x.layout], x) for x in both][1]
        assert found["hf"] == pytest.approx(molecule.mean_field.e_tot, abs=1e-6)
        assert max(found["mp2"], found["ccsd"]) < found["hf"] - 2e-3


def test_ccsd_amplitudes_give_nearly_ccsds_energy(h4, radical):
    for molecule in h4, radical:
        solved, matrix = molecule.mean_field.CCSD().run(), truth.sparse(molecule.operator)
        starts = ["ccsd", *[(solved.t1, solved.t2)] * (molecule is h4)]
        for start in starts:
            ansatz = fffcirq.uccsd(molecule.operator, molecule.counts, start=start)
            assert energy(matrix, ansatz) == pytest.approx(solved.e_tot, abs=1e-3)


@pytest.mark.parametrize("kind", [fffcirq.uccsd, fffcirq.puccd])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_classical_model_has_the_curvature_and_the_minimum(kind, layout, radical):
    ansatz = kind(radical.operator, radical.counts, layout=layout)
    model, matrix = ansatz._inner.cluster.model(None), truth.sparse(radical.operator, layout=layout)
    hartree_fock = energy(matrix, ansatz)
    lowest = energy(matrix, ansatz, model.amplitudes)
    assert hartree_fock - lowest == pytest.approx(model.correlation, rel=0.05)
    step = 1e-3 * np.random.default_rng(0).normal(size=len(ansatz.start))
    rise = (energy(matrix, ansatz, step) + energy(matrix, ansatz, -step)) / 2 - hartree_fock
    doubles = np.einsum("k,l,klm->m", *[step[model.singles]] * 2, model.products)
    expected = step @ (model.gaps - model.correlation * model.overlap) @ step
    expected -= 2 * model.amplitudes @ model.gaps @ doubles
    assert rise == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", ["haar", "shuffled"])
def test_any_orbitals_start_from_hartree_fock(kind, order, h4):
    turn = truth.haar(4, 1, real=True) if order == "haar" else np.eye(4)[[2, 0, 3, 1]]
    operator = truth.rotated(h4.operator, np.kron(turn, np.eye(2)))
    matrix, own = truth.sparse(operator), kind(h4.operator, 4, start="ccsd")
    assert energy(matrix, kind(operator, 4)) == pytest.approx(h4.mean_field.e_tot, abs=1e-6)
    expected = energy(truth.sparse(h4.operator), own)
    assert energy(matrix, kind(operator, 4, start="ccsd")) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_they_are_ordinary_circuits(kind, h3):
    ansatz = kind(h3.operator, 2, start="ccsd", qubits=cirq.GridQubit.rect(1, 6))
    assert cirq.parameter_names(ansatz.circuit) == set(ansatz.symbols)
    assert cirq.read_json(json_text=cirq.to_json(ansatz.circuit)) == ansatz.circuit
    assert "OPENQASM" in cirq.qasm(ansatz.resolved()) and ansatz.symbols[0] in str(ansatz.circuit)
    native = cirq.optimize_for_target_gateset(ansatz.resolved(), gateset=cirq.CZTargetGateset())
    found = native.final_state_vector(qubit_order=ansatz.qubits, dtype=complex)
    assert abs(np.vdot(found, state(ansatz))) == pytest.approx(1)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_lucj_couples_only_neighbours(layout, h4):
    ansatz = fffcirq.lucj(h4.operator, 4, layers=2, layout=layout)
    assert len(ansatz.symbols) == 2 * (4**2 + 2 * 4 - 2)
    assert {abs(op.qubits[0].x - op.qubits[-1].x) for op in ansatz.circuit.all_operations()} == {
        0,
        1,
    }


def test_bad_input_names_its_cause(h4):
    for cause, call in {
        "real spin-free": lambda: fffcirq.uccsd(truth.random_operator("complex", 4, 0), 2),
        "unknown start": lambda: fffcirq.uccsd(h4.operator, 4, start="cisd"),
        "of shape": lambda: fffcirq.uccsd(h4.operator, 4, start=(None, np.zeros((1, 1, 3, 3)))),
        "nothing can vary": lambda: fffcirq.puccd(h4.operator, 8),
        "limited to 16": lambda: fffcirq.lucj(h4.operator, 4, layers=17),
        "limited to 40": lambda: fffcirq.uccsd(openfermion.FermionOperator("41^ 41"), 2),
        "no value for": lambda: fffcirq.uccsd(h4.operator, 4).resolved({"t_0_2": 1}),
    }.items():
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize("kind", KINDS)
def test_the_reported_orbitals_build_the_same_circuit(kind, h3):
    operator = truth.rotated(h3.operator, np.kron(truth.haar(3, 1, real=True), np.eye(2)))
    first = kind(operator, 2, start="mp2", layout="blocked")
    assert not first.orbitals.flags.writeable
    given = kind(operator, 2, start="mp2", layout="blocked", orbitals=first.orbitals.tolist())
    for again in given, in_orbitals(in_orbitals(first, -first.orbitals), first.orbitals):
        assert (again.circuit, again.symbols) == (first.circuit, first.symbols)
        assert np.allclose(again.start, first.start)
    changed = dataclasses.replace(first, circuit=first.circuit[1:])
    assert in_orbitals(changed, first.orbitals) is None


def test_the_classical_model_is_of_the_hamiltonian_that_it_is_given():
    near, far = (fffcirq.molecule([("H", (0, 0, 0)), ("H", (0, 0, z))]) for z in (0.7, 1.5))
    ansatz = fffcirq.uccsd(near)
    model = ansatz._inner.cluster.model(resolve(far, None)[0])
    lowest = truth.ground_state(far.operator, (1, 1))[0]
    assert energy(truth.sparse(far.operator), ansatz, model.amplitudes) == pytest.approx(lowest)
