"""New coefficients for the same operator in the same bases, for what is known of the state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy

from fffcirq._support.checks import read_only
from fffcirq._support.error_model import Prediction, Pseudocount
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.design.dense_solve import SYSTEM_DAMPING, DenseSolve, inverses
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.features import MAX_JOINT_ORBITALS, Features, as_coefficients, as_fragment
from fffcirq.design.joint.learning import NO_TRIALS, StateModel
from fffcirq.design.joint.mixture import Mixture
from fffcirq.design.joint.objective import FEATURE_RIDGE
from fffcirq.design.refitting import FeatureStatistics, Observed, Remembered
from fffcirq.design.shares import Share

_REFIT_ACCURACY = 1e-11  # Of the largest integral: what new coefficients may miss of the operator.
# Counted shots outweigh the model once a basis has this many for each feature. The smallest is for
# states that the model cannot describe, and the best-supported one is used.
_MODEL_WORTHS = 2.0, 8.0, 32.0, 128.0, 512.0, 4096.0
# Random bitstrings stand in for unseen outcomes with wrong electron counts, at this share of their
# rate, falling as they are seen. Less lets the coefficients put huge values on them.
_OUTSIDE_SHARE = 0.3
_MOST_TRIALS = 100  # In a file. Each takes the memory of a CI matrix for every basis.
_LEAST_UNKNOWN = 0.05  # The factor past which that share falls no further.


@dataclasses.dataclass(frozen=True, eq=False)
class CiPrior:
    """What a joint schedule expects of the state before any shot. It is a `RefitPrior`.

    Attributes:
        orbitals: The orbitals, as columns, that the CI matrices refer to.
        pure: Real CI matrices, the proxy first, scaled by the square roots of their weights.
        excited: How likely each other determinant is, with a sum of 1.
        trials: The parts of the way to the determinant at which a fit to shots may also start.
    """

    orbitals: np.ndarray
    pure: np.ndarray
    excited: np.ndarray
    trials: np.ndarray = dataclasses.field(default_factory=NO_TRIALS.copy)

    def __post_init__(self) -> None:
        for name, array in vars(self).items():
            object.__setattr__(self, name, read_only(array))

    @classmethod
    def of(cls, mixture: Mixture, trials: np.ndarray = NO_TRIALS) -> CiPrior | None:
        """Returns the prior behind the mixture that was optimised for; None if no part is pure."""
        pure = np.array(mixture.pure)
        excited = mixture.diagonal + 1e-300
        if not pure[0].any():
            return None
        excited[0, 0] = excited.min()
        return cls(mixture.orbitals, pure / np.linalg.norm(pure), excited / excited.sum(), trials)

    def refitter(self, shares: Sequence[Share], counts: tuple[int, ...]) -> FeatureRefitter:
        """Builds the refitter of a schedule with these shares and electron counts."""
        return FeatureRefitter(shares, counts, self)

    def arrays(self) -> dict[str, np.ndarray]:
        """Returns the arrays to save."""
        return {f"prior_{name}": array for name, array in vars(self).items() if array.size}

    @classmethod
    def read(
        cls, arrays: Mapping[str, np.ndarray], space: OneBodySpace, counts: tuple[int, ...]
    ) -> CiPrior | None:
        """Checks and returns the prior in a schedule's arrays, if any. Version 1 has none."""
        if "prior_pure" not in arrays:
            return None
        orbitals = arrays["prior_orbitals"]
        pure = arrays["prior_pure"]
        excited = arrays["prior_excited"]
        trials = arrays.get("prior_trials", NO_TRIALS)
        shape = tuple(math.comb(space.size, count) for count in counts)
        fits = (
            space.is_real_spin_free
            and space.size <= MAX_JOINT_ORBITALS
            and orbitals.shape == (space.size, space.size)
            and pure.shape[1:] == excited.shape == shape
            and pure[0].any()
            and not any(map(np.iscomplexobj, (orbitals, pure, excited, trials)))
            and trials.shape == (trials.size,)
            and trials.size <= _MOST_TRIALS
            and excited.min() >= 0
        )
        if not fits:
            raise ValueError("its model of the state does not fit its operator")
        return cls(orbitals, pure, excited, trials)


