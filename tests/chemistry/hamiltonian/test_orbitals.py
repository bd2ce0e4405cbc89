import numpy as np
import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.pbc.gto
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import truth

import fffcirq
from fffcirq.chemistry.hamiltonian.orbitals import orbitals_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize("kind", [pyscf.scf.ROHF, pyscf.scf.UHF])
def test_occupied_orbitals_come_first(kind):
    field = kind(truth.chain(3, spin=1).mean_field.mol).run()
    shuffled = field.copy().set(
        mo_coeff=np.roll(field.mo_coeff, 1, -1), mo_occ=np.roll(field.mo_occ, 1, -1)
    )
    problem = fffcirq.from_mean_field(shuffled)
    assert truth.sparse(problem.operator)[0b111000, 0b111000] == pytest.approx(field.e_tot)


def test_core_and_active_orbitals(h4):
    core, active, counts, _ = orbitals_of(h4.mean_field.CASCI(2, 2))
    assert counts == (1, 1)
    np.testing.assert_array_equal(np.hstack([core, active]), h4.mean_field.mo_coeff[:, :3])


def test_objects_that_are_refused(h4):
    cell = pyscf.pbc.gto.M(atom="H 0 0 0; H 0 0 0.7", a=3 * np.eye(3), verbose=0)
    moved = h4.mean_field.copy().set(mol=truth.chain(4, 1.5).mean_field.mol)
    for calculation, cause in [
        (cell.RHF(), "periodic"),
        (cell.KRHF(), "periodic"),
        (moved, "orthonormal"),
        (moved.mol.RHF(), r"run\(\)"),
        (moved.mol.GHF(), "not GHF"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            fffcirq.compile_measurements(calculation)
