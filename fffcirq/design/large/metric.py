"""How far a stack is from the operator, and how curved the search is.

With K the covariance of a basis's occupations, a fragment's variance is about φᵀKφ + ½ tr(JKJK).
The cheapest way to make up a missing one-body operator r then costs about rᵀWr, with

    W⁻¹ = Σ_α m_α π_αᵀ K_α⁻¹ π_α,

and a missing two-body matrix R costs roughly tr(RWRW). These are the penalties of the search. The
same forms give each fragment's block of the Hessian, and the last, exact correction.
"""

import dataclasses

import numpy as np

from fffcirq.design.dense_solve import Mapper
from fffcirq.design.iterative_solve import IterativeSolve
from fffcirq.design.large.fragments import (
    FragmentStack,
    conserved_operators,
    fluctuating,
    symmetric_products,
)
from fffcirq.design.large.model import VarianceModel
from fffcirq.design.large.symmetry import OrbitalSymmetry

# The penalties' weights. Larger ones meet the constraints sooner, and lower the cost more slowly.
ONE_BODY_PENALTY = 0.3
TWO_BODY_PENALTY = 2.0

_PENALTY_SOFTNESS = 0.1  # Added to K in W. Less lets terms of the core move far from their targets.
_SMALLEST_COVARIANCE = 1e-3  # Added to K elsewhere. Less allows longer steps in the core.
_ANGLE_DAMPING = 1e-3  # Of the angles' mean curvature. Less lets a small fragment's basis spin.
# Steps in which the residual must halve. H20's needs over 150 at the start.
_CORRECTION_PATIENCE = 600
_SINGLE_RESIDUAL = 2e-3  # Of a residual. Single precision can reach this; less takes double.
_MARGIN = 0.2  # On the accuracy, since the solve measures its residual in other coordinates.


