"""`joint` for several observables: the bases and shares with which all reach their precisions.

With each observable's integrals b_k divided by its precision, it needs b_kᵀM⁻¹b_k shots, where M is
that of `Design`. The search lowers Σ λ_k b_kᵀM⁻¹b_k, and moves the λ_k toward those that need most.
"""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Sequence

import numpy as np
import scipy

from fffcirq._support.descent import descend
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.methods.entry import Draft, Task
from fffcirq.methods.joint import fewest_bases
from fffcirq.optimization.joint.constraints import Constraints
from fffcirq.optimization.joint.conversion import design_from_shares, shares_from_design
from fffcirq.optimization.joint.design import Design
from fffcirq.optimization.joint.learning import Prior
from fffcirq.optimization.joint.mixture import build_mixture
from fffcirq.optimization.joint.objective import Objective
from fffcirq.optimization.shares import optimal_fractions
from fffcirq.schedule.schedule import shares_of

_ITERATIONS = 400  # More lowers the shots a little further, in proportionally more time.
_ROUND = 25  # Iterations between updates of the λ_k. Fewer spends more on the preconditioner.
_COMPONENTS = 10  # Of the weighted observables. More describes many of them better, and is slower.
_LEAST_WEIGHT = 1e-3  # Of the largest λ_k. Less lets the search forget an easy observable.
_EVEN_SHARE = 0.02  # Of the shots, so that no setting's variance rests on a handful.
_FIRST_SHOTS, _FEWEST_SHOTS = 3e4, 100.0  # The size of the run before it is known, and its floor.
_POLISHES = 40  # Updates of the shares alone, which are cheap.


class _Point:
    """Bases and fractions, with the summed cost of the rows of `targets`."""

    def __init__(
        self, objective: Objective, targets: np.ndarray, bases: np.ndarray, fractions: np.ndarray
    ) -> None:
        self.objective, self.targets, self.bases = objective, targets, bases
        self.fractions = m = fractions / fractions.sum()
        self.value = np.inf
        self.gradient = np.zeros(len(bases) * (len(objective.angles[0]) + 1))
        views = [objective.view(chunk) for chunk in objective.chunks(bases)]
        self.inverses = np.concatenate([view.inverses for view in views])
        try:
            self.root = _root(objective, bases, m, self.inverses)
        except np.linalg.LinAlgError:
            return
        variances, slopes = np.zeros(len(m)), np.zeros(())
        for dual in scipy.linalg.cho_solve((self.root, True), targets.T).T:
            _, own, turns = zip(*(objective.respond(view, dual) for view in views), strict=True)
            variances, slopes = variances + np.concatenate(own), slopes + np.concatenate(turns)
        cost = m @ variances
        self.value = float(np.log(cost))
        self.gradient = (m[:, None] * np.column_stack([slopes, cost - variances])).ravel() / cost

    def moved(self, step: np.ndarray) -> _Point:
        step = step.reshape(len(self.bases), -1)
        bases = self.objective.turn(self.bases, step[:, :-1])
        return _Point(self.objective, self.targets, bases, self.fractions * np.exp(step[:, -1]))


def _root(
    objective: Objective, bases: np.ndarray, fractions: np.ndarray, inverses: np.ndarray
) -> np.ndarray:
    """M's lower Cholesky factor."""
    system = objective.system(bases, fractions[:, None, None] * inverses)
    return scipy.linalg.cholesky(system, lower=True, overwrite_a=True, check_finite=False)


def _reweighed(weights: np.ndarray, shots: np.ndarray) -> np.ndarray:
    weights = weights * shots / shots.max()
    return np.maximum(weights / weights.max(), _LEAST_WEIGHT / len(weights))


