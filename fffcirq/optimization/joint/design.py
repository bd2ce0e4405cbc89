"""The least cost that given bases and fractions allow, with its gradient and curvature.

    minimise Σ_α x_αᵀ Σ_α x_α / m_α   subject to   Σ_α A(U_α) x_α = b

has the minimum bᵀy, where M y = b, M = Σ_α m_α A_α Σ_α⁻¹ A_αᵀ and x_α = m_α Σ_α⁻¹ A_αᵀ y. By the
envelope theorem its derivatives in U_α and m_α are those of -m_α yᵀA_α Σ_α⁻¹ A_αᵀy at fixed y.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq.optimization.joint.objective import Objective

_PROBE = 1e-6  # Radians, of a finite difference: smaller meets round-off, and larger curvature.
_COST_ACCURACY = 1e-8  # Of the iterative solve. Looser is quicker, and blurs the line search.


class _Solution(NamedTuple):
    """y, the Cholesky factor of a recent M, and the conjugate-gradient steps that y took."""

    dual: np.ndarray
    factor: np.ndarray
    steps: int


def _divide(factor: np.ndarray, vector: np.ndarray) -> np.ndarray:
    solve = scipy.linalg.blas.dtrsv
    return solve(factor, solve(factor, vector, trans=1))


class Design:
    """Bases and fractions, evaluated. A step has each basis's angles, then its change in log m.

    Attributes:
        cost: The least cost in the mixture; infinite if the bases do not span the integrals.
        value: Its logarithm.
        gradient: Of `value`.
        coefficients: The x_α, shape (bases, features).
        covariances: The Σ_α.
    """

    def __init__(
        self,
        objective: Objective,
        bases: np.ndarray,
        fractions: np.ndarray,
        nearby: _Solution | None = None,
    ) -> None:
        self.objective, self.bases = objective, bases
        self.fractions = m = fractions / fractions.sum()
        self.cost = self.value = np.inf
        self.gradient = np.zeros(len(bases) * (len(objective.angles[0]) + 1))
        views = list(objective.mapper(objective.view, objective.chunks(bases)))
        self.covariances = np.concatenate([view.covariances for view in views])
        self._weights = m[:, None, None] * np.concatenate([view.inverses for view in views])
        self._frame = objective.constraints.frame(bases)
        try:
            self._solution = (nearby and self._iterate(nearby)) or self._solve()
        except np.linalg.LinAlgError:
            return
        dual = self._solution.dual
        responses = objective.mapper(lambda view: objective.respond(view, dual), views)
        x, variances, slopes = map(np.concatenate, zip(*responses, strict=True))
        self.coefficients = m[:, None] * x
        cost = float(2 * objective.target @ dual - m @ variances)  # Second order in y's error.
        if cost > 0:
            self.cost, self.value = cost, float(np.log(cost))
            by_basis = np.column_stack([slopes, m @ variances - variances])
            self.gradient = (m[:, None] * by_basis).ravel() / cost

    @functools.cached_property
    def _factor(self) -> np.ndarray:
        """The upper Cholesky factor of M."""
        system = self.objective.system(self.bases, self._weights)
        return scipy.linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)[0]

    @property
    def _best_factor(self) -> np.ndarray:
        """`_factor`, or a nearby one if round-off leaves M short of positive."""
        try:
            return self._factor
        except np.linalg.LinAlgError:
            return self._solution.factor

    def _coefficients_for(self, dual: np.ndarray) -> np.ndarray:
        pull = self.objective.constraints.transposed(self._frame, dual)
        return (self._weights @ pull[:, :, None])[:, :, 0]

    def _integrals(self, coefficients: np.ndarray) -> np.ndarray:
        return self.objective.constraints.integrals(self._frame, coefficients).sum(0)

    def _solve(self) -> _Solution:
        return _Solution(_divide(self._factor, self.objective.target), self._factor, 0)

    def _iterate(self, nearby: _Solution) -> _Solution | None:
        """Conjugate gradients with a nearby design's factor, while that beats forming M anew."""
        dual, factor, steps = nearby
        target = self.objective.target
        worthwhile = len(target) // 70
        if steps > worthwhile:
            return None
        residual = target - self._integrals(self._coefficients_for(dual))
        direction = _divide(factor, residual)
        error = residual @ direction
        for steps in range(2 * worthwhile):
            if error < _COST_ACCURACY * (target @ dual):
                return _Solution(dual, factor, steps)
            image = self._integrals(self._coefficients_for(direction))
            length = error / (direction @ image)
            dual, residual = dual + length * direction, residual - length * image
            scaled, previous = _divide(factor, residual), error
            error = residual @ scaled
            direction = scaled + error / previous * direction
        return None

    def moved(self, step: np.ndarray) -> Design:
        """The design one step away."""
        step = step.reshape(len(self.bases), -1)
        bases = self.objective.turn(self.bases, step[:, :-1])
        return Design(self.objective, bases, self.fractions * np.exp(step[:, -1]), self._solution)

    def refined(self) -> tuple[np.ndarray, np.ndarray]:
        """The x_α after iterative refinement, and the integrals that they still miss."""
        x, target = self.coefficients, self.objective.target
        for _ in range(4):
            x = x + self._coefficients_for(_divide(self._best_factor, target - self._integrals(x)))
        return x, target - self._integrals(x)

    def inverse_curvature(self, checkpoint: Callable[[], None]) -> np.ndarray:
        """Each basis's block of the Hessian, made positive and inverted: shape (bases, k, k).

        The Hessian is D + 2 JᵀM⁻¹J, where D is the curvature at fixed y and J the derivative of
        A_α x_α. At fixed y the bases are independent, so one finite difference of an angle in all
        bases at once gives a row of every block. `checkpoint` may raise to stop the work.
        """
        objective, m, dual = self.objective, self.fractions[:, None], self._solution.dual
        constraints = objective.constraints
        gradient = self.gradient.reshape(len(m), -1)
        integrals = constraints.integrals(self._frame, self.coefficients)

        def probe(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            checkpoint()
            bases = objective.turn(self.bases, _PROBE * direction)
            responses = [
                objective.respond(objective.view(c), dual) for c in objective.chunks(bases)
            ]
            x, _, slopes = map(np.concatenate, zip(*responses, strict=True))
            bend = (m * slopes / self.cost - gradient[:, :-1]) / _PROBE
            return bend, (
                constraints.integrals(constraints.frame(bases), m * x) - integrals
            ) / _PROBE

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
        return np.linalg.inv((vectors * damped[:, None]) @ vectors.swapaxes(1, 2) + coupled)
