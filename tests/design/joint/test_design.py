import numpy as np
import pytest
import truth

from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.selection import solve_proxy
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.mixture import build_mixture
from fffcirq.design.joint.objective import Objective


@pytest.mark.parametrize("electrons", [(2, 2), (2, 1), (3, 1)])
def test_joint_gradient_matches_finite_differences(h4, electrons):
    integrals, counts = resolve(h4.operator, electrons)
    mixture = build_mixture(integrals, counts, solve_proxy("cisd", integrals, counts), 0.01)
    objective = Objective(mixture, Constraints(4).target(h4.h, h4.g))
    bases = np.array([truth.haar(4, seed, real=True) for seed in range(11)])
    truth.assert_gradient(JointDesign(objective, bases, np.arange(1.0, 12)), 1e-4)
