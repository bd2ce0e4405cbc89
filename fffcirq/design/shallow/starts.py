"""Networks for the search to start from."""

import numpy as np
import scipy

from fffcirq.chemistry.algebra.rotations import Rotation, rotate
from fffcirq.chemistry.algebra.sparse_networks import by_columns, sparse_network, sparse_order
from fffcirq.design.shallow.pruning import GateCounter

_SPREAD = 0.7  # Radians. Less starts nearer the identity, and conditions the solve worse.


def brickworks(
    n: int, count: GateCounter, number: int, rng: np.random.Generator
) -> list[list[Rotation]]:
    """Draws random networks of as many alternating layers as `count` allows.

    Half of them start with a layer of each parity.
    """

    def brickwork(depth: int, parity: int) -> list[Rotation]:
        positions = [p for layer in range(depth) for p in range((layer + parity) % 2, n - 1, 2)]
        return [Rotation(p, rng.normal(0, _SPREAD), 0.0) for p in positions]

    def fitting(parity: int) -> list[Rotation]:
        networks = (brickwork(depth, parity) for depth in range(n, -1, -1))
        return next(x for x in networks if np.isfinite(count(rotate(np.eye(n), x).T)))

    return [fitting(k % 2) for k in range(number)]


def network_of_basis(basis: np.ndarray) -> list[Rotation]:
    """Returns a short network for a basis.

    If no order of its orbitals gives a shorter one, it takes the order nearest the identity, whose
    angles are small.
    """
    count, order = sparse_order(basis)
    nearest = scipy.optimize.linear_sum_assignment(basis**2, maximize=True)[1]
    ordered = basis[:, order if count < len(by_columns(basis[:, nearest])) else nearest]
    return sparse_network(ordered) or by_columns(ordered)
