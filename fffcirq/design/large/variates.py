"""Refitting at polynomial cost, by control variates.

Two exact sets of fragments in the same bases differ by operators that add up to zero. So any
multiple of their difference may be added to a schedule's fragments, and changes only the variance.
A schedule keeps one such difference for each *landmark*: a state of a VQE for which it was also
optimised. A refit chooses their few coefficients.

Each basis then has a few features: its own fragment, and its part of each difference. All bases
share one vector of coefficients, whose first entry is 1.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import scipy

from fffcirq._support.checks import read_only
from fffcirq._support.error_model import PSEUDOCOUNT, Prediction, Pseudocount
from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.conversion import Polynomials, bases_of
from fffcirq.design.large.fragments import FragmentStack, StackSlopes
from fffcirq.design.large.model import VarianceModel
from fffcirq.design.refitting import FeatureStatistics, Observed, Remembered
from fffcirq.design.shares import Share, pseudocount_of

# Of a difference's coefficient. Each multiplies the round-off by which that misses zero.
LARGEST = 2.0

_DIFFERENCE_RIDGE = 1e-7  # Of the own fragments' cost: it settles differences that hardly differ.
# Between coefficients and shares. With 12, a landmark's own bases are left 10% short.
_SHARE_UPDATES = 40
_PRIOR_WORTH = 100.0  # The shots that the expected state counts as, beside a whole run's.
_LANDMARKS_WORTH = 1000.0  # The shots that the fitted landmarks count as, beside one setting's own.
_ROUGHNESS = 1e-3  # The weight of an electron moved at random, in the state that sets the scales.


@dataclasses.dataclass(frozen=True, eq=False)
class ControlVariates:
    """The differences that a "joint-large" schedule stores. It is a `RefitPrior`.

    Attributes:
        linear: The linear part of the differences' `Polynomials`, shape (differences, bases, size).
        quadratic: The quadratic part of those, shape (differences, bases, size, size).
        covariances: The features' covariances in the proxy, Hartree-Fock and any other landmarks:
            shape (states, bases, features, features).
        unseen: The matrices whose quadratic forms are the pseudocount's g, one for each basis.
    """

    linear: np.ndarray
    quadratic: np.ndarray
    covariances: np.ndarray
    unseen: np.ndarray

    def __post_init__(self) -> None:
        for name, array in vars(self).items():
            object.__setattr__(self, name, read_only(array))

    def refitter(self, shares: Sequence[Share], counts: tuple[int, ...]) -> ControlVariateRefitter:
        """Builds the refitter of a schedule with these shares and electron counts."""
        return ControlVariateRefitter(shares, counts, self)

    def arrays(self) -> dict[str, np.ndarray]:
        """Returns the arrays to save."""
        return {f"variates_{name}": array for name, array in vars(self).items()}

    @classmethod
    def read(
        cls, arrays: Mapping[str, np.ndarray], space: OneBodySpace, counts: tuple[int, ...]
    ) -> ControlVariates | None:
        """Checks and returns any variates in a schedule's arrays. Versions before 4 have none."""
        if "variates_linear" not in arrays:
            return None
        parts = [arrays[f"variates_{field.name}"] for field in dataclasses.fields(cls)]
        linear, quadratic, covariances, unseen = parts
        differences = len(linear)
        bases = len(arrays["fractions"])
        table = (bases, differences + 1, differences + 1)
        fits = (
            linear.shape == (differences, bases, space.size)
            and quadratic.shape == (differences, bases, space.size, space.size)
            and covariances.shape == (max(len(covariances), 2), *table)
            and unseen.shape == table
            and all(part.dtype.kind == "f" for part in parts)
        )
        if not fits:
            raise ValueError("its control variates do not fit its settings")
        return cls(linear, quadratic, covariances, unseen)


def products(
    form: Callable[[FragmentStack], tuple[np.ndarray, StackSlopes]],
    stacks: Sequence[FragmentStack],
    chunks: list[slice],
) -> np.ndarray:
    """Builds the matrices of a quadratic form in J and φ from its slopes.

    The result has shape (bases, stacks, stacks).
    """
    found = np.zeros((len(stacks[0]), len(stacks), len(stacks)))
    for chunk in chunks:
        slopes = [form(stack[chunk])[1] for stack in stacks]
        left = np.stack([np.hstack([*x.couplings.swapaxes(0, 1), x.levels]) for x in slopes], 1)
        right = [np.hstack([*x.couplings[chunk].swapaxes(0, 1), x.levels[chunk]]) for x in stacks]
        found[chunk] = left @ np.stack(right, 2)
    values, vectors = np.linalg.eigh((found + found.mT) / 4)
    return vectors * values.clip(0)[:, None] @ vectors.mT


