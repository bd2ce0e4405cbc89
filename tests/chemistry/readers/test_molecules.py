import os

import openfermion
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import truth

import fffcirq


def energy(problem):
    state = truth.ground_state(problem.operator, problem.n_electrons)[1]
    return fffcirq.compile_measurements(problem).exact_energy(state)


def test_an_active_space_is_pyscfs_and_leaves_no_file():
    before = os.listdir(openfermion.config.DATA_DIRECTORY)
    expected = pyscf.mcscf.CASCI(truth.paper_molecule("H2O").mean_field, 4, 4).run().e_tot
    assert energy(fffcirq.molecule("h2o", active_space=(4, 4))) == pytest.approx(expected, abs=1e-6)
    assert os.listdir(openfermion.config.DATA_DIRECTORY) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"basis": "nonsense"}, "no basis"),
        ({"basis": "../basis.py"}, "name of a PySCF basis"),
        ({"spin": 1}, "cannot have spin"),
        ({"charge": 4}, "0 up electrons"),
        ({"active_space": (3, 2)}, "does not fit"),
        ({"basis": "cc-pv5z"}, "past the limit"),
    ],
)
def test_bad_molecules_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        fffcirq.molecule("H4", **options)
