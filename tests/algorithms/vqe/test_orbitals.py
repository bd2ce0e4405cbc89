import numpy as np
import pyscf
import pyscf.lo
import pytest
import scipy
import truth

import fffcirq
from fffcirq.algorithms.vqe.ansatz import as_first_released
from fffcirq.algorithms.vqe.reference import ReferenceDeterminant
from fffcirq.chemistry.hamiltonian.integrals import rotated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIDE = 0.6 * 3**0.5
TRIANGLE = f"H 0.6 0 0; H -0.3 {SIDE / 2} 0; H -0.3 {-SIDE / 2} 0"
BENT = "H 0 0 0; H 0 .1 .9; H .2 0 2; H 0 0 2.8"


def state(ansatz, values=None):
    return ansatz.resolved(values).final_state_vector(qubit_order=ansatz.qubits, dtype=complex)


def energy(problem, ansatz):
    vector = state(ansatz)
    return np.vdot(vector, truth.sparse(problem.operator) @ vector).real


def problem_in(molecule, orbitals, noise=0.0):
    h = molecule.intor("int1e_kin") + molecule.intor("int1e_nuc")
    h, g = rotated(h, molecule.intor("int2e"), orbitals)
    constant, counts = molecule.energy_nuc(), molecule.nelec
    return fffcirq.from_spatial_integrals(h + noise, g, constant, n_electrons=counts)


def noisy_problems(atoms, count, **options):
    """In atomic orbitals, where equal atoms give ties in size, and with other last digits."""
    molecule = pyscf.M(atom=atoms, spin=None, verbose=0, **options)
    orbitals = pyscf.lo.orth.lowdin(molecule.intor("int1e_ovlp"))
    noises = np.random.default_rng(0).normal(0, 1e-14, (count, *orbitals.shape))
    return [problem_in(molecule, orbitals, noise + noise.T) for noise in noises]


@pytest.mark.parametrize("kind", [fffcirq.uccsd, fffcirq.puccd, fffcirq.lucj])
@pytest.mark.parametrize("charge", [0, 1])
@pytest.mark.filterwarnings("ignore:puccd is built")
def test_parameters_define_one_state(kind, charge):
    first, *others = (kind(x, start="mp2") for x in noisy_problems(TRIANGLE, 3, charge=charge))
    values = np.random.default_rng(0).normal(size=len(first.symbols))
    for other in others:
        assert other.symbols == first.symbols
        assert np.allclose(other.start, first.start, atol=1e-6)
        assert abs(np.vdot(state(first, values), state(other, values))) == pytest.approx(1)


@pytest.mark.parametrize(
    "atoms",
    [
        "N 0 0 0; N 0 0 1.1",
        "N 0 0 0; N 1.2 0 1.6",
        "O 0 0 0; H 0 0 0.97",
        "C 0 0 0; H .6 .6 .6; H -.6 -.6 .6; H .6 -.6 -.6; H -.6 .6 -.6",
    ],
    ids=["pairs", "a broken symmetry", "a half-filled pair", "triples"],
)
def test_round_off_does_not_turn_degenerate_orbitals(atoms):
    first, *others = (
        ReferenceDeterminant.of(x, None, adapt=True).orbitals for x in noisy_problems(atoms, 3)
    )
    assert abs(others - first).max() < 1e-4


def test_the_orbitals_of_old_files_are_the_same_determinant():
    problem = noisy_problems(TRIANGLE, 1, charge=1)[0]
    new = fffcirq.uccsd(problem)
    assert abs(np.vdot(state(new), state(as_first_released(new)))) == pytest.approx(1)


@pytest.mark.parametrize("order", [1, -1], ids=["fullest first", "fullest last"])
def test_puccd_in_natural_orbitals_is_exact_for_two_electrons(order):
    field = pyscf.M(atom="He 0 0 0; H 0 0 1.1", basis="6-31g", charge=1, verbose=0).RHF().run()
    solver = pyscf.fci.FCI(field).run()
    natural = np.linalg.eigh(-order * solver.make_rdm1(solver.ci, 4, 2))[1]
    problem = problem_in(field.mol, field.mo_coeff @ natural)
    ansatz = fffcirq.puccd(problem, orbitals="own")
    matrix = truth.sparse(problem.operator)
    assert set(ansatz.orbitals.flat) == {0, 1}

    def at(values):
        vector = state(ansatz, values)
        return np.vdot(vector, matrix @ vector).real

    assert scipy.optimize.minimize(at, ansatz.start).fun == pytest.approx(solver.e_tot, abs=1e-8)
    with pytest.warns(UserWarning, match="pass orbitals='own'"):
        fffcirq.puccd(problem)


