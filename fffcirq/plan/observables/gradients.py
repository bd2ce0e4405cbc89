"""The energy's slope as the orbitals turn and the state's amplitudes stay.

With F the generalised Fock matrix, which is linear in the active space's density matrices, turning
the orbitals C to C exp(κ) changes the energy by 2 Σ κ_pq F_pq.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fffcirq._support.checks import memory
from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.integrals import Integrals, check_orbital_count
from fffcirq.chemistry.hamiltonian.mean_field import integrals_in
from fffcirq.chemistry.hamiltonian.orbitals import (
    Orbitals,
    PyscfObject,
    is_cas,
    mean_field_of,
    orbitals_of,
    quiet_copy,
)
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.plan.observables.frame import OTHER_ORBITALS, Frame
from fffcirq.plan.observables.solving import MAX_BYTES
from fffcirq.plan.schedule.schedule import Schedule


def restricted_orbitals(calculation: PyscfObject) -> Orbitals:
    """Returns the orbitals that `from_mean_field` uses, and raises unless they are restricted.

    It also raises if the energy has terms that `from_mean_field` leaves out.
    """
    orbitals = orbitals_of(calculation)
    if not orbitals.is_restricted:
        raise ValueError("gradients need restricted orbitals; use RHF or ROHF, not UHF")
    parts = calculation, mean_field_of(calculation)
    if any(getattr(part, "with_solvent", None) for part in parts):
        raise ValueError("the calculation has a solvent, whose response to the state is not known")
    check_orbital_count(orbitals.active.shape[1])
    return orbitals


def schedule_labels(
    schedule: Schedule, hamiltonian: Integrals, orbitals: Orbitals, check_orbitals: bool
) -> Callable[[Integrals], Integrals]:
    """Returns the map from a calculation's operators to the schedule's orbitals, or raises."""
    n_qubits = 2 * orbitals.active.shape[1]
    if n_qubits != schedule.n_qubits or orbitals.counts != schedule.n_electrons:
        raise ValueError(
            f"the calculation has {n_qubits} qubits and {orbitals.counts} electrons, but the "
            f"schedule has {schedule.n_qubits} and {schedule.n_electrons}"
        )
    if not check_orbitals:
        return lambda operator: operator
    if found := Frame.of(schedule).match(hamiltonian):
        return found.of
    raise ValueError(f"{OTHER_ORBITALS}, give check_orbitals=False")


def check_memory(count: int, space: OneBodySpace, covariance: bool = False) -> None:
    """Refuses more operators than fit in memory, with a few working copies."""
    entries = count * space.dimension**2
    if covariance:
        entries += count**2
    needed = 24 * entries
    if needed > MAX_BYTES:
        raise ValueError(
            f"{count} derivatives on {space.n_modes} qubits need {memory(needed)}, past the limit "
            f"of {memory(MAX_BYTES)}; choose a smaller active space or basis"
        )


def gradient_shape(calculation: PyscfObject, orbitals: Orbitals) -> tuple[int, int]:
    """Returns the gradient's shape: all orbitals, by the core and active ones."""
    return calculation.mo_coeff.shape[1], orbitals.core.shape[1] + orbitals.active.shape[1]


def _is_fitted(calculation: PyscfObject, active: np.ndarray) -> bool:
    """Tells whether the active space's integrals are density-fitted.

    Some objects fit only to converge faster.
    """
    if not (is_cas(calculation) and hasattr(getattr(calculation, "with_df", None), "ao2mo")):
        return False
    own, fitted = (
        pyscf.ao2mo.restore(1, g, active.shape[1])
        for g in (calculation.get_h2eff(), calculation.with_df.ao2mo(active))
    )
    return bool(abs(own - fitted).max() < 1e-9)


def orbital_slope(
    calculation: PyscfObject, orbitals: Orbitals, basis: np.ndarray
) -> Callable[[np.ndarray], Integrals]:
    """Returns the map from U to the Hamiltonian's slope, as inner orbitals gain `basis @ U`.

    `calculation` is a `quiet_copy`.
    """
    core = orbitals.core
    active = orbitals.active
    inner = orbitals.inner
    n_core = core.shape[1]
    space = OneBodySpace(2 * active.shape[1], "shared", real=True)
    field = mean_field_of(calculation)
    fock = calculation.get_hcore()
    if n_core:
        fock = fock + calculation.get_veff(calculation.mol, 2 * core @ core.T)
    fock = basis.T @ fock @ inner
    fitted = _is_fitted(calculation, active)

    def two_body(*blocks: np.ndarray) -> np.ndarray:
        shape = [block.shape[1] for block in blocks]
        if not all(shape):
            return np.zeros(shape)
        if fitted:
            return calculation.with_df.ao2mo(blocks, compact=False).reshape(shape)
        source = field.mol if field._eri is None else field._eri  # noqa: SLF001
        return pyscf.ao2mo.general(source, blocks, compact=False, verbose=0).reshape(shape)

    coulomb = two_body(basis, inner, active, active)
    screening = 2 * coulomb[:, :n_core] - two_body(basis, active, core, active).swapaxes(1, 2)

    def slope(turn: np.ndarray) -> Integrals:
        rows = np.flatnonzero(turn.any(1))
        of_core, of_active = np.hsplit(turn[rows], [n_core])
        constant = 4 * float(np.sum(of_core * fock[rows, :n_core]))
        # Each index turns alike, and `from_chemist` symmetrises.
        h = of_active.T @ fock[rows, n_core:] + np.tensordot(of_core, screening[rows])
        g = np.tensordot(of_active, coulomb[rows, n_core:], (0, 0))
        return Integrals.from_chemist(space, constant, 2 * h, 4 * g)

    return slope


def gradient_integrals(calculation: PyscfObject, orbitals: Orbitals) -> list[Integrals]:
    """Returns the operator of each entry of the orbital gradient, row by row."""
    n_all, n_inner = gradient_shape(calculation, orbitals)
    check_memory(n_all * n_inner, OneBodySpace(2 * orbitals.active.shape[1], "shared", real=True))
    basis = calculation.mo_coeff if is_cas(calculation) else orbitals.active
    slope = orbital_slope(quiet_copy(calculation), orbitals, basis)

    def entry(p: int, q: int) -> Integrals:
        """Returns the operator 2(F_pq - F_qp)."""
        generator = np.zeros((n_all, n_all))
        if max(p, q) >= orbitals.core.shape[1]:  # A turn within the core changes nothing.
            generator[p, q] = 1
        return slope((generator - generator.T)[:, :n_inner])

    return [entry(p, q) for p, q in np.ndindex(n_all, n_inner)]


def orbital_gradient_operators(calculation: PyscfObject) -> list[Problem]:
    """The operator for each entry of the orbital gradient, for `compile_observables`."""
    orbitals = restricted_orbitals(calculation)
    operators = gradient_integrals(calculation, orbitals)
    own = integrals_in(calculation, orbitals)
    return [Problem(operator, orbitals.counts, own) for operator in operators]


def gradient_rows(
    schedule: Schedule, calculation: PyscfObject, check_orbitals: bool
) -> tuple[list[Integrals], tuple[int, int]]:
    """Returns the orbital gradient's operators in the schedule's orbitals, and its shape."""
    orbitals = restricted_orbitals(calculation)
    hamiltonian = integrals_in(calculation, orbitals)
    relabel = schedule_labels(schedule, hamiltonian, orbitals, check_orbitals)
    shape = gradient_shape(calculation, orbitals)
    check_memory(shape[0] * shape[1], schedule._inner.space, covariance=True)
    return list(map(relabel, gradient_integrals(calculation, orbitals))), shape