class JointSearch:
    """A method's stage, which follows F³.

    Attributes:
        shots: After a search that succeeded: the shots that each observable needs.
    """

    def __init__(self, observables: Sequence[Integrals], precisions: np.ndarray) -> None:
        target = Constraints(observables[0].space.size).target
        self._targets = np.array([target(*x.chemist()) for x in observables]) / precisions[:, None]
        self._weights = np.ones(len(observables))
        self.shots: np.ndarray | None = None

    def _weighted(self, root: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Updates the λ_k. Returns a few rows that stand for all √λ_k b_k, and the most shots."""
        whitened = scipy.linalg.solve_triangular(root, self._targets.T, lower=True).T
        shots = np.sum(whitened**2, axis=1)
        self._weights = _reweighed(self._weights, shots)
        scaled = np.sqrt(self._weights)[:, None] * whitened
        _, sizes, rows = np.linalg.svd(scaled, full_matrices=False)
        rows = (sizes[:, None] * rows)[sizes > 1e-2 * sizes[0]]
        if len(rest := rows[_COMPONENTS:]):
            rows = np.vstack([rows[:_COMPONENTS], rng.choice([-1, 1], len(rest)) @ rest])
        return rows @ root.T, float(shots.max())

    def _turned(self, start: Design, task: Task, rng: np.random.Generator) -> _Point:
        options, old = task.options, start.objective
        point, iterations = _Point(old, old.target[None], start.bases, start.fractions), 0
        total, shots = options.iterations or _ITERATIONS, _FIRST_SHOTS
        with contextlib.suppress(KeyboardInterrupt):
            while iterations < total and time.monotonic() < (options.deadline or np.inf):
                rows, needed = self._weighted(point.root, rng)
                # The pseudocount's part of the cost falls as the run grows: a full step would overshoot.
                shots = shots ** (1 / 2) * max(needed, _FEWEST_SHOTS) ** (1 / 2)
                # A random sum of the rows has their summed curvature, on average.
                mixed = Objective(old.mixture, rng.choice([-1, 1], len(rows)) @ rows, shots=shots)
                fractions = point.fractions + _EVEN_SHARE / len(point.fractions)
                fresh = _Point(mixed, rows, point.bases, fractions)
                if not np.isfinite(fresh.value):
                    break
                point, steps = fresh, min(_ROUND, total - iterations)
                blocks = Design(mixed, point.bases, fractions).inverse_curvature(lambda: None)

                def precondition(vector: np.ndarray, blocks: np.ndarray = blocks) -> np.ndarray:
                    return (blocks @ vector.reshape(len(blocks), -1, 1)).ravel()

                for lower in itertools.islice(descend(point, precondition, memory=steps), steps):
                    point = lower
                    if time.monotonic() >= (options.deadline or np.inf):
                        break
                iterations += steps
                options.progress("joint", iterations, total)
        return point

    def _polished(self, point: _Point, target: np.ndarray) -> Design:
        """The design for the operator itself, with the best shares for all in these bases."""
        objective, bases, fractions = point.objective, point.bases, point.fractions
        blocks, rows = objective.constraints.blocks(bases), objective.constraints.rows
        shots = objective.shots or _FIRST_SHOTS
        for step in range(_POLISHES + 1):
            if step % 8 == 0 and step < _POLISHES:
                objective = Objective(objective.mixture, target, shots=shots)
                inverses = np.concatenate(
                    [objective.view(c).inverses for c in objective.chunks(bases)]
                )
            root = _root(objective, bases, fractions, inverses)
            duals = scipy.linalg.cho_solve((root, True), self._targets.T)
            pulls = np.concatenate([b @ duals[r] for b, r in zip(blocks, rows, strict=True)], 1)
            variances = fractions[:, None] ** 2 * np.sum(pulls * (inverses @ pulls), axis=1)
            self.shots = needed = (1 / fractions) @ variances
            if step < _POLISHES:
                shots = np.sqrt((objective.shots or shots) * max(needed.max(), _FEWEST_SHOTS))
                self._weights = _reweighed(self._weights, needed)
                fractions = optimal_fractions(variances @ self._weights)
                fractions = (1 - _EVEN_SHARE) * fractions + _EVEN_SHARE / len(fractions)
        return Design(objective, bases, fractions)

    def __call__(self, task: Task, drafts: list[Draft]) -> list[Draft]:
        """The optimised draft; or F³'s, with `shots` left None, if no exact one was found."""
        integrals, options, n = task.integrals, task.options, task.integrals.space.size
        default = n * (n + 1) // 2 + 1
        count = min(options.max_settings or default, 4 * default)
        if count < fewest_bases(n):
            raise ValueError(f"max_settings={count} is too few: the minimum is {fewest_bases(n)}")
        rng = np.random.default_rng(options.seed)
        earlier = drafts[0].shares if options.warm_start is None else shares_of(options.warm_start)
        mixture = build_mixture(integrals, task.counts, task.proxy, options.mixing)
        target = Constraints(n).target(*integrals.chemist())
        objective = Objective(mixture, target, shots=_FIRST_SHOTS)
        start, _ = design_from_shares(objective, integrals, earlier, count, rng)
        if np.isfinite(start.cost):
            with contextlib.suppress(np.linalg.LinAlgError):
                design = self._polished(self._turned(start, task, rng), target)
                shares, bound = shares_from_design(design, task.proxy.as_ci_matrix())
                if bound <= max(task.tolerance, 1e-9):
                    return [Draft(bound, shares=shares, prior=Prior.of(mixture))]
        self.shots = None
        return drafts