class Metric:
    """The rough covariances of a stack's bases, for given fractions m.

    Attributes:
        weights: W, shape (dimension, dimension).
    """

    def __init__(
        self,
        stack: FragmentStack,
        model: VarianceModel,
        fractions: np.ndarray,
        symmetry: OrbitalSymmetry,
    ) -> None:
        space = stack.space
        self._symmetry = symmetry
        # The penalty sees all of a symmetric basis's step, and 1/order of a generic one's.
        self._seen = symmetry.order**-0.5
        self._stack = stack
        self._fractions = fractions[:, None, None]
        self._centred = fluctuating(space)
        self._projectors = self._centred.T @ stack.projectors
        self._covariance = model.covariance + _SMALLEST_COVARIANCE * np.eye(space.dimension)
        self._own = self._projectors @ self._covariance @ self._projectors.mT
        responses = np.linalg.solve(
            self._own + _PENALTY_SOFTNESS * np.eye(self._own.shape[1]), self._projectors
        )
        numbers = conserved_operators(space)
        flat = self._projectors.reshape(-1, space.dimension)
        system = flat.T @ (self._fractions * responses).reshape(flat.shape)
        system += numbers.T @ numbers
        self.weights = np.linalg.pinv(symmetry.averaged(system), hermitian=True)
        self._single = np.array([self.weights, self._covariance], np.float32)

    def corrected(
        self, one_body: np.ndarray, two_body: np.ndarray, accuracy: float, mapper: Mapper
    ) -> FragmentStack:
        """Changes φ and J as cheaply as it can, to add these operators to the stack's `sums`.

        The new stack's sums are right to `accuracy` in norm, if the bases span the operator. A
        large system is only solved roughly, in single precision, so call again with what is left.
        """
        stack = self._stack
        centred = self._centred
        axes, irreps = self._symmetry.adapted
        covariances = self._own + _PENALTY_SOFTNESS * np.eye(self._own.shape[1])
        solve = IterativeSolve(
            self._projectors @ axes,
            covariances,
            fractions=self._fractions.ravel(),
            patience=_CORRECTION_PATIENCE,
            irreps=irreps,
            mapper=mapper,
        )
        one = one_body @ axes * (irreps == 0)
        two = axes.T @ two_body @ axes
        two *= irreps[:, None] == irreps
        relative = _MARGIN * accuracy / (np.linalg.norm(two) + accuracy)
        relative = (
            min(relative, _SINGLE_RESIDUAL) if solve.is_dense else max(relative, _SINGLE_RESIDUAL)
        )
        found = solve.solved(one[None], two[None], relative).of_basis
        each = [found(index) for index in range(len(stack))]
        levels, change = map(np.concatenate, zip(*each, strict=True))
        change = centred @ change @ centred.T
        return dataclasses.replace(
            stack,
            couplings=stack.couplings + (change + change.mT) / 2,
            levels=stack.levels + levels @ centred.T,
        )

    def _angle_block(self, k: int, penalised: np.ndarray) -> np.ndarray:
        """Returns the Gauss-Newton block of basis k in its angles."""
        stack = self._stack
        space = self._stack.space
        orbitals = self._stack.bases[k].T
        phases = np.repeat([1] if space.real else [1, 1j], len(space.pairs[0]))[:, None]
        p, q = np.tile(space.pairs, 1 if space.real else 2)
        # Turning orbitals p and q moves their projectors by ± this.
        turns = 2 * symmetric_products(space, phases * orbitals[p], orbitals[q]).astype(np.float32)
        rows = (stack.couplings[k, p] - stack.couplings[k, q]) @ self._centred
        gaps = stack.levels[k, p] - stack.levels[k, q]
        gaps = np.outer(gaps, gaps)
        penalty = 2 * TWO_BODY_PENALTY * rows @ penalised @ rows.T + ONE_BODY_PENALTY * gaps
        variance = 2 / self._fractions[k] * (rows @ self._own[k] @ rows.T + gaps)
        first, second = turns @ self._single @ turns.T
        return (self._seen * penalty * first + variance * second).astype(np.float32)

    def _inverse_angle_blocks(
        self, penalised: np.ndarray, mapper: Mapper, fixed: int
    ) -> np.ndarray:
        every = range(fixed, len(penalised))
        blocks = np.array(list(mapper(lambda k: self._angle_block(k, penalised[k]), every)))
        damping = _ANGLE_DAMPING * blocks.diagonal(0, 1, 2).mean() * np.eye(blocks.shape[1])

        def invert(block: np.ndarray) -> None:
            block[...] = np.linalg.inv(block + damping)

        if damping.any():  # Otherwise every fragment is zero, and no basis has a reason to turn.
            list(mapper(invert, blocks))
        return blocks

    def inverse_curvature(self, mapper: Mapper, fixed: int) -> "InverseCurvature":
        """Inverts each fragment's own Gauss-Newton block, separately for angles, J and φ.

        The inverse for the angles is zero in the first `fixed` bases.
        """
        penalised = self._projectors @ self.weights @ self._projectors.mT
        m = self._fractions
        whiten = np.linalg.inv(np.linalg.cholesky(penalised))
        values, vectors = np.linalg.eigh(whiten @ self._own @ whiten.mT)
        angles = None
        if fixed < len(m):
            angles = self._inverse_angle_blocks(penalised, mapper, fixed)
        return InverseCurvature(
            self._stack,
            angles,
            axes=self._centred @ whiten.mT @ vectors,
            couplings=1
            / (values[:, :, None] * values[:, None] / m + self._seen * TWO_BODY_PENALTY),
            levels=1 / (2 * values[:, :, None] / m + self._seen * ONE_BODY_PENALTY),
        )


@dataclasses.dataclass(frozen=True, eq=False)
class InverseCurvature:
    """A preconditioner: a matrix for each basis's angles; and axes along which J and φ scale."""

    stack: FragmentStack
    angles: np.ndarray | None
    axes: np.ndarray
    couplings: np.ndarray
    levels: np.ndarray

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        angles, couplings, levels = self.stack.split(gradient)
        axes = self.axes
        turns = np.zeros((*angles.shape, 1), np.float32)
        if self.angles is not None:
            free = slice(-len(self.angles), None)
            turns[free] = self.angles @ angles[free, :, None].astype(np.float32)
        couplings = axes @ (axes.mT @ couplings @ axes * self.couplings) @ axes.mT
        levels = axes @ (axes.mT @ levels[..., None] * self.levels)
        return self.stack.join(turns[..., 0], couplings, levels[..., 0]).ravel()
