"""What an optimiser needs to know of a run that is to have the least bill."""

import dataclasses

import numpy as np

from fffcirq._support.billing.overshoot import expected_amount, overhead_shots, round_size
from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.billing.tariff import CircuitSize, Packing, Tariff
from fffcirq._support.shots import FEWEST_A_CIRCUIT, MIN_SHOTS, PRECISION, optimal_fractions


@dataclasses.dataclass(frozen=True)
class PricedRun:
    """A run under a pricing, before its circuits are known.

    A cost is ε²M = Σ Var/m. It and the variances should include the pseudocount's part.

    Attributes:
        pricing: The service's prices.
        size: What every setting's circuit is taken to be.
        precision: The standard error at which the run ends, unless it has `shots`.
        shots: Its fixed total, if it has one.
    """

    pricing: Pricing
    size: CircuitSize
    precision: float = PRECISION
    shots: int | None = None

    def tariff(self, count: int) -> Tariff:
        """Returns the prices of so many settings."""
        return Tariff.of(self.pricing, [self.size] * count)

    def _shots_for(self, cost: float, count: int) -> float:
        return max(self.shots or cost / self.precision**2, FEWEST_A_CIRCUIT * count)

    def _packing(self, tariff: Tariff, fractions: np.ndarray, shots: float) -> Packing:
        wanted = np.maximum(shots * fractions, MIN_SHOTS)
        return pack(tariff, wanted, fixed=self.shots is not None)

    def fractions(self, variances: np.ndarray) -> np.ndarray:
        """Returns the shares of the shots that settings with these variances get in a job.

        Each is a whole multiple of one copy's. They are nearly ∝ √Var where circuits are cheap,
        and equal where they are dear.
        """
        best = optimal_fractions(variances)
        tariff = self.tariff(len(best))
        shots = self._shots_for(float(np.sum(variances / best)), len(best))
        if self.shots is None:  # A first round may overshoot.
            shots = max(shots, round_size(0, shots, overhead_shots(tariff, best)))
        packed = self._packing(tariff, best, shots).shots
        return packed / packed.sum()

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
