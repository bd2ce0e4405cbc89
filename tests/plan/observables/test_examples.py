import runpy
from pathlib import Path

import chance
import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.mark.slow
def test_sampled_matrices_drive_casscf():
    found = runpy.run_path(str(EXAMPLES / "casscf.py"))
    exact, error = found["exact"].e_tot, found["solver"].result.std_error
    assert abs(found["in_these_orbitals"] - exact) < 2e-4  # It is about 6e-6, with any seed.
    chance.assert_agrees(found["cas"].e_tot, exact, error, bias=2e-4, sees=3e-3)


@pytest.mark.slow
def test_sampled_forces_relax_a_bond():
    """The last step leaves the error of its force, and a little of the step before."""
    found = runpy.run_path(str(EXAMPLES / "relax_bond.py"))
    chance.assert_agrees(found["slope"], 0, found["force"].std_errors, bias=4e-4, sees=2.5e-3)
