"""Coefficients of low variance for any observable that given bases span, at polynomial cost.

`IterativeSolve` is given the occupations δN, less their means in a reference determinant, and that
determinant's covariances. A poor reference costs shots and never adds bias.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.iterative_solve import IterativeSolve, is_dense
from fffcirq.plan.observables import monomials
from fffcirq.plan.observables.operators import is_one_body
from fffcirq.plan.observables.solving import (
    EXACT,
    ROUGH,
    Coefficients,
    NotSpanned,
    check_left_over,
    check_size,
    reference_means,
)

# Steps in which a residual must halve. More is slower to refuse an observable.
_STEPS_TO_REFUSE = 150
_BASES_AT_ONCE = 8  # More makes longer matrix products, and takes memory.
# Added to each mode's variance in the determinant. Less trusts the determinant more.
_SOFTNESS = 0.05
_CORRELATION = 0.015  # The same, for predictions: about what a molecule near equilibrium has.
# Added evenly to the fractions. More conditions the system better, and heeds the real shots less.
_ADDED_SHARE = 1e-5
_ADDED_SHARE_IF_ITERATIVE = 0.02


def _largest(one: np.ndarray, two: np.ndarray | None) -> np.ndarray:
    """Returns each operator's largest coordinate, from its one- and two-body parts."""
    return np.maximum(abs(one).max(1), 0 if two is None else abs(two).max((1, 2)))


def _folded(matrices: np.ndarray, space: OneBodySpace) -> np.ndarray:
    """Reduces matrices over modes to the space's rows, by summing over each row's modes."""
    return matrices.reshape(-1, space.size, space.multiplicity, space.size, space.multiplicity).sum(
        (2, 4)
    )


