"""New coefficients for the same operator in the same bases, for what is known of the state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy

from fffcirq._support.error_model import Prediction, Pseudocount
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.design.dense_solve import DAMPING, DenseSolve, inverses
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.features import Features, as_coefficients, as_fragment
from fffcirq.design.joint.learning import Prior, StateModel
from fffcirq.design.joint.objective import RIDGE
from fffcirq.design.shares import Share

T = TypeVar("T")

_REMEMBERED = 12  # Sets of fragments: enough that an estimate finds those of its own run.
_EXACT = 1e-11  # Of the largest integral: how closely new coefficients must give the old operator.
# Counted shots outweigh the model once a basis has this many for each feature. The smallest is for
# states that the model cannot describe, and the best-supported one is used.
_MODEL_WORTH = 2.0, 8.0, 32.0, 128.0, 512.0, 4096.0


class Statistics(NamedTuple):
    """The features' means (bases, F) and covariances (bases, F, F) in some state."""

    means: np.ndarray
    covariances: np.ndarray


class Remembered:
    """What was built from the latest few sets of coefficients."""

    def __init__(self) -> None:
        self._built: dict[bytes, Any] = {}

    def __call__(self, coefficients: np.ndarray, build: Callable[[np.ndarray], T]) -> T:
        key = coefficients.astype(float).tobytes()
        found = self._built.pop(key, None) or build(coefficients)
        self._built = dict([*self._built.items(), (key, found)][-_REMEMBERED:])
        return found


class Refitter:
    """The exact estimators that a joint schedule's bases allow.

    Attributes:
        model: The state's model in these bases.
        own: The schedule's own coefficients, shape (bases, F).
        shape: That of what is learnt of a state: a CI matrix.
    """

    def __init__(self, shares: Sequence[Share], counts: tuple[int, ...], prior: Prior) -> None:
        self._space = shares[0].fragment.space
        self._bases = np.array([share.fragment.orbitals for share in shares])
        self._constraints = Constraints(self._space.size)
        self._frame = self._constraints.frame(self._bases)
        self.features = Features(self._space.size, counts)
        self.model = StateModel(prior, Sector(self._space, counts), self._bases)
        self.own = np.array([as_coefficients(share.fragment) for share in shares])
        self.shape = self.model.shape
        self._built = Remembered()
        self._target = self._integrals(self.own)

    def _integrals(self, coefficients: np.ndarray) -> np.ndarray:
        return self._constraints.integrals(self._frame, coefficients).sum(0)

    def is_exact(self, coefficients: np.ndarray, slack: float = 1.0) -> bool:
        """Whether the coefficients measure the same operator as the schedule's own."""
        missed = abs(self._target - self._integrals(coefficients)).max()
        return bool(missed <= slack * _EXACT * abs(self._target).max())

    def fragments(self, coefficients: np.ndarray) -> list[Fragment]:
        """What each setting measures with these coefficients."""
        return self._built(coefficients, self._build)

    def _build(self, coefficients: np.ndarray) -> list[Fragment]:
        pairs = zip(self._bases, coefficients, strict=True)
        return [as_fragment(self._space, basis, row) for basis, row in pairs]

    def pseudocounts(self, coefficients: np.ndarray) -> list[Pseudocount]:
        """Each setting's pseudocount with these coefficients."""
        means, covariance = self.features.uniform
        scale = self.features.excitation_scale
        return [Pseudocount(x @ means, max(x @ covariance @ x, 0.0), scale) for x in coefficients]

    def expected(self, shots: float) -> Statistics:
        """The statistics that a run believes in after this many shots of the proxy."""
        return Statistics(*self.features.statistics(self.model.expected(shots)))

    def in_determinant(self, shots: float) -> Statistics:
        """The same, for the Hartree-Fock state."""
        return Statistics(*self.features.statistics(self.model.in_determinant(shots)))

    def blended(self, probabilities: np.ndarray, counts: np.ndarray) -> Statistics:
        """The statistics of a model, drawn toward the counts as far as it fails to explain them."""
        shots = counts.sum((1, 2))
        seen = counts > 0
        found = counts[seen]
        rates = probabilities[seen]
        gamma = scipy.special.gammaln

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

    def padded(self, statistics: Statistics, shots: float) -> np.ndarray:
        """The covariances, with the pseudocount that a run of this many shots plans for."""
        padded = statistics.covariances + self.features.unseen(statistics.means) / shots
        return padded + RIDGE * np.eye(padded.shape[1])

    def guess(self, costs: np.ndarray) -> None:
        """The best coefficients for free shares would take many solves, so none are guessed."""

    def solve(self, costs: np.ndarray) -> np.ndarray:
        """The coefficients with the least Σ_α x_αᵀ costs_α x_α.

        They are exact: if round-off prevents that, they are the schedule's own.
        """
        solver = DenseSolve(self._constraints, self._bases, inverses(costs), damping=DAMPING)
        try:
            x = solver.solve(self._target, _EXACT)[0]
        except np.linalg.LinAlgError:
            return self.own
        return x if self.is_exact(x) else self.own