def solved(costs: np.ndarray) -> np.ndarray:
    """Finds the coefficients x with the least Σ_α xᵀ costs_α x, none larger than `LARGEST`."""
    matrix = costs.sum(0)
    ridge = (_DIFFERENCE_RIDGE * matrix[0, 0] + 1e-300) * np.eye(len(matrix) - 1)
    rest = -np.linalg.solve(matrix[1:, 1:] + ridge, matrix[1:, 0])
    excess = max(abs(rest).max(initial=0) / LARGEST, 1)
    return np.append(1.0, (rest / excess).clip(-LARGEST, LARGEST))


def with_best_shares(costs: np.ndarray) -> np.ndarray:
    """Returns the x with the least Σ_α √(xᵀ costs_α x): the best if the shares follow x."""
    fractions = np.ones(len(costs))
    for _ in range(_SHARE_UPDATES):
        x = solved(costs / fractions[:, None, None])
        fractions = optimal_fractions(costs @ x @ x) + 1e-4 / len(costs)
    return x


class ControlVariateRefitter:
    """The `Refitter` of "joint-large": it chooses one multiple of each stored difference.

    A start is the features' covariances, of shape (bases, features, features).
    """

    shares_follow_start = True
    solve = staticmethod(solved)
    guess = staticmethod(with_best_shares)

    def __init__(self, shares: Sequence[Share], counts: tuple[int, ...], kept: ControlVariates):
        fragments = [share.fragment for share in shares]
        self._bases = bases_of(fragments)
        self._counts = counts
        self._kept = kept
        own = Polynomials.of(fragments)
        self._features = Polynomials(
            np.concatenate([own.linear[None], kept.linear]),
            np.concatenate([own.quadratic[None], kept.quadratic]),
        )
        self.own = np.eye(kept.unseen.shape[1])[0]
        self.shape = kept.unseen.shape
        self._built = Remembered[tuple[list[Fragment], list[Pseudocount]]]()

    def is_exact(self, coefficients: np.ndarray, slack: float = 1.0) -> bool:
        """Tells whether the coefficients measure the schedule's operator, within its bound."""
        return bool(coefficients[0] == 1 and abs(coefficients).max() <= LARGEST)

    def _build(self, coefficients: np.ndarray) -> tuple[list[Fragment], list[Pseudocount]]:
        fragments = self._features.combined(coefficients).fragments(self._bases)
        return fragments, [pseudocount_of(fragment, self._counts) for fragment in fragments]

    def fragments(self, coefficients: np.ndarray) -> list[Fragment]:
        """Returns the fragment that each setting measures with these coefficients."""
        return self._built.get(coefficients, self._build)[0]

    def pseudocounts(self, coefficients: np.ndarray) -> list[Pseudocount]:
        """Returns each setting's pseudocount with these coefficients."""
        return self._built.get(coefficients, self._build)[1]

    def values(self, index: int, occupations: np.ndarray) -> np.ndarray:
        """Returns one basis's features (rows, features) of outcomes (rows, N) in mode order."""
        space = self._bases.space
        linear, quadratic = self._features
        rows = occupations.reshape(-1, space.size, space.multiplicity).sum(2, dtype=float)
        return np.sum((rows @ quadratic[:, index] + linear[:, index, None]) * rows, axis=2).T

    def _with_unseen(self, covariances: np.ndarray) -> FeatureStatistics:
        return FeatureStatistics(covariances, self._kept.unseen)

    def expected(self, shots: float) -> FeatureStatistics:
        """Returns the statistics of the proxy, whatever the shots."""
        return self._with_unseen(self._kept.covariances[0])

    def in_determinant(self, shots: float) -> FeatureStatistics:
        """Returns the statistics of the Hartree-Fock state, whatever the shots."""
        return self._with_unseen(self._kept.covariances[1])

    def start_in(self, state: CisdProxy) -> np.ndarray | None:
        """Returns the covariances in the cluster state with these singles and doubles."""
        # An ansatz's own state may be of an operator with more symmetry than the schedule's.
        if state.space != self._bases.space or state.counts != self._counts:
            return None
        cluster = ClusterState.from_cisd(state)
        model = VarianceModel.of(cluster)
        stacks = [
            Polynomials(linear, quadratic).stack(self._bases, cluster)
            for linear, quadratic in zip(*self._features, strict=True)
        ]
        return products(model.batch, stacks, model.chunks(len(self._bases)))

    def prediction(self, statistics: FeatureStatistics, coefficients: np.ndarray) -> Prediction:
        """Returns each setting's variance and pseudocount term with these coefficients."""
        x = coefficients
        variances = statistics.covariances @ x @ x
        unseen = statistics.unseen @ x @ x
        return Prediction(variances.clip(0), unseen.clip(0))

    def padded(self, statistics: FeatureStatistics, shots: float) -> np.ndarray:
        """Returns the covariances plus the pseudocount that a run of this many shots plans for."""
        return statistics.covariances + statistics.unseen / shots

    def fractions_for(self, start: np.ndarray, shots: float) -> np.ndarray | None:
        """Returns the best shares of this many shots, with coefficients that suit the start."""
        if start.shape != self.shape:
            return None
        costs = self.padded(self._with_unseen(start), shots)
        x = with_best_shares(costs)
        return optimal_fractions(costs @ x @ x)

    def statistics(
        self, seen: Iterable[Observed], start: np.ndarray | None
    ) -> tuple[FeatureStatistics, np.ndarray]:
        """Returns the statistics that each setting's kept shots show, and how many those are."""
        scatters = np.zeros(self.shape)
        kept = np.zeros(len(scatters))
        for k, observed in enumerate(seen):
            counts = observed.counts * observed.kept
            if counts.any():
                values = self.values(k, observed.occupations)
                kept[k] = counts.sum()
                values -= counts @ values / kept[k]
                scatters[k] = values.T * counts @ values
        covariances = self._covariances(scatters, degrees=(kept - 1).clip(0), start=start)
        return self._with_unseen(covariances), kept

    def learn(self, seen: Iterable[Observed], start: np.ndarray | None) -> np.ndarray:
        """Returns the features' covariances after these shots."""
        statistics, _ = self.statistics(seen, start)
        return statistics.covariances

    def _covariances(
        self, scatters: np.ndarray, degrees: np.ndarray, start: np.ndarray | None
    ) -> np.ndarray:
        """Estimates the covariances from shots. `start` has those expected, if not the proxy's.

        One setting's shots miss most of its rare outcomes. So a mixture of the landmarks is fitted
        to all the shots at once, and a setting's own only slowly take over from that.

        Args:
            scatters: Each basis's Σ (f - mean)(f - mean)ᵀ over its shots.
            degrees: Their degrees of freedom.
        """
        states = list(self._kept.covariances)
        if start is not None:
            states.insert(0, start)
        tables = np.array([*states, _ROUGHNESS / PSEUDOCOUNT * self._kept.unseen])
        if not degrees.any():
            return tables[0]
        # In each basis, along axes on which the landmarks' mean has a variance of 1.
        scales, axes = np.linalg.eigh(tables[:-1].mean(0) + tables[-1])
        real = scales > _DIFFERENCE_RIDGE * scales[:, -1:]
        axes = axes * (real / np.sqrt(np.where(real, scales, 1)))[:, None]
        rows = (axes.mT @ tables @ axes).reshape(len(tables), len(axes), -1)
        seen = (axes.mT @ scatters @ axes).reshape(len(axes), -1)
        normal = np.einsum("skx,k,tkx->st", rows, degrees, rows)
        prior = _PRIOR_WORTH * np.einsum("skx,tkx->st", rows, rows) / len(axes)
        matrix = normal + prior + _DIFFERENCE_RIDGE * (normal.trace() + 1) * np.eye(len(tables))
        root = np.linalg.cholesky(matrix)
        right = np.linalg.solve(root, np.einsum("skx,kx->s", rows, seen) + prior[0])
        model = np.tensordot(scipy.optimize.nnls(root.T, right)[0], tables, 1)
        return (_LANDMARKS_WORTH * model + scatters) / (_LANDMARKS_WORTH + degrees)[:, None, None]