class LeastSquares:
    """The `Solver` for any bases, by `IterativeSolve`.

    Args:
        space: It holds the bases and the observables.
        bases: Shape (bases, size, size).
        fractions: Their shares of the shots.
        density: From `reference_density`.

    Attributes:
        is_dense: Whether the two-body system is small enough to be factorised.
    """

    def __init__(
        self, space: OneBodySpace, bases: np.ndarray, fractions: np.ndarray, density: np.ndarray
    ) -> None:
        check_size(space, len(bases))
        self.space = space
        step = space.multiplicity
        self._bases = bases
        self._mode_density = density
        on_modes = np.kron(bases, np.eye(step))
        turned = on_modes.conj().mT @ density @ on_modes
        self._density = reference_means(density, space)
        spreads = _folded(turned.real * np.eye(space.n_modes), space)
        self._occupations = spreads.diagonal(0, 1, 2)
        self._covariances = spreads - _folded(abs(turned) ** 2, space)
        soft = _SOFTNESS * step * np.eye(space.size)
        self.is_dense = is_dense(space.dimension)
        even = _ADDED_SHARE if self.is_dense else _ADDED_SHARE_IF_ITERATIVE
        rows = np.empty((len(bases), space.size, space.dimension))
        for row, basis in zip(rows, bases, strict=True):
            row[...] = space.projectors(basis).T
        self._solve = IterativeSolve(
            rows, self._covariances + soft, fractions + even / len(bases), _STEPS_TO_REFUSE
        )
        self.solved = self._solve.solved

    @functools.cached_property
    def _even(self) -> "LeastSquares":
        """The same bases with equal weights, on which iteration converges fast."""
        fractions = np.full(len(self._bases), 1 / len(self._bases))
        return LeastSquares(self.space, self._bases, fractions, self._mode_density)

    def centred(self, observables: Sequence[Integrals]) -> tuple[np.ndarray, np.ndarray | None]:
        """Stacks the observables' one- and two-body parts, centred on the determinant.

        These are the stacks that `solved` takes. The second is None if all are one-body operators.
        """
        one = np.array([observable.one_body for observable in observables])
        if all(map(is_one_body, observables)):
            return one, None
        two = np.array([observable.two_body for observable in observables])
        return one + 2 * two @ self._density, two

    def uncentred(self, index: int, levels: np.ndarray, couplings: np.ndarray) -> np.ndarray:
        """Returns the l for which l·N + NᵀJN equals φ·δN + δNᵀJδN, up to a constant."""
        return levels - 2 * couplings @ self._occupations[index]

    def moments(
        self, index: int, levels: np.ndarray, couplings: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the means of one basis's φ and J in the determinant, and rough variances."""
        space = self.space
        own = self._covariances[index]
        occupations = self._occupations[index]
        free = np.eye(space.size)
        for block in space.blocks:
            free[block, block] -= len(space.blocks) / space.size
        spread = own + _CORRELATION * space.multiplicity * free
        means = levels @ occupations
        variances = np.sum(levels @ spread * levels, axis=1)
        if couplings is not None:
            means += np.sum(couplings * (own - np.outer(occupations, occupations)), axis=(1, 2))
            product = couplings @ spread
            variances += 2 * np.sum(product * product.mT, axis=(1, 2))
        return means, np.maximum(variances, 0)

    def on_monomials(
        self, index: int, levels: np.ndarray, couplings: np.ndarray | None
    ) -> np.ndarray:
        """Returns one basis's φ and J as coefficients on the monomials."""
        space = self.space
        if couplings is None:
            return space.on_modes(levels)
        linear = space.on_modes(self.uncentred(index, levels, couplings))
        return monomials.from_quadratic(linear, space.on_modes(space.on_modes(couplings).mT))

    def coefficients(self, observables: Sequence[Integrals]) -> Coefficients:
        """Returns coefficients that add up to each observable, or raises NotSpanned.

        Very uneven shots slow iteration down. It then only roughs the coefficients out, and the
        little that they miss is made up with equal weights.
        """
        one, two = self.centred(observables)
        parts = [self.solved(one, two, EXACT if self.is_dense else ROUGH)]
        if two is not None and not self.is_dense:
            parts.append(self._even.solved(parts[0].one, parts[0].two, EXACT / ROUGH))
        check_left_over(_largest(parts[-1].one, parts[-1].two), _largest(one, two))

        def of_basis(index: int) -> np.ndarray:
            rows = []
            for part in parts:
                levels, couplings = part.of_basis(index)
                rows.append(self.on_monomials(index, levels, couplings))
            return np.sum(rows, axis=0)

        return of_basis

    def check_exact(self, one: np.ndarray, two: np.ndarray | None) -> None:
        """Raises NotSpanned unless one solve is exact for these stacks from `centred`."""
        missed = self.solved(one, two, EXACT)
        check_left_over(_largest(missed.one, missed.two), _largest(one, two))

    def for_densities(self, generic: Integrals) -> "LeastSquares":
        """Returns a solver that is exact for this random observable, or raises NotSpanned."""
        one, two = self.centred([generic])
        try:
            self.check_exact(one, two)
        except NotSpanned:
            if self.is_dense:
                raise
            self._even.check_exact(one, two)
            return self._even
        return self

    def _pull(self, index: int, means: np.ndarray) -> tuple[np.ndarray, ...]:
        """Applies the transpose of `on_monomials` and `solved` to one basis's means.

        The result is left as factors to multiply.
        """
        space = self.space
        response, root = self._solve.response(index)
        singles = means[:, : space.n_modes]
        first = singles.reshape(len(means), space.size, -1).sum(2)
        second = monomials.as_matrix(means, space.n_modes)
        second = second + singles[:, None] * np.eye(space.n_modes)
        cross = first[:, :, None] * self._occupations[index]
        second = (_folded(second, space) - cross - cross.mT) @ response
        return response, root * (first @ response), second

    def gathered(self, means: Iterable[np.ndarray]) -> np.ndarray:
        """Sums rows of the monomials' means, given for each basis in turn, for `moments_from`."""
        pulls = itertools.starmap(self._pull, enumerate(means))
        total = None
        while batch := list(itertools.islice(pulls, _BASES_AT_ONCE)):
            responses, firsts, seconds = zip(*batch, strict=True)
            if total is None:
                total = np.zeros((len(firsts[0]), 1 + firsts[0].shape[1], firsts[0].shape[1]))
            total[:, 0] += np.sum(firsts, axis=0)
            total[:, 1:] += np.vstack(responses).T @ np.concatenate(seconds, axis=1)
        assert total is not None
        return total

    def moments_from(self, total: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns ⟨B_a⟩ and Re⟨B_a B_b⟩ for each row of `gathered`, to a relative residual."""
        inward = self._solve.inward
        first = total[:, 0] @ inward.T
        cross = first[:, :, None] * self._density
        second = inward @ self._solve.duals(total[:, 1:], accuracy) @ inward.T + cross + cross.mT
        return first, second
