"""`joint` for several observables: the bases and shares with which all reach their precisions.

With each observable's integrals b_k divided by its precision, it needs b_kᵀM⁻¹b_k shots, where M is
that of `DenseSolve`. The search lowers Σ λ_k b_kᵀM⁻¹b_k, and moves the λ_k to those that need most.
"""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
import scipy

from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.design.dense_solve import DenseSolve, divide, inverses
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.design import JointDesign
from fffcirq.design.joint.objective import Objective
from fffcirq.design.joint.search import JointSearch
from fffcirq.design.priced import PricedRun
from fffcirq.design.shares import evened
from fffcirq.plan.methods import joint
from fffcirq.plan.methods.entry import Draft, Task
from fffcirq.plan.methods.options import FEWEST_PLANNED_SHOTS
from fffcirq.plan.observables.bases import for_a_job, priced_observables

_BALANCING_ITERATIONS = 400  # More lowers the shots a little further, in proportionally more time.
_COMPONENTS = 10  # Of the weighted observables. More describes many of them better, and is slower.
_LEAST_MULTIPLIER = 1e-3  # Of the largest λ_k. Less lets the search forget an easy observable.
_EVEN_BASIS_SHARE = 0.02  # Of the shots, so that no setting's variance rests on a handful.
_GUESSED_SHOTS = 3e4  # The size of the run, before it is known.
_TRIAL_ITERATIONS = 60  # Under a pricing, to learn the size of the run. Fewer overrate it.
_JOINT_STIFFNESS = 0.05  # For `PricedRun.redundancy`: as for the energy alone, in `joint`.
_SIZE_UPDATES = 5  # Of the run's size, once the search has ended.
_SHARES_A_SIZE = 8  # Updates of the shares alone after each of those, which are cheap.


class _Balancing(JointSearch):
    """Updates the λ_k after each round, and judges the best design anew by them."""

    def __init__(
        self, start: JointDesign, task: Task, targets: np.ndarray, iterations: int
    ) -> None:
        options = task.options
        super().__init__(start, iterations, options.deadline, options.progress)
        self._priced = priced_observables(task.integrals.space, options)
        self._targets = targets
        self._weights = np.ones(len(targets))
        self._size = _GUESSED_SHOTS
        self._rng = np.random.default_rng(options.seed)

    def _reweigh(self, shots: np.ndarray) -> None:
        """Moves the λ_k toward the observables that need the most shots."""
        weights = self._weights * shots / shots.max()
        self._weights = np.maximum(weights / weights.max(), _LEAST_MULTIPLIER / len(weights))

    def _resized(self, design: JointDesign, target: np.ndarray, shots: np.ndarray) -> Objective:
        """Returns the objective for a target, with the run's size moved toward these shots."""
        # The pseudocount's part falls as the run grows, so a full step would overshoot.
        self._size = np.sqrt(self._size * max(shots.max(), FEWEST_PLANNED_SHOTS))
        old = design.objective
        return Objective(
            old.mixture, target, old.mapper, self._size, holds_fractions=old.holds_fractions
        )

    def _whitened(self, design: JointDesign) -> np.ndarray:
        """Returns a row for each observable, whose squared norm is the shots that it needs."""
        return scipy.linalg.solve_triangular(design.solver.factor, self._targets.T, trans="T").T

    def renewed(self, point: JointDesign) -> JointDesign:
        """Updates the λ_k, and returns the design for a few rows that stand for all √λ_k b_k."""
        whitened = self._whitened(point)
        shots = np.sum(whitened**2, axis=1)
        self._reweigh(shots)
        _, sizes, rows = np.linalg.svd(
            np.sqrt(self._weights)[:, None] * whitened, full_matrices=False
        )
        rows = (sizes[:, None] * rows)[sizes > 1e-2 * sizes[0]]
        rest = rows[_COMPONENTS:]
        if len(rest):
            rows = np.vstack([rows[:_COMPONENTS], self._rng.choice([-1, 1], len(rest)) @ rest])
        objective = self._resized(point, rows @ np.triu(point.solver.factor), shots)
        fresh = JointDesign(
            objective, point.bases, point.fractions + _EVEN_BASIS_SHARE / len(point.bases)
        )
        best = JointDesign(objective, self.best.bases, self.best.fractions)
        if np.isfinite(fresh.cost) and not best.cost < fresh.cost / (1 + _EVEN_BASIS_SHARE):
            best = fresh
        if np.isfinite(best.cost):
            self.best = best
        return fresh if np.isfinite(fresh.cost) else point

    def polished(self, target: np.ndarray) -> tuple[JointDesign, np.ndarray]:
        """Returns the best design for `target` with shares that suit all, and each one's shots."""
        design = self.best
        fractions = self.best.fractions
        shots = np.sum(self._whitened(design) ** 2, axis=1)
        for _ in range(_SIZE_UPDATES):
            design = JointDesign(self._resized(design, target, shots), design.bases, fractions)
            constraints = design.objective.constraints
            precisions = inverses(design.covariances)
            for _ in range(_SHARES_A_SIZE):
                solver = DenseSolve(
                    constraints, design.bases, fractions[:, None, None] * precisions
                )
                x = solver.coefficients(divide(solver.factor, self._targets))
                variances = np.sum(x * (x @ design.covariances), axis=2)
                shots = (1 / fractions) @ variances
                self._reweigh(shots)
                fractions = evened(optimal_fractions(variances @ self._weights), _EVEN_BASIS_SHARE)
        fractions = for_a_job(self._priced, fractions, shots.max())
        design = JointDesign(design.objective, design.bases, fractions)
        return design, np.sum(self._whitened(design) ** 2, axis=1)


