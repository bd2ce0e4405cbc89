"""New coefficients for the same operator in the same bases, for what is known of the state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.fragments.fragment import Fragment
from fffcirq.optimization.error_model import OUTLIER, Pseudocount, shots_in_rounds
from fffcirq.optimization.joint.constraints import Constraints
from fffcirq.optimization.joint.features import Features, as_coefficients, as_fragment
from fffcirq.optimization.joint.learning import Prior, StateModel
from fffcirq.optimization.joint.objective import RIDGE, inverses, normal_matrix
from fffcirq.optimization.shares import Share, optimal_fractions
from fffcirq.proxies.ci_matrix import Sector

_REMEMBERED = 12  # Sets of fragments: enough that an estimate finds those of its own run.
_EXACT = 1e-11  # Of the largest integral: how closely new coefficients must give the old operator.
_DAMPING = 1e-13  # Lets bases that span only part of all integrals be solved too.
# Counted shots outweigh the model once a basis has this many for each feature. The smallest is for
# states that the model cannot describe, and the best-supported one is used.
_MODEL_WORTH = 2.0, 8.0, 32.0, 128.0, 512.0, 4096.0


class Statistics(NamedTuple):
    """The features' means (bases, F) and covariances (bases, F, F) in some state."""

    means: np.ndarray
    covariances: np.ndarray


class Prediction(NamedTuple):
    """What is expected of each setting: the variance of one shot, and its pseudocount's g."""

    variances: np.ndarray
    unseen: np.ndarray

    def fractions(self, shots: float) -> np.ndarray:
        """The best shares of a run of this size."""
        return optimal_fractions(self.variances + OUTLIER * self.unseen / shots)

    def costs(self, fractions: np.ndarray) -> tuple[float, float]:
        """Σ s²/m and Σ g/m."""
        return float(np.sum(self.variances / fractions)), float(np.sum(self.unseen / fractions))

    def shots(self, fractions: np.ndarray, precision: float) -> float:
        """The size of a run with these shares to a precision."""
        return shots_in_rounds(*self.costs(fractions), precision)


class Refitter:
    """The exact estimators that a joint schedule's bases allow.

    Attributes:
        model: The state's model in these bases.
        own: The schedule's own coefficients, shape (bases, F).
    """

    def __init__(self, shares: Sequence[Share], counts: tuple[int, ...], prior: Prior) -> None:
        self._space = shares[0].fragment.space
        self._bases = np.array([share.fragment.orbitals for share in shares])
        self._constraints = Constraints(self._space.size)
        self._frame = self._constraints.frame(self._bases)
        self.features = Features(self._space.size, counts)
        self.model = StateModel(prior, Sector(self._space, counts), self._bases)
        self.own = np.array([as_coefficients(share.fragment) for share in shares])
        self._built: dict[bytes, list[Fragment]] = {}
        self._target = self._integrals(self.own)

    def _integrals(self, coefficients: np.ndarray) -> np.ndarray:
        return self._constraints.integrals(self._frame, coefficients).sum(0)

    def is_exact(self, coefficients: np.ndarray, slack: float = 1.0) -> bool:
        """Whether the coefficients measure the same operator as the schedule's own."""
        missed = abs(self._target - self._integrals(coefficients)).max()
        return bool(missed <= slack * _EXACT * abs(self._target).max())

    def fragments(self, coefficients: np.ndarray) -> list[Fragment]:
        """What each setting measures with these coefficients."""
        key = coefficients.astype(float).tobytes()
        found = self._built.pop(key, None)
        if found is None:
            pairs = zip(self._bases, coefficients, strict=True)
            found = [as_fragment(self._space, basis, row) for basis, row in pairs]
        self._built = dict([*self._built.items(), (key, found)][-_REMEMBERED:])
        return found

    def pseudocounts(self, coefficients: np.ndarray) -> list[Pseudocount]:
        """Each setting's pseudocount with these coefficients."""
        (means, covariance), scale = self.features.uniform, self.features.excitation_scale
        return [Pseudocount(x @ means, max(x @ covariance @ x, 0.0), scale) for x in coefficients]

    def expected(self, shots: float) -> Statistics:
        """The statistics that a run believes in after this many shots of the proxy."""
        return Statistics(*self.features.statistics(self.model.expected(shots)))

    def blended(self, probabilities: np.ndarray, counts: np.ndarray) -> Statistics:
        """The statistics of a model, drawn toward the counts as far as it fails to explain them."""
        shots, seen = counts.sum((1, 2)), counts > 0
        found, rates, gamma = counts[seen], probabilities[seen], scipy.special.gammaln

        def evidence(worth: float) -> float:
            """Of the counts, if each basis's distribution is Dirichlet around the model's."""
            each = gamma(found + worth * rates) - gamma(worth * rates)
            return float(each.sum() + np.sum(gamma(worth) - gamma(worth + shots)))

        worth = max((k * self.own.shape[1] for k in _MODEL_WORTH), key=evidence)
        blend = (worth * probabilities + counts) / (worth + shots[:, None, None])
        return Statistics(*self.features.statistics(blend))

    def prediction(self, statistics: Statistics, coefficients: np.ndarray) -> Prediction:
        """What these coefficients give in a state."""
        matrices = statistics.covariances, self.features.unseen(statistics.means)
        x = coefficients[:, :, None]
        return Prediction(*(np.maximum((x * (matrix @ x)).sum((1, 2)), 0) for matrix in matrices))

    def solve(self, statistics: Statistics, fractions: np.ndarray, shots: float) -> np.ndarray:
        """The coefficients that suit these shares of a run of this many shots.

        They are exact: if round-off prevents that, they are the schedule's own.
        """
        padded = statistics.covariances + self.features.unseen(statistics.means) * OUTLIER / shots
        weights = fractions[:, None, None] * inverses(padded + RIDGE * np.eye(padded.shape[1]))
        try:
            system = normal_matrix(self._constraints, self._bases, weights)
            system[np.diag_indices_from(system)] *= 1 + _DAMPING
            system[np.diag_indices_from(system)] += _DAMPING**2 * system.max()
            factor = scipy.linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            return self.own
        x = np.zeros_like(self.own)
        for _ in range(6):
            dual = scipy.linalg.cho_solve(factor, self._target - self._integrals(x), False, False)
            x += (weights @ self._constraints.transposed(self._frame, dual)[:, :, None])[:, :, 0]
            if self.is_exact(x):
                return x
        return self.own
