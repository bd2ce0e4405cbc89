import numpy as np
import pyscf.ci
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements


@pytest.mark.parametrize("spin", [0, 1, 2])
def test_proxy_energies_are_pyscfs_in_any_orbitals(spin):
    case = truth.chain(4 + spin % 2, spin=spin)
    u = truth.haar(len(case.h), 0, real=True)
    g = np.einsum("pqrs,pa,qb,rc,sd->abcd", case.g, u, u, u, u, optimize=True)
    problem = fffcirq.from_spatial_integrals(u.T @ case.h @ u, g, case.constant)
    expected = {
        "hf": case.mean_field.e_tot,
        "cisd": pyscf.ci.CISD(case.mean_field).run(conv_tol=1e-11).e_tot,
        "fci": case.energy,
    }
    for proxy, energy in expected.items():
        schedule = compile_measurements(problem, case.counts, proxy=proxy)
        assert schedule.predicted_energy == pytest.approx(energy, abs=1e-6)


def test_cisd_in_complex_orbitals_is_pyscfs(h4):
    operator = truth.rotated(h4.operator, np.kron(truth.haar(4, 3), np.eye(2)))
    expected = pyscf.ci.CISD(h4.mean_field).run(conv_tol=1e-11).e_tot
    assert compile_measurements(operator, 4).predicted_energy == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", truth.KINDS)
def test_fci_is_the_ground_state(kind):
    operator = truth.random_operator(kind, 6, 7)
    schedule = compile_measurements(operator, 3, proxy="fci")
    expected = truth.ground_state(operator, schedule.n_electrons)[0]
    assert schedule.predicted_energy == pytest.approx(expected, abs=1e-6)
