"""The orbitals that a schedule's qubits stand for, as far as its Hamiltonian tells them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Self

from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.matching import Relabelling, has_same_repulsion, relabelling
from fffcirq.chemistry.hamiltonian.problem import integrals_of
from fffcirq.plan.schedule.schedule import Schedule

OTHER_ORBITALS = (
    "the calculation's integrals are not the schedule's, for any signs and order of the orbitals. "
    "Is it of another geometry or active space, or were its orbitals rotated, as a rerun may do "
    "with degenerate or loosely converged ones? Use the calculation that the schedule was compiled "
    "from. If the state was prepared in this one's orbitals, with their signs"
)
_NEARLY = 1e-3  # In Ha. Reruns of CASSCF at PySCF's defaults differed by 3e-4 on water.


class Frame:
    """Brings the operators of PySCF calculations into the orbitals of one Hamiltonian.

    Args:
        n_modes: The Hamiltonian's.
        counts: The electrons of each species that it conserves.
        hamiltonian: Gives it. Most observables never need it.
        bound: The most by which truncation may have changed it, in norm.
    """

    def __init__(
        self,
        n_modes: int,
        counts: tuple[int, ...],
        hamiltonian: Callable[[], Integrals],
        bound: float = 0,
    ) -> None:
        self.counts = counts
        self.n_modes = n_modes
        self._hamiltonian = functools.cache(hamiltonian)
        self._bound = bound
        self._matches: dict[Integrals, Relabelling | None] = {}

    @classmethod
    def of(cls, schedule: Schedule) -> Self:
        """That of a schedule's operator."""
        sector = (schedule.n_qubits, schedule._inner.counts)
        bound = schedule.truncation_bound
        return cls(*sector, lambda: integrals_of(schedule.problem()), bound)

    def match(self, hamiltonian: Integrals) -> Relabelling | None:
        """From the orbitals of a calculation with this Hamiltonian to the frame's, or None."""
        if hamiltonian not in self._matches:
            pair = hamiltonian, self._hamiltonian(), self._bound
            found = relabelling(*pair)
            if found is None and (found := relabelling(*pair, _NEARLY)):
                warn(
                    f"the calculation's integrals agree with the schedule's only to {_NEARLY:g} "
                    "Ha, as after loose convergence or at a nearby geometry. Its orbitals are "
                    "taken as the schedule's, with their signs and order matched"
                )
            self._matches[hamiltonian] = found
        return self._matches[hamiltonian]

    def _is_as_it_stands(self, operator: Integrals) -> bool:
        return has_same_repulsion(operator, self._hamiltonian(), self._bound)

    def calculation_as_observable(self, hamiltonian: Integrals) -> Integrals:
        """A calculation's own Hamiltonian, which may have a field that the frame's lacks."""
        if found := self.match(hamiltonian):
            return found.of(hamiltonian)
        if self._is_as_it_stands(hamiltonian):
            return hamiltonian
        raise ValueError(f"{OTHER_ORBITALS}, pass fffcirq.from_mean_field(calculation)")

    def problem_as_observable(self, operator: Integrals) -> Integrals:
        """Any other problem is taken as it stands, though it may be from a rerun."""
        found = relabelling(operator, self._hamiltonian(), self._bound)
        if found and found.of(operator) is not operator:
            warn(
                "the observable is the schedule's Hamiltonian with other signs or another order of "
                "the orbitals, and is taken as it stands. To have them matched, pass the PySCF "
                "object itself; if it is meant so, pass its .operator"
            )
        return operator

    def derivative_as_observable(self, derivative: Integrals, hamiltonian: Integrals) -> Integrals:
        """A force or gradient of a calculation. A schedule may also be compiled for it alone."""
        if found := self.match(hamiltonian):
            return found.of(derivative)
        if not (self._is_as_it_stands(hamiltonian) or self._is_as_it_stands(derivative)):
            warn(f"{OTHER_ORBITALS}, as is now assumed, pass the derivative's .operator")
        return derivative
