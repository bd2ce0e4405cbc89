"""Fragments with their shares of the shots."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fffcirq._support.checks import read_only
from fffcirq._support.error_model import Pseudocount, excitation_scale
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.uniform import UniformProxy

SHOTS_A_BASIS = 300  # Of a run, before a spare basis pays for its few shots in every round.


@dataclasses.dataclass(frozen=True, eq=False)
class Share:
    """What an optimiser decides about one setting.

    Attributes:
        fragment: The operator to measure.
        fraction: Its share of the shots.
        mean: Its mean in the proxy.
        variance: Its variance in the proxy.
        feature_covariance: From `joint` alone: the covariance of the basis's features in the
            mixture that was optimised for. It weighs other observables.
    """

    fragment: Fragment
    fraction: float
    mean: float
    variance: float
    feature_covariance: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.feature_covariance is not None:
            object.__setattr__(self, "feature_covariance", read_only(self.feature_covariance))


def cost(shares: Sequence[Share]) -> float:
    """Returns the cost Σ Var/m in the proxy."""
    return sum(share.variance / share.fraction for share in shares)


def evened(fractions: np.ndarray, even_share: float) -> np.ndarray:
    """Returns the fractions with `even_share` of the shots spread evenly over all settings."""
    return (1 - even_share) * fractions + even_share / len(fractions)


def empty_fragment(space: OneBodySpace, basis: np.ndarray) -> Fragment:
    """Returns the zero operator in a basis."""
    linear = np.zeros(space.n_modes)
    return Fragment(space, basis, linear, weights=np.zeros(0), factors=np.zeros((0, space.n_modes)))


def pseudocount_of(fragment: Fragment, counts: tuple[int, ...]) -> Pseudocount:
    """Returns the pseudocount of a fragment in the sector with these electron counts."""
    mean, variance, _ = UniformProxy(fragment.space, counts).moments(fragment)
    return Pseudocount(mean, variance, excitation_scale(fragment.space.n_modes, counts))
