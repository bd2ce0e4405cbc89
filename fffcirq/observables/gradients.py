"""The energy's slope as the orbitals turn and the state's amplitudes stay.

With F the generalised Fock matrix, which is linear in the active space's density matrices, turning
the orbitals C to C exp(κ) changes the energy by 2 Σ κ_pq F_pq.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from fffcirq._support.checks import memory
from fffcirq._support.lazy import pyscf
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import as_samples
from fffcirq.hamiltonian.integrals import Integrals, check_orbital_count
from fffcirq.hamiltonian.orbitals import Orbitals, is_cas, mean_field_of, orbitals_of, quiet_copy
from fffcirq.hamiltonian.problem import Problem, make_problem
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables.estimates import Estimates, checked_estimates
from fffcirq.observables.solving import MAX_BYTES
from fffcirq.schedule.schedule import Schedule, space_of


def restricted_orbitals(calculation: Any) -> Orbitals:
    """The orbitals of `from_mean_field`. Raises if the energy has terms that it leaves out."""
    orbitals = orbitals_of(calculation)
    if not orbitals.is_restricted:
        raise ValueError("gradients need restricted orbitals; use RHF or ROHF, not UHF")
    parts = calculation, mean_field_of(calculation)
    if any(getattr(part, "with_solvent", None) for part in parts):
        raise ValueError("the calculation has a solvent, whose response to the state is not known")
    check_orbital_count(orbitals.active.shape[1])
    return orbitals


def check_fits(schedule: Schedule, orbitals: Orbitals) -> None:
    """Raises unless the schedule is for as many orbitals and electrons."""
    sizes = 2 * orbitals.active.shape[1], orbitals.counts
    if sizes != (schedule.n_qubits, schedule.n_electrons):
        raise ValueError(
            f"the calculation has {sizes[0]} qubits and {sizes[1]} electrons, but the schedule "
            f"has {schedule.n_qubits} and {schedule.n_electrons}"
        )


def check_memory(count: int, space: OneBodySpace, covariance: bool = False) -> None:
    """Refuses more operators than fit in memory, with a few working copies."""
    if (needed := 24 * count * (space.dimension**2 + covariance * count)) > MAX_BYTES:
        raise ValueError(
            f"{count} derivatives on {space.n_modes} qubits need {memory(needed)}, past the limit "
            f"of {memory(MAX_BYTES)}; choose a smaller active space or basis"
        )


def gradient_shape(calculation: Any, orbitals: Orbitals) -> tuple[int, int]:
    """All orbitals, by the core and active ones."""
    return calculation.mo_coeff.shape[1], orbitals.core.shape[1] + orbitals.active.shape[1]


def gradient_integrals(calculation: Any, orbitals: Orbitals) -> list[Integrals]:
    """The operator of each entry of the gradient, row by row."""
    calculation, core, active = quiet_copy(calculation), orbitals.core, orbitals.active
    everything = calculation.mo_coeff if is_cas(calculation) else active
    (n_all, n_inner), n_core, n = (
        gradient_shape(calculation, orbitals),
        *map(len, (core.T, active.T)),
    )
    space, inner = OneBodySpace(2 * n, "shared", True), everything[:, :n_inner]
    check_memory(n_all * n_inner, space)
    field, fock = mean_field_of(calculation), calculation.get_hcore()
    if n_core:
        fock = fock + calculation.get_veff(calculation.mol, 2 * core @ core.T)
    fock = everything.T @ fock @ inner

    def two_body(*blocks: np.ndarray) -> np.ndarray:
        shape = [block.shape[1] for block in blocks]
        if not all(shape):
            return np.zeros(shape)
        if is_cas(calculation) and getattr(calculation, "with_df", None):
            return calculation.with_df.ao2mo(blocks, compact=False).reshape(shape)
        source = field.mol if field._eri is None else field._eri  # noqa: SLF001
        return pyscf.ao2mo.general(source, blocks, compact=False, verbose=0).reshape(shape)

    coulomb = two_body(everything, inner, active, active)
    exchange = two_body(everything, active, core, active)

    def entry(p: int, q: int) -> Integrals:
        """2(F_pq - F_qp)."""
        constant, h, g = 0.0, np.zeros((n, n)), np.zeros((n,) * 4)
        for row, column, weight in (p, q, 2), (q, p, -2):
            if p == q or max(p, q) < n_core or column >= n_inner:
                continue
            if column < n_core:
                constant += 2 * weight * fock[row, column]
                h += weight * (2 * coulomb[row, column] - exchange[row, :, column])
            else:
                h[column - n_core] += weight * fock[row, n_core:]
                g[column - n_core] += 2 * weight * coulomb[row, n_core:]
        return Integrals.from_chemist(space, constant, h, g)

    return [entry(p, q) for p, q in np.ndindex(n_all, n_inner)]


def orbital_gradient_operators(calculation: Any) -> list[Problem]:
    """For `compile_observables`: the operator of each entry of `estimate_orbital_gradient`."""
    orbitals = restricted_orbitals(calculation)
    return [make_problem(x, orbitals.counts) for x in gradient_integrals(calculation, orbitals)]


def estimate_orbital_gradient(
    schedule: Schedule,
    samples: Any,
    calculation: Any,
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> Estimates:
    """The energy's derivative in each orbital rotation, in Ha per radian.

    Entry [p, q] is for orbital q gaining a little of p, and p losing as much of q. Rows are all
    the orbitals, and columns the core and active ones. The circuit stays as it is, so no response
    term enters.

    Args:
        calculation: A restricted PySCF mean field, CASCI or CASSCF object, in whose orbitals the
            state was prepared. The other arguments are those of `estimate_energy`.

    Raises:
        ValueError: If the calculation does not fit the schedule, or the bases do not span the
            gradient.
    """
    samples, orbitals = as_samples(schedule, samples, bit_order), restricted_orbitals(calculation)
    check_fits(schedule, orbitals)
    shape = gradient_shape(calculation, orbitals)
    check_memory(shape[0] * shape[1], space_of(schedule), covariance=True)
    operators = gradient_integrals(calculation, orbitals)
    found = checked_estimates(schedule, samples, operators, post_select, readout)
    return dataclasses.replace(found, values=found.values.reshape(shape))
