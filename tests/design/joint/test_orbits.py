import numpy as np
import pytest
import truth

from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies import qubit_states
from fffcirq.chemistry.proxies.selection import ProxyState, solve_proxy
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.mixture import build_mixture
from fffcirq.design.joint.objective import Objective
from fffcirq.design.joint.orbits import distinct_orbits, expanded, reduced, shared_symmetry


@pytest.mark.parametrize("electrons", [(2, 2), (2, 1)])
def test_one_basis_of_each_orbit_has_the_cost_of_all(h4, electrons):
    scrambled = np.kron(truth.haar(4, 0, real=True), np.eye(2))
    integrals, counts = resolve(truth.rotated(h4.operator, scrambled), electrons)
    proxy = solve_proxy("cisd", integrals, counts)
    symmetry = shared_symmetry(integrals, counts, proxy)
    mixture = build_mixture(integrals, counts, proxy, 0.01)
    whole = Objective(mixture, Constraints(4).target_of(integrals), shots=1e4)
    bases = np.array([truth.haar(4, seed, real=True) for seed in range(8)])
    design = JointDesign(whole, bases, np.arange(1.0, 9))

    one_of_each = reduced(design, integrals, symmetry, list(range(7)))
    every = expanded(one_of_each, whole, symmetry)
    assert len(every.bases) == 14
    assert one_of_each.cost == pytest.approx(every.cost, rel=1e-3)
    assert distinct_orbits(symmetry, every.bases) == list(range(0, 14, 2))
    truth.assert_gradient(one_of_each, 1e-4)


def test_a_proxy_that_breaks_the_symmetry_has_none(h4):
    integrals, counts = resolve(h4.operator, h4.counts)

    def order(vector):
        state = qubit_states.from_vector(vector, integrals.space, "interleaved")
        return shared_symmetry(integrals, counts, ProxyState("state", state)).order

    broken = h4.state + 0.1 * truth.random_sector_state(8, h4.counts, 0)
    assert (order(h4.state), order(broken / np.linalg.norm(broken))) == (2, 1)
