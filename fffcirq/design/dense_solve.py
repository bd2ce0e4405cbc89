"""The dense solve for coefficients, with exact covariances: for real spin-free bases.

    minimise Σ_α x_αᵀ W_α⁻¹ x_α   subject to   Σ_α A(U_α) x_α = b

has x_α = W_α A_αᵀ y, where M y = b and M = Σ_α A_α W_α A_αᵀ. For a basis with a share m_α of the
shots, whose features have the covariance Σ_α, W_α is m_α Σ_α⁻¹.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

import numpy as np
import scipy

from fffcirq.design.joint.constraints import Constraints

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Of M's diagonal. It lets bases that span only part of all integrals be solved.
SYSTEM_DAMPING = 1e-13

_REFINEMENTS = 12  # At most. Each removes more of the damping and of round-off.


class Mapper(Protocol):
    """The built-in `map`, or that of a pool of threads."""

    def __call__(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], /
    ) -> Iterable[Outcome]: ...


def inverses(covariances: np.ndarray) -> np.ndarray:
    """Inverts each matrix through its Cholesky factor, so that it stays symmetric and positive."""
    lapack = scipy.linalg.lapack
    roots = (lapack.dtrtri(lapack.dpotrf(covariance)[0])[0] for covariance in covariances)
    return np.array([root @ root.T for root in roots])


def divide(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Applies M⁻¹ to a vector, or to each row, given M's upper Cholesky factor."""
    if right.ndim > 1:
        return scipy.linalg.cho_solve((factor, False), right.T, check_finite=False).T
    solve = scipy.linalg.blas.dtrsv
    return solve(factor, solve(factor, right, trans=1))


class DenseSolve:
    """Solves M y = b by a Cholesky factor.

    For one operator, b is a vector and x has shape (bases, F). For several, b has a row for each
    and x has shape (bases, rows, F).

    Args:
        constraints: The A_α.
        bases: Shape (bases, n, n).
        weights: The W_α, shape (bases, F, F).
        mapper: Spreads work over threads.
        damping: Added to M's diagonal, in proportion to it.
        slack: A constant that is added to M's diagonal.
    """

    def __init__(
        self,
        constraints: Constraints,
        bases: np.ndarray,
        weights: np.ndarray,
        mapper: Mapper = map,
        *,
        damping: float = 0.0,
        slack: float = 0.0,
    ) -> None:
        self.constraints = constraints
        self.frame = constraints.frame(bases)
        self._weights = weights
        self._mapper = mapper
        self._damping = damping
        self._slack = slack

    def _built_blocks(self) -> list[np.ndarray]:
        halves = self._mapper(self.constraints.blocks, np.array_split(self.frame.bases, 2))
        return [np.concatenate(kind) for kind in zip(*halves, strict=True)]

    _blocks = functools.cached_property(_built_blocks)  # Kept only for several operators.

    @functools.cached_property
    def factor(self) -> np.ndarray:
        """The upper Cholesky factor of M. Raises LinAlgError if M is not positive."""
        rows = self.constraints.rows
        columns = self.constraints.columns
        blocks = self._built_blocks()
        system = np.zeros((self.constraints.size,) * 2)

        def flat(stack: np.ndarray) -> np.ndarray:
            return stack.reshape(stack.shape[0] * stack.shape[1], stack.shape[2])

        def fill(pair: tuple[int, int]) -> None:
            i, j = pair
            middle = self._weights[:, columns[i], columns[j]]
            if i == j:
                half = flat(np.linalg.cholesky(middle).swapaxes(1, 2) @ blocks[i])
                system[rows[i], rows[i]] = half.T @ half
            else:
                system[rows[i], rows[j]] = flat(blocks[i]).T @ flat(middle @ blocks[j])

        list(self._mapper(fill, [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)]))
        own = system.diagonal()
        damping = self._damping
        np.fill_diagonal(system, own + damping * (own + damping * own.max()) + self._slack)
        return scipy.linalg.cho_factor(system.T, overwrite_a=True, check_finite=False)[0]

    def pulled(self, duals: np.ndarray) -> np.ndarray:
        """Returns A_αᵀ y for each basis."""
        if duals.ndim == 1:
            return self.constraints.transposed(self.frame, duals)
        kinds = zip(self.constraints.rows, self._blocks, strict=True)
        return np.concatenate([duals[:, rows] @ block.mT for rows, block in kinds], axis=2)

    def coefficients(self, duals: np.ndarray) -> np.ndarray:
        """Returns x_α = W_α A_αᵀ y for each basis."""
        pull = self.pulled(duals)
        if duals.ndim > 1:
            return pull @ self._weights
        return (self._weights @ pull[:, :, None])[..., 0]

    def integrals(self, x: np.ndarray) -> np.ndarray:
        """Returns Σ_α A_α x_α, the integrals that these coefficients measure."""
        if x.ndim == 2:
            return self.constraints.integrals(self.frame, x).sum(0)
        kinds = zip(self.constraints.columns, self._blocks, strict=True)
        return np.hstack([np.tensordot(x[..., f], block, ((0, 2), (0, 1))) for f, block in kinds])

    def solve(self, targets: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """Solves for the x_α, and returns them with the integrals that they miss.

        They are refined to a relative `accuracy` if they can be.
        """
        x = np.zeros(())
        missed = targets
        for _ in range(_REFINEMENTS):
            x = x + self.coefficients(divide(self.factor, missed))
            missed = targets - self.integrals(x)
            if np.all(abs(missed).max(-1) <= accuracy * abs(targets).max(-1)):
                break
        return x, missed

    def duals(self, means: np.ndarray) -> np.ndarray:
        """Returns the rows y for which b·y is Σ_α x_α·means_α, whatever b is.

        This is the transpose of `solve`. The first row is refined. Any others are draws of its
        noise, for which one solve is enough.
        """
        duals = divide(self.factor, self.integrals(means @ self._weights))
        for _ in range(_REFINEMENTS):
            rest = means[:, :1] - self.pulled(duals[:1])
            duals[:1] += divide(self.factor, self.integrals(rest @ self._weights))
        return duals
