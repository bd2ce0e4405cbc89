"""Refitting at polynomial cost, by control variates.

Two exact sets of fragments in the same bases differ by operators that add up to zero. So any
multiple of their difference may be added to a schedule's fragments, and changes only the variance.
A schedule keeps one such difference for each *landmark*: a state of a VQE for which it was also
optimised. A refit chooses their few coefficients.

Each basis then has a few features: its own fragment, and its part of each difference. All bases
share one vector of coefficients, whose first entry is 1.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from fffcirq._support.checks import read_only
from fffcirq._support.error_model import PSEUDOCOUNT, Prediction, Pseudocount
from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.design.joint.refit import Remembered
from fffcirq.design.large.cluster import Cluster
from fffcirq.design.large.conversion import Polynomials, bases_of
from fffcirq.design.large.fragments import Slopes, Stack
from fffcirq.design.large.model import Model
from fffcirq.design.shares import Share, pseudocount_of

# Of a difference's coefficient. Each multiplies the round-off by which that misses zero.
LARGEST = 2.0

_RIDGE = 1e-7  # Of the own fragments' cost: it settles differences that hardly differ.
_SWEEPS = 40  # Between coefficients and shares. With 12, a landmark's own bases are left 10% short.
_PRIOR_WORTH = 100.0  # The shots that the expected state counts as, beside a whole run's.
_MODEL_WORTH = 1000.0  # Those that the fitted landmarks count as, beside one setting's own.
_ROUGHNESS = 1e-3  # The weight of an electron moved at random, in the state that sets the scales.


@dataclasses.dataclass(frozen=True, eq=False)
class ControlVariates:
    """What a schedule stores.

    Attributes:
        linear: The differences' `Polynomials`, shape (differences, bases, size).
        quadratic: Their other part, shape (differences, bases, size, size).
        covariances: The features' in the proxy, in Hartree-Fock, and then in other landmarks:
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


def products(
    form: Callable[[Stack], tuple[np.ndarray, Slopes]], stacks: Sequence[Stack], chunks: list[slice]
) -> np.ndarray:
    """The matrices (bases, stacks, stacks) of a quadratic form in J and φ, from its slopes."""
    found = np.zeros((len(stacks[0]), len(stacks), len(stacks)))
    for chunk in chunks:
        slopes = [form(stack[chunk])[1] for stack in stacks]
        left = np.stack([np.hstack([*x.couplings.swapaxes(0, 1), x.levels]) for x in slopes], 1)
        right = [np.hstack([*x.couplings[chunk].swapaxes(0, 1), x.levels[chunk]]) for x in stacks]
        found[chunk] = left @ np.stack(right, 2)
    values, vectors = np.linalg.eigh((found + found.mT) / 4)
    return vectors * values.clip(0)[:, None] @ vectors.mT


def solved(costs: np.ndarray) -> np.ndarray:
    """The coefficients x with the least Σ_α xᵀ costs_α x, none larger than `LARGEST`."""
    matrix = costs.sum(0)
    ridge = (_RIDGE * matrix[0, 0] + 1e-300) * np.eye(len(matrix) - 1)
    rest = -np.linalg.solve(matrix[1:, 1:] + ridge, matrix[1:, 0])
    return np.append(
        1.0, (rest / max(abs(rest).max(initial=0) / LARGEST, 1)).clip(-LARGEST, LARGEST)
    )


def with_best_shares(costs: np.ndarray) -> np.ndarray:
    """The same for Σ_α √(xᵀ costs_α x), which is least if the shares follow the coefficients."""
    fractions = np.ones(len(costs))
    for _ in range(_SWEEPS):
        x = solved(costs / fractions[:, None, None])
        fractions = optimal_fractions(costs @ x @ x) + 1e-4 / len(costs)
    return x


