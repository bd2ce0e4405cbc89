"""Coefficients in a `joint` schedule's bases, weighed by their features' covariances."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.dense_solve import SYSTEM_DAMPING, DenseSolve, inverses
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.features import split_coefficients
from fffcirq.plan.observables import monomials
from fffcirq.plan.observables.solving import EXACT, Coefficients, NotSpanned, check_left_over


def feature_table(n: int) -> np.ndarray:
    """Returns each of `joint`'s features as a row of coefficients on the monomials."""
    opposite, same, linear = split_coefficients(np.eye(n * n + n), n)
    quadratic = (np.kron(same, np.eye(2)) + np.kron(opposite, 1 - np.eye(2))) / 2
    return monomials.from_quadratic(np.repeat(linear, 2, axis=1), quadratic)


@functools.lru_cache(maxsize=1)
def _unit_targets(space: OneBodySpace) -> np.ndarray:
    """Returns as columns the integrals of each B_a, then of each B_a B_b + B_b B_a, or B_a²."""
    constraints = Constraints(space.size)
    columns = []
    unit = np.eye(space.dimension)
    for row in unit:
        columns.append(constraints.target_of(Integrals(space, 0, row, 0 * unit)))
    for a, b in zip(*np.triu_indices(space.dimension), strict=True):
        product = np.outer(unit[a], unit[b])
        pair = Integrals(space, 0, 0 * unit[a], np.maximum(product, product.T))
        columns.append(constraints.target_of(pair))
    return np.array(columns).T


class JointSolver:
    """The `Solver` for real spin-free bases whose features' covariances are known.

    Args:
        bases: Shape (bases, n, n).
        costs: Each one's covariances over its share of the shots; None weighs all features alike.
    """

    is_dense = True

    def __init__(self, bases: np.ndarray, costs: np.ndarray | None) -> None:
        n = bases.shape[1]
        self.space = OneBodySpace(2 * n, "shared", real=True)
        self._table = feature_table(n)
        even = np.tile(np.eye(len(self._table)), (len(bases), 1, 1))
        self._is_even = costs is None
        weights = even if costs is None else inverses(costs)
        self._solve = DenseSolve(Constraints(n), bases, weights, damping=SYSTEM_DAMPING)

    def _solved(self, observables: Sequence[Integrals]) -> tuple[JointSolver, np.ndarray]:
        """Returns the solver that succeeded, and its coefficients on the features.

        Where round-off defeats very uneven weights, equal ones take over.
        """
        targets = np.array([self._solve.constraints.target_of(x) for x in observables])
        try:
            x, missed = self._solve.solve(targets, EXACT)
            check_left_over(abs(missed).max(1), abs(targets).max(1))
        except (NotSpanned, np.linalg.LinAlgError) as error:
            if self._is_even:
                raise NotSpanned(str(error)) from error
            even = JointSolver(self._solve.frame.bases, costs=None)
            return JointSolver._solved(even, observables)
        return self, x

    def coefficients(self, observables: Sequence[Integrals]) -> Coefficients:
        """Returns coefficients that add up to each observable, or raises NotSpanned."""
        x = self._solved(observables)[1]
        return lambda index: x[index] @ self._table

    def for_densities(self, generic: Integrals) -> JointSolver:
        """Returns a solver that is exact for this random observable, or raises NotSpanned."""
        return self._solved([generic])[0]

    def gathered(self, means: Iterable[np.ndarray]) -> np.ndarray:
        """Returns the duals of rows of the monomials' means, given for each basis in turn."""
        return self._solve.duals(np.array([rows @ self._table.T for rows in means]))

    def moments_from(self, total: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns ⟨B_a⟩ and Re⟨B_a B_b⟩ for each row of `gathered`. They are always exact."""
        space = self.space
        values = total @ _unit_targets(space)
        first, second = np.split(values, [space.dimension], axis=1)
        products = np.zeros((len(total), space.dimension, space.dimension))
        products[:, *np.triu_indices(space.dimension)] = second
        return first, (products + products.mT) / 2
