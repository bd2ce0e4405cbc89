"""The pseudocount of `_support/error_model.py` for a stack of fragments, with its slopes."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from fffcirq._support.error_model import PSEUDOCOUNT, excitation_scale, shots_needed
from fffcirq._support.shots import MIN_SHOTS, optimal_fractions
from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.fragments import FragmentStack, StackSlopes
from fffcirq.design.priced import PricedRun
from fffcirq.design.shares import evened


class RunSize(NamedTuple):
    """The run to plan for: this many shots or, if None, those that reach the precision.

    With `priced`, its shots go in jobs whose settings have equal repetitions.
    """

    precision: float
    shots: int | None
    priced: PricedRun | None = None

    def in_units(self, unit: float) -> "RunSize":
        """Returns the same run, for energies that have been divided by `unit`."""
        precision = self.precision / unit
        priced = self.priced and dataclasses.replace(self.priced, precision=precision)
        return RunSize(precision, self.shots, priced)

    def fractions(self, variances: np.ndarray, even_share: float, order: int) -> np.ndarray:
        """Returns the shares of fragments that each stand for an orbit of `order` settings.

        They are those of a job if circuits are dear. Otherwise a job can follow any, and they are
        the best with `even_share` of the shots spread evenly.
        """
        if self.priced is None or not self.priced.has_dear_circuits:
            return evened(optimal_fractions(variances), even_share)
        packed = self.priced.fractions(variances.repeat(order) / order**2)
        return packed.reshape(-1, order).sum(1)

    def weight(self, variances: np.ndarray, unseen: np.ndarray, fractions: np.ndarray) -> float:
        """Returns the weight of g beside a variance, for settings with these of each."""
        cost = np.sum(variances / fractions)
        unseen = np.sum(unseen / fractions)
        shots = self.shots or shots_needed(cost, unseen, self.precision)
        return 1 / max(shots, MIN_SHOTS * len(fractions))


def _species(cluster: ClusterState) -> list[tuple[slice, int, float]]:
    """Returns each species' rows, its electrons, and a unit combination's uniform variance."""
    space = cluster.space
    n = cluster.space.n_modes // len(cluster.counts)
    pairs = zip(space.blocks * space.multiplicity, cluster.counts, strict=True)
    return [(rows, k, k * (n - k) / max(n * (n - 1), 1)) for rows, k in pairs]


def uniform_variances(
    stack: FragmentStack, cluster: ClusterState
) -> tuple[np.ndarray, StackSlopes]:
    """Returns the fragments' variances in the uniform state, and their slopes.

    In that state, all outcomes with the electron counts are equally likely. As in `UniformProxy`,
    the linear, opposite-spin and same-spin parts are uncorrelated.
    """
    j = stack.couplings
    n = cluster.space.n_modes // len(cluster.counts)
    occupations = stack.projectors @ cluster.density
    species = _species(cluster)
    linear = stack.levels - (j @ occupations[..., None])[..., 0]
    by_couplings = np.zeros_like(j)
    by_levels = np.zeros_like(linear)
    for (up, _, first), (down, _, second) in itertools.combinations(species, 2):
        by_couplings[:, up, down] = 2 * first * second * j[:, up, down]
    for rows, k, spread in species:
        diagonal = j[:, rows, rows].diagonal(0, 1, 2)
        own = 1 / 2 - (k - 1) / max(n - 2, 1)
        shift = (diagonal.sum(1, keepdims=True) / max(2 * n - 2, 1) - diagonal) / max(n - 2, 1)
        pairs = (j[:, rows, rows] - shift[:, :, None] - shift[:, None]) * (1 - np.eye(n))
        pairs *= spread * (k - 1) * (n - k - 1) / max((n - 2) * (n - 3), 1)
        slope = linear[:, rows] + own * diagonal
        slope = 2 * spread * (slope - slope.mean(1, keepdims=True))
        by_levels[:, rows] += slope
        by_couplings[:, rows, rows] += pairs + own * slope[:, None] * np.eye(n)
    by_couplings -= by_levels[:, :, None] * occupations[:, None]
    values = (np.sum(by_couplings * j, axis=(1, 2)) + np.vecdot(by_levels, stack.levels)) / 2
    by_projectors = -(j @ by_levels[..., None]) * cluster.density
    return values, StackSlopes(couplings=by_couplings, levels=by_levels, projectors=by_projectors)


def _gaps(stack: FragmentStack, cluster: ClusterState) -> tuple[np.ndarray, StackSlopes]:
    """Returns each fragment's uniform-state mean less its determinant mean, and the slopes."""
    j = stack.couplings
    unit = np.eye(stack.space.size)
    g = cluster.doubles.g
    o = len(cluster.doubles.t)
    occupations = stack.projectors @ cluster.density
    spreads = np.zeros(len(unit))
    for rows, _, spread in _species(cluster):
        spreads[rows] += spread
    # By Wick's theorem, the determinant's covariance is its occupations less its density squared.
    filled = cluster.copies[:, None, :, :o]
    holes = filled.conj().mT @ stack.bases
    densities = holes.conj().mT @ holes
    by_couplings = (spreads - occupations)[:, None] * unit + g * np.sum(abs(densities) ** 2, 0)
    by_couplings = (by_couplings + occupations[:, :, None] * occupations[:, None]) / 2
    by_occupations = (j @ occupations[..., None])[..., 0] - stack.levels - j.diagonal(0, 1, 2) / 2
    by_bases = 2 * g * np.sum(filled @ (holes @ (j * densities)), axis=0)
    values = np.sum(by_couplings * j, axis=(1, 2)) - np.vecdot(stack.levels, occupations)
    by_projectors = by_occupations[..., None] * cluster.density
    return values, StackSlopes(by_bases, by_couplings, -occupations, by_projectors)


def pseudocounts(
    stack: FragmentStack, cluster: ClusterState, weight: float = 1.0, mixing: float = 0.0
) -> tuple[np.ndarray, StackSlopes]:
    """Returns weight·g + mixing·u for each fragment, and its slopes.

    g is the pseudocount's term, and u the variance in the uniform state. The determinant's mean
    stands in for the state's.
    """
    scale = excitation_scale(cluster.space.n_modes, cluster.counts)
    on_uniform = weight * PSEUDOCOUNT * scale + mixing
    on_gap = weight * PSEUDOCOUNT * scale**2
    uniform, first = uniform_variances(stack, cluster)
    gaps, second = _gaps(stack, cluster)
    slopes = StackSlopes().plus(first, on_uniform).plus(second, 2 * on_gap * gaps)
    return on_uniform * uniform + on_gap * gaps**2, slopes
