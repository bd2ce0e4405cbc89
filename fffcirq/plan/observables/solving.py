"""The protocol of the solvers for coefficients, their limits, and the reference determinant."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

import numpy as np

from fffcirq._support.checks import memory
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock

Coefficients = Callable[[int], np.ndarray]
"""From a setting's index to each observable's coefficients on its monomials, a row each."""

MAX_BYTES = 8 * 10**9
EXACT = 1e-12  # The relative residual that a solve aims at.
ROUGH = 2e-3  # The same where it only moves a variance. Less takes longer.

_SPAN_TOLERANCE = 1e-9  # Of an observable's largest integral.


class NotSpanned(ValueError):
    """No coefficients in these bases add up to an observable."""


class Solver(Protocol):
    """Shares out one- and two-body observables among some bases. Its transpose gives densities.

    `solvers.solver_for` chooses the one for a schedule.

    Attributes:
        space: It holds the bases and the observables.
        is_dense: Whether its system is factorised, so that each further solve is quick.
    """

    space: OneBodySpace
    is_dense: bool

    def coefficients(self, observables: Sequence[Integrals]) -> Coefficients:
        """Returns coefficients that add up to each observable, or raises NotSpanned."""

    def for_densities(self, generic: Integrals) -> Solver:
        """Returns a solver that is exact for this random observable, or raises NotSpanned."""

    def gathered(self, means: Iterable[np.ndarray]) -> np.ndarray:
        """Sums rows of the monomials' means, given for each basis in turn, for `moments_from`."""

    def moments_from(self, total: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns ⟨B_a⟩ and Re⟨B_a B_b⟩ for each row of `gathered`, to a relative residual."""


def check_left_over(left_over: np.ndarray, sizes: np.ndarray) -> None:
    """Raises NotSpanned unless what each observable's coefficients miss is round-off."""
    if not (left_over <= _SPAN_TOLERANCE * sizes).all():
        raise NotSpanned(f"integrals of up to {left_over.max():.2g} are left over")


def check_size(space: OneBodySpace, n_bases: int) -> None:
    """Refuses bases whose projectors would not fit in memory."""
    needed = 16 * n_bases * space.size * space.dimension
    if needed > MAX_BYTES:
        raise ValueError(
            f"other observables from {n_bases} settings on {space.n_modes} qubits need "
            f"{memory(needed)}, past the limit of {memory(MAX_BYTES)}; choose an active space"
        )


def reference_density(integrals: Integrals, counts: tuple[int, ...]) -> np.ndarray:
    """Returns Σ u u† over the Hartree-Fock determinant's spin orbitals u, shape (modes, modes)."""
    space = integrals.space
    occupied = np.zeros(integrals.space.n_modes)
    for modes, count in zip(space.species, counts, strict=True):
        occupied[modes][:count] = 1
    orbitals = np.kron(hartree_fock(integrals, counts), np.eye(space.multiplicity))
    return orbitals * occupied @ orbitals.conj().T


def reference_means(density: np.ndarray, space: OneBodySpace) -> np.ndarray:
    """Returns the means of a space's basis operators, in a determinant of this density."""
    step = space.multiplicity
    return space.pack(np.sum([density[k::step, k::step] for k in range(step)], axis=0))


def as_densities(
    space: OneBodySpace, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Converts stacks of ⟨B_a⟩ and Re⟨B_a B_b⟩ to ⟨p†q⟩ and ⟨p†r†sq⟩.

    The result holds only the part of them that the space sees.
    """
    ones = []
    twos = []
    unit = np.eye(space.size)
    for means, products in zip(first, second, strict=True):
        ones.append(space.unpack(means).T)
        # E_pq E_rs is p†r†sq plus δ_qr E_ps.
        contraction = space.pack_tensor(np.einsum("qr,sp->pqrs", unit, ones[-1]))
        twos.append(space.unpack_tensor(products - contraction).conj())
    return np.array(ones), np.array(twos)
