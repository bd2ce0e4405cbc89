"""The pseudocount of `optimization/error_model.py` for a stack of fragments, with its slopes."""

from typing import NamedTuple

import numpy as np

from fffcirq.optimization.error_model import PSEUDOCOUNT, excitation_scale, shots_needed
from fffcirq.optimization.large.cluster import Cluster
from fffcirq.optimization.large.fragments import Slopes, Stack
from fffcirq.optimization.shares import MIN_SHOTS


class Budget(NamedTuple):
    """The run to plan for: this many shots or, if None, those that reach the precision."""

    precision: float
    shots: int | None

    def weight(self, variances: np.ndarray, unseen: np.ndarray, fractions: np.ndarray) -> float:
        """That of g beside a variance, for settings with these variances and pseudocounts."""
        cost, unseen = np.sum(variances / fractions), np.sum(unseen / fractions)
        shots = self.shots or shots_needed(cost, unseen, self.precision)
        return 1 / max(shots, MIN_SHOTS * len(fractions))


def _spreads(cluster: Cluster) -> list[float]:
    """For each spin, the uniform state's variance of a unit combination of occupations."""
    n = cluster.space.size
    return [k * (n - k) / (n * (n - 1)) for k in cluster.counts]


def uniform_variances(stack: Stack, cluster: Cluster) -> tuple[np.ndarray, Slopes]:
    """The variances, and their slopes, if every outcome with the electron counts is as likely.

    As in `UniformProxy`, the linear, opposite-spin and same-spin parts are uncorrelated.
    """
    j, n = stack.couplings, stack.space.size
    occupations, diagonal = stack.projectors @ cluster.density, j.diagonal(0, 1, 2)
    linear = stack.levels - (j @ occupations[..., None])[..., 0]
    shift = (diagonal.sum(1, keepdims=True) / (2 * n - 2) - diagonal) / max(n - 2, 1)
    pairs = (j - shift[:, :, None] - shift[:, None]) * (1 - np.eye(n))
    spreads = _spreads(cluster)
    by_couplings, by_levels = 2 * spreads[0] * spreads[1] * j, np.zeros_like(linear)
    for k, spread in zip(cluster.counts, spreads, strict=True):
        own = 1 / 2 - (k - 1) / max(n - 2, 1)
        slope = linear + own * diagonal
        slope = 2 * spread * (slope - slope.mean(1, keepdims=True))
        by_levels += slope
        by_couplings += own * slope[:, None] * np.eye(n)
        by_couplings += spread * (k - 1) * (n - k - 1) / max((n - 2) * (n - 3), 1) * pairs
    by_couplings -= by_levels[:, :, None] * occupations[:, None]
    values = (np.sum(by_couplings * j, axis=(1, 2)) + np.vecdot(by_levels, stack.levels)) / 2
    by_projectors = -(j @ by_levels[..., None]) * cluster.density
    return values, Slopes(0 * j, by_couplings, by_levels, by_projectors)


def _gaps(stack: Stack, cluster: Cluster) -> tuple[np.ndarray, Slopes]:
    """The means in the uniform state less those in the determinant, and their slopes."""
    j, projectors = stack.couplings, stack.projectors
    occupations = projectors @ cluster.density
    images = (projectors.reshape(-1, len(cluster.exciting)) @ cluster.exciting).reshape(
        projectors.shape
    )
    uniform = sum(_spreads(cluster)) * np.eye(stack.space.size)
    uniform = uniform + occupations[:, :, None] * occupations[:, None]
    by_couplings = (uniform - images @ projectors.mT) / 2
    by_projectors = (j @ occupations[..., None] - stack.levels[..., None]) * cluster.density
    values = np.sum(by_couplings * j, axis=(1, 2)) - np.vecdot(stack.levels, occupations)
    return values, Slopes(0 * j, by_couplings, -occupations, by_projectors - j @ images)


def pseudocounts(
    stack: Stack, cluster: Cluster, weight: float = 1.0, mixing: float = 0.0
) -> tuple[np.ndarray, Slopes]:
    """weight·g + mixing·u, and its slopes. The determinant's mean stands in for the state's."""
    scale = excitation_scale(cluster.space.n_modes, cluster.counts)
    on_uniform, on_gap = weight * PSEUDOCOUNT * scale + mixing, weight * PSEUDOCOUNT * scale**2
    (uniform, first), (gaps, second) = uniform_variances(stack, cluster), _gaps(stack, cluster)
    pairs = zip(first, second, strict=True)
    slopes = Slopes(*(on_uniform * a + (2 * on_gap * gaps * b.T).T for a, b in pairs))
    return on_uniform * uniform + on_gap * gaps**2, slopes
