import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.slow
def test_sampled_matrices_drive_casscf():
    found = runpy.run_path(str(EXAMPLES / "casscf.py"))
    for energy in found["cas"].e_tot, found["in_these_orbitals"]:
        assert abs(energy - found["exact"].e_tot) < 1.6e-3


@pytest.mark.slow
def test_sampled_forces_relax_a_bond():
    assert abs(runpy.run_path(str(EXAMPLES / "relax_bond.py"))["slope"]) < 1e-3
