"""The search: an augmented Lagrangian, lowered by preconditioned L-BFGS in rounds.

    Σ_α Var_α / m_α + y·r + ½ rᵀWr,   with r the fragments' sum less the operator

Within a round, bases and coefficients move together. Between rounds the multipliers y, the
fractions m and the metric W follow. No step solves the constraints: `Search.finish` does, once.
"""

import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from fffcirq._support.descent import descend
from fffcirq._support.progress import Progress
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.optimization.large.fragments import Slopes, Stack
from fffcirq.optimization.large.metric import ONE_BODY_PENALTY, TWO_BODY_PENALTY, Metric
from fffcirq.optimization.large.model import Model, Variances
from fffcirq.optimization.large.pseudocounts import Budget, pseudocounts
from fffcirq.optimization.shares import optimal_fractions

_ROUND = 20  # Iterations. Longer rounds spend less on the metric, and leave y further behind.
_MEMORY = 12  # Past steps for L-BFGS. More gain little for the time that they take.
_EVEN_SHARE = 0.1  # Of the shots, while searching: it lets a small fragment grow again.
_DETERMINANT_WEIGHT = 3e-3  # As in `joint`: a little cost in the proxy, for a VQE's first steps.
_FINISH_ITERATIONS = 60  # About the time that `finish` takes, which a deadline must leave.


@dataclasses.dataclass
class _Terms:
    """What the rounds change. Pairs hold the one-body part, then the two-body part."""

    fractions: np.ndarray
    multipliers: tuple[np.ndarray, np.ndarray]
    weights: np.ndarray
    pseudocount: float


class _Point:
    """A stack, with the Lagrangian's value and gradient there."""

    def __init__(self, search: "Search", stack: Stack) -> None:
        self.search, self.stack = search, stack
        self.excess = search.excess(stack)
        self.evaluate()

    def penalty_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Wr."""
        (one, two), weights = self.excess, self.search.terms.weights
        return ONE_BODY_PENALTY * weights @ one, TWO_BODY_PENALTY * weights @ two @ weights

    def evaluate(self) -> None:
        """Sets the value and the gradient, by the search's current terms."""
        stack, terms = self.stack, self.search.terms
        self.variances, gradients = self.search.variances(stack)
        self.value = float(np.sum(self.variances / terms.fractions))
        pulls = []
        for y, slope, r in zip(terms.multipliers, self.penalty_slopes(), self.excess, strict=True):
            self.value += float(np.vdot(y + slope / 2, r))
            pulls.append(y + slope)
        (one, two), projectors = pulls, stack.projectors
        images = (projectors.reshape(-1, len(two)) @ two).reshape(projectors.shape)
        by_projectors = 2 * stack.couplings @ images + stack.levels[..., None] * one
        slopes = Slopes(0 * stack.bases, images @ projectors.mT, projectors @ one, by_projectors)
        self.gradient = (gradients / terms.fractions[:, None] + stack.gradient(slopes)).ravel()

    def moved(self, step: np.ndarray) -> "_Point":
        return _Point(self.search, self.stack.moved(step))


