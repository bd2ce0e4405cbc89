"""What an optimiser needs to know of a run that is to have the least bill."""

import math

import numpy as np

from fffcirq._support.billing.overshoot import expected_amount
from fffcirq._support.billing.planned import PlannedRun
from fffcirq.design.shares import SHOTS_A_BASIS

# The shots that a run pays for one more that it needs, if circuits are dear. The whole overshoot is
# more, but most of that follows the circuits' price; counting it raised spectra's bills by 5%.
_OVERSHOOT = 1.4
_SHOTS_A_COPY = 3.0  # A copy's shots cost about so many times its circuit before `pack` adds more.


class PricedRun(PlannedRun):
    """A planned run, with the rules by which a search weighs settings against shots."""

    @property
    def has_dear_circuits(self) -> bool:
        """Whether a circuit costs more than the few shots that a spare basis gets anyway."""
        return self.circuit_shots > SHOTS_A_BASIS

    def _shots_over_circuits(self, count: float, cost: float) -> float:
        """Returns the price of the run's shots, over that of sending so many circuits once."""
        overhead = count * self.circuit_shots
        return self._shots_for(cost, math.ceil(count)) / overhead if overhead else math.inf

    def redundancy(self, fewest: float, cost: float, stiffness: float) -> float:
        """Returns the r for which r times the fewest bases that span have the least expense.

        Their cost is taken to be cost × (1 + stiffness / (r - 1)). Free circuits give infinity.
        """
        ratio = self._shots_over_circuits(fewest, cost)
        weight = _OVERSHOOT * ratio if self.shots is None else 1 + ratio
        return 1 + math.sqrt(stiffness * weight)

    def even_share(self, count: int, cost: float) -> float:
        """Returns about what share of the shots a job spreads evenly: that of the first copies."""
        if self.pricing.max_circuits == 1:
            return 0.0
        return _SHOTS_A_COPY / max(self._shots_over_circuits(count, cost), _SHOTS_A_COPY)

    def expense(self, cost: float, fractions: np.ndarray) -> float:
        """Returns what is to be minimised, for settings that have this cost with these shares.

        That is the run's expected bill; or with fixed shots, its bill times its squared error.
        """
        tariff = self.tariff(len(fractions))
        shots = self._shots_for(cost, len(fractions))
        if self.shots is None:
            return expected_amount(tariff, fractions, shots)
        packing = self._packing(tariff, fractions, shots)
        squared_error = cost * float(np.sum(fractions**2 / packing.shots))
        return (tariff.bill(packing).amount or 0.0) * squared_error
