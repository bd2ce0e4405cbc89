"""The one fragment type that every method uses."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from fffcirq._support.checks import read_only
from fffcirq.chemistry.hamiltonian.integrals import Integrals, check_tensor_size
from fffcirq.chemistry.hamiltonian.space import OneBodySpace


@dataclasses.dataclass(frozen=True, eq=False)
class Fragment:
    """linear·n + Σ_k weights_k (factors_k·n)², in the occupations n of rotated spin orbitals.

    Attributes:
        space: The symmetry of the rotation.
        orbitals: The rotated orbitals as columns, shape (space.size, space.size).
        linear: Shape (modes,), in OpenFermion's mode order.
        weights: Shape (rank,). A low-rank fragment has rank 1, and a one-body fragment 0.
        factors: Shape (rank, modes).
    """

    space: OneBodySpace
    orbitals: np.ndarray
    linear: np.ndarray
    weights: np.ndarray
    factors: np.ndarray

    def __post_init__(self) -> None:
        for name in "orbitals", "linear", "weights", "factors":
            object.__setattr__(self, name, read_only(getattr(self, name)))

    @classmethod
    def one_body(cls, space: OneBodySpace, coordinates: np.ndarray) -> Self:
        """Builds the fragment that equals the one-body operator with these coordinates."""
        values, orbitals = space.eigenbasis(coordinates)
        no_factors = np.zeros((0, space.n_modes))
        return cls(space, orbitals, space.on_modes(values), weights=np.zeros(0), factors=no_factors)

    @classmethod
    def from_quadratic(
        cls, space: OneBodySpace, orbitals: np.ndarray, linear: np.ndarray, quadratic: np.ndarray
    ) -> Self:
        """Builds the fragment linear·n + nᵀ quadratic n, in the occupations n of `orbitals`.

        `quadratic` is a matrix over modes, or over the space's rows.
        """
        weights, vectors = np.linalg.eigh(quadratic)
        keep = abs(weights) > 1e-15 * abs(weights).max()
        factors = vectors.T[keep]
        if len(quadratic) < space.n_modes:
            factors = space.on_modes(factors)
        return cls(space, orbitals, linear, weights[keep], factors)

    @property
    def is_zero(self) -> bool:
        """Whether the fragment has no terms, so that only its basis matters.

        That is so of a basis that was added for other observables.
        """
        return not (self.linear.any() or self.weights.any())

    @property
    def quadratic(self) -> np.ndarray:
        """The symmetric matrix of the quadratic part, shape (modes, modes)."""
        return (self.factors.T * self.weights) @ self.factors

    def values(self, occupations: np.ndarray) -> np.ndarray:
        """Returns the eigenvalue for each row of `occupations`, of shape (outcomes, modes)."""
        return occupations @ self.linear + (occupations @ self.factors.T) ** 2 @ self.weights

    def chemist_on_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the fragment's chemists' integrals h and g, in the original modes.

        The fragment is Σ h_pq a†_p a_q + ½ Σ g_pqrs a†_p a†_r a_s a_q.
        """
        check_tensor_size(self.space.n_modes)
        orbitals = np.kron(self.orbitals, np.eye(self.space.multiplicity))
        quadratic = self.quadratic
        projectors = orbitals[:, None] * orbitals.conj()
        h = projectors @ (self.linear + quadratic.diagonal())
        return h, np.tensordot(projectors @ (2 * quadratic), projectors, (2, 2))


def total(fragments: Sequence[Fragment], constant: float = 0.0) -> Integrals:
    """Adds up a schedule's fragments and a constant into one operator."""
    space = fragments[0].space
    step = space.multiplicity
    one_body = np.zeros(space.dimension)
    two_body = np.zeros((space.dimension,) * 2)
    ups = []
    downs = []
    for fragment in fragments:
        projectors = space.projectors(fragment.orbitals)
        quadratic = fragment.quadratic
        # The fragments of `joint` are spin-free only in their sum, which the opposite-spin
        # couplings and the terms with one electron determine.
        coupling = quadratic[::step, step - 1 :: step]
        own = quadratic.diagonal()[::step] - coupling.diagonal()
        one_body += projectors @ (fragment.linear[::step] + own)
        if space.is_large:  # One product over all the factors, which are few in F³.
            ups.append(fragment.factors[:, ::step] @ projectors.T * fragment.weights[:, None])
            downs.append(fragment.factors[:, step - 1 :: step] @ projectors.T)
        else:
            two_body += projectors @ coupling @ projectors.T
    if ups:
        two_body = np.vstack(ups).T @ np.vstack(downs)
    return Integrals(space, constant, one_body, two_body)
