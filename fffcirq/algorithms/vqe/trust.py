"""Whether the shots bear out the classical model of an ansatz.

A search without the model may take 100 times the shots, so dropping it takes strong evidence.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import scipy

from fffcirq import Result
from fffcirq.algorithms.vqe.priors import ClusterPrior
from fffcirq.algorithms.vqe.probes import DISTANCE_CONFIDENCE
from fffcirq.algorithms.vqe.surface import Surface

# By Ville's inequality, a right model ever meets this evidence in fewer than 1 search of 100.
REFUTING = math.log(100)
# While the evidence is against the model, the distance is divided by this, so more shots are taken.
IN_DOUBT = 1 / 3

_MISFIT = 1e-6  # Far below the rate that is wanted, since few shots have tails that are not normal.
# In standard errors, by which a final energy is too high: from the first on, more shots look into
# it, and the second settles it. A right model passes the first in about one run of 15.
_SUSPECT_SIGMAS = 1.0
_REFUTING_SIGMAS = 3.5
# Of the tolerance: the standard error at which a suspect energy is believed.
_BELIEVED_ERROR = 0.25


def evidence_against(prior: ClusterPrior, surface: Surface) -> float:
    """Returns the log odds, from a search's energies, that the groups' factors are not 1.

    They are infinite if the energies do not fit the prior at all.
    """
    if surface.chance_of_misfit() < _MISFIT:
        return math.inf
    trusting = Surface(prior.trusting(), surface.seen, surface.scales)
    return trusting.surprise()[0] - surface.surprise()[0]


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
        """Returns a result's excess: minus infinity if it shows noise, which raises any energy."""
        is_noisy = result.electron_counts.keys() != {result.schedule.n_electrons}
        value = -math.inf if is_noisy else result.energy - lowest
        return cls(value, result.std_error, tolerance)

    @property
    def is_suspect(self) -> bool:
        """Whether the excess looks larger than the tolerance."""
        return self.value > self.tolerance + _SUSPECT_SIGMAS * self.error

    @property
    def bound(self) -> float:
        """An upper bound on the excess, with the confidence of a stated distance."""
        return self.value + float(scipy.special.ndtri(DISTANCE_CONFIDENCE)) * self.error

    @property
    def refutes(self) -> bool:
        """Whether the excess is surely larger than the tolerance."""
        if self.error <= _BELIEVED_ERROR * self.tolerance:
            return self.is_suspect
        return self.value > self.tolerance + _REFUTING_SIGMAS * self.error
