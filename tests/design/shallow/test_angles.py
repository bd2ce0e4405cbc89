import numpy as np
import truth

from fffcirq.chemistry.algebra.rotations import Rotation
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.selection import solve_proxy
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.mixture import build_mixture
from fffcirq.design.joint.objective import Objective
from fffcirq.design.shallow.angles import GateDesign, Networks
from fffcirq.design.shallow.noise import with_excitations


def test_gradient_matches_finite_differences(h4):
    integrals, counts = resolve(h4.operator, (2, 1))
    mixture = build_mixture(integrals, counts, solve_proxy("cisd", integrals, counts), None)
    objective = Objective(with_excitations(mixture, 0.05), Constraints(4).target(h4.h, h4.g))
    rng, positions = np.random.default_rng(0), (0, 2, 1, 0, 2, 1)
    lists = [[Rotation(p, rng.normal(), 0.0) for p in positions[: 3 + k % 4]] for k in range(20)]
    gates = np.array([len(network) for network in lists], float)
    point = GateDesign(objective, Networks.of(lists, 4), np.arange(1.0, 21), gates, 0.1)
    truth.assert_gradient(point, 1e-4)
