"""The least cost that given bases and fractions allow, with its gradient and curvature.

The minimum of `DenseSolve` is bᵀy. By the envelope theorem its derivatives in U_α and m_α are those
of -m_α yᵀA_α Σ_α⁻¹ A_αᵀy at fixed y.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq._support.shots import optimal_fractions
from fffcirq.design.dense_solve import DenseSolve, divide
from fffcirq.design.joint.objective import Objective

# Radians, of a finite difference: smaller meets round-off, and larger curvature.
_PROBE_ANGLE = 1e-6
_COST_ACCURACY = 1e-8  # Of the iterative solve. Looser is quicker, and blurs the line search.


class _DualSolution(NamedTuple):
    """y, the Cholesky factor of a recent M, and the conjugate-gradient steps that y took."""

    dual: np.ndarray
    factor: np.ndarray
    steps: int


class JointDesign:
    """Bases and fractions, evaluated. A step has each basis's angles, then its change in log m.

    Attributes:
        cost: The least cost in the mixture; infinite if the bases do not span the integrals.
        value: Its logarithm.
        gradient: Of `value`.
        coefficients: The x_α, shape (bases, features).
        covariances: The Σ_α.
        solver: For any operator in these bases.
    """

    def __init__(
        self,
        objective: Objective,
        bases: np.ndarray,
        fractions: np.ndarray,
        nearby: _DualSolution | None = None,
    ) -> None:
        self.objective = objective
        self.bases = bases
        self.fractions = m = fractions / fractions.sum()
        self.cost = self.value = np.inf
        self.gradient = np.zeros(len(bases) * (len(objective.angles[0]) + 1))
        views = list(objective.mapper(objective.view, objective.chunks(bases)))
        self.covariances = np.concatenate([view.covariances for view in views])
        weights = m[:, None, None] * np.concatenate([view.inverses for view in views])
        self.solver = DenseSolve(
            objective.constraints, bases, weights, objective.mapper, slack=objective.slack
        )
        try:
            iterated = None if nearby is None else self._iterate(nearby)
            self._solution = self._solve() if iterated is None else iterated
        except np.linalg.LinAlgError:
            return
        duals = self._solution.dual
        totals = []
        for dual in np.atleast_2d(duals):
            responses = objective.mapper(functools.partial(objective.respond, dual=dual), views)
            x, variances, slopes = map(np.concatenate, zip(*responses, strict=True))
            totals.append((variances, slopes))
        variances, slopes = (np.sum(rows, axis=0) for rows in zip(*totals, strict=True))
        self.coefficients = m[:, None] * x
        # Second order in y's error.
        cost = float(2 * objective.target.ravel() @ duals.ravel() - m @ variances)
        if cost > 0:
            self.cost = cost
            self.value = float(np.log(cost))
            by_basis = np.column_stack([slopes, m @ variances - variances])
            if objective.holds_fractions:
                by_basis[:, -1] = 0
            self.gradient = (m[:, None] * by_basis).ravel() / cost

    @property
    def _best_factor(self) -> np.ndarray:
        """The Cholesky factor of M, or a nearby design's if round-off leaves M not positive."""
        try:
            return self.solver.factor
        except np.linalg.LinAlgError:
            return self._solution.factor

    def _image(self, dual: np.ndarray) -> np.ndarray:
        return self.solver.integrals(self.solver.coefficients(dual))

    def _solve(self) -> _DualSolution:
        return _DualSolution(
            divide(self.solver.factor, self.objective.target), self.solver.factor, 0
        )

    def _iterate(self, nearby: _DualSolution) -> _DualSolution | None:
        """Solves for y by conjugate gradients, preconditioned by a nearby design's factor.

        Returns None if that does not beat forming M anew.
        """
        dual, factor, steps = nearby
        target = self.objective.target
        worthwhile = len(target) // 70
        if steps > worthwhile or target.ndim > 1:
            return None
        residual = target - self._image(dual)
        direction = divide(factor, residual)
        error = residual @ direction
        for steps in range(2 * worthwhile):
            if error < _COST_ACCURACY * (target @ dual):
                return _DualSolution(dual, factor, steps)
            image = self._image(direction)
            length = error / (direction @ image)
            dual = dual + length * direction
            residual = residual - length * image
            scaled = divide(factor, residual)
            previous = error
            error = residual @ scaled
            direction = scaled + error / previous * direction
        return None

    def moved(self, step: np.ndarray) -> JointDesign:
        """Returns the design after a step in its angles and log fractions."""
        step = step.reshape(len(self.bases), -1)
        bases = self.objective.turn(self.bases, step[:, :-1])
        return JointDesign(
            self.objective, bases, self.fractions * np.exp(step[:, -1]), self._solution
        )

    @property
    def deserved_fractions(self) -> np.ndarray:
        """The fractions that its coefficients call for. Free ones are near those already."""
        if not self.objective.holds_fractions:
            return self.fractions
        x = self.coefficients[:, :, None]
        return optimal_fractions(np.sum(x * (self.covariances @ x), axis=(1, 2)))

    def refined(self) -> tuple[np.ndarray, np.ndarray]:
        """Refines the x_α iteratively, and returns them with the integrals they still miss."""
        x = self.coefficients
        target = self.objective.target
        for _ in range(4):
            x = x + self.solver.coefficients(
                divide(self._best_factor, target - self.solver.integrals(x))
            )
        return x, target - self.solver.integrals(x)

    def inverse_curvature(self, checkpoint: Callable[[], None]) -> np.ndarray:
        """Inverts each basis's block of the Hessian, once it is made positive.

        The result has shape (bases, k, k).

        The Hessian is D + 2 JᵀM⁻¹J, where D is the curvature at fixed y and J the derivative of
        A_α x_α. At fixed y the bases are independent, so one finite difference of an angle in all
        bases at once gives a row of every block. `checkpoint` may raise to stop the work.
        """
        objective = self.objective
        m = self.fractions[:, None]
        dual = self._solution.dual
        if dual.ndim > 1:  # A random sum of the operators has their summed curvature, on average.
            mixed = np.random.default_rng(0).choice([-1, 1], len(dual)) @ objective.target
            objective = Objective(objective.mixture, mixed, objective.mapper, objective.shots)
            return JointDesign(objective, self.bases, self.fractions).inverse_curvature(checkpoint)
        constraints = objective.constraints
        gradient = self.gradient.reshape(len(m), -1)
        integrals = constraints.integrals(self.solver.frame, self.coefficients)

        def probe(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            checkpoint()
            bases = objective.turn(self.bases, _PROBE_ANGLE * direction)
            responses = [
                objective.respond(objective.view(c), dual) for c in objective.chunks(bases)
            ]
            x, _, slopes = map(np.concatenate, zip(*responses, strict=True))
            bend = (m * slopes / self.cost - gradient[:, :-1]) / _PROBE_ANGLE
            turned = constraints.integrals(constraints.frame(bases), m * x)
            return bend, (turned - integrals) / _PROBE_ANGLE

        bends, shifts = zip(*objective.mapper(probe, np.eye(gradient.shape[1] - 1)), strict=True)
        own = np.zeros((*gradient.shape, gradient.shape[1]))
        own[:, :-1, :-1] = np.stack(bends, axis=1)
        own[:, -1] = own[:, :, -1] = gradient
        values, vectors = np.linalg.eigh((own + own.swapaxes(1, 2)) / 2)
        damped = abs(values) + m + 0.1 / len(m)
        jacobian = np.stack([*shifts, integrals], axis=1).reshape(gradient.size, -1)
        whitened = scipy.linalg.solve_triangular(self._best_factor, jacobian.T, trans="T").T
        whitened = whitened.reshape(*gradient.shape, -1)
        coupled = 2 * whitened @ whitened.swapaxes(1, 2) / self.cost
        blocks = (vectors * damped[:, None]) @ vectors.swapaxes(1, 2) + coupled
        if objective.holds_fractions:
            blocks[:, -1, :-1] = blocks[:, :-1, -1] = 0
        return np.linalg.inv(blocks)
