"""The fixed ingredients of the joint problem, and the work that is done basis by basis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy

from fffcirq._support.descent import cayley
from fffcirq.optimization.joint.constraints import Constraints, Frame
from fffcirq.optimization.joint.features import Features
from fffcirq.optimization.joint.mixture import Mixture, Outcomes

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# Features that the electron counts fix have no variance; this keeps their coefficients finite.
RIDGE = 1e-7

_CHUNK_AMPLITUDES = 60_000


class View(NamedTuple):
    """The mixture in some bases: its outcomes, and its features' means, Σ and Σ⁻¹."""

    frame: Frame
    outcomes: Outcomes
    means: np.ndarray
    covariances: np.ndarray
    inverses: np.ndarray


def _inverse(covariance: np.ndarray) -> np.ndarray:
    """Through the Cholesky factor, so that the result is symmetric and positive."""
    root = scipy.linalg.lapack.dtrtri(scipy.linalg.lapack.dpotrf(covariance)[0])[0]
    return root @ root.T


class Objective:
    """What stays fixed during the search. `mapper` spreads work over threads."""

    def __init__(self, mixture: Mixture, target: np.ndarray, mapper: Mapper = map) -> None:
        self.mixture, self.target, self.mapper = mixture, target, mapper
        self.n = len(mixture.orbitals)
        self.features = Features(self.n, mixture.sector.counts)
        self.constraints = Constraints(self.n)
        self.angles = np.triu_indices(self.n, 1)
        self._symmetric = mixture.is_symmetric

    def chunks(self, bases: np.ndarray) -> list[np.ndarray]:
        """Groups of bases whose CI matrices fit in a cache."""
        count = -(-len(bases) * self.mixture.diagonal.size // _CHUNK_AMPLITUDES)
        return np.array_split(bases, min(count, len(bases)))

    def turn(self, bases: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Each basis rotated by its row of angles."""
        generator = np.zeros_like(bases)
        generator[:, *self.angles] = angles
        return bases @ cayley(generator - generator.swapaxes(1, 2))

    def view(self, bases: np.ndarray) -> View:
        """The outcome distributions and feature statistics in these bases."""
        outcomes = Outcomes(self.mixture, bases, self._symmetric)
        means, covariances = self.features.statistics(outcomes.probabilities)
        covariances += RIDGE * np.eye(means.shape[1])
        inverses = np.array([_inverse(covariance) for covariance in covariances])
        return View(self.constraints.frame(bases), outcomes, means, covariances, inverses)

    def respond(self, view: View, dual: np.ndarray) -> tuple[np.ndarray, ...]:
        """For m = 1 and a fixed y: each basis's x, its variance, and its gradient in the angles."""
        pull = self.constraints.transposed(view.frame, dual)
        x = (view.inverses @ pull[:, :, None])[:, :, 0]
        deviations = self.features.values(x)
        deviations -= np.sum(view.means * x, axis=1)[:, None, None]
        slope = view.outcomes.slope(deviations**2) - 2 * self.constraints.slope(view.frame, x, dual)
        return x, np.sum(pull * x, axis=1), (slope - slope.swapaxes(1, 2))[:, *self.angles]

    def system(self, bases: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The lower triangle of Σ_α A_α weights_α A_αᵀ."""
        rows, columns = self.constraints.rows, self.constraints.columns
        system = np.zeros((self.constraints.size,) * 2)

        def flat(stack: np.ndarray) -> np.ndarray:
            return stack.reshape(stack.shape[0] * stack.shape[1], stack.shape[2])

        def fill(pair: tuple[int, int]) -> None:
            i, j = pair
            middle = weights[:, columns[i], columns[j]]
            if i == j:
                half = flat(np.linalg.cholesky(middle).swapaxes(1, 2) @ blocks[i])
                system[rows[i], rows[i]] = half.T @ half
            else:
                system[rows[i], rows[j]] = flat(blocks[i]).T @ flat(middle @ blocks[j])

        halves = self.mapper(self.constraints.blocks, np.array_split(bases, 2))
        blocks = [np.concatenate(parts) for parts in zip(*halves, strict=True)]
        list(self.mapper(fill, [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1), (2, 2)]))
        return system
