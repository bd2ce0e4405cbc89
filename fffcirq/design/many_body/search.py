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
from fffcirq.design.many_body.model import ManyBodyModel, precision_roots
from fffcirq.design.many_body.solve import Tables, WeightedSolve
from fffcirq.design.search import Descent

EVEN_ORBIT_SHARE = 0.15  # Of the shots. Every basis is needed, and a run gives each a few anyway.
_SEARCH_ACCURACY = 1e-3  # Of a solve. The value's error is about its square.


@dataclasses.dataclass(frozen=True)
class OrbitGoal:
    """What is to be measured.

    Attributes:
        space: The space that the bases lie in.
        targets: The operators' symmetric coordinates over their precisions, as rows.
        power: The p of the norm: 1 for the sum of their squared errors, and more for the worst.
        even_share: The share of the shots that is spread evenly over the bases.
    """

    space: OneBodySpace
    harmonics: Harmonics
    model: ManyBodyModel
    targets: np.ndarray
    power: float
    even_share: float = EVEN_ORBIT_SHARE


@dataclasses.dataclass(eq=False)
class Orbits:
    """One basis of each orbit, and the logarithm of its share: a point of the search."""

    goal: OrbitGoal
    bases: np.ndarray
    logits: np.ndarray

    def __post_init__(self) -> None:
        harmonics = self.goal.harmonics
        model = self.goal.model
        targets = self.goal.targets
        self._free = (1 - self.goal.even_share) * scipy.special.softmax(self.logits)
        self.shares = self._free + self.goal.even_share / len(self.bases)
        self._minors = harmonics.minors(self.bases)
        self._chances = model.mixed(model.chances(self._minors))
        self._tables = Tables(harmonics, model.symmetry, self._minors)
        roots = precision_roots(harmonics, self._chances, self.shares)
        solve = WeightedSolve(self._tables, roots, np.float32)
        try:
            self._duals = solve.duals(targets, _SEARCH_ACCURACY)
        except np.linalg.LinAlgError:
            self.value = np.inf
            return
        self._coefficients = solve.coefficients(self._duals)
        self.costs = np.sum(self._duals * targets, axis=1) + 1e-300
        self.value = scipy.special.logsumexp(self.goal.power * np.log(self.costs)) / self.goal.power

    @functools.cached_property
    def gradient(self) -> np.ndarray:
        """The value's derivatives in each basis's angles, and then in its logit."""
        space = self.goal.space
        harmonics = self.goal.harmonics
        model = self.goal.model
        weights = scipy.special.softmax(self.goal.power * np.log(self.costs)) / self.costs
        squares = np.empty_like(self._chances)
        for square, own, rows in zip(squares, self._chances, self._coefficients, strict=True):
            values = rows @ harmonics.values.T
            square[...] = weights @ (values - (values @ own)[:, None]) ** 2
        by_share = -np.sum(squares * self._chances, axis=1) / self.shares**2
        by_logit = self._free * (by_share - by_share @ self._free / (self._free.sum() or 1))

        up, down = self._minors
        by_outcome = 2 * (1 - model.mixing) * squares / self.shares[:, None]
        by_outcome = by_outcome.reshape(len(up), 1, *harmonics.shape)
        pulls = by_outcome * model.amplitudes(self._minors).conj()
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
        by_angles = [space.angle_gradient(turn) for turn in turns]
        return np.column_stack([by_angles, by_logit]).ravel()

    def moved(self, step: np.ndarray) -> Orbits:
        """Returns the point one step away."""
        steps = step.reshape(len(self.bases), -1)
        bases = np.array(list(map(self.goal.space.turn, self.bases, steps[:, :-1])))
        return Orbits(self.goal, bases, self.logits + steps[:, -1])


class OrbitSearch(Descent):
    """Turns the orbits' bases by L-BFGS, for a fixed number of steps.

    Attributes:
        best: The lowest point so far.
    """

    def __init__(
        self, start: Orbits, iterations: int, deadline: float | None, progress: Progress
    ) -> None:
        super().__init__(iterations, deadline, progress)
        self.best = start

    def visit(self, point: Orbits) -> None:
        """Keeps the point, since every step is lower, and reports the progress."""
        self.best = point
        self.progress("many-body bases", self.done, self.iterations)

    def run(self) -> None:
        """Goes on until the iterations or the time are used up, or no step is lower."""
        if np.isfinite(self.best.value):
            self.check_time()
            self.first_round(self.best, len(self.best.bases), self.iterations)