class VariateRefitter:
    """The exact estimators that a schedule's control variates allow. See `joint.refit.Refitter`.

    A state's statistics are the features' covariances, of shape `shape`.
    """

    solve = staticmethod(solved)
    guess = staticmethod(with_best_shares)

    def __init__(self, shares: Sequence[Share], counts: tuple[int, ...], kept: ControlVariates):
        fragments = [share.fragment for share in shares]
        self._bases = bases_of(fragments)
        self._counts = counts
        self._kept = kept
        pairs = zip(Polynomials.of(fragments), (kept.linear, kept.quadratic), strict=True)
        self._features = Polynomials(*(np.concatenate([own[None], rest]) for own, rest in pairs))
        self.own = np.eye(kept.unseen.shape[1])[0]
        self.shape = kept.unseen.shape
        self._built = Remembered()

    def is_exact(self, coefficients: np.ndarray, slack: float = 1.0) -> bool:
        """Whether they measure the schedule's operator, within its bound."""
        return bool(coefficients[0] == 1 and abs(coefficients).max() <= LARGEST)

    def _build(self, coefficients: np.ndarray) -> tuple[list[Fragment], list[Pseudocount]]:
        mixed = Polynomials(*(np.tensordot(coefficients, part, 1) for part in self._features))
        fragments = mixed.fragments(self._bases)
        return fragments, [pseudocount_of(fragment, self._counts) for fragment in fragments]

    def fragments(self, coefficients: np.ndarray) -> list[Fragment]:
        """What each setting measures with these coefficients."""
        return self._built(coefficients, self._build)[0]

    def pseudocounts(self, coefficients: np.ndarray) -> list[Pseudocount]:
        """Each setting's pseudocount with these coefficients."""
        return self._built(coefficients, self._build)[1]

    def values(self, index: int, occupations: np.ndarray) -> np.ndarray:
        """One basis's features of outcomes in mode order: shape (rows, N) to (rows, features)."""
        space = self._bases.space
        linear, quadratic = self._features
        rows = occupations.reshape(-1, space.size, space.multiplicity).sum(2, dtype=float)
        return np.sum((rows @ quadratic[:, index] + linear[:, index, None]) * rows, axis=2).T

    def expected(self, shots: float) -> np.ndarray:
        """The statistics of the proxy."""
        return self._kept.covariances[0]

    def in_determinant(self, shots: float) -> np.ndarray:
        """Those of the Hartree-Fock state."""
        return self._kept.covariances[1]

    def in_state(self, state: CisdProxy) -> np.ndarray:
        """Those of the cluster state with these singles and doubles."""
        model = Model.of(cluster := Cluster.from_cisd(state))
        stacks = [
            Polynomials(*x).stack(self._bases, cluster) for x in zip(*self._features, strict=True)
        ]
        return products(model.batch, stacks, model.chunks(len(self._bases)))

    def prediction(self, statistics: np.ndarray, coefficients: np.ndarray) -> Prediction:
        """What these coefficients give in a state."""
        x = coefficients
        return Prediction(
            *((matrices @ x @ x).clip(0) for matrices in (statistics, self._kept.unseen))
        )

    def padded(self, statistics: np.ndarray, shots: float) -> np.ndarray:
        """With the pseudocount that a run of this many shots plans for."""
        return statistics + self._kept.unseen / shots

    def fractions(self, statistics: np.ndarray, shots: float) -> np.ndarray:
        """The best shares of a run of this size, if its coefficients suit the state."""
        costs = self.padded(statistics, shots)
        x = with_best_shares(costs)
        return optimal_fractions(costs @ x @ x)

    def learnt(
        self, scatters: np.ndarray, degrees: np.ndarray, start: np.ndarray | None
    ) -> np.ndarray:
        """The statistics after some shots. `start` has those expected, if not the proxy's.

        One setting's shots miss most of its rare outcomes. So a mixture of the landmarks is fitted
        to all the shots at once, and a setting's own only slowly take over from that.

        Args:
            scatters: Each basis's Σ (f - mean)(f - mean)ᵀ over its shots.
            degrees: Their degrees of freedom.
        """
        states = [*([] if start is None else [start]), *self._kept.covariances]
        tables = np.array([*states, _ROUGHNESS / PSEUDOCOUNT * self._kept.unseen])
        if not degrees.any():
            return tables[0]
        # In each basis, along axes on which the landmarks' mean has a variance of 1.
        scales, axes = np.linalg.eigh(tables[:-1].mean(0) + tables[-1])
        real = scales > _RIDGE * scales[:, -1:]
        axes = axes * (real / np.sqrt(np.where(real, scales, 1)))[:, None]
        rows = (axes.mT @ tables @ axes).reshape(len(tables), len(axes), -1)
        seen = (axes.mT @ scatters @ axes).reshape(len(axes), -1)
        normal = np.einsum("skx,k,tkx->st", rows, degrees, rows)
        prior = _PRIOR_WORTH * np.einsum("skx,tkx->st", rows, rows) / len(axes)
        matrix = normal + prior + _RIDGE * (normal.trace() + 1) * np.eye(len(tables))
        root = np.linalg.cholesky(matrix)
        right = np.linalg.solve(root, np.einsum("skx,kx->s", rows, seen) + prior[0])
        model = np.tensordot(scipy.optimize.nnls(root.T, right)[0], tables, 1)
        return (_MODEL_WORTH * model + scatters) / (_MODEL_WORTH + degrees)[:, None, None]
