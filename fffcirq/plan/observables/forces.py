"""Nuclear forces, as expectation values of the Hamiltonian's derivatives.

A derivative has two parts: the skeleton, in which the basis functions move and the orbitals'
coefficients stay, and the turn by which the orbitals follow the nuclei as the calculation's own
would. Both are classical, and add no shot noise.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fffcirq._support.errors import warn
from fffcirq._support.lazy import pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.mean_field import integrals_in
from fffcirq.chemistry.hamiltonian.orbitals import Orbitals, PyscfObject, mean_field_of, quiet_copy
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.plan.observables.following import Following
from fffcirq.plan.observables.gradients import (
    check_memory,
    gradient_integrals,
    gradient_shape,
    orbital_slope,
    restricted_orbitals,
    schedule_labels,
)
from fffcirq.plan.observables.rotations import quietest
from fffcirq.plan.observables.skeleton import check_follows_nuclei, overlap_derivatives, skeleton
from fffcirq.plan.schedule.schedule import Schedule

# An orbital gradient counts as zero up to this, in Ha, plus this many standard errors.
_STATIONARY = 1e-3
_DEVIATIONS = 6.0
_ENTRIES_AT_ONCE = 1000  # More saves passes over the shots, and takes memory as its square.


def _is_optimised(calculation: PyscfObject) -> bool:
    return isinstance(calculation, pyscf.mcscf.mc1step.CASSCF)


def _warn_if_not_for_one_state(calculation: PyscfObject) -> None:
    averaged = np.count_nonzero(getattr(calculation.fcisolver, "weights", 1)) > 1
    frozen = calculation.frozen
    n_frozen = np.size(frozen) if np.ndim(frozen) else frozen  # PySCF takes a list or a number.
    if averaged or n_frozen:
        warn(
            f"the CASSCF orbitals are {'averaged over states' if averaged else 'partly frozen'}, "
            "so they are not optimal for one state, and its force lacks their response. Optimise "
            "all orbitals for that state, or use CASCI in the mean field's orbitals"
        )


def _checked(calculation: PyscfObject) -> tuple[Orbitals, Integrals]:
    """Checks that a calculation has forces, and returns its orbitals and its Hamiltonian."""
    orbitals = restricted_orbitals(calculation)
    check_follows_nuclei(calculation)
    space = OneBodySpace(2 * orbitals.active.shape[1], "shared", real=True)
    check_memory(3 * calculation.mol.natm, space)
    return orbitals, integrals_in(calculation, orbitals)


def _force_integrals(
    calculation: PyscfObject, orbitals: Orbitals, hamiltonian: Integrals, exact_state: bool
) -> list[Integrals]:
    """Returns the operator of each force, in the calculation's own orbitals."""
    optimised = _is_optimised(calculation)
    calculation = quiet_copy(calculation)
    if optimised:
        _warn_if_not_for_one_state(calculation)
    with single_threaded():
        following = Following(
            mean_field_of(calculation), orbitals, exact_state=exact_state, optimised=optimised
        )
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


def force_operators(calculation: PyscfObject, *, exact_state: bool = False) -> list[Problem]:
    """The operators for the x, y and z force on each atom in turn, for `compile_observables`.

    The arguments are those of `estimate_forces`. Unlike that function, this one cannot check that a
    CASSCF object's orbitals are optimal for the state.
    """
    orbitals, hamiltonian = _checked(calculation)
    forces = _force_integrals(calculation, orbitals, hamiltonian, exact_state)
    return [Problem(force, orbitals.counts, hamiltonian) for force in forces]


def force_rows(
    schedule: Schedule, calculation: PyscfObject, exact_state: bool, check_orbitals: bool
) -> tuple[list[Integrals], Iterator[list[Integrals]]]:
    """Returns the forces, and batches of the gradients that must vanish, as the schedule's."""
    orbitals, hamiltonian = _checked(calculation)
    relabel = schedule_labels(schedule, hamiltonian, orbitals, check_orbitals)

    def gradients() -> Iterator[list[Integrals]]:
        rows, columns = np.indices(gradient_shape(calculation, orbitals))
        inside = (columns >= orbitals.core.shape[1]) & (rows < rows.shape[1])
        matter = np.flatnonzero((rows > columns) & ~(inside & exact_state))
        operators = gradient_integrals(calculation, orbitals)
        for start in range(0, len(matter), _ENTRIES_AT_ONCE):
            yield [relabel(operators[k]) for k in matter[start : start + _ENTRIES_AT_ONCE]]

    forces = _force_integrals(calculation, orbitals, hamiltonian, exact_state)
    batches = gradients() if _is_optimised(calculation) else iter(())
    return [relabel(force) for force in forces], batches


def check_stationary(values: np.ndarray, errors: np.ndarray) -> None:
    """Refuses a measured orbital gradient that is clearly not zero."""
    excess = abs(values) - _STATIONARY - _DEVIATIONS * errors
    if excess.max() > 0:
        raise ValueError(
            "CASSCF forces need orbitals that are optimal for the state, but the shots give an "
            f"orbital gradient of {values.flat[excess.argmax()]:.3g} Ha, with an error of "
            f"{errors.flat[excess.argmax()]:.1g}. Optimise the orbitals for this state, or "
            "use CASCI in the mean field's orbitals"
        )
