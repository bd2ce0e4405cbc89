"""The mixture of states that many-body coefficients are weighted for."""

from __future__ import annotations

import dataclasses

import numpy as np
import scipy

from fffcirq._support.cache import Cache
from fffcirq._support.checks import read_only
from fffcirq.design.many_body.harmonics import Harmonics
from fffcirq.design.many_body.symmetry import Symmetry


@dataclasses.dataclass(frozen=True, eq=False)
class ManyBodyModel:
    """What a schedule keeps of its many-body bases. A poor state costs shots, and adds no bias.

    Attributes:
        bodies: The most that the bases span.
        symmetry: The bases are whole orbits of it.
        first: The setting at which they start. They run to the schedule's end.
        states: CI matrices ψ, for the mixture Σ|ψ⟩⟨ψ| of trace 1.
        mixing: The weight that goes to all determinants alike instead.
        cache: Keeps the solver for these bases, which all schedules that have them share.
    """

    bodies: int
    symmetry: Symmetry
    first: int
    states: np.ndarray
    mixing: float
    cache: Cache = dataclasses.field(default_factory=Cache, init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "states", read_only(self.states))

    def amplitudes(self, minors: list[np.ndarray]) -> np.ndarray:
        """Returns each state's amplitudes in each basis: shape (bases, states, up, down)."""
        return minors[0].conj().mT[:, None] @ self.states @ minors[1].conj()[:, None]

    def chances(self, minors: list[np.ndarray]) -> np.ndarray:
        """Returns the outcomes' probabilities without the mixing: shape (bases, determinants)."""
        return np.sum(abs(self.amplitudes(minors)) ** 2, axis=1).reshape(len(minors[0]), -1)

    def mixed(self, chances: np.ndarray) -> np.ndarray:
        """Returns those probabilities with the mixing added."""
        return (1 - self.mixing) * chances + self.mixing / chances.shape[1]


def precision_roots(harmonics: Harmonics, chances: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Returns each basis's R with RᵀR = share · C⁻¹, where C is its features' covariance."""
    values = harmonics.values
    roots = np.empty((len(chances), harmonics.width, harmonics.width))
    for root, own, share in zip(roots, chances, shares, strict=True):
        rows = np.sqrt(own)[:, None] * (values - own @ values)
        factor = np.linalg.cholesky(rows.T @ rows)
        root[...] = share**0.5 * scipy.linalg.lapack.dtrtri(factor, lower=True)[0]
    return roots


def moments(
    harmonics: Harmonics, chances: np.ndarray, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the mean and the variance of each row of coefficients in each basis.

    Both have shape (rows, bases).
    """
    found = np.empty((2, coefficients.shape[1], len(chances)))
    for index, (own, rows) in enumerate(zip(chances, coefficients, strict=True)):
        values = rows @ harmonics.values.T
        found[0, :, index] = means = values @ own
        found[1, :, index] = (values - means[:, None]) ** 2 @ own
    return found[0], found[1]
