"""ffsim's states have ffsim's energies, on Cirq's simulator and on ours."""

import cirq
import ffsim
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.circuits.identity import preparation_label


def energy(molecule, vector, counts):
    constant = molecule.operator.constant
    operator = ffsim.MolecularHamiltonian(molecule.h, molecule.g, constant)
    return np.vdot(vector, ffsim.linear_operator(operator, len(molecule.h), counts) @ vector).real


def random_state(size, counts, seed=0):
    vector = ffsim.random.random_state_vector(ffsim.dim(size, counts), seed=seed)
    return ffsim.StateVector(vector, size, counts)


@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
@pytest.mark.parametrize("counts", [(2, 2), (3, 1), (2, 0)])
def test_vectors_and_operators(h4, layout, counts):
    schedule = fffcirq.compile_measurements(h4.operator, counts, layout=layout)
    hamiltonian, start = truth.sparse(h4.operator, 8, layout), random_state(4, counts)
    balanced = ffsim.random.random_ucj_op_spin_balanced(4, n_reps=2, seed=1)
    unbalanced = ffsim.random.random_ucj_op_spin_unbalanced(4, seed=2)
    once = ffsim.apply_unitary(ffsim.hartree_fock_state(4, counts), balanced, 4, counts)
    for state, vector in (
        (start, start.vec),
        (balanced, once),
        ([balanced, unbalanced], ffsim.apply_unitary(once, unbalanced, 4, counts)),
        ([start, unbalanced], ffsim.apply_unitary(start.vec, unbalanced, 4, counts)),
    ):
        circuit = fffcirq.prepare_state(state, layout=layout, n_electrons=counts)
        expected = pytest.approx(energy(h4, vector, counts), abs=1e-7)
        assert truth.mean(hamiltonian, circuit.final_state_vector()) == expected
        assert schedule.exact_energy(state) == expected


def test_a_spinless_state_has_openfermions_modes():
    state = random_state(6, 3)
    operator = ffsim.FermionOperator({(ffsim.cre_a(0), ffsim.des_a(3)): 1})
    expected = np.vdot(state.vec, ffsim.linear_operator(operator, 6, (3, 0)) @ state.vec)
    for layout in "interleaved", "blocked":
        vector = fffcirq.prepare_state(state, layout=layout).final_state_vector()
        hop = truth.sparse(truth.openfermion.FermionOperator("0^ 3"), 6, layout)
        assert np.vdot(vector, hop @ vector) == pytest.approx(expected)


def test_an_array_is_ffsims_only_with_its_sizes():
    vector, how = np.array([0, 1, 0, 0]), {"n_orbitals": 2, "n_electrons": (1, 1)}
    filled = cirq.LineQubit(0), cirq.LineQubit(3)
    assert fffcirq.prepare_state(vector, **how) == cirq.Circuit(cirq.X.on_each(filled))
    assert fffcirq.prepare_state(ffsim.StateVector(vector, 2, (1, 1))).all_qubits() == set(filled)
    assert fffcirq.prepare_state(vector).all_qubits() == {cirq.LineQubit(1)}


@pytest.mark.parametrize(
    ("state", "how", "cause"),
    [
        (ffsim.random.random_ucj_op_spin_balanced(3, seed=0), {}, "needs n_electrons"),
        (np.ones(1), {"n_electrons": (1, 1)}, "needs n_orbitals"),
        (random_state(3, (1, 1)), {"n_electrons": (2, 1)}, "different n_electrons"),
        (np.ones(1), {"n_orbitals": 2, "n_electrons": (3, 1)}, "do not fit"),
        (ffsim.StateVector(np.ones(4), 3, (1, 1)), {}, r"has shape \(9,\)"),
        (ffsim.StateVector(np.ones(9), 3, (1, 1)), {}, "normalised"),
        (ffsim.random.random_ucj_op_spin_balanced(20, seed=0), {"n_electrons": (9, 9)}, "limit"),
    ],
)
def test_refusals(state, how, cause):
    with pytest.raises(ValueError, match=cause):
        fffcirq.prepare_state(state, **how)


def test_a_state_of_another_size_has_no_energy(h4_schedule):
    with pytest.raises(ValueError, match="6 spin orbitals, not 8"):
        h4_schedule.exact_energy(random_state(3, (1, 1)))


def test_labels_tell_large_states_apart_and_nothing_else():
    def label(vector, layout="interleaved"):
        circuit = fffcirq.prepare_state(ffsim.StateVector(vector, 20, (1, 1)), layout=layout)
        return preparation_label(circuit, cirq.LineQubit.range(40))

    vector = random_state(20, (1, 1)).vec
    assert label(vector) == label(1j * vector * (1 + 1e-15))
    flipped = vector * np.where(np.arange(400) == 7, -1, 1)
    assert len({label(vector), label(vector.conj()), label(flipped), label(vector, "blocked")}) == 4


def test_a_state_in_another_layout_than_the_schedule_s_is_refused(h4_schedule):
    vector = np.full(36, 1 / 6)
    circuit = fffcirq.prepare_state(vector, layout="blocked", n_orbitals=4, n_electrons=(2, 2))
    with pytest.raises(ValueError, match="give prepare_state layout='interleaved'"):
        fffcirq.Estimator(fffcirq.SectorSampler(), h4_schedule).run(circuit, shots=100)
    with pytest.raises(ValueError, match="blocked layout"):
        h4_schedule.exact_energy(circuit)
