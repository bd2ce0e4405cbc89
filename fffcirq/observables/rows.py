"""The operators that one setting measures: for each, a row of coefficients on its features."""

import dataclasses
from typing import Self

import numpy as np

from fffcirq.fragments.fragment import Fragment
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables import monomials
from fffcirq.optimization.error_model import PSEUDOCOUNT, Pseudocount, excitation_scale


@dataclasses.dataclass(frozen=True)
class Rows:
    """K operators. An energy's one feature is its fragment, and others' features are monomials.

    Attributes:
        fragment: The energy's; otherwise None.
        matrix: Shape (K, features). None if each feature is a row.
        centre: Each row's μ, as in `optimization/error_model.py`.
        spread: Rows whose outer products add up to its u, with covariances: shape (any, K).
        scale: Its κ.
        stand_in: Each row's mean, if post-selection leaves the setting no shot.
    """

    fragment: Fragment | None
    matrix: np.ndarray | None
    centre: np.ndarray
    spread: np.ndarray
    scale: float
    stand_in: np.ndarray

    @classmethod
    def energy(cls, fragment: Fragment, pseudocount: Pseudocount, predicted: float) -> Self:
        """A fragment alone, which is far quicker to evaluate than its monomials."""
        centre, variance, scale = pseudocount
        spread = np.sqrt([[max(variance, 0.0)]])
        return cls(fragment, None, np.array([centre]), spread, scale, np.array([predicted]))

    @classmethod
    def of(cls, matrix: np.ndarray | None, space: OneBodySpace, counts: tuple[int, ...]) -> Self:
        """Polynomials with these coefficients on the monomials; with None, each monomial."""
        means = monomials.uniform_means(space, counts)
        rows = np.eye(len(means)) if matrix is None else matrix
        centre, spread = rows @ means[: rows.shape[1]], monomials.uniform_roots(rows, space, counts)
        return cls(None, matrix, centre, spread.T, excitation_scale(space.n_modes, counts), centre)

    @classmethod
    def none(cls) -> Self:
        """No operator, for when only the shots' weight is wanted."""
        return cls(None, None, np.zeros(0), np.zeros((0, 0)), 1.0, np.zeros(0))

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.centre) if self.matrix is None else self.matrix.shape[1]

    def features(self, means: np.ndarray, independent: bool = False) -> np.ndarray:
        """Of outcomes, or of `independent` modes with these means: (rows, N) to (rows, width)."""
        if (fragment := self.fragment) is None:
            return monomials.of_outcomes(means, self.width > means.shape[1])[:, : self.width]
        values = fragment.values(means)
        if independent:
            values += means * (1 - means) @ (fragment.weights @ fragment.factors**2)
        return values[:, None]

    def values(self, features: np.ndarray) -> np.ndarray:
        """From features to rows, along the last axis."""
        return features if self.matrix is None else features @ self.matrix.T

    def expected(self, means: np.ndarray) -> np.ndarray:
        """The rows' means, from those of all the monomials."""
        if self.fragment is None:
            return self.values(means[: self.width])
        return monomials.from_quadratic(self.fragment.linear, self.fragment.quadratic)[None] @ means

    def unseen(self, mean: np.ndarray) -> np.ndarray:
        """Rows whose outer products add up to g, for shots with these means."""
        both = np.vstack([self.scale**0.5 * self.spread, self.scale * (self.centre - mean)])
        return PSEUDOCOUNT**0.5 * both
