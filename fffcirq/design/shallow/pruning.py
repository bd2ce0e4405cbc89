"""Taking out the gates that do least for the cost.

With C the inverse curvature, turning gate g back by its angle θ, while its network's other angles
follow, raises the logarithm of the cost by about θ²/2C_gg.
"""

from collections.abc import Callable

import numpy as np

from fffcirq.chemistry.algebra.rotations import Rotation, rotate
from fffcirq.chemistry.algebra.sparse_networks import sparse_network, sparse_order
from fffcirq.design.shallow.angles import GateDesign, Networks

GateCounter = Callable[[np.ndarray], float]
"""Gives the gates of a basis's circuit; infinity if no circuit is within the depth."""

_LARGEST_TURN = 0.5  # Radians. Larger trusts the curvature further from where it was found.
# The most by which a batch of cuts, and then a single cut, may multiply the cost before the search
# has recovered. Larger takes fewer rounds, and ends at worse designs.
_BATCH_RISE = 2.0
_SINGLE_RISE = 30.0
_SINGLE_TRIES = 3  # For each network. More may find one last cut, after longer.


def _shortened(network: list[Rotation], n: int) -> list[Rotation]:
    """Returns the network without the gates that a cut has left with nothing to do."""
    basis = rotate(np.eye(n), network).T
    count, order = sparse_order(basis)
    if count >= len(network):
        return network
    shorter = sparse_network(basis[:, order])
    return network if shorter is None or len(shorter) >= len(network) else shorter


def _without(point: GateDesign, curvature: np.ndarray, k: int, gate: int) -> list[Rotation]:
    """Returns network k without one gate, with its other angles adjusted to make up for it."""
    positions = point.networks.positions[k]
    present = point.networks.present[k].copy()
    angles = point.networks.angles[k].copy()
    turn = (angles[gate] + np.pi / 2) % np.pi - np.pi / 2
    response = curvature[k, :-1, gate] * turn / curvature[k, gate, gate]
    angles -= np.clip(response, -_LARGEST_TURN, _LARGEST_TURN)
    present[gate] = False
    network = Networks(positions[None], present[None], angles[None]).rotations(0)
    return _shortened(network, point.design.objective.n)


def pruned(
    point: GateDesign, curvature: np.ndarray, count: GateCounter, wanted: float
) -> GateDesign | None:
    """Removes up to about `wanted` gates a shot from a design; returns None if no gate can go.

    At most half of the networks lose a gate at once, since each leans on the others to make up.
    """
    networks = point.networks
    m = point.design.fractions
    n = point.design.objective.n
    turns = (networks.angles + np.pi / 2) % np.pi - np.pi / 2
    harms = turns**2 / np.einsum("kgg->kg", curvature)[:, :-1] / m[:, None]
    harms[~networks.present] = np.inf
    cuts: dict[tuple[int, int], tuple[list[Rotation], float]] = {}

    def cut(k: int, gate: int) -> tuple[list[Rotation], float]:
        """Returns network k without a gate, and the gates of its circuit then."""
        if (k, gate) not in cuts:
            network = _without(point, curvature, k, gate)
            cuts[k, gate] = network, count(rotate(np.eye(n), network).T)
        return cuts[k, gate]

    def tried(batch: list[tuple[int, int]], rise: float) -> GateDesign | None:
        """Returns the design after these cuts, unless they multiply the cost by `rise` or more."""
        lists = [networks.rotations(k) for k in range(len(m))]
        gates = point.gates.copy()
        for k, gate in batch:
            lists[k], gates[k] = cut(k, gate)
        if not np.isfinite(gates).all():
            return None
        trial = GateDesign(point.design.objective, Networks.of(lists, n), m, gates, point.price)
        return trial if trial.design.cost < rise * point.design.cost else None

    batch = []
    saved = 0.0
    for k in harms.min(1).argsort()[: (len(m) + 1) // 2].tolist():
        gate = int(harms[k].argmin())
        if saved < wanted and np.isfinite(harms[k, gate]) and np.isfinite(cut(k, gate)[1]):
            batch.append((k, gate))
            saved += m[k] * (point.gates[k] - cut(k, gate)[1])
    while len(batch) > 1:
        if trial := tried(batch, _BATCH_RISE):
            return trial
        batch = batch[: len(batch) // 2]
    for index in harms.argsort(None)[: min(_SINGLE_TRIES * len(m), networks.present.sum())]:
        if trial := tried([divmod(int(index), harms.shape[1])], _SINGLE_RISE):
            return trial
    return None
