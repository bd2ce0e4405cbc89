"""The orbitals that a schedule's qubits stand for, as far as its Hamiltonian tells them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Self

from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.matching import Relabelling, has_same_repulsion, relabelling
from fffcirq.plan.schedule.schedule import Schedule

OTHER_ORBITALS = (
    "the calculation's integrals are not the schedule's, for any signs and order of the orbitals. "
    "Is it of another geometry or active space, or were its orbitals rotated, as a rerun may do "
    "with degenerate or loosely converged ones? Use the calculation that the schedule was compiled "
    "from. If the state was prepared in this one's orbitals, with their signs"
)
_RERUN_TOLERANCE = 1e-3  # In Ha. Reruns of CASSCF at PySCF's defaults differed by 3e-4 on water.


class Frame:
    """Brings the operators of PySCF calculations into the orbitals of one Hamiltonian.

    Args:
        n_modes: The Hamiltonian's number of spin orbitals.
        counts: The electrons of each species that it conserves.
        hamiltonian: Builds the Hamiltonian. Most observables never need it.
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
        """Returns the frame of a schedule's operator."""
        return cls(
            schedule.n_qubits,
            schedule._inner.counts,
            hamiltonian=lambda: schedule.problem()._inner.integrals,
            bound=schedule.truncation_bound,
        )

    def match(self, hamiltonian: Integrals) -> Relabelling | None:
        """Returns the map from this Hamiltonian's orbitals to the frame's; None if none fits."""
        if hamiltonian not in self._matches:
            own = self._hamiltonian()
            found = relabelling(hamiltonian, own, self._bound)
            if found is None:
                found = relabelling(hamiltonian, own, self._bound, _RERUN_TOLERANCE)
                if found is not None:
                    warn(
                        "the calculation's integrals agree with the schedule's only to "
                        f"{_RERUN_TOLERANCE:g} Ha, as after loose convergence or at a nearby "
                        "geometry. Its orbitals are taken as the schedule's, with their signs and "
                        "order matched"
                    )
            self._matches[hamiltonian] = found
        return self._matches[hamiltonian]

    def _is_as_it_stands(self, operator: Integrals) -> bool:
        """Tells whether an operator has the frame's two-body part, with no relabelling."""
        return has_same_repulsion(operator, self._hamiltonian(), self._bound)

    def calculation_as_observable(self, hamiltonian: Integrals) -> Integrals:
        """Brings in a calculation's Hamiltonian, which may have a field that the frame's lacks."""
        if found := self.match(hamiltonian):
            return found.of(hamiltonian)
        if self._is_as_it_stands(hamiltonian):
            return hamiltonian
        raise ValueError(f"{OTHER_ORBITALS}, pass fffcirq.from_mean_field(calculation)")

    def problem_as_observable(self, operator: Integrals) -> Integrals:
        """Returns any other operator as it stands, with a warning if it seems to be a rerun's."""
        found = relabelling(operator, self._hamiltonian(), self._bound)
        if found and found.of(operator) is not operator:
            warn(
                "the observable is the schedule's Hamiltonian with other signs or another order of "
                "the orbitals, and is taken as it stands. To have them matched, pass the PySCF "
                "object itself; if it is meant so, pass its .operator"
            )
        return operator

    def derivative_as_observable(self, derivative: Integrals, hamiltonian: Integrals) -> Integrals:
        """Brings in a calculation's force or gradient, unless the frame is of that alone."""
        if found := self.match(hamiltonian):
            return found.of(derivative)
        if not (self._is_as_it_stands(hamiltonian) or self._is_as_it_stands(derivative)):
            warn(f"{OTHER_ORBITALS}, as is now assumed, pass the derivative's .operator")
        return derivative
