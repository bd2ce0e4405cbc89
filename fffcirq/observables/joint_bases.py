"""Coefficients in a `joint` schedule's bases, weighed by the covariances that it keeps."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables import monomials
from fffcirq.observables.reweighting import Reweighting
from fffcirq.observables.solving import Coefficients, as_densities, check_left_over
from fffcirq.optimization.joint.features import split_coefficients


def feature_table(n: int) -> np.ndarray:
    """Each of `joint`'s features as a row of coefficients on the monomials."""
    opposite, same, linear = split_coefficients(np.eye(n * n + n), n)
    quadratic = (np.kron(same, np.eye(2)) + np.kron(opposite, 1 - np.eye(2))) / 2
    return monomials.from_quadratic(np.repeat(linear, 2, axis=1), quadratic)


class JointBases:
    """The methods of `LeastSquares`, by a dense solve with exact covariances."""

    is_dense = True

    def __init__(self, bases: np.ndarray, fractions: np.ndarray, covariances: np.ndarray) -> None:
        self.space = OneBodySpace(2 * bases.shape[1], "shared", True)
        self._reweighting = Reweighting(bases, fractions, covariances)
        self._table = feature_table(self.space.size)

    def on_features(self, observables: Sequence[Integrals]) -> np.ndarray:
        """Shape (bases, observables, features). Raises NotSpanned unless all are spanned."""
        target = self._reweighting.constraints.target
        targets = np.array([target(*observable.chemist()) for observable in observables])
        x, missed = self._reweighting.solve(targets)
        check_left_over(abs(missed).max(1), abs(targets).max(1))
        return x

    def coefficients(self, observables: Sequence[Integrals]) -> Coefficients:
        """See `LeastSquares`."""
        x = self.on_features(observables)
        return lambda index: x[index] @ self._table

    def for_densities(self, generic: Integrals) -> "JointBases":
        """See `LeastSquares`."""
        self.on_features([generic])
        return self

    def gathered(self, means: Iterable[np.ndarray]) -> np.ndarray:
        """See `LeastSquares`."""
        return self._reweighting.duals(np.array([rows @ self._table.T for rows in means]))

    def densities(self, total: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """See `LeastSquares`."""
        space = self.space
        values = total @ self._unit_targets
        first, second = np.split(values, [space.dimension], axis=1)
        products = np.zeros((len(total), space.dimension, space.dimension))
        products[:, *np.triu_indices(space.dimension)] = second
        return as_densities(space, first, (products + products.mT) / 2)

    @functools.cached_property
    def _unit_targets(self) -> np.ndarray:
        """As columns: the integrals of each B_a, and then of each B_a B_b + B_b B_a, or B_a²."""
        space, target, columns = self.space, self._reweighting.constraints.target, []
        unit = np.eye(space.dimension)
        for row in unit:
            columns.append(target(*Integrals(space, 0, row, 0 * unit).chemist()))
        for a, b in zip(*np.triu_indices(space.dimension), strict=True):
            product = np.outer(unit[a], unit[b])
            pair = Integrals(space, 0, 0 * unit[a], np.maximum(product, product.T))
            columns.append(target(*pair.chemist()))
        return np.array(columns).T
