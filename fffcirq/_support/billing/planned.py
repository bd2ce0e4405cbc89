"""The shares and prices that a run will have, for a method that is still choosing its circuits."""

import dataclasses
import math

import numpy as np

from fffcirq._support.billing.overshoot import overhead_shots, round_size
from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.billing.tariff import CircuitSize, Packing, Tariff
from fffcirq._support.shots import FEWEST_A_CIRCUIT, MIN_SHOTS, PRECISION, optimal_fractions

_CROWDED_ROUND = 1000  # Among so many, the price of a job that holds them all is next to nothing.


@dataclasses.dataclass(frozen=True)
class PlannedRun:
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

    @property
    def circuit_shots(self) -> float:
        """The shots that cost as much as one more circuit in a round."""
        tariff = self.tariff(_CROWDED_ROUND)
        a_circuit = max(tariff.overhead - self.pricing.job, 0.0) / _CROWDED_ROUND
        if a_shot := float(tariff.shot_prices[0]):
            return a_circuit / a_shot
        return math.inf if a_circuit else 0.0
