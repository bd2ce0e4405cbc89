"""The search: an augmented Lagrangian, lowered by preconditioned L-BFGS in rounds.

    Σ_α Var_α / m_α + y·r + ½ rᵀWr,   with r the fragments' sum less the operator

Within a round, bases and coefficients move together. Between rounds the multipliers y, the
fractions m and the metric W follow. No step solves the constraints: `made_exact` does, once.
"""

import dataclasses
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fffcirq._support.descent import descend
from fffcirq._support.error_model import PSEUDOCOUNT
from fffcirq._support.progress import Progress
from fffcirq._support.shots import optimal_fractions
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.design.dense_solve import Mapper
from fffcirq.design.large.fragments import FragmentStack, StackSlopes, TargetSums
from fffcirq.design.large.metric import ONE_BODY_PENALTY, TWO_BODY_PENALTY, InverseCurvature, Metric
from fffcirq.design.large.model import VarianceModel
from fffcirq.design.large.pseudocounts import RunSize, pseudocounts
from fffcirq.design.large.symmetry import OrbitalSymmetry

# Iterations. Longer rounds spend less on the metric, and leave y further behind.
_MULTIPLIER_ROUND = 20
_MEMORY = 24  # Past steps for L-BFGS. Half as many leave water in 6-31G about 1% higher.
_REGROWTH_SHARE = 0.03  # Of the shots, while searching: it lets a small fragment grow again.
_FINISH_ITERATIONS = 60  # About the time that the correction takes, which a deadline must leave.


class Aim(NamedTuple):
    """What a fragment is charged: its variance in the model, its pseudocount, and two more terms.

    Attributes:
        budget: The run, whose size M sets the weight of the error bar's pseudocount.
        mixing: The weight of the uniform state.
        excited: The weight of a state with one electron moved at random.
    """

    model: VarianceModel
    budget: RunSize
    mixing: float = 0.0
    excited: float = 0.0


@dataclasses.dataclass
class _CostTerms:
    """What the rounds change. Pairs hold the one-body part, then the two-body part."""

    fractions: np.ndarray
    multipliers: tuple[np.ndarray, ...]
    weights: np.ndarray
    pseudocount: float


class _Lagrangian:
    """A stack, with the Lagrangian's value and gradient there."""

    def __init__(self, search: "LagrangianSearch", stack: FragmentStack) -> None:
        self.search = search
        self.stack = stack
        self._parts = [stack[chunk] for chunk in search.chunks]
        ones, twos = zip(*search.mapper(FragmentStack.sums, self._parts), strict=True)
        excess = search.target.excess(np.sum(ones, axis=0), np.sum(twos, axis=0))
        self.excess = tuple(map(search.symmetry.averaged, excess))
        self.evaluate()

    def evaluate(self) -> None:
        """Sets the value and the gradient, by the search's current terms."""
        search = self.search
        terms = self.search.terms
        one, two = self.excess
        penalty = (
            ONE_BODY_PENALTY * terms.weights @ one,
            TWO_BODY_PENALTY * terms.weights @ two @ terms.weights,
        )
        self.pulls = tuple(map(np.add, terms.multipliers, penalty))
        one, two = self.pulls

        single = two.astype(np.float32)  # Only the gradient sees it.

        def work(index: int) -> tuple[np.ndarray, np.ndarray]:
            part = self._parts[index]
            fractions = terms.fractions[search.chunks[index]]
            variances, slopes = search.charged(part)
            projectors = part.projectors
            images = projectors.reshape(-1, len(two)).astype(np.float32) @ single
            images = images.reshape(projectors.shape)
            by_projectors = 2 * part.couplings @ images + part.levels[..., None] * one
            pulled = StackSlopes(
                couplings=images @ projectors.mT, levels=projectors @ one, projectors=by_projectors
            )
            return variances, part.gradient(pulled.plus(slopes, 1 / fractions))

        results = search.mapper(work, range(len(self._parts)))
        self.variances, gradients = map(np.concatenate, zip(*results, strict=True))
        self.value = float(np.sum(self.variances / terms.fractions))
        self.gradient = gradients.ravel()
        for y, slope, r in zip(terms.multipliers, penalty, self.excess, strict=True):
            self.value += float(np.vdot(y + slope / 2, r))

    def moved(self, step: np.ndarray) -> "_Lagrangian":
        return _Lagrangian(self.search, self.stack.moved(step))