class Search:
    """Lowers a run's cost, error bar included, starting from empty fragments in `bases`.

    Inside, energies are in units of the operator's own size, so no constant here has a unit.

    Args:
        integrals: The operator.
        model: The state's variances.
        bases: Shape (fragments, n, n).
        budget: The run, whose size M sets the weight of the error bar's pseudocount.
        mixing: The weight of the uniform state.

    Attributes:
        done: The iterations so far.
    """

    def __init__(
        self, integrals: Integrals, model: Model, bases: np.ndarray, budget: Budget, mixing: float
    ) -> None:
        space, self.model, self.done = integrals.space, model, 0
        number = space.pack(np.eye(space.size))
        self._centre = np.eye(space.dimension) - np.outer(number, number) / space.size
        one = self._centre @ (integrals.one_body + 2 * integrals.two_body @ model.cluster.density)
        two = self._centre @ (2 * integrals.two_body) @ self._centre
        self._unit = float(np.linalg.norm(two)) or 1.0
        self._target = one / self._unit, two / self._unit
        self._budget, self._mixing = Budget(budget.precision / self._unit, budget.shots), mixing
        self._stack = Stack(space, bases, np.zeros(bases.shape), np.zeros(bases.shape[:2]))
        fractions = np.full(len(bases), 1 / len(bases))
        self.terms = _Terms(fractions, (0 * one, 0 * two), self._centre, 0.0)

    def excess(self, stack: Stack) -> tuple[np.ndarray, np.ndarray]:
        """r: the stack's `sums` less the operator's."""
        one, two = stack.sums()
        two = self._centre @ (two + two.T) @ self._centre / 2
        return self._centre @ one - self._target[0], two - self._target[1]

    def variances(self, stack: Stack) -> Variances:
        """What each fragment is charged, pseudocount and other states included."""
        return self.model.variances(
            stack, self.terms.pseudocount, self._mixing, _DETERMINANT_WEIGHT
        )

    def _allocation(self, stack: Stack, variances: np.ndarray) -> tuple[np.ndarray, float]:
        """The best fractions, and the pseudocount's weight for the shots that they need."""
        unseen = pseudocounts(stack, self.model.cluster)[0]
        plain = np.maximum(variances - self.terms.pseudocount * unseen, 0)
        weight = self._budget.weight(plain, unseen, optimal_fractions(variances))
        return optimal_fractions(plain + weight * unseen), weight

    def _steps(self) -> Iterator[Stack]:
        """Yields after every iteration. L-BFGS keeps its memory from one round to the next."""
        terms, cluster = self.terms, self.model.cluster
        metric = Metric(self._stack, cluster, terms.fractions)
        terms.weights, curvature = metric.weights, metric.inverse_curvature()
        point, rounds = _Point(self, self._stack), 0
        steps: Iterator[_Point] = iter(())

        def precondition(gradient: np.ndarray) -> np.ndarray:
            return curvature(gradient)

        stalled = True
        while True:
            if stalled or rounds < 2:  # The first rounds change the problem too much to remember.
                steps = descend(point, precondition, memory=_MEMORY)
            for _ in range(_ROUND):
                lower = next(steps, None)
                stalled, point = lower is None, lower or point
                yield point.stack
            one, two = point.penalty_slopes()
            terms.multipliers = terms.multipliers[0] + one, terms.multipliers[1] + two
            best, terms.pseudocount = self._allocation(point.stack, point.variances)
            terms.fractions = (1 - _EVEN_SHARE) * best + _EVEN_SHARE / len(best)
            metric = Metric(point.stack, cluster, terms.fractions)
            terms.weights, curvature = metric.weights, metric.inverse_curvature()
            point.evaluate()  # `descend` holds this point, and reads its value and gradient anew.
            rounds += 1

    def run(self, iterations: int, deadline: float | None, progress: Progress) -> None:
        """Searches until the iterations or the time run out."""
        steps, started = self._steps(), time.monotonic()
        while self.done < iterations:
            now = time.monotonic()
            reserve = _FINISH_ITERATIONS * (now - started) / max(self.done, _FINISH_ITERATIONS)
            if deadline is not None and now + reserve >= deadline:
                return
            self._stack, self.done = next(steps), self.done + 1
            progress("joint", self.done, iterations)

    def finish(self, accuracy: float) -> tuple[Stack, np.ndarray]:
        """The latest stack, corrected to sum to the operator within `accuracy`; and fractions."""
        one, two = self.excess(self._stack)
        metric = Metric(self._stack, self.model.cluster, self.terms.fractions)
        stack = metric.corrected(-one, -two, accuracy / self._unit)
        couplings, levels = self._unit * stack.couplings, self._unit * stack.levels
        fractions, _ = self._allocation(stack, self.variances(stack).values)
        return dataclasses.replace(stack, couplings=couplings, levels=levels), fractions
