import warnings

import numpy as np
import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import scipy

import fffcirq
from fffcirq.chemistry.readers import self_consistent
from fffcirq.chemistry.readers.molecules import plan_molecule
from fffcirq.chemistry.readers.paper import PAPER

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


STRETCHED = [("H", (0, 0, 0)), ("F", (0, 0, 3.0))]


def determinant_energy(problem):
    up, down = problem.n_electrons
    filled, operator = np.r_[0 : 2 * up : 2, 1 : 2 * down : 2], problem.operator
    p, q, two = filled[:, None], filled, operator.two_body_tensor
    pairs = two[p, q, q, p] - two[p, q, p, q]
    return operator.constant + operator.one_body_tensor[q, q].sum() + pairs.sum()


def test_a_stretched_bond_is_converged():
    mol = pyscf.gto.M(atom=STRETCHED, verbose=0)
    expected = mol.RHF().run(level_shift=0.5, diis=False, max_cycle=500)
    assert expected.converged
    assert determinant_energy(fffcirq.molecule(STRETCHED)) == pytest.approx(
        expected.e_tot, abs=1e-6
    )


def test_a_failure_to_converge_is_spoken(monkeypatch):
    monkeypatch.setattr(pyscf.scf.hf.SCF, "max_cycle", 1)
    monkeypatch.setattr(self_consistent, "_RESTARTS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        fffcirq.molecule(STRETCHED)


@pytest.mark.parametrize(
    ("atoms", "options", "active_space"),
    [
        ([("Cr", (0, 0, 0))], {"spin": 6, "basis": "6-31g"}, (6, 6)),
        ([("H", (0, 0, 0.3 * k)) for k in range(4)], {"basis": "aug-cc-pvdz"}, (2, 2)),
    ],
    ids=["an empty orbital below an occupied one", "nearly dependent functions"],
)
def test_the_first_orbitals_are_the_mean_fields(atoms, options, active_space):
    field = pyscf.gto.M(atom=atoms, verbose=0, **options).RHF().run()
    assert plan_molecule(atoms, **options).n_qubits == 2 * field.mo_coeff.shape[1]
    problem = fffcirq.molecule(atoms, active_space=active_space, **options)
    assert determinant_energy(problem) == pytest.approx(field.e_tot, abs=1e-6)


def test_only_the_active_space_is_limited():
    assert plan_molecule("H2O", basis="cc-pv5z", active_space=(4, 4)).n_qubits == 8


def square(side):
    return [("H", (x, y, 0)) for x, y in ((0, 0), (side, 0), (side, side), (0, side))]


def diatomic(first, second, length):
    return [(first, (0, 0, 0)), (second, (0, 0, length))]


def lowest_hartree_fock(atoms, spin):
    """By PySCF alone: the best of several starts off the symmetry."""
    field, rng = pyscf.gto.M(atom=atoms, spin=spin, verbose=0).RHF().run(), np.random.default_rng(0)
    turns = [scipy.linalg.expm(x - x.T) for x in rng.normal(0, 0.1, (3, *field.mo_coeff.shape))]
    return min(field.newton().run(field.mo_coeff @ turn, field.mo_occ).e_tot for turn in turns)


@pytest.mark.parametrize(
    ("atoms", "spin"),
    [(square(1.2), 0), (diatomic("N", "N", 1.6), 0), (diatomic("O", "O", 1.2), 2)],
    ids=["square H4", "stretched N2", "triplet O2"],
)
def test_a_saddle_point_is_followed_down_and_spoken(atoms, spin):
    with pytest.warns(UserWarning, match="unstable saddle point"):
        problem = fffcirq.molecule(atoms, spin=spin)
    assert determinant_energy(problem) == pytest.approx(lowest_hartree_fock(atoms, spin), abs=1e-6)


@pytest.mark.parametrize("name", fffcirq.MOLECULES)
def test_the_named_molecules_keep_pyscfs_solution(name):
    entry = PAPER[name]
    field = pyscf.gto.M(atom=entry["geometry"], charge=entry["charge"], verbose=0).RHF().run()
    assert determinant_energy(fffcirq.molecule(name)) == pytest.approx(field.e_tot, abs=1e-9)


@pytest.mark.parametrize(
    "atoms",
    [
        [("H", (0, 0, k)) for k in range(6)],
        diatomic("N", "N", 1.1),
        diatomic("O", "O", 1.2),
        diatomic("N", "N", 1.6),
        square(1.0),
    ],
    ids=["a mirror", "two shells", "a half-filled shell", "many ways down", "two ways down"],
)
def test_round_off_does_not_choose_the_orbitals(atoms):
    shifts = np.random.default_rng(0).normal(size=(3, 3))
    moved = ([(element, place + shift) for element, place in atoms] for shift in shifts)
    with warnings.catch_warnings(action="ignore"):
        first, *others = (fffcirq.molecule(x).operator.two_body_tensor for x in moved)
    assert abs(others - first).max() < 1e-4


@pytest.mark.parametrize("basis", ["sto-3g", "6-31g"])
@pytest.mark.parametrize("n_atoms", [1, 2])
def test_one_electron(n_atoms, basis):
    atoms, how = [("H", (0, 0, z)) for z in range(n_atoms)], {"charge": n_atoms - 1, "spin": 1}
    operator = fffcirq.molecule(atoms, basis=basis, **how).operator
    expected = pyscf.gto.M(atom=atoms, basis=basis, verbose=0, **how).HF().kernel()
    assert operator.constant + operator.one_body_tensor[0, 0] == pytest.approx(expected)
