"""A state given as a CI matrix yields the cluster that its amplitudes would."""

import numpy as np
import pytest
import truth

from fffcirq.hamiltonian.problem import resolve
from fffcirq.optimization.large.cluster import Cluster, cluster_for
from fffcirq.proxies.ci_matrix import CiProxy
from fffcirq.proxies.selection import ProxyState
from fffcirq.proxies.solvers import solve_cisd


@pytest.mark.parametrize("counts", [(2, 2), (3, 2), (1, 3), (2, 0)])
def test_a_ci_matrix_with_any_phase_gives_back_its_amplitudes(counts):
    integrals, counts = resolve(truth.chain(5, spin=1).operator, counts)
    state = solve_cisd(integrals, counts)
    ((sector, matrix),) = state.as_ci_matrix().parts
    given = ProxyState("state", CiProxy(state.space, ((sector, np.exp(2j) * matrix),)))
    found, expected = cluster_for(given, integrals, counts), Cluster.from_cisd(state)
    assert abs(expected.doubles.dual).max() > 0.01
    np.testing.assert_allclose(found.doubles.dual, expected.doubles.dual, atol=1e-8)
    np.testing.assert_allclose(found.copies, expected.copies, atol=1e-8)
