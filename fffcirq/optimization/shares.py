"""Fragments with their shares of the shots."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fffcirq._support.checks import integer, read_only
from fffcirq.fragments.fragment import Fragment

MIN_SHOTS = 2  # One shot would give a setting no error bar.
FEWEST_A_CIRCUIT = 4  # On average, in any round but a last one. Fewer leave nothing to share out.
SHOTS_A_BASIS = 300  # Of a run, before a spare basis pays for its few shots in every round.

_MIN_FRACTION = 1e-10  # Keeps Var/m finite for a setting that the proxy finds constant.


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
    """Σ Var/m in the proxy."""
    return sum(share.variance / share.fraction for share in shares)


def optimal_fractions(variances: np.ndarray) -> np.ndarray:
    """m ∝ √Var, which minimises Σ Var/m. No fraction is zero."""
    spreads = np.sqrt(np.maximum(variances, 0))
    spreads = np.maximum(spreads, _MIN_FRACTION * spreads.sum() or 1.0)
    return spreads / spreads.sum()


def whole_shots(fractions: Sequence[float], shots: int) -> tuple[int, ...]:
    """Integers that add up to `shots`, each at least `MIN_SHOTS` and otherwise in proportion."""
    shots = integer(shots, "shots")
    if shots < MIN_SHOTS * len(fractions):
        raise ValueError(
            f"{shots} shots are too few: {len(fractions)} settings need a minimum of "
            f"{MIN_SHOTS * len(fractions)}, {MIN_SHOTS} each"
        )
    weights = [int(fraction * 2**80) + 1 for fraction in fractions]
    counts, remainders = [MIN_SHOTS] * len(weights), {}
    spare, total = shots, sum(weights)
    for k in sorted(range(len(weights)), key=weights.__getitem__):
        if spare * weights[k] < MIN_SHOTS * total:
            spare, total = spare - MIN_SHOTS, total - weights[k]
        else:
            counts[k], remainders[k] = divmod(spare * weights[k], total)
    for k in sorted(remainders, key=remainders.__getitem__, reverse=True)[: shots - sum(counts)]:
        counts[k] += 1
    return tuple(counts)
