"""Whether the shots bear out the classical model of an ansatz.

A search without the model may take 100 times the shots, so dropping it takes strong evidence.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import scipy

from fffcirq.api.result import Result
from fffcirq.vqe.priors import ClusterPrior
from fffcirq.vqe.probes import LEVEL
from fffcirq.vqe.surface import Surface

# By Ville's inequality, a right model ever loses by these odds in fewer than 1 of as many searches.
_ODDS = 100
_WRONG = 1.2  # How far a wrong model's factors are off: 1 for a dead gate, and 2 for a wrong sign.
_MISFIT = 1e-6  # Far below the rate that is wanted, since few shots have tails that are not normal.
# In standard errors, by which a final energy is too high: from the first on, more shots look into
# it, and the second settles it. A right model passes the first in about one run of 15.
_SUSPECT, _SURE = 1.0, 3.5
_FINEST = 0.25  # Of the tolerance: the standard error at which a suspect energy is believed.


def is_refuted(prior: ClusterPrior, surface: Surface) -> bool:
    """Whether the energies of a search do not fit, as a whole or along the joint directions."""
    right, wrong = (Surface(prior.doubting(x), surface.seen, surface.scales) for x in (0, _WRONG))
    evidence = right.surprise()[0] - wrong.surprise()[0]
    return evidence > math.log(_ODDS) or surface.chance_of_misfit() < _MISFIT


class Excess(NamedTuple):
    """How far a measured energy is above the model's lowest.

    Coupled cluster reaches that or goes below, so a search that is over must be within the
    tolerance of it. This sees an error in any direction, and the joint directions only in theirs.
    """

    value: float
    error: float
    tolerance: float

    @classmethod
    def of(cls, result: Result, lowest: float, tolerance: float) -> Excess:
        """It is minus infinity if the shots show noise, which raises all energies."""
        is_noisy = result.electron_counts.keys() != {result.schedule.n_electrons}
        return cls(-math.inf if is_noisy else result.energy - lowest, result.std_error, tolerance)

    @property
    def is_suspect(self) -> bool:
        """Whether it looks larger than the tolerance."""
        return self.value > self.tolerance + _SUSPECT * self.error

    @property
    def bound(self) -> float:
        """What it is below, with the probability of a stated distance."""
        return self.value + float(scipy.special.ndtri(LEVEL)) * self.error

    @property
    def refutes(self) -> bool:
        """Whether that is settled."""
        if self.error <= _FINEST * self.tolerance:
            return self.is_suspect
        return self.value > self.tolerance + _SURE * self.error
