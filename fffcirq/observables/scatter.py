"""One setting's shots as means of monomials, with the noise of those means.

The rule for error bars is the energy's, in `optimization/error_model.py`, with covariances for variances.
"""

import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np

from fffcirq._support.errors import SamplingWarning
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.samples import Samples, tallies_of
from fffcirq.estimation.tally import Tally
from fffcirq.observables import monomials
from fffcirq.schedule.schedule import Schedule


class NoShotsLeft(ValueError):
    """Post-selection emptied a setting."""


def kept_shots(schedule: Schedule, samples: Samples, mitigation: Mitigation) -> float:
    """The weight of the whole run's shots, after post-selection."""
    if all(count is None for _, count in mitigation.groups):
        return samples.shots
    pairs = zip(schedule.settings, tallies_of(samples), strict=True)
    weights = (
        monomials.mean_of(t, np.argsort(s.measured_modes), mitigation, False) for s, t in pairs
    )
    return max(sum(weight for weight, _ in weights), 1.0)


@dataclasses.dataclass(frozen=True)
class Scatter:
    """The mitigated shots of one setting.

    Attributes:
        weight: The shots that are left.
        mean: Each monomial's mean.
        stray_weight: What multiplies the pseudocount's g in a squared error.
    """

    tally: Tally
    columns: np.ndarray
    mitigation: Mitigation
    weight: float
    mean: np.ndarray
    stray_weight: float

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        samples: Samples,
        index: int,
        mitigation: Mitigation,
        kept: float,
        pairs: bool,
    ) -> "Scatter":
        """`kept` is from `kept_shots`. Raises ValueError if the setting has none."""
        tally = tallies_of(samples)[index]
        if not tally.shots:
            raise ValueError(f"there are no shots for setting {index}; every setting is needed")
        columns = np.argsort(schedule.settings[index].measured_modes)
        weight, mean = monomials.mean_of(tally, columns, mitigation, pairs)
        if weight < 0.5:
            raise NoShotsLeft(
                f"post-selection on {schedule.n_electrons} electrons left no shots for setting "
                f"{index}; take more shots, and check the layout and the bit order"
            )
        if weight < 1.5:
            message = "a setting has one shot left; the error bar assumes the worst there"
            warnings.warn(message, SamplingWarning, stacklevel=4)
        unseen = 1.0 if weight < 1.5 else 1 / kept / weight
        return cls(tally, columns, mitigation, weight, mean, unseen)

    def deviations(self) -> Iterator[np.ndarray]:
        """In chunks: rows whose outer products add up to the sample covariance of `mean`."""
        pairs = len(self.mean) > len(self.columns)
        scale = self.weight * max(self.weight - 1, 0.5)
        for counts, weights, scores in monomials.mitigated(
            self.tally, self.columns, self.mitigation, pairs
        ):
            yield np.sqrt(counts / scale)[:, None] * (scores - weights[:, None] * self.mean)

    def rate_shifts(self) -> np.ndarray:
        """See `monomials.rate_shifts`. The rates are common to all settings."""
        return monomials.rate_shifts(self.tally, self.columns, self.mitigation, self.mean)