def _worthwhile(design: JointDesign, priced: PricedRun, shots: float) -> JointDesign:
    """Keeps the most useful bases, as many as are worth their price in a run of these shots."""
    old = design.objective
    fewest = joint.fewest_bases(old.n)
    redundancy = priced.redundancy(fewest, shots, _JOINT_STIFFNESS)
    count = math.ceil(min(redundancy * fewest, len(design.bases)))
    kept = np.argsort(-design.fractions, kind="stable")[:count]
    is_even = priced.even_share(count, shots) == 1
    objective = Objective(old.mixture, old.target, old.mapper, old.shots, holds_fractions=is_even)
    fractions = np.ones(count) if is_even else design.fractions[kept]
    return JointDesign(objective, design.bases[kept], fractions)


class ObservableSearch:
    """The stage after F³ that optimises the bases for several observables at once.

    Attributes:
        shots: After a search that succeeded: the shots that each observable needs.
    """

    def __init__(self, observables: Sequence[Integrals], precisions: np.ndarray) -> None:
        constraints = Constraints(observables[0].space.size)
        targets = np.array([constraints.target_of(x) for x in observables])
        self._targets = targets / precisions[:, None]
        self.shots: np.ndarray | None = None

    def _searched(
        self, task: Task, start: JointDesign, cold: bool, iterations: int, rng: np.random.Generator
    ) -> JointDesign:
        """Stands in for the search of `joint`. It has its own iterations, and no cold start."""
        iterations = task.options.iterations or _BALANCING_ITERATIONS
        if priced := priced_observables(task.integrals.space, task.options):
            design, shots = self._balanced(task, start, min(iterations, _TRIAL_ITERATIONS), rng)
            start = _worthwhile(design, priced, shots.max())
        design, self.shots = self._balanced(task, start, iterations, rng)
        return design

    def _balanced(
        self, task: Task, start: JointDesign, iterations: int, rng: np.random.Generator
    ) -> tuple[JointDesign, np.ndarray]:
        """Returns the design that a search ends at, and the shots that each observable needs."""
        objective = start.objective.for_run(_GUESSED_SHOTS)
        first = JointDesign(objective, start.bases, start.fractions)
        search = _Balancing(first, task, self._targets, iterations)
        search.renewed(search.best)
        search.run(rng, cold=False)
        return search.polished(objective.target)

    def __call__(self, task: Task, drafts: list[Draft]) -> list[Draft]:
        """Optimises the bases for the observables, and returns the draft.

        If no exact one is found, it returns F³'s draft and leaves `shots` None.
        """
        n = task.integrals.space.size
        default = n * (n + 1) // 2 + 1
        fewest = joint.fewest_bases(n)
        count = min(task.options.max_settings or default, 4 * default)
        if count < fewest:
            raise ValueError(f"max_settings={count} is too few: the minimum is {fewest}")
        with contextlib.suppress(np.linalg.LinAlgError):
            found = joint.search(task, drafts[0], count, searched=self._searched)
            if found.bound <= task.largest_bound:
                return [found]
        self.shots = None
        return drafts