def test_given_amplitudes_stay_in_kohn_sham_orbitals():
    field = pyscf.M(atom=BENT, verbose=0).RKS(xc="lda").run().to_hf()
    solved, problem = field.CCSD().run(), problem_in(field.mol, field.mo_coeff)
    for start in solved, (solved.t1, solved.t2):
        ansatz = fffcirq.uccsd(problem, start=start)
        assert energy(problem, ansatz) == pytest.approx(solved.e_tot, abs=1e-3)


def test_given_amplitudes_take_their_orbitals_or_are_doubted():
    field = pyscf.M(atom=BENT, verbose=0).RHF().run()
    solved, turn = field.CCSD().run(), truth.haar(4, 1, real=True)
    problem = problem_in(field.mol, field.mo_coeff @ turn.T)
    ansatz = fffcirq.uccsd(problem, start=solved, orbitals=turn)
    assert energy(problem, ansatz) == pytest.approx(solved.e_tot, abs=1e-3)
    for other in problem, problem_in(field.mol, field.mo_coeff * [1, 1, -1, 1]):
        with pytest.warns(UserWarning, match="amplitudes of start do not suit"):
            fffcirq.uccsd(other, start=(solved.t1, solved.t2))


def test_a_solver_with_orbitals_of_its_own_suits_an_operator_in_either():
    field = pyscf.M(atom=BENT, verbose=0).RHF().run()
    turn = scipy.linalg.block_diag(truth.haar(2, 1, real=True), truth.haar(2, 2, real=True))
    solved = pyscf.cc.CCSD(field, mo_coeff=field.mo_coeff @ turn).run()
    for orbitals in field.mo_coeff, solved.mo_coeff:
        problem = problem_in(field.mol, orbitals)
        ansatz = fffcirq.uccsd(problem, start=solved)
        assert energy(problem, ansatz) == pytest.approx(solved.e_tot, abs=1e-3)


def test_romp2_starts_an_open_shell():
    pytest.importorskip("pyscf.mp.romp2", reason="the oldest supported PySCF has no ROMP2")
    field = pyscf.M(atom=f"{BENT}; H .5 .5 4", spin=1, verbose=0).ROHF().run()
    solved = field.MP2().run()
    reference = ReferenceDeterminant.of(field, None, start=solved)
    hamiltonian = reference.hamiltonian
    correlation = reference.amplitudes(solved) @ hamiltonian.apply(hamiltonian.reference)
    assert correlation == pytest.approx(solved.e_corr, abs=1e-4)


def test_a_saddle_point_is_left_unless_it_is_asked_for():
    molecule = pyscf.M(atom="H 0 0 0; H 1.2 0 0; H 1.2 1.2 0; H 0 1.2 0", verbose=0)
    signs = np.array([[1, 1, 1, 1], [1, 0, -1, 0], [0, 1, 0, -1], [1, -1, 1, -1]]).T
    diagonal = pyscf.lo.orth.vec_lowdin(signs, molecule.intor("int1e_ovlp"))
    field = molecule.RHF().run(2 * diagonal[:, :2] @ diagonal[:, :2].T)
    saddle, problem = field.e_tot, fffcirq.from_mean_field(field)
    lowest = field.newton().run(field.mo_coeff @ truth.haar(4, 0, real=True), field.mo_occ).e_tot
    with pytest.warns(UserWarning, match=f"saddle point.* {1000 * (saddle - lowest):.1f} mHa"):
        assert energy(problem, fffcirq.uccsd(problem)) == pytest.approx(lowest, abs=1e-7)
    assert energy(problem, fffcirq.uccsd(problem, orbitals="own")) == pytest.approx(saddle)


def test_printed_orbitals_are_mended_and_others_refused(h3):
    turn = truth.haar(3, 1, real=True)
    found = fffcirq.uccsd(h3.operator, 2, orbitals=turn.round(6)).orbitals
    assert np.allclose(found, turn, atol=2e-6) and np.allclose(found.T @ found, np.eye(3), 0, 1e-13)
    for cause, orbitals in {
        "unknown orbitals": "natural",
        "of shape": np.eye(4),
        "real matrix": 1j * turn,
        "not in atomic": h3.mean_field.mo_coeff,
    }.items():
        with pytest.raises(ValueError, match=cause):
            fffcirq.uccsd(h3.operator, 2, orbitals=orbitals)
