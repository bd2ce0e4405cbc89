"""The search for a joint design with small circuits: descend in the gates' angles, and prune."""

import dataclasses
from collections.abc import Callable

import numpy as np

from fffcirq._support.progress import Progress
from fffcirq.chemistry.algebra.rotations import Rotation, rotate
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.objective import Objective
from fffcirq.design.search import ROUND, Descent, until_stopped
from fffcirq.design.shallow.angles import GateDesign, Networks
from fffcirq.design.shallow.pruning import GateCounter, pruned

# A round that gains less than this ends a descent. Smaller gains little, slowly.
_LEAST_GATE_GAIN = 2e-3
_PRUNING_ROUNDS = 30  # The iterations are spread over this many cuts. More leaves more to polish.
_FEWEST_STEPS = 8  # After a cut. Fewer is quicker, and misjudges the next cut.
# Cuts in a row that may fail to pay under noise. More looks further, for longer.
_FRUITLESS_CUTS = 3
# The relative rise in cost that is worth the same relative fall in gates, when shots are shared
# out. More meets a limit on the gates with fewer cuts and worse shares.
_ELASTICITY = 0.4


@dataclasses.dataclass(frozen=True)
class GateGoal:
    """What the search is after.

    Attributes:
        count: The gates of a basis's circuit.
        objective: What to minimise, given the latest design and its gates a shot.
        is_exact: Whether a design measures the operator closely enough.
        mean_gates: The most gates a shot.
        discards: For a noisy device: the share of the shots that each gate spoils.
    """

    count: GateCounter
    objective: Callable[[JointDesign, float], Objective]
    is_exact: Callable[[JointDesign], bool]
    mean_gates: float = np.inf
    discards: float = 0.0

    def price(self, mean_gates: float) -> float:
        """Returns what one more gate a shot is worth, in the logarithm of the cost."""
        if self.discards > 0 or np.isfinite(self.mean_gates):
            return _ELASTICITY / max(mean_gates, 1)
        return 0.0

    def score(self, point: GateDesign) -> float:
        """Returns the logarithm of the shots that a design needs, up to a constant."""
        return point.design.value + self.discards * point.mean_gates


class GateSearch(Descent[GateDesign]):
    """Runs L-BFGS and pruning in turn.

    Attributes:
        best: The best design so far that meets the goal.
        fewest: The fewest gates a shot of any exact design so far.
    """

    def __init__(
        self, goal: GateGoal, iterations: int, deadline: float | None, progress: Progress
    ) -> None:
        super().__init__(iterations, deadline, progress)
        self.best: GateDesign | None = None
        self.fewest = np.inf
        self._goal = goal
        self._latest: GateDesign

    def visit(self, point: GateDesign) -> None:
        self._latest = point
        self.progress("gates", self.done, None)

    def renewed(self, point: GateDesign) -> GateDesign:
        """Evaluates the design anew, under the objective and the price that its size calls for."""
        goal = self._goal
        design = point.design
        objective = goal.objective(design, point.mean_gates)
        price = goal.price(point.mean_gates)
        renewed = GateDesign(objective, point.networks, design.fractions, point.gates, price)
        return renewed if np.isfinite(renewed.value) else point

    def _offer(self, point: GateDesign) -> bool:
        """Keeps the design if it is the best yet, and tells whether it meets the goal."""
        goal = self._goal
        design = point.design
        gates = np.array([goal.count(basis) for basis in design.bases])  # As they will be built.
        if not (np.isfinite(gates).all() and np.isfinite(point.value) and goal.is_exact(design)):
            return False
        mean = float(design.fractions @ gates)
        self.fewest = min(self.fewest, mean)
        if mean > goal.mean_gates:
            return False
        if self.best is None or goal.score(point) < goal.score(self.best):
            self.best = point
        return True

    def _cut(self, point: GateDesign, wanted: float) -> GateDesign | None:
        """Takes out about `wanted` gates a shot and descends again; None if no gate can go."""
        curvature = point.inverse_curvature(self.check_time)
        smaller = pruned(point, curvature, self._goal.count, wanted)
        steps = int(np.clip(self.iterations // _PRUNING_ROUNDS, _FEWEST_STEPS, ROUND))
        return None if smaller is None else self.renewed(self.round(smaller, steps))

    def _cut_while_it_pays(self, point: GateDesign) -> GateDesign:
        """Cuts until that stops lowering the shots under noise, and returns the best design."""
        goal = self._goal
        best = point
        misses = 0
        while misses < _FRUITLESS_CUTS:
            smaller = self._cut(point, wanted=np.inf)
            if smaller is None:
                break
            point = smaller
            misses += 1
            if goal.score(point) < goal.score(best) and goal.is_exact(point.design):
                best = point
                misses = 0
        return best

    def _explore(self, point: GateDesign, settled: bool) -> None:
        goal = self._goal
        if not settled:
            point = self.renewed(self.first_round(point, len(point.gates)))
            end = self.iterations // (2 if point.price else 1)
            point = self.settle(point, stalled=_LEAST_GATE_GAIN, until=end, last=end)
        self._offer(point)
        if goal.discards:
            point = self._cut_while_it_pays(point)
        polish = max(self.iterations - self.done, self.iterations // 4)
        while point.price:
            while point.mean_gates > goal.mean_gates:
                smaller = self._cut(point, wanted=point.mean_gates - goal.mean_gates)
                if smaller is None:
                    self._offer(point)
                    return
                point = smaller
            self._offer(point)
            end = self.done + polish
            point = self.settle(point, stalled=_LEAST_GATE_GAIN, until=end, last=end)
            if self._offer(point) or point.mean_gates <= goal.mean_gates:
                return
            polish //= 2  # The shares have drifted past the limit, so more gates must go.

    def run(
        self,
        objective: Objective,
        networks: list[list[Rotation]],
        fractions: np.ndarray,
        *,
        settled: bool,
    ) -> JointDesign | None:
        """Searches for the best design that meets the goal; returns None if it finds none.

        Ctrl-C or the deadline ends the search. A start that is `settled` is near a minimum already,
        and goes straight to pruning.
        """
        gates = np.array([self._goal.count(rotate(np.eye(objective.n), x).T) for x in networks])
        price = self._goal.price(float(fractions @ gates))
        start = GateDesign(objective, Networks.of(networks, objective.n), fractions, gates, price)
        self._latest = start
        self.done = 0
        if np.isfinite(start.value):
            with until_stopped():
                self._explore(start, settled)
            self._offer(self._latest)
        return None if self.best is None else self.best.design
