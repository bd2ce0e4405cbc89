"""Coefficients in a `joint` schedule's bases, weighed by their features' covariances."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.dense_solve import DAMPING, DenseSolve, inverses
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.features import split_coefficients
from fffcirq.plan.observables import monomials
from fffcirq.plan.observables.solving import EXACT, Coefficients, NotSpanned, check_left_over


def feature_table(n: int) -> np.ndarray:
    """Each of `joint`'s features as a row of coefficients on the monomials."""
    opposite, same, linear = split_coefficients(np.eye(n * n + n), n)
    quadratic = (np.kron(same, np.eye(2)) + np.kron(opposite, 1 - np.eye(2))) / 2
    return monomials.from_quadratic(np.repeat(linear, 2, axis=1), quadratic)


@functools.lru_cache(maxsize=1)
def _unit_targets(space: OneBodySpace) -> np.ndarray:
    """As columns: the integrals of each B_a, and then of each B_a B_b + B_b B_a, or B_a²."""
    target = Constraints(space.size).target
    columns = []
    unit = np.eye(space.dimension)
    for row in unit:
        columns.append(target(*Integrals(space, 0, row, 0 * unit).chemist()))
    for a, b in zip(*np.triu_indices(space.dimension), strict=True):
        product = np.outer(unit[a], unit[b])
        pair = Integrals(space, 0, 0 * unit[a], np.maximum(product, product.T))
        columns.append(target(*pair.chemist()))
    return np.array(columns).T


class JointBases:
    """The methods of `LeastSquares`, by `DenseSolve`.

    Args:
        bases: Shape (bases, n, n).
        costs: Each one's covariances over its share of the shots; None weighs all features alike.
    """

    is_dense = True

    def __init__(self, bases: np.ndarray, costs: np.ndarray | None) -> None:
        n = bases.shape[1]
        self.space = OneBodySpace(2 * n, "shared", True)
        self._table = feature_table(n)
        even = np.tile(np.eye(len(self._table)), (len(bases), 1, 1))
        self._is_even = costs is None
        weights = even if costs is None else inverses(costs)
        self._solve = DenseSolve(Constraints(n), bases, weights, damping=DAMPING)

    def _solved(self, observables: Sequence[Integrals]) -> tuple["JointBases", np.ndarray]:
        """Where round-off defeats very uneven weights, equal ones take over."""
        targets = np.array([self._solve.constraints.target(*x.chemist()) for x in observables])
        try:
            x, missed = self._solve.solve(targets, EXACT)
            check_left_over(abs(missed).max(1), abs(targets).max(1))
        except (NotSpanned, np.linalg.LinAlgError) as error:
            if self._is_even:
                raise NotSpanned(str(error)) from error
            return JointBases._solved(JointBases(self._solve.frame.bases, None), observables)
        return self, x

    def coefficients(self, observables: Sequence[Integrals]) -> Coefficients:
        """See `LeastSquares`."""
        x = self._solved(observables)[1]
        return lambda index: x[index] @ self._table

    def for_densities(self, generic: Integrals) -> "JointBases":
        """See `LeastSquares`."""
        return self._solved([generic])[0]

    def gathered(self, means: Iterable[np.ndarray]) -> np.ndarray:
        """See `LeastSquares`."""
        return self._solve.duals(np.array([rows @ self._table.T for rows in means]))

    def moments_from(self, total: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """See `LeastSquares`."""
        space = self.space
        values = total @ _unit_targets(space)
        first, second = np.split(values, [space.dimension], axis=1)
        products = np.zeros((len(total), space.dimension, space.dimension))
        products[:, *np.triu_indices(space.dimension)] = second
        return first, (products + products.mT) / 2