class FeatureRefitter:
    """The `Refitter` of "joint": it chooses a coefficient for every feature of every basis.

    Coefficients have shape (bases, F), and a start is a CI matrix.

    Attributes:
        model: The state's model in these bases.
    """

    shares_follow_start = False

    def __init__(self, shares: Sequence[Share], counts: tuple[int, ...], prior: CiPrior) -> None:
        self._space = shares[0].fragment.space
        self._bases = np.array([share.fragment.orbitals for share in shares])
        self._constraints = Constraints(self._space.size)
        self._frame = self._constraints.frame(self._bases)
        self.features = Features(self._space.size, counts)
        self.model = StateModel(
            Sector(self._space, counts),
            self._bases,
            orbitals=prior.orbitals,
            pure=prior.pure,
            excited=prior.excited,
            trials=prior.trials,
        )
        self.own = np.array([as_coefficients(share.fragment) for share in shares])
        self.shape = self.model.shape
        self._built = Remembered[list[Fragment]]()
        self._target = self._integrals(self.own)

    def _integrals(self, coefficients: np.ndarray) -> np.ndarray:
        return self._constraints.integrals(self._frame, coefficients).sum(0)

    def is_exact(self, coefficients: np.ndarray, slack: float = 1.0) -> bool:
        """Tells whether the coefficients measure the same operator as the schedule's own."""
        missed = abs(self._target - self._integrals(coefficients)).max()
        return bool(missed <= slack * _REFIT_ACCURACY * abs(self._target).max())

    def fragments(self, coefficients: np.ndarray) -> list[Fragment]:
        """Returns the fragment that each setting measures with these coefficients."""
        return self._built.get(coefficients, self._build)

    def _build(self, coefficients: np.ndarray) -> list[Fragment]:
        pairs = zip(self._bases, coefficients, strict=True)
        return [as_fragment(self._space, basis, row) for basis, row in pairs]

    def pseudocounts(self, coefficients: np.ndarray) -> list[Pseudocount]:
        """Returns each setting's pseudocount with these coefficients."""
        means, covariance = self.features.uniform
        scale = self.features.excitation_scale
        return [Pseudocount(x @ means, max(x @ covariance @ x, 0.0), scale) for x in coefficients]

    def statistics_of(self, probabilities: np.ndarray) -> FeatureStatistics:
        """Returns the statistics of outcome probabilities of shape (bases, up, down)."""
        means, covariances = self.features.statistics(probabilities)
        return FeatureStatistics(covariances, self.features.unseen(means))

    def expected(self, shots: float) -> FeatureStatistics:
        """Returns the statistics that a run believes in after this many shots of the proxy."""
        return self.statistics_of(self.model.expected(shots))

    def in_determinant(self, shots: float) -> FeatureStatistics:
        """Returns the statistics that it believes in after this many shots of Hartree-Fock."""
        return self.statistics_of(self.model.in_determinant(shots))

    def _sorted(self, seen: Iterable[Observed]) -> tuple[np.ndarray, list[Observed]]:
        """Returns the counts by up and down string, and the kept outcomes outside the sector."""
        up = self.features.up
        down = self.features.down
        places = 2.0 ** np.arange(up.size)
        tables = np.zeros((len(self._bases), len(up), len(down)))
        strays = []
        for table, (occupations, counts, kept) in zip(tables, seen, strict=True):
            ups = occupations[:, ::2]
            downs = occupations[:, 1::2]
            inside = (ups.sum(1) == up.count) & (downs.sum(1) == down.count)
            rows = np.searchsorted(up.bits @ places, ups[inside] @ places)
            columns = np.searchsorted(down.bits @ places, downs[inside] @ places)
            table[rows, columns] = counts[inside]
            outside = kept & ~inside
            strays.append(Observed(occupations[outside], counts[outside], kept[outside]))
        return tables, strays

    def learn(self, seen: Iterable[Observed], start: np.ndarray | None) -> np.ndarray:
        """Returns the most likely CI matrix after these shots."""
        counts, _ = self._sorted(seen)
        return self.model.fit(counts, start).matrix

    def statistics(
        self, seen: Iterable[Observed], start: np.ndarray | None
    ) -> tuple[FeatureStatistics, np.ndarray]:
        """Returns the statistics that each setting's kept shots show, and how many those are."""
        counts, strays = self._sorted(seen)
        probabilities = self.model.fit(counts, start).probabilities
        means, covariances = self.features.statistics(self.blended(probabilities, counts))
        kept = counts.sum((1, 2)) + [stray.counts.sum() for stray in strays]
        for k, stray in enumerate(strays):
            if len(stray.counts):
                shares = stray.counts / (kept[k] + 1)
                offsets = self.features.of(stray.occupations.astype(float)) - means[k]
                shift = shares @ offsets
                covariances[k] *= 1 - shares.sum()
                covariances[k] += (offsets.T * shares) @ offsets - np.outer(shift, shift)
                means[k] += shift
        # The few outcomes seen outside the sector say little of the many others there.
        outside = 1 - counts.sum() / max(kept.sum(), 1) if kept.any() else 0.0
        unknown = means.shape[1] / (means.shape[1] + outside * kept)
        share = _OUTSIDE_SHARE * outside * np.maximum(unknown, _LEAST_UNKNOWN)
        covariances += share[:, None, None] * self.features.unconstrained
        return FeatureStatistics(covariances, self.features.unseen(means)), kept

    def start_in(self, state: CisdProxy) -> None:
        """Returns None, since this refitter learns a start from shots alone."""

    def fractions_for(self, start: np.ndarray, shots: float) -> None:
        """Returns None, since its shares do not follow a start."""

    def blended(self, probabilities: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Draws a model's probabilities toward the counts, as far as it fails to explain them."""
        shots = counts.sum((1, 2))
        seen = counts > 0
        found = counts[seen]
        rates = probabilities[seen]
        gamma = scipy.special.gammaln

        def evidence(worth: float) -> float:
            """Returns the counts' log likelihood under a Dirichlet prior.

            Each distribution's prior is centred on the model's, and counts as `worth` shots.
            """
            each = gamma(found + worth * rates) - gamma(worth * rates)
            return float(each.sum() + np.sum(gamma(worth) - gamma(worth + shots)))

        worth = max((k * self.own.shape[1] for k in _MODEL_WORTHS), key=evidence)
        return (worth * probabilities + counts) / (worth + shots[:, None, None])

    def prediction(self, statistics: FeatureStatistics, coefficients: np.ndarray) -> Prediction:
        """Returns each setting's variance and pseudocount term with these coefficients."""
        x = coefficients[:, :, None]
        variances = (x * (statistics.covariances @ x)).sum((1, 2))
        unseen = (x * (statistics.unseen @ x)).sum((1, 2))
        return Prediction(np.maximum(variances, 0), np.maximum(unseen, 0))

    def padded(self, statistics: FeatureStatistics, shots: float) -> np.ndarray:
        """Returns the covariances plus the pseudocount that a run of `shots` plans for."""
        padded = statistics.covariances + statistics.unseen / shots
        return padded + FEATURE_RIDGE * np.eye(padded.shape[1])

    def guess(self, costs: np.ndarray) -> None:
        """Returns None, since the best coefficients for free shares would take many solves."""

    def solve(self, costs: np.ndarray) -> np.ndarray:
        """Finds the coefficients with the least Σ_α x_αᵀ costs_α x_α.

        They are exact: if round-off prevents that, they are the schedule's own.
        """
        solver = DenseSolve(self._constraints, self._bases, inverses(costs), damping=SYSTEM_DAMPING)
        try:
            x = solver.solve(self._target, _REFIT_ACCURACY)[0]
        except np.linalg.LinAlgError:
            return self.own
        return x if self.is_exact(x) else self.own
