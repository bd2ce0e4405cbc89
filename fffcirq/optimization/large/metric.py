"""How far a stack is from the operator, and how curved the search is.

With K the covariance of a basis's occupations, a fragment's variance is about φᵀKφ + ½ tr(JKJK).
The cheapest way to make up a missing one-body operator r then costs about rᵀWr, with

    W⁻¹ = Σ_α m_α π_αᵀ K_α⁻¹ π_α,

and a missing two-body matrix R costs roughly tr(RWRW). These are the penalties of the search. The
same forms give each fragment's block of the Hessian, and the last, exact correction.
"""

import dataclasses

import numpy as np
import scipy

from fffcirq.optimization.iterative_solve import IterativeSolve
from fffcirq.optimization.large.cluster import Cluster
from fffcirq.optimization.large.fragments import Stack, symmetric_products

# The penalties' weights. Larger ones meet the constraints sooner, and lower the cost more slowly.
ONE_BODY_PENALTY, TWO_BODY_PENALTY = 0.3, 2.0

_SOFTEST = 0.1  # Added to K in W. Less lets terms of the core move far from their targets.
_SMALLEST_COVARIANCE = 1e-3  # Added to K elsewhere. Less allows longer steps in the core.
_DAMPING = 1e-3  # Of the angles' mean curvature. Less lets a small fragment's basis spin.
_PATIENCE = 600  # Steps in which the residual must halve. H20's needs over 150 at the start.
_MARGIN = 0.2  # On the accuracy, since the solve measures its residual in other coordinates.


class Metric:
    """The rough covariances of a stack's bases, for given fractions m.

    Attributes:
        weights: W, shape (dimension, dimension).
    """

    def __init__(self, stack: Stack, cluster: Cluster, fractions: np.ndarray) -> None:
        space, n = stack.space, stack.space.size
        self._stack, self._fractions = stack, fractions[:, None, None]
        self._centred = scipy.linalg.helmert(n).T  # Orthonormal columns, each of sum zero.
        self._projectors = self._centred.T @ stack.projectors
        self._covariance = cluster.exciting + cluster.scattering
        self._covariance += _SMALLEST_COVARIANCE * np.eye(space.dimension)
        self._own = self._projectors @ self._covariance @ self._projectors.mT
        responses = np.linalg.solve(self._own + _SOFTEST * np.eye(n - 1), self._projectors)
        number, flat = space.pack(np.eye(n)), self._projectors.reshape(-1, space.dimension)
        system = flat.T @ (self._fractions * responses).reshape(flat.shape)
        system += np.outer(number, number)
        self.weights = np.linalg.pinv(system, hermitian=True)

    def corrected(self, one_body: np.ndarray, two_body: np.ndarray, accuracy: float) -> Stack:
        """The stack, with the cheapest change of φ and J that adds these to its `sums`.

        That is to `accuracy` in norm, if the bases span the operator.
        """
        stack, centred = self._stack, self._centred
        covariances = self._own + _SOFTEST * np.eye(self._own.shape[1])
        solve = IterativeSolve(
            self._projectors.copy(), covariances, self._fractions.ravel(), _PATIENCE
        )
        relative = _MARGIN * accuracy / (np.linalg.norm(two_body) + accuracy)
        found = solve.solved(one_body[None], two_body[None], min(relative, 1e-3)).of_basis
        levels, change = map(np.concatenate, zip(*map(found, range(len(stack))), strict=True))
        change = centred @ change @ centred.T
        return dataclasses.replace(
            stack,
            couplings=stack.couplings + (change + change.mT) / 2,
            levels=stack.levels + levels @ centred.T,
        )

    def inverse_curvature(self) -> "InverseCurvature":
        """The inverse of each fragment's own Gauss-Newton block, for angles, J and φ apart."""
        stack, m = self._stack, self._fractions
        penalised = self._projectors @ self.weights @ self._projectors.mT
        whiten = np.linalg.inv(np.linalg.cholesky(penalised))
        values, vectors = np.linalg.eigh(whiten @ self._own @ whiten.mT)
        p, q = stack.space.pairs
        angles = np.empty((len(stack), len(p), len(p)), np.float32)
        for k, orbitals in enumerate(stack.bases.mT):
            # Turning orbitals p and q moves their projectors by ± this.
            turns = 2 * symmetric_products(stack.space, orbitals[p], orbitals[q])
            rows = (stack.couplings[k, p] - stack.couplings[k, q]) @ self._centred
            gaps = stack.levels[k, p] - stack.levels[k, q]
            gaps = np.outer(gaps, gaps)
            penalty = 2 * TWO_BODY_PENALTY * rows @ penalised[k] @ rows.T + ONE_BODY_PENALTY * gaps
            variance = 2 / m[k] * (rows @ self._own[k] @ rows.T + gaps)
            angles[k] = turns @ self.weights @ turns.T * penalty
            angles[k] += turns @ self._covariance @ turns.T * variance
        damping = _DAMPING * angles.diagonal(0, 1, 2).mean()
        if damping > 0:  # Otherwise every fragment is zero, and no basis has a reason to turn.
            for block in angles:
                block[...] = np.linalg.inv(block + damping * np.eye(len(p)))
        return InverseCurvature(
            stack,
            angles,
            self._centred @ whiten.mT @ vectors,
            1 / (values[:, :, None] * values[:, None] / m + TWO_BODY_PENALTY),
            1 / (2 * values[:, :, None] / m + ONE_BODY_PENALTY),
        )


@dataclasses.dataclass(frozen=True, eq=False)
class InverseCurvature:
    """A preconditioner: a matrix for each basis's angles; and axes along which J and φ scale."""

    stack: Stack
    angles: np.ndarray
    axes: np.ndarray
    couplings: np.ndarray
    levels: np.ndarray

    def __call__(self, gradient: np.ndarray) -> np.ndarray:
        (angles, couplings, levels), axes = self.stack.split(gradient), self.axes
        angles = self.angles @ angles[..., None].astype(np.float32)
        couplings = axes @ (axes.mT @ couplings @ axes * self.couplings) @ axes.mT
        levels = axes @ (axes.mT @ levels[..., None] * self.levels)
        return self.stack.join(angles[..., 0], couplings, levels[..., 0]).ravel()
