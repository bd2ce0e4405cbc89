"""The operators that one setting measures: for each, a row of coefficients on its features."""

import dataclasses
from typing import Self

import numpy as np

from fffcirq._support.error_model import PSEUDOCOUNT, Pseudocount, excitation_scale
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.many_body.harmonics import Harmonics
from fffcirq.plan.observables import monomials


@dataclasses.dataclass(frozen=True)
class Rows:
    """K operators. An energy's one feature is its fragment, and others' features are monomials.

    Many-body operators have the features of `harmonics`, which follow any monomials.

    Attributes:
        fragment: The fragment, if the one row is the energy; otherwise None.
        matrix: Shape (K, features). None if each feature is a row.
        centre: Each row's μ, as in `_support/error_model.py`.
        spread: Rows whose outer products add up to its u, with covariances: shape (any, K).
        scale: The κ of that model.
        stand_in: Each row's mean, if post-selection leaves the setting no shot.
    """

    fragment: Fragment | None
    matrix: np.ndarray | None
    centre: np.ndarray
    spread: np.ndarray
    scale: float
    stand_in: np.ndarray
    harmonics: Harmonics | None = None

    @classmethod
    def energy(cls, fragment: Fragment, pseudocount: Pseudocount, predicted: float) -> Self:
        """Returns one row for a fragment, which is far quicker to evaluate than its monomials."""
        centre, variance, scale = pseudocount
        spread = np.sqrt([[max(variance, 0.0)]])
        return cls(
            fragment,
            matrix=None,
            centre=np.array([centre]),
            spread=spread,
            scale=scale,
            stand_in=np.array([predicted]),
        )

    @classmethod
    def of(cls, matrix: np.ndarray | None, space: OneBodySpace, counts: tuple[int, ...]) -> Self:
        """Builds rows from coefficients on the monomials; with None, one for each monomial."""
        means = monomials.uniform_means(space, counts)
        rows = np.eye(len(means)) if matrix is None else matrix
        centre = rows @ means[: rows.shape[1]]
        spread = monomials.uniform_roots(rows, space, counts) if rows.shape[1] else rows
        return cls(
            fragment=None,
            matrix=matrix,
            centre=centre,
            spread=spread.T,
            scale=excitation_scale(space.n_modes, counts),
            stand_in=centre,
        )

    def with_harmonics(self, harmonics: Harmonics, matrix: np.ndarray) -> Self:
        """Adds coefficients on many-body features, which are orthonormal and centred."""
        spread = matrix.T
        if self.width:
            own = self.values(self.features(harmonics.occupations)) - self.centre
            spread = (own + harmonics.values @ spread) / len(own) ** 0.5
        both = np.hstack([self.matrix, matrix])  # type: ignore[list-item]
        return dataclasses.replace(self, matrix=both, spread=spread, harmonics=harmonics)

    @property
    def quadratic(self) -> Self:
        """Rows with the same features, less the harmonics."""
        if self.harmonics is None or self.matrix is None:
            return self
        matrix = self.matrix[:, : self.width - self.harmonics.width]
        return dataclasses.replace(self, matrix=matrix, harmonics=None)

    @classmethod
    def none(cls) -> Self:
        """Returns rows with no operator, for when only the shots' weight is wanted."""
        return cls(
            fragment=None,
            matrix=None,
            centre=np.zeros(0),
            spread=np.zeros((0, 0)),
            scale=1.0,
            stand_in=np.zeros(0),
        )

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.centre) if self.matrix is None else self.matrix.shape[1]

    def features(self, means: np.ndarray, independent: bool = False) -> np.ndarray:
        """Returns the features of outcomes, or of `independent` modes with these means.

        The shape goes from (rows, N) to (rows, width).
        """
        if self.harmonics is not None:
            return np.hstack([self.quadratic.features(means), self.harmonics.features(means)])
        if (fragment := self.fragment) is None:
            return monomials.of_outcomes(means, pairs=self.width > means.shape[1])[:, : self.width]
        values = fragment.values(means)
        if independent:
            values += means * (1 - means) @ (fragment.weights @ fragment.factors**2)
        return values[:, None]

    def values(self, features: np.ndarray) -> np.ndarray:
        """Returns each operator's value from the features, along the last axis."""
        return features if self.matrix is None else features @ self.matrix.T

    def expected(self, means: np.ndarray) -> np.ndarray:
        """Returns the rows' means, given those of all the monomials and then of any harmonics."""
        if self.fragment is not None:
            row = monomials.from_quadratic(self.fragment.linear, self.fragment.quadratic)
            return row[None] @ means[: len(row)]
        own = self.harmonics
        if own is None:
            return self.values(means[: self.width])
        further = means[own.n_modes * (own.n_modes + 1) // 2 :]
        if len(further) < own.width:
            raise ValueError(
                "the reference's many-body values are known only with a schedule that "
                "compile_observables made for such observables; use one, or leave the reference out"
            )
        return self.values(np.append(means[: self.quadratic.width], further[: own.width]))

    def unseen(self, mean: np.ndarray) -> np.ndarray:
        """Returns rows whose outer products sum to the pseudocount's g, given the shots' means."""
        both = np.vstack([self.scale**0.5 * self.spread, self.scale * (self.centre - mean)])
        return PSEUDOCOUNT**0.5 * both
