import openfermion
import openfermionpyscf
import pytest
from input_files import energy

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import as_problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize(
    ("geometry", "recorded"),
    [("H 0 0 0; H 0 0 0.7414", 0), ([("H", (0, 0, 0)), ("H", (0, 0, 0.7414))], 4)],
)
def test_a_count_that_contradicts_the_atoms(h2, tmp_path, geometry, recorded):
    data = openfermion.MolecularData(geometry, "sto-3g", 1, filename=str(tmp_path / "h2"))
    data = openfermionpyscf.run_pyscf(data)
    data.n_electrons = recorded
    data.save()
    for load, source in (as_problem, data), (fffcirq.read_hamiltonian, tmp_path / "h2.hdf5"):
        with pytest.raises(ValueError, match=f"records {recorded} electrons.*make 2"):
            load(source)
        assert energy(load(source, 2)) == pytest.approx(h2.energy)


def test_a_basis_whose_potential_was_left_out(tmp_path):
    geometry = [("Na", (0, 0, 0)), ("H", (0, 0, 1.9))]
    data = openfermion.MolecularData(geometry, "lanl2dz", 1, filename=str(tmp_path / "nah"))
    data = openfermionpyscf.run_pyscf(data)
    for load, source in (as_problem, data), (fffcirq.read_hamiltonian, tmp_path / "nah.hdf5"):
        with pytest.warns(UserWarning, match="for Na.*core potential"):
            load(source)


def test_orbitals_that_did_not_converge(tmp_path):
    geometry = [("H", (0, 0, 0)), ("F", (0, 0, 3))]
    data = openfermion.MolecularData(geometry, "sto-3g", 1, filename=str(tmp_path / "hf"))
    with pytest.warns(UserWarning, match="has not converged"):
        as_problem(openfermionpyscf.run_pyscf(data))
