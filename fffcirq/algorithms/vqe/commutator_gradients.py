"""Commutators as the gradients of a coupled-cluster ansatz: what they tell, and what they cost.

⟨[H, G]⟩ would be a parameter's gradient if its gate came last. The later gates make the two differ,
by a bias that grows fast with the state's angle u from the determinant. The surface is told of that
bias as an error that all such steps share, so where it matters only shifted states end a search.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.commutators import Commutators, check_commutator_size
from fffcirq.algorithms.vqe.excitations import Excitations, hamiltonian_of
from fffcirq.algorithms.vqe.prices import StepPrices
from fffcirq.algorithms.vqe.priors import ClusterPrior
from fffcirq.algorithms.vqe.probes import Outlook, distance
from fffcirq.algorithms.vqe.steps import CommutatorStep
from fffcirq.algorithms.vqe.surface import Energies, Surface
from fffcirq.plan.schedule.schedule import Schedule

# The energy that the bias leaves is below the first times u⁶ times the correlation energy, plus the
# second times u² times the distance from the minimum. Both are bounds over UCCSD for H4, H6, LiH,
# BeH2, HF and water, with bonds stretched up to 2.5 times.
_SHARED_BIAS = 0.01
_OWN_BIAS = 0.1
# A slope's ε²M over its squared curvature, until shots show it. The limit is 0.25.
_SLOPE_COST = 0.4
_SLOPE_SHIFT = 0.02  # In radians: the surface is given each slope as a difference this far a side.
_KNOWN_SLOPE_WEIGHT = 1e-2  # In the choice of the bases, for a slope that the prior already knows.


class CommutatorGradients:
    """Turns measured commutators into data for the surface, and forecasts their shots.

    All vectors are in the prior's coordinates.

    Raises:
        ValueError: If the commutators cannot be measured.
    """

    def __init__(
        self,
        ansatz: Ansatz,
        schedule: Schedule,
        prior: ClusterPrior,
        tolerance: float,
        prices: StepPrices | None,
    ) -> None:
        cluster = ansatz._inner.cluster
        counts = schedule._inner.counts
        check_commutator_size(schedule.n_qubits, counts)
        hamiltonian = hamiltonian_of(schedule)
        if cluster is None or cluster.circuit != ansatz.circuit:
            raise ValueError("commutators need the circuit of uccsd or puccd, as it was built")
        if schedule.rotation is not None or not hamiltonian.space.is_real_spin_free:
            raise ValueError("commutators need a real spin-free operator, and no merged rotation")
        self._prior = prior
        self._tolerance = tolerance
        self._level = schedule.predicted_energy
        self._inverse = np.linalg.inv(prior.metric)
        self._hessian = 2 * prior.gaps
        excitations = Excitations(hamiltonian, counts, cluster.orbitals)
        self.commutators = Commutators(
            schedule, excitations, cluster.generators, self._weights, prices
        )

    def _weights(self) -> np.ndarray:
        """Returns rows that weigh each slope as far as shots, and not the prior, must fix it."""
        size = len(self._hessian)
        prior = self._prior
        surface = Surface(prior, Energies.none(size), prior.scales)
        whiten = np.linalg.inv(scipy.linalg.sqrtm(self._hessian).real)
        before = whiten @ surface.odd_covariance(prior.classical, np.zeros((0, size))) @ whiten
        noise = _SLOPE_COST * self._hessian
        noise /= _least_shots(before, costs=noise, bias=0 * noise, goal=self._tolerance / 2)
        gains = before @ np.linalg.inv(before + noise)
        return np.vstack([gains, _KNOWN_SLOPE_WEIGHT**0.5 * np.eye(size)]) @ whiten @ self._inverse

    def _bias_covariance(self, energy: float) -> np.ndarray:
        """Returns the covariance of a bias in the slopes that leaves this energy, on average."""
        return 2 * energy * self._hessian / len(self._hessian)

    def _biases(self, centre: np.ndarray, away: float, is_noisy: bool) -> tuple[float, float]:
        """Returns the energy left by the bias that all steps share, and by a step's own."""
        squared_angle = float(centre @ centre)
        share = _SHARED_BIAS * squared_angle**3
        if is_noisy:
            share += 1  # A device's noise may cost the whole correlation energy.
        return share * self._prior.correlation, _OWN_BIAS * squared_angle * away

    def as_energies(self, steps: Sequence[CommutatorStep]) -> Energies:
        """Returns the steps' energies, and each slope as two energies whose sum is unknown."""
        size = len(self._hessian)
        parts = []
        shared = []
        shifts = _SLOPE_SHIFT * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        unknown = scipy.linalg.block_diag(0, np.tile(np.eye(size), (2, 2)))
        mapping = scipy.linalg.block_diag(1, shifts[1:] @ self._inverse)
        for step in steps:
            centre = step.plan.centre @ self._prior.metric
            common, own = self._biases(centre, step.plan.distance, step.is_noisy)
            measured = step.saved()
            values = mapping @ measured.values + self._level * unknown.diagonal()
            covariance = mapping @ measured.covariance @ mapping.T + unknown
            covariance += shifts @ self._bias_covariance(own) @ shifts.T
            parts.append(Energies(centre + shifts, values, covariance))
            shared.append(common**0.5 * shifts)
        found = Energies.joined(parts)
        rows = np.vstack(shared)
        shared_covariance = rows @ self._bias_covariance(1.0) @ rows.T
        return found._replace(covariance=found.covariance + shared_covariance)

    def _costs(self, steps: Sequence[CommutatorStep]) -> np.ndarray:
        """Returns the slopes' covariance times the shots: as last measured, or else as expected."""
        if not steps:
            return _SLOPE_COST * self._hessian @ self._hessian
        last = steps[-1]
        return self._inverse @ last.slope_covariance @ self._inverse * last.plan.shots[0]

    def shots_for(self, goal: float, steps: Sequence[CommutatorStep], outlook: Outlook) -> float:
        """Returns the shots that reach a distance of `goal`; infinity if the bias is in the way."""
        is_noisy = any(step.is_noisy for step in steps)
        bias = sum(self._biases(outlook.centre, outlook.distance, is_noisy))
        if 4 * bias > goal:
            return np.inf
        whiten = outlook.whitening(goal)
        return _least_shots(
            before=whiten @ outlook.covariance @ whiten.T,
            costs=whiten @ self._costs(steps) @ whiten.T,
            bias=whiten @ self._bias_covariance(bias) @ whiten.T,
            goal=goal,
        )


def _least_shots(before: np.ndarray, costs: np.ndarray, bias: np.ndarray, goal: float) -> float:
    """Returns the shots with which a gradient's covariance falls to a distance of `goal`.

    It is `before` now, and M shots measure the gradient with the covariance bias + costs/M.
    """

    def excess(log_shots: float) -> float:
        after = before - before @ np.linalg.solve(before + bias + costs / np.exp(log_shots), before)
        return distance(np.zeros(len(after)), after) - goal

    if excess(0.0) <= 0:
        return 1.0
    if excess(40.0) >= 0:
        return np.inf
    return float(np.exp(scipy.optimize.brentq(excess, 0.0, 40.0, xtol=1e-3)))
