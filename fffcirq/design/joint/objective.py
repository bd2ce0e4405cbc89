"""The fixed ingredients of the joint problem, and the work that is done basis by basis."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from fffcirq._support.descent import cayley
from fffcirq._support.error_model import COMPILED_SHARE, PSEUDOCOUNT
from fffcirq.design.dense_solve import Mapper, inverses
from fffcirq.design.joint.constraints import BasisProducts, Constraints
from fffcirq.design.joint.features import Features
from fffcirq.design.joint.mixture import Mixture, Outcomes

# Features that the electron counts fix have no variance; this keeps their coefficients finite.
FEATURE_RIDGE = 1e-7

_CHUNK_AMPLITUDES = 60_000  # More saves interpreter time, until the cache overflows.


def resized_shots(shots: float, needed: float) -> float:
    """Returns the size of run to plan for next, if a plan for `shots` was found to take `needed`.

    The pseudocount's part falls as the run grows, so the full step would overshoot.
    """
    return shots ** (1 / 3) * needed ** (2 / 3)


class View(NamedTuple):
    """The mixture in some bases: its outcomes, and its features' means, Σ and Σ⁻¹."""

    frame: BasisProducts
    outcomes: Outcomes
    means: np.ndarray
    covariances: np.ndarray
    inverses: np.ndarray


class Objective:
    """What stays fixed during the search. `mapper` spreads work over threads.

    With `shots`, each variance includes the pseudocount that a run of that size plans for. A
    `target` with several rows stands for as many operators, whose costs are added. With the
    orbitals' `irreps` it lists only the symmetric integrals, and each basis stands for its orbit.
    If it `holds_fractions`, only the bases move.
    """

    slack = 0.0  # What `DenseSolve` adds to the diagonal of its system.

    def __init__(
        self,
        mixture: Mixture,
        target: np.ndarray,
        mapper: Mapper = map,
        shots: float | None = None,
        *,
        irreps: np.ndarray | None = None,
        holds_fractions: bool = False,
    ) -> None:
        self.mixture = mixture
        self.target = target
        self.mapper = mapper
        self.shots = shots
        self.n = len(mixture.orbitals)
        self.features = Features(self.n, mixture.sector.counts)
        self.constraints = Constraints(self.n, irreps)
        self.holds_fractions = holds_fractions
        self.angles = np.triu_indices(self.n, 1)
        self._symmetric = mixture.is_symmetric

    def for_run(self, shots: float | None) -> Objective:
        """Returns the same objective, with the pseudocount of a run of this size."""
        resized = copy.copy(self)
        resized.shots = shots
        return resized

    def chunks(self, bases: np.ndarray) -> list[np.ndarray]:
        """Splits the bases into groups whose CI matrices fit in a cache."""
        count = math.ceil(len(bases) * self.mixture.diagonal.size / _CHUNK_AMPLITUDES)
        return np.array_split(bases, min(count, len(bases)))

    def turn(self, bases: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Rotates each basis by its row of angles."""
        generator = np.zeros_like(bases)
        generator[:, *self.angles] = angles
        return bases @ cayley(generator - generator.swapaxes(1, 2))

    def view(self, bases: np.ndarray) -> View:
        """Computes the mixture's outcome distributions and feature statistics in these bases."""
        outcomes = Outcomes(self.mixture, bases, self._symmetric)
        means, covariances = self.features.statistics(outcomes.probabilities)
        covariances += FEATURE_RIDGE * np.eye(means.shape[1])
        if self.shots:
            covariances += self.features.unseen(means) * COMPILED_SHARE / self.shots
        frame = self.constraints.frame(bases)
        return View(frame, outcomes, means, covariances, inverses(covariances))

    def respond(self, view: View, dual: np.ndarray) -> tuple[np.ndarray, ...]:
        """Returns each basis's x, its variance and its gradient in the angles.

        They are for m = 1 and a fixed y.
        """
        pull = self.constraints.transposed(view.frame, dual)
        x = (view.inverses @ pull[:, :, None])[:, :, 0]
        deviations = self.features.values(x)
        deviations -= np.sum(view.means * x, axis=1)[:, None, None]
        squares = deviations**2
        if self.shots:  # The pseudocount moves with the mean.
            shifts = np.sum((self.features.uniform[0] - view.means) * x, axis=1)[:, None, None]
            weight = COMPILED_SHARE * PSEUDOCOUNT * self.features.excitation_scale**2 / self.shots
            squares -= 2 * weight * shifts * deviations
        slope = view.outcomes.slope(squares) - 2 * self.constraints.slope(view.frame, x, dual)
        return x, np.sum(pull * x, axis=1), (slope - slope.swapaxes(1, 2))[:, *self.angles]
