import numpy as np
import pyscf.gto
import pytest
import truth

import fffcirq


@pytest.fixture(scope="session")
def exact_shots():
    """From a PySCF object and a CI matrix in its orbitals to a schedule and exact counts."""

    def shots(calculation, matrix, counts):
        schedule = fffcirq.compile_rdms(calculation, part="symmetric", proxy="hf")
        holder = truth.Molecule(None, np.eye(schedule.n_qubits // 2), None, 0, counts)
        holder.__dict__["_fci"] = 0, np.asarray(matrix)
        return schedule, truth.exact_counts(truth.distributions(schedule, holder.state))

    return shots


@pytest.fixture(scope="session")
def bent():
    """A mean field with no symmetry, which has room for a core and for empty orbitals."""
    atoms = "H 0 0 0; H 0 0.1 0.8; H 0.9 0 1.9; H 1.1 0.6 2.5"
    return pyscf.gto.M(atom=atoms, verbose=0).RHF().run(conv_tol=1e-13)
