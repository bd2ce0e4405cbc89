import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
from input_files import energy

import fffcirq
from fffcirq.chemistry.hamiltonian.core_potentials import potentials_for

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize(
    ("element", "basis", "ecp"),
    [
        ("I", "def2-SVP", {"I": "def2-svp"}),
        ("Na", "lanl2dz", {"Na": "lanl2dz"}),
        ("F", "ccECP-cc-pVDZ", "ccecp"),
        ("Li", "bfd-vdz", "bfd"),
        ("Li", "def2-svp", {}),
    ],
)
def test_a_basis_gets_its_potential(element, basis, ecp):
    atoms = [(element, (0, 0, 0)), ("H", (0, 0, 1.6))]
    field = pyscf.gto.M(atom=atoms, basis=basis, ecp=ecp, verbose=0).RHF().run()
    electrons, orbitals = (6, 4) if element in ("F", "I") else (2, 2)  # Whole π shells.
    problem = fffcirq.molecule(atoms, basis=basis, active_space=(electrons, orbitals))
    assert energy(problem) == pytest.approx(field.CASCI(orbitals, electrons).run().e_tot, abs=1e-6)


@pytest.mark.parametrize("basis", ["aug-cc-pvdz-pp", "cc-pwcvdz-pp", "unc-def2-svp"])
def test_potentials_that_pyscf_keeps_elsewhere(basis):
    assert potentials_for(basis, ["Ag"])["Ag"][0] == 28


@pytest.mark.parametrize(("element", "basis"), [("H", "gth-szv"), ("I", "minao")])
def test_an_unknown_potential_is_refused(element, basis):
    with pytest.raises(ValueError, match="core potential"):
        fffcirq.molecule([(element, (0, 0, 0))], basis=basis)


def test_a_mean_field_that_lacks_its_potential():
    field = pyscf.gto.M(atom="Na 0 0 0; H 0 0 1.9", basis="lanl2dz", verbose=0).RHF().run()
    with pytest.warns(UserWarning, match="core of Na"):
        fffcirq.from_mean_field(field)
