"""A state given as a CI matrix yields the cluster that its amplitudes would."""

import numpy as np
import pytest
import truth
from pyscf import cc

from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.ci_matrix import CiProxy
from fffcirq.chemistry.proxies.coupled_cluster import given_state
from fffcirq.chemistry.proxies.selection import ProxyState
from fffcirq.chemistry.proxies.solvers import solve_cisd, solve_hf
from fffcirq.design.large.cluster import ClusterState, cluster_for


@pytest.mark.parametrize(
    ("kind", "counts"),
    [(None, x) for x in [(2, 2), (3, 2), (1, 3), (2, 0)]]
    + [("complex", (2, 2)), ("unrestricted", (3, 2)), ("general", 4)],
)
def test_a_ci_matrix_with_any_phase_gives_back_its_amplitudes(kind, counts):
    operator = truth.chain(5, spin=1).operator
    operator = operator + 0.01 * truth.random_operator(kind, 10, 0) if kind else operator
    integrals, counts = resolve(operator, counts)
    state = solve_cisd(integrals, counts)
    ((sector, matrix),) = state.as_ci_matrix().parts
    given = ProxyState("state", CiProxy(state.space, ((sector, np.exp(2j) * matrix),)))
    found, expected = (
        cluster_for(given, integrals, solve_hf(integrals, counts)),
        ClusterState.from_cisd(state),
    )
    assert abs(expected.doubles.dual).max() > 0.01
    np.testing.assert_allclose(found.doubles.dual, expected.doubles.dual, atol=1e-8)
    np.testing.assert_allclose(found.copies, expected.copies, atol=1e-8)


def test_the_paired_cluster_keeps_the_doubles_of_puccd(h4):
    amplitudes = cc.CCSD(h4.mean_field).run().t2
    integrals, counts = resolve(h4.operator, 4)
    state = given_state((np.zeros((2, 2)), amplitudes), integrals.space, counts, lambda: integrals)
    expected = np.einsum("iiaa,ij,ab->iajb", amplitudes, np.eye(2), np.eye(2))
    np.testing.assert_allclose(
        ClusterState.from_cisd(state).paired().doubles.t, expected, atol=1e-12
    )
