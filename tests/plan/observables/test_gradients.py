import numpy as np
import pyscf.gto
import pytest
import scipy.linalg

import fffcirq


@pytest.mark.parametrize("fitted", [False, True])
def test_the_gradient_is_the_slope_of_pyscfs_energy(exact_shots, fitted):
    field = pyscf.gto.M(atom="Li 0 0 0; H 0.2 0.3 1.4", verbose=0).RHF()
    cas = (field.density_fit("weigend") if fitted else field).run().CASSCF(2, 2)
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(2, 2))
    matrix /= np.linalg.norm(matrix)
    gradient = fffcirq.estimate_orbital_gradient(*exact_shots(cas, matrix, (1, 1)), cas)
    assert gradient.values.shape == (6, 3)

    def energy(generator):
        orbitals = cas.mo_coeff @ scipy.linalg.expm(generator - generator.T)
        h, constant = cas.get_h1eff(orbitals)
        return constant + cas.fcisolver.energy(h, cas.get_h2eff(orbitals), matrix, 2, 2)

    for p, q in (1, 0), (0, 2), (2, 1), (5, 0), (5, 1), (3, 2):
        step = 1e-4 * np.outer(np.eye(6)[p], np.eye(6)[q])
        slope = (energy(step) - energy(-step)) / 2e-4
        assert gradient.values[p, q] == pytest.approx(slope, abs=1e-6)
    assert len(fffcirq.orbital_gradient_operators(cas)) == 18


def test_a_determinant_is_stationary_in_its_own_orbitals(bent, exact_shots):
    shots = exact_shots(bent, np.diag([1.0, 0, 0, 0, 0, 0]), (2, 2))
    assert abs(fffcirq.estimate_orbital_gradient(*shots, bent).values).max() < 1e-5
    with pytest.raises(ValueError, match="4 qubits"):
        fffcirq.estimate_orbital_gradient(*shots, bent.CASCI(2, 2))
    with pytest.raises(ValueError, match="restricted"):
        fffcirq.estimate_orbital_gradient(*shots, bent.to_uhf())
