import numpy as np
import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest

import fffcirq
from fffcirq.readers import self_consistent
from fffcirq.readers.molecules import plan_molecule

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
        ([("Cr", (0, 0, 0))], {"spin": 6}, (6, 6)),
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
