"""Turns the many-body bases, and shares out their shots, for the operators that are asked for.

Operator k, in units of its precision, needs c_k = o_kᵀλ_k shots (see `solve.py`). The search lowers
the p-norm of the c_k. Since the coefficients are optimal, its slopes are those of the Lagrangian
Σ f_bᵀC_b f_b / m_b - 2λᵀ Σ T_b f_b with the f_b and λ held fixed.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
import scipy

from fffcirq._support.progress import Progress
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.many_body.harmonics import Harmonics
from fffcirq.design.many_body.model import Model, precision_roots
from fffcirq.design.many_body.solve import Solve, Tables
from fffcirq.design.search import Descent

_EVEN_SHARE = 0.15  # Of the shots. Every basis is needed, and a run gives each a few anyway.
_ACCURACY = 1e-3  # Of a solve. The value's error is about its square.


@dataclasses.dataclass(frozen=True)
class Goal:
    """What is to be measured.

    Attributes:
        space: That of the bases.
        targets: The operators' symmetric coordinates over their precisions, as rows.
        power: The p of the norm: 1 for the sum of their squared errors, and more for the worst.
    """

    space: OneBodySpace
    harmonics: Harmonics
    model: Model
    targets: np.ndarray
    power: float


@dataclasses.dataclass(eq=False)
class Orbits:
    """One basis of each orbit, and the logarithm of its share: a point of the search."""

    goal: Goal
    bases: np.ndarray
    logits: np.ndarray

    def __post_init__(self) -> None:
        harmonics = self.goal.harmonics
        model = self.goal.model
        targets = self.goal.targets
        self._free = (1 - _EVEN_SHARE) * scipy.special.softmax(self.logits)
        self.shares = self._free + _EVEN_SHARE / len(self.bases)
        self._minors = harmonics.minors(self.bases)
        self._chances = model.mixed(model.chances(self._minors))
        self._tables = Tables(harmonics, model.symmetry, self._minors)
        roots = precision_roots(harmonics, self._chances, self.shares)
        solve = Solve(self._tables, roots, np.float32)
        try:
            self._duals = solve.duals(targets, _ACCURACY)
        except np.linalg.LinAlgError:
            self.value = np.inf
            return
        self._coefficients = solve.coefficients(self._duals)
        self.costs = np.sum(self._duals * targets, axis=1) + 1e-300
        self.value = scipy.special.logsumexp(self.goal.power * np.log(self.costs)) / self.goal.power

    @functools.cached_property
    def gradient(self) -> np.ndarray:
        """In each basis's angles, and then its logit."""
        space = self.goal.space
        harmonics = self.goal.harmonics
        model = self.goal.model
        weights = scipy.special.softmax(self.goal.power * np.log(self.costs)) / self.costs
        squares = np.empty_like(self._chances)
        for square, own, rows in zip(squares, self._chances, self._coefficients, strict=True):
            values = rows @ harmonics.values.T
            square[...] = weights @ (values - (values @ own)[:, None]) ** 2
        by_share = -np.sum(squares * self._chances, axis=1) / self.shares**2
        by_logit = self._free * (by_share - by_share @ self._free / self._free.sum())

        up, down = self._minors
        pulls = (2 * (1 - model.mixing) * squares / self.shares[:, None]).reshape(
            len(up), 1, *harmonics.shape
        ) * model.amplitudes(self._minors).conj()
        by_chances = (
            np.sum(model.states @ down.conj()[:, None] @ pulls.mT, axis=1),
            np.sum(model.states.mT @ up.conj()[:, None] @ pulls, axis=1),
        )
        by_tables = self._tables.slopes(-2 * weights[:, None] * self._duals, self._coefficients)
        turns = np.zeros_like(self.bases)
        for k, modes in enumerate(space.species):
            side = harmonics.sides[k]
            minors = self._minors[k]
            slopes = by_chances[k] + side.minor_slopes(minors, by_tables[k])
            turns[:, modes, modes] = side.turn_slopes(minors, slopes)
        return np.column_stack([[*map(space.angle_gradient, turns)], by_logit]).ravel()

    def moved(self, step: np.ndarray) -> Orbits:
        """See `Point`."""
        steps = step.reshape(len(self.bases), -1)
        bases = np.array([*map(self.goal.space.turn, self.bases, steps[:, :-1])])
        return Orbits(self.goal, bases, self.logits + steps[:, -1])


class Search(Descent):
    """L-BFGS, for a fixed number of steps.

    Attributes:
        best: The lowest point so far.
    """

    def __init__(
        self, start: Orbits, iterations: int, deadline: float | None, progress: Progress
    ) -> None:
        super().__init__(iterations, deadline, progress)
        self.best = start

    def visit(self, point: Orbits) -> None:
        """See `Descent`."""
        self.best = point
        self.progress("many-body bases", self.done, self.iterations)

    def run(self) -> None:
        """Goes on until the iterations or the time are used up, or no step is lower."""
        if np.isfinite(self.best.value):
            self.check_time()
            self.first_round(self.best, len(self.best.bases), self.iterations)