class LagrangianSearch:
    """Lowers a run's cost, error bar included.

    Inside, energies are in units of the operator's own size, so no constant here has a unit.

    Args:
        integrals: The operator.
        aim: What the fragments are charged.
        start: One fragment of each orbit. It need not add up to anything.
        symmetry: The group whose orbits the fragments stand for.
        mapper: Spreads work over threads.
        fixed: How many of the first bases stay as they are.

    Attributes:
        done: The iterations so far.
    """

    def __init__(
        self,
        integrals: Integrals,
        aim: Aim,
        start: FragmentStack,
        symmetry: OrbitalSymmetry,
        mapper: Mapper = map,
        *,
        fixed: int = 0,
    ) -> None:
        self.symmetry = symmetry
        self.mapper = mapper
        self.chunks = aim.model.chunks(len(start))
        self.model = aim.model
        target = TargetSums.of(integrals, aim.model.cluster.density)
        self._unit = unit = float(np.linalg.norm(target.two_body)) or 1.0
        self.target = target._replace(
            one_body=target.one_body / unit, two_body=target.two_body / unit
        )
        self._aim = aim._replace(budget=aim.budget.in_units(unit))
        self._stack = start.scaled(1 / unit)
        self._fixed = fixed
        self.done = 0
        fractions = np.full(len(start), 1 / len(start))
        zeros = 0 * target.two_body
        self.terms = _CostTerms(
            fractions, multipliers=(0 * target.one_body, zeros), weights=zeros, pseudocount=0.0
        )

    @property
    def stack(self) -> FragmentStack:
        """The fragments after the latest iteration, in the operator's units."""
        return self._stack.scaled(self._unit)

    def charged(self, stack: FragmentStack) -> tuple[np.ndarray, StackSlopes]:
        """Returns the variance plus pseudocount terms of each fragment in a chunk, and slopes."""
        model, _, mixing, excited = self._aim
        variances, slopes = model.batch(stack)
        unseen, more = pseudocounts(
            stack, model.cluster, self.terms.pseudocount + excited / PSEUDOCOUNT, mixing
        )
        return variances + unseen, slopes.plus(more)

    def _allocation(self, stack: FragmentStack, variances: np.ndarray) -> tuple[np.ndarray, float]:
        """Returns the best fractions, and the pseudocount's weight for the shots they need."""
        unseen = pseudocounts(stack, self.model.cluster)[0]
        plain = np.maximum(variances - self.terms.pseudocount * unseen, 0)
        budget = self._aim.budget
        weight = budget.weight(plain, unseen, optimal_fractions(variances))
        order = self.symmetry.order
        return budget.fractions(plain + weight * unseen, _REGROWTH_SHARE, order), weight

    def _steps(self) -> Iterator[FragmentStack]:
        """Yields after every iteration. L-BFGS keeps its memory from one round to the next."""
        terms = self.terms

        def renewed(stack: FragmentStack) -> InverseCurvature:
            metric = Metric(stack, self.model, terms.fractions, self.symmetry)
            terms.weights = metric.weights
            return metric.inverse_curvature(self.mapper, self._fixed)

        curvature = renewed(self._stack)
        point = _Lagrangian(self, self._stack)
        rounds = 0
        steps: Iterator[_Lagrangian] = iter(())

        def precondition(gradient: np.ndarray) -> np.ndarray:
            return curvature(gradient)

        stalled = True
        while True:
            if stalled or rounds < 2:  # The first rounds change the problem too much to remember.
                steps = descend(point, precondition, memory=_MEMORY)
            for _ in range(_MULTIPLIER_ROUND):
                lower = next(steps, None)
                stalled = lower is None
                if lower is not None:
                    point = lower
                yield point.stack
            terms.multipliers = point.pulls
            terms.fractions, terms.pseudocount = self._allocation(point.stack, point.variances)
            curvature = renewed(point.stack)
            point.evaluate()  # `descend` holds this point, and reads its value and gradient anew.
            rounds += 1

    def run(
        self, iterations: int, deadline: float | None, progress: Progress, stage: str = "joint"
    ) -> None:
        """Searches until the iterations or the time run out."""
        steps = self._steps()
        started = time.monotonic()
        while self.done < iterations:
            now = time.monotonic()
            reserve = _FINISH_ITERATIONS * (now - started) / max(self.done, _FINISH_ITERATIONS)
            if deadline is not None and now + reserve >= deadline:
                return
            self._stack = next(steps)
            self.done += 1
            progress(stage, self.done, iterations)
