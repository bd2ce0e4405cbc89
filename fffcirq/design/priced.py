"""What an optimiser needs to know of a run that is to have the least bill."""

import dataclasses
import math

import numpy as np

from fffcirq._support.billing.overshoot import expected_amount, overhead_shots, round_size
from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.billing.tariff import CircuitSize, Packing, Tariff
from fffcirq._support.shots import FEWEST_A_CIRCUIT, MIN_SHOTS, PRECISION, optimal_fractions
from fffcirq.design.shares import SHOTS_A_BASIS

# The shots that a run pays for one more that it needs, if circuits are dear. The whole overshoot is
# more, but most of that follows the circuits' price; counting it raised spectra's bills by 5%.
_OVERSHOOT = 1.4
_SHOTS_A_COPY = 3.0  # A copy's shots cost about so many times its circuit before `pack` adds more.
_CROWDED_ROUND = 1000  # Among so many, the price of a job that holds them all is next to nothing.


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

    @property
    def circuit_shots(self) -> float:
        """The shots that cost as much as one more circuit in a round."""
        tariff = self.tariff(_CROWDED_ROUND)
        a_circuit = max(tariff.overhead - self.pricing.job, 0.0) / _CROWDED_ROUND
        return a_circuit / max(float(tariff.shot_prices[0]), 1e-100)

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
