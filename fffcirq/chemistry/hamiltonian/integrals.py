"""The canonical form of an operator."""

from __future__ import annotations

import dataclasses
import functools
import itertools

import numpy as np

from fffcirq._support.cache import Cache
from fffcirq._support.checks import memory
from fffcirq._support.lazy import openfermion
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

# Each keeps the tensors within a few GB: n⁴ doubles, with working copies for a general operator.
MAX_ORBITALS = 100
MAX_GENERAL_MODES = 64
MAX_TENSOR_MODES = 128


@dataclasses.dataclass(frozen=True, eq=False)
class Integrals:
    """H = constant + Σ_a one_body_a B_a + Σ_ab two_body_ab B_a B_b, with B the basis of `space`.

    Attributes:
        space: The smallest space of one-body operators in which H has this form.
        constant: The constant term.
        one_body: Real, shape (dimension,).
        two_body: Real and symmetric, shape (dimension, dimension).
        discarded: A bound on the norm of the round-off that was dropped to reach this form.
    """

    space: OneBodySpace
    constant: float
    one_body: np.ndarray
    two_body: np.ndarray
    discarded: float = 0.0

    @functools.cached_property
    def cache(self) -> Cache:
        """What has been derived from this operator at some cost, such as full-rank fragments."""
        return Cache()

    @classmethod
    def from_chemist(
        cls,
        space: OneBodySpace,
        constant: float,
        h: np.ndarray,
        g: np.ndarray,
        discarded: float = 0,
    ) -> Integrals:
        """Builds an operator from chemists' integrals, projected on `space`.

        The operator is constant + Σ h_pq a†_p a_q + ½ Σ g_pqrs a†_p a†_r a_s a_q.
        """
        two_body = space.pack_tensor(g) / 2
        one_body = space.pack(h - space.contraction(two_body))
        return cls(space, constant, one_body, two_body, discarded)

    def chemist(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns chemists' h_pq and g_pqrs = (pq|rs), over the rows of the space's matrices."""
        g = self.space.unpack_tensor(2 * self.two_body)
        return self.space.unpack(self.one_body) + np.einsum("prrq->pq", g) / 2, g

    def chemist_on_modes(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the h and the g of `chemist`, but always over spin orbitals."""
        check_tensor_size(self.space.n_modes)
        h, g = self.chemist()
        if self.space.spin != "shared":
            return h, g
        return np.kron(h, np.eye(2)), spin_blocks_to_modes(g, g, g)

    def interaction_operator(self) -> openfermion.InteractionOperator:
        """Converts the operator to OpenFermion's InteractionOperator."""
        return interaction_operator(self.constant, *self.chemist_on_modes())


def rotated(h: np.ndarray, g: np.ndarray, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rewrites chemists' integrals in the orbitals that are the columns of `orbitals`."""
    for matrix in orbitals.conj(), orbitals, orbitals.conj(), orbitals:
        g = np.tensordot(g, matrix, (0, 0))
    return orbitals.conj().T @ h @ orbitals, g


def interaction_operator(
    constant: float, h: np.ndarray, g: np.ndarray
) -> openfermion.InteractionOperator:
    """Builds OpenFermion's InteractionOperator from chemists' integrals over spin orbitals."""
    return openfermion.InteractionOperator(constant, h, g.transpose(0, 2, 3, 1) / 2)


def spin_blocks_to_modes(up: np.ndarray, up_down: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Assembles chemists' integrals over spin orbitals from (↑↑|↑↑), (↑↑|↓↓) and (↓↓|↓↓)."""
    g = np.zeros((2 * len(up),) * 4, np.result_type(up, up_down, down))
    blocks = up, up_down, up_down.transpose(2, 3, 0, 1), down
    for (s, t), block in zip(itertools.product((0, 1), repeat=2), blocks, strict=True):
        g[s::2, s::2, t::2, t::2] = block
    return g


def check_orbital_count(n_orbitals: int) -> None:
    """Refuses more spatial orbitals than any method takes."""
    if n_orbitals > MAX_ORBITALS:
        raise ValueError(
            f"{n_orbitals} spatial orbitals are past the limit of {MAX_ORBITALS}: the integrals "
            f"alone need {memory(8 * n_orbitals**4)}. Choose an active space, and method 'f3-lr-r2'"
        )


def check_general_size(n_modes: int) -> None:
    """Refuses a large operator that is not real and spin-free."""
    if n_modes > MAX_GENERAL_MODES:
        raise ValueError(
            f"a complex or spin-dependent operator on {n_modes} modes is past the limit of "
            f"{MAX_GENERAL_MODES}: it needs {memory(160 * n_modes**4)}. Choose an active space, "
            "or real restricted orbitals with method 'f3-lr-full'"
        )


def check_tensor_size(n_modes: int) -> None:
    """Refuses to build a spin-orbital tensor that is too large."""
    if n_modes > MAX_TENSOR_MODES:
        raise ValueError(
            f"a tensor over {n_modes} modes is past the limit of {MAX_TENSOR_MODES}: it needs "
            f"{memory(8 * n_modes**4)}. Pass a Problem itself, as made by from_spatial_integrals"
        )
