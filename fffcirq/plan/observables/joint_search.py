"""`joint` for several observables: the bases and shares with which all reach their precisions.

With each observable's integrals b_k divided by its precision, it needs b_kᵀM⁻¹b_k shots, where M is
that of `DenseSolve`. The search lowers Σ λ_k b_kᵀM⁻¹b_k, and moves the λ_k to those that need most.
"""

import contextlib
from collections.abc import Sequence

import numpy as np
import scipy

from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.design.dense_solve import DenseSolve, divide, inverses
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.design import Design
from fffcirq.design.joint.objective import Objective
from fffcirq.design.joint.search import Search
from fffcirq.plan.methods import joint
from fffcirq.plan.methods.entry import Draft, Task

_ITERATIONS = 400  # More lowers the shots a little further, in proportionally more time.
_COMPONENTS = 10  # Of the weighted observables. More describes many of them better, and is slower.
_LEAST_WEIGHT = 1e-3  # Of the largest λ_k. Less lets the search forget an easy observable.
_EVEN_SHARE = 0.02  # Of the shots, so that no setting's variance rests on a handful.
_FIRST_SHOTS, _FEWEST_SHOTS = 3e4, 100.0  # The size of the run before it is known, and its floor.
_POLISHES = 5, 8  # Updates of the run's size, and after each of the shares alone, which are cheap.


class _Balancing(Search):
    """Updates the λ_k after each round, and judges the best design anew by them."""

    def __init__(self, start: Design, task: Task, targets: np.ndarray) -> None:
        options = task.options
        super().__init__(
            start, options.iterations or _ITERATIONS, options.deadline, options.progress
        )
        self._targets = targets
        self._weights = np.ones(len(targets))
        self._size = _FIRST_SHOTS
        self._rng = np.random.default_rng(options.seed)

    def _reweigh(self, shots: np.ndarray) -> None:
        weights = self._weights * shots / shots.max()
        self._weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT / len(weights))

    def _resized(self, design: Design, target: np.ndarray, shots: np.ndarray) -> Objective:
        # The pseudocount's part falls as the run grows, so a full step would overshoot.
        self._size = np.sqrt(self._size * max(shots.max(), _FEWEST_SHOTS))
        return Objective(design.objective.mixture, target, design.objective.mapper, self._size)

    def _whitened(self, design: Design) -> np.ndarray:
        return scipy.linalg.solve_triangular(design.solver.factor, self._targets.T, trans="T").T

    def renewed(self, point: Design) -> Design:
        """For a few rows that stand for all √λ_k b_k."""
        whitened = self._whitened(point)
        self._reweigh(shots := np.sum(whitened**2, axis=1))
        _, sizes, rows = np.linalg.svd(np.sqrt(self._weights)[:, None] * whitened, False)
        rows = (sizes[:, None] * rows)[sizes > 1e-2 * sizes[0]]
        if len(rest := rows[_COMPONENTS:]):
            rows = np.vstack([rows[:_COMPONENTS], self._rng.choice([-1, 1], len(rest)) @ rest])
        objective = self._resized(point, rows @ np.triu(point.solver.factor), shots)
        fresh = Design(objective, point.bases, point.fractions + _EVEN_SHARE / len(point.bases))
        best = Design(objective, self.best.bases, self.best.fractions)
        if np.isfinite(fresh.cost) and not best.cost < fresh.cost / (1 + _EVEN_SHARE):
            best = fresh
        self.best = best if np.isfinite(best.cost) else self.best
        return fresh if np.isfinite(fresh.cost) else point

    def polished(self, target: np.ndarray) -> tuple[Design, np.ndarray]:
        """The best design, for the operator itself, with shares for all; and each one's shots."""
        design = self.best
        fractions = self.best.fractions
        shots = np.sum(self._whitened(design) ** 2, axis=1)
        for _ in range(_POLISHES[0]):
            design = Design(self._resized(design, target, shots), design.bases, fractions)
            constraints = design.objective.constraints
            precisions = inverses(design.covariances)
            for _ in range(_POLISHES[1]):
                solver = DenseSolve(
                    constraints, design.bases, fractions[:, None, None] * precisions
                )
                x = solver.coefficients(divide(solver.factor, self._targets))
                variances = np.sum(x * (x @ design.covariances), axis=2)
                self._reweigh(shots := (1 / fractions) @ variances)
                fractions = optimal_fractions(variances @ self._weights)
                fractions = (1 - _EVEN_SHARE) * fractions + _EVEN_SHARE / len(fractions)
        design = Design(design.objective, design.bases, fractions)
        return design, np.sum(self._whitened(design) ** 2, axis=1)


class JointSearch:
    """A method's stage, which follows F³.

    Attributes:
        shots: After a search that succeeded: the shots that each observable needs.
    """

    def __init__(self, observables: Sequence[Integrals], precisions: np.ndarray) -> None:
        target = Constraints(observables[0].space.size).target
        self._targets = np.array([target(*x.chemist()) for x in observables]) / precisions[:, None]
        self.shots: np.ndarray | None = None

    def _searched(
        self, task: Task, start: Design, cold: bool, _: int, rng: np.random.Generator
    ) -> Design:
        old = start.objective
        objective = Objective(old.mixture, old.target, old.mapper, _FIRST_SHOTS)
        search = _Balancing(Design(objective, start.bases, start.fractions), task, self._targets)
        search.renewed(search.best)
        search.run(rng, cold=False)
        design, self.shots = search.polished(old.target)
        return design

    def __call__(self, task: Task, drafts: list[Draft]) -> list[Draft]:
        """The optimised draft; or F³'s, with `shots` left None, if no exact one was found."""
        n = task.integrals.space.size
        default = n * (n + 1) // 2 + 1
        fewest = joint.fewest_bases(n)
        if (count := min(task.options.max_settings or default, 4 * default)) < fewest:
            raise ValueError(f"max_settings={count} is too few: the minimum is {fewest}")
        with contextlib.suppress(np.linalg.LinAlgError):
            found = joint.search(task, drafts[0], count, searched=self._searched)
            if found.bound <= max(task.tolerance, 1e-9):
                return [found]
        self.shots = None
        return drafts
