"""A joint design whose bases are given networks, as a function of their gates' angles.

Gates G_1 to G_L measure the basis U = G_1ᵀ ... G_Lᵀ. Turning gate g by δ gives U(1 + δK), where
K = b aᵀ - a bᵀ, and a and b are the rows of G_{g+1}ᵀ ... G_Lᵀ that the gate acts on.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from fffcirq.chemistry.algebra.rotations import Rotation
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.objective import Objective

# Curvature that is added to each angle. More steadies the steps where two gates do nearly the same,
# and hides that one of them could go.
_GATE_DAMPING = 0.3


class LenientObjective(Objective):
    """An objective for bases that span only some operators, which may suit a sparse one."""

    # What the bases cannot measure gets a very high cost. Larger survives more round-off, and
    # leaves more of the operator to refinement.
    slack = 1e-7


@dataclasses.dataclass(frozen=True)
class Networks:
    """One real network for each basis. Every array has shape (bases, n(n-1)/2).

    Attributes:
        positions: The first of the two orbitals that each gate acts on.
        present: Which gates exist.
        angles: Zero where there is no gate.
    """

    positions: np.ndarray
    present: np.ndarray
    angles: np.ndarray

    @classmethod
    def of(cls, networks: Sequence[Sequence[Rotation]], n: int) -> Networks:
        """Tabulates lists of rotations among `n` orbitals."""
        table = np.zeros((3, len(networks), n * (n - 1) // 2))
        for k, network in enumerate(networks):
            for g, (position, angle, phase) in enumerate(network):
                table[:, k, g] = position, True, angle * np.cos(phase)  # A phase is 0 or ±π.
        return cls(table[0].astype(int), table[1].astype(bool), table[2])

    def rotations(self, k: int) -> list[Rotation]:
        """Returns network k as a list of rotations."""
        positions = self.positions[k, self.present[k]].tolist()
        angles = self.angles[k, self.present[k]].tolist()
        pairs = zip(positions, angles, strict=True)
        return [Rotation(position, angle, 0.0) for position, angle in pairs]

    def bases(self, n: int) -> tuple[np.ndarray, np.ndarray]:
        """Returns the bases, shape (bases, n, n), and each gate's K above its diagonal."""
        count, length = self.angles.shape
        product = np.tile(np.eye(n), (count, 1, 1))
        every = np.arange(count)
        generators = np.zeros((count, length, length))
        p, q = np.triu_indices(n, 1)
        for gate in reversed(range(length)):
            rows = self.positions[:, gate]
            angles = self.angles[:, gate, None]
            a = product[every, rows]
            b = product[every, rows + 1]
            generators[:, gate] = b[:, p] * a[:, q] - a[:, p] * b[:, q]
            product[every, rows] = np.cos(angles) * a - np.sin(angles) * b
            product[every, rows + 1] = np.sin(angles) * a + np.cos(angles) * b
        return product, generators * self.present[:, :, None]


def _moved(design: JointDesign, bases: np.ndarray, fractions: np.ndarray) -> JointDesign:
    """Moves a design to nearby bases and fractions, in a way that reuses its solve.

    The inverse Cayley transform turns the change of bases into a step.
    """
    turns = design.bases.swapaxes(1, 2) @ bases
    identity = np.eye(bases.shape[1])
    angles = 2 * np.linalg.solve(turns + identity, turns - identity)[:, *design.objective.angles]
    return design.moved(np.column_stack([angles, np.log(fractions / design.fractions)]).ravel())


class GateDesign:
    """Networks and fractions, evaluated. A step has each network's angles, then its log m.

    Attributes:
        gates: The Givens rotations of each setting's circuit, with both spins and any swaps.
        price: What one more gate a shot adds to `value`.
        mean_gates: `gates`, averaged over the shots.
        value: The logarithm of the cost, plus the price of the gates.
    """

    def __init__(
        self,
        objective: Objective,
        networks: Networks,
        fractions: np.ndarray,
        gates: np.ndarray,
        price: float,
        nearby: JointDesign | None = None,
    ) -> None:
        self.networks = networks
        self.gates = gates
        self.price = price
        bases, generators = networks.bases(objective.n)
        if nearby is None:
            design = JointDesign(objective, bases, fractions)
        else:
            design = _moved(nearby, bases, fractions)
        self.design = design
        self._jacobian = np.pad(generators, ((0, 0), (0, 1), (0, 1)))
        self._jacobian[:, -1, -1] = 1
        self.mean_gates = float(design.fractions @ gates)
        self.value = design.value + price * self.mean_gates
        gradient = (self._jacobian @ design.gradient.reshape(len(bases), -1, 1))[:, :, 0]
        if not objective.holds_fractions:
            gradient[:, -1] += price * design.fractions * (gates - self.mean_gates)
        self.gradient = gradient.ravel()

    def moved(self, step: np.ndarray) -> GateDesign:
        """Returns the design after a step in its gates' angles and log fractions."""
        design = self.design
        networks = self.networks
        step = step.reshape(len(self.gates), -1)
        turned = dataclasses.replace(
            networks, angles=networks.angles + step[:, :-1] * networks.present
        )
        fractions = design.fractions * np.exp(step[:, -1])
        return GateDesign(design.objective, turned, fractions, self.gates, self.price, design)

    def inverse_curvature(self, checkpoint: Callable[[], None]) -> np.ndarray:
        """Returns each network's block of the inverse Hessian, in its gates' angles and log m."""
        jacobian = self._jacobian
        m = self.design.fractions[:, None, None]
        pulled = np.linalg.solve(self.design.inverse_curvature(checkpoint), jacobian.swapaxes(1, 2))
        damping = _GATE_DAMPING * (m + 0.1 / len(m)) * np.eye(jacobian.shape[1])
        return np.linalg.inv(jacobian @ pulled + damping)
