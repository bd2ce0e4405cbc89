"""Nuclear forces, as expectation values of the Hamiltonian's derivatives.

A derivative has two parts: the skeleton, in which the basis functions move and the orbitals'
coefficients stay, and the turn by which the orbitals follow the nuclei as the calculation's own
would. Both are classical, and add no shot noise.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from fffcirq._support.lazy import pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import as_samples
from fffcirq.hamiltonian.alarms import warn
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.mean_field import integrals_in
from fffcirq.hamiltonian.orbitals import Orbitals, mean_field_of, quiet_copy
from fffcirq.hamiltonian.problem import Problem
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables.estimates import Estimates, checked_estimates
from fffcirq.observables.following import Following
from fffcirq.observables.gradients import (
    check_memory,
    gradient_integrals,
    gradient_shape,
    orbital_slope,
    restricted_orbitals,
    schedule_labels,
)
from fffcirq.observables.rotations import quietest
from fffcirq.observables.skeleton import check_follows_nuclei, overlap_derivatives, skeleton
from fffcirq.schedule.schedule import Schedule

# An orbital gradient counts as zero up to this, in Ha, plus this many standard errors.
_STATIONARY, _DEVIATIONS = 1e-3, 6.0
_ENTRIES_AT_ONCE = 1000  # More saves passes over the shots, and takes memory as its square.


def _is_optimised(calculation: Any) -> bool:
    return isinstance(calculation, pyscf.mcscf.mc1step.CASSCF)


def _warn_if_not_for_one_state(calculation: Any) -> None:
    averaged = np.count_nonzero(getattr(calculation.fcisolver, "weights", 1)) > 1
    frozen = calculation.frozen
    if averaged or (frozen is not None and (np.size(frozen) if np.ndim(frozen) else frozen)):
        warn(
            f"the CASSCF orbitals are {'averaged over states' if averaged else 'partly frozen'}, "
            "so they are not optimal for one state, and its force lacks their response. Optimise "
            "all orbitals for that state, or use CASCI in the mean field's orbitals"
        )


def _checked(calculation: Any) -> tuple[Orbitals, Integrals]:
    """The orbitals and the Hamiltonian of a calculation that has forces."""
    orbitals = restricted_orbitals(calculation)
    check_follows_nuclei(calculation)
    space = OneBodySpace(2 * orbitals.active.shape[1], "shared", True)
    check_memory(3 * calculation.mol.natm, space)
    return orbitals, integrals_in(calculation, orbitals)


def _force_integrals(
    calculation: Any, orbitals: Orbitals, hamiltonian: Integrals, exact_state: bool
) -> list[Integrals]:
    calculation, optimised = quiet_copy(calculation), _is_optimised(calculation)
    if optimised:
        _warn_if_not_for_one_state(calculation)
    with single_threaded():
        following = Following(mean_field_of(calculation), orbitals, exact_state, optimised)
        fixed = skeleton(calculation, orbitals, following.reference)
        basis, turns = following.turns(overlap_derivatives(calculation.mol), fixed.focks)
        turned = map(orbital_slope(calculation, orbitals, basis), turns)
        forces = [
            Integrals(
                a.space,
                -a.constant - b.constant,
                -a.one_body - b.one_body,
                -a.two_body - b.two_body,
            )
            for a, b in zip(fixed.operators, turned, strict=True)
        ]
        return quietest(forces, hamiltonian, orbitals.counts) if exact_state else forces


def force_operators(calculation: Any, *, exact_state: bool = False) -> list[Problem]:
    """For `compile_observables`: the operators of x, y and z of the force on each atom in turn.

    The arguments are those of `estimate_forces`, which alone checks a CASSCF object's orbitals.
    """
    orbitals, hamiltonian = _checked(calculation)
    forces = _force_integrals(calculation, orbitals, hamiltonian, exact_state)
    return [Problem(force, orbitals.counts, hamiltonian) for force in forces]


def estimate_forces(
    schedule: Schedule,
    samples: Any,
    calculation: Any,
    *,
    exact_state: bool = False,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
    check_orbitals: bool = True,
) -> Estimates:
    """The force on each nucleus, -dE/dR in Ha/bohr, in shape (atoms, 3).

    It is the slope of the energy that the same circuit gives at nearby geometries, with the
    orbitals' response included. That is the slope of a VQE's energy if its parameters are optimal.

    Args:
        calculation: A restricted PySCF mean field, CASCI or CASSCF object. Its orbitals are the
            schedule's, but for their signs and order. It is left as it was.
        exact_state: Whether the state is an eigenstate in the active space. Then rotations within
            that space are chosen to save shots, and its orbitals may be natural or localised ones.
            The other arguments are those of `estimate_orbital_gradient`.

    Raises:
        ValueError: If the orbitals' response matters and is not defined; for CASSCF, if the
            shots show that the orbitals are not optimal for the state; or as for
            `estimate_orbital_gradient`.
    """
    samples = as_samples(schedule, samples, bit_order)
    orbitals, hamiltonian = _checked(calculation)
    relabel = schedule_labels(schedule, hamiltonian, orbitals, check_orbitals)

    def estimate(operators: list[Integrals]) -> Estimates:
        return checked_estimates(
            schedule, samples, [*map(relabel, operators)], post_select, readout
        )

    if _is_optimised(calculation):
        rows, columns = np.indices(gradient_shape(calculation, orbitals))
        inside = (columns >= orbitals.core.shape[1]) & (rows < rows.shape[1])
        matter = np.flatnonzero((rows > columns) & ~(inside & exact_state))
        operators = gradient_integrals(calculation, orbitals)
        for start in range(0, len(matter), _ENTRIES_AT_ONCE):
            entries = matter[start : start + _ENTRIES_AT_ONCE]
            _check_stationary(estimate([operators[k] for k in entries]))
    found = estimate(_force_integrals(calculation, orbitals, hamiltonian, exact_state))
    return dataclasses.replace(found, values=found.values.reshape(-1, 3))


def _check_stationary(gradient: Estimates) -> None:
    excess = abs(gradient.values) - _STATIONARY - _DEVIATIONS * gradient.std_errors
    if excess.max() > 0:
        raise ValueError(
            "CASSCF forces need orbitals that are optimal for the state, but the shots give an "
            f"orbital gradient of {gradient.values[excess.argmax()]:.3g} Ha, with an error of "
            f"{gradient.std_errors[excess.argmax()]:.1g}. Optimise the orbitals for this state, or "
            "use CASCI in the mean field's orbitals"
        )
