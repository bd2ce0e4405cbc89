"""What a step of a VQE costs besides its shots, and which step is worth its price."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fffcirq import Estimator, Pricing
from fffcirq.algorithms.vqe.ansatz import Ansatz
from fffcirq.algorithms.vqe.estimators import circuits_per_setting
from fffcirq.circuits.sweeps import RotationLike
from fffcirq.plan.methods.options import Options

# A step takes at least this share of the shots that its job and circuits are worth. From 0.25 to
# 0.6 a search's bill is about the same, and with less it takes more steps.
_WORTHWHILE_SHARE = 0.4
_USUAL_STEP_SHOTS = 10_000  # Where circuits are cheap. H4's and LiH's take about so many.
_DEAREST = 1e6  # In shots: the most that a job or a circuit is worth. It counts if shots are free.
_TRIAL_SHOTS = 20, 200  # For each circuit, in the two forecasts that give the prices.
# In radians, on each parameter of those forecasts. A compiler drops a gate whose angle is zero.
_TRIAL_ANGLE = 0.1
# A step that ends the search counts at this share of its price, since any other needs a successor.
_ENDING = 0.5


class StepPrices(NamedTuple):
    """The prices of a step's parts, each as the number of shots that cost as much.

    Attributes:
        pricing: What they follow from.
        job: That of its job.
        setting: That of one state's circuits for one setting.
    """

    pricing: Pricing
    job: float
    setting: float

    @classmethod
    def of(
        cls, estimator: Estimator, ansatz: Ansatz, rotation: RotationLike | None = None
    ) -> StepPrices | None:
        """Finds them from the bills of two runs, so that the circuits' gates and folds count.

        Returns None if the estimator has no pricing.
        """
        pricing = estimator.pricing
        if pricing is None:
            return None
        each = circuits_per_setting(estimator)
        size = each * len(estimator.schedule.settings)
        params = ansatz.params(ansatz.start + _TRIAL_ANGLE)
        bills = [
            estimator.bill_for(
                ansatz.circuit, params, shots=shots * size, qubits=ansatz.qubits, rotation=rotation
            )
            for shots in _TRIAL_SHOTS
        ]
        work = [(bill.circuits, bill.shots) for bill in bills]
        amounts = [(bill.amount or 0.0) - pricing.job * bill.jobs for bill in bills]
        circuit, shot = np.linalg.lstsq(work, amounts)[0].clip(0).tolist()
        circuit += pricing.job / (pricing.max_circuits or math.inf)
        shot = max(shot, max(pricing.job, circuit) / _DEAREST)
        return cls(pricing, job=pricing.job / shot, setting=each * circuit / shot)

    def of_step(self, settings: int, shots: float = 0) -> float:
        """Returns the price of a step that has so many settings in all its states together."""
        return self.job + settings * self.setting + shots

    def worthwhile_shots(self, settings: int) -> int:
        """Returns the fewest shots that such a step should take."""
        return math.ceil(_WORTHWHILE_SHARE * self.of_step(settings))

    def is_dear(self, settings: int) -> bool:
        """Tells whether such a step costs more before its first shot than its shots usually do."""
        return self.of_step(settings) > _USUAL_STEP_SHOTS

    def options(self, settings: int) -> Options:
        """Returns the options by which to compile further bases, for a step of about this size."""
        shots = max(self.worthwhile_shots(settings), _USUAL_STEP_SHOTS)
        return Options(pricing=self.pricing, shots=shots)

    def worthwhile_state_shots(self, settings: int) -> int:
        """Returns the same for one more state in a step."""
        return math.ceil(_WORTHWHILE_SHARE * settings * self.setting)


class StepAim(NamedTuple):
    """The distances that a priced step may aim at.

    Attributes:
        now: The distance before it.
        least: The one that it should at least reach.
        finest: The one beyond which it gains nothing.
        tolerance: The one that ends the search.
    """

    now: float
    least: float
    finest: float
    tolerance: float

    def expense(self, price: float, reached: float) -> float:
        """Returns a step's price for each factor of e by which it cuts the distance."""
        reached = max(reached, self.finest)
        gain = max(math.log(self.now / reached), 1e-3)
        return price / gain * (_ENDING if reached < self.tolerance else 1.0)
