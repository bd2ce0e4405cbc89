"""From the user's circuits and parameters to each state's measured circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

from fffcirq._support.lazy import cirq
from fffcirq.analysis.levels import Levels
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.moment_cache import MomentCache
from fffcirq.circuits.native import Gateset, to_gateset
from fffcirq.circuits.preparation import check_layout
from fffcirq.circuits.qubits import final_order, preparation_and_qubits
from fffcirq.circuits.recompiling import Recompiler
from fffcirq.circuits.symbols import Resolving, resolved
from fffcirq.execution.backends.backend import Backend
from fffcirq.execution.backends.simulation import is_sector_sampler
from fffcirq.execution.circuits import BasisChanges, Circuits
from fffcirq.execution.mitigation.compiling import Target
from fffcirq.plan.schedule.schedule import Schedule, check_alike


class Shared:
    """What one run's states have in common, such as the moments that a shift leaves alone."""

    def __init__(self) -> None:
        self.resolved = Resolving()
        self.actions: MomentCache = MomentCache()


@dataclasses.dataclass(eq=False)
class Builder:
    """Routes, compiles and mitigates, with the options of `Estimator`."""

    schedule: Schedule
    line: DeviceLine | None
    gateset: Gateset
    scales: tuple[int, ...]
    reference: Any
    simulates: bool = True

    def __post_init__(self) -> None:
        self._mitigates = self.scales != (1,) or self.reference is not False
        if self._mitigates or self.line is not None:
            if not isinstance(self.gateset, str | None):
                raise ValueError('a line, zne and a reference need gateset "cz" or "sqrt_iswap"')
            self.gateset = Target.choose(self.schedule, None, self.gateset, self.line).gateset
        to_gateset(cirq.Circuit(), self.gateset)  # Refuses an unknown gate set now, not midway.
        self._compile, self._changes = Recompiler(self.gateset), BasisChanges(self.gateset)

    def for_each(self, schedules: Iterable[Schedule], count: int) -> list[Builder]:
        """The same options, with another schedule for each of `count` states."""
        schedules = [schedules] if isinstance(schedules, Schedule) else list(schedules)
        if len(schedules) != count:
            raise ValueError(f"{count} circuits or points need as many schedules: {len(schedules)}")
        for schedule in schedules:
            check_alike(self.schedule, schedule)
        made = {id(x): dataclasses.replace(self, schedule=x) for x in schedules}
        return [made[id(schedule)] for schedule in schedules]

    def _cannot_fail(self, circuit: cirq.Circuit, backend: Backend) -> bool:
        """An excitation always compiles, to gates whose round-off would leave the determinants."""
        if self.gateset is not None and is_sector_sampler(backend.sampler):
            from fffcirq.circuits.excitation import Excitation

            operations = circuit.all_operations()
            circuit = cirq.Circuit(x for x in operations if not isinstance(x.gate, Excitation))
        return self._compile.cannot_fail(circuit)

    def __call__(
        self,
        circuit: Any,
        resolver: Any,
        qubits: Any,
        rotation: Any,
        backend: Backend | None,
        shared: Shared | None = None,
    ) -> Circuits:
        """One state's. A noiseless simulator behind `backend` may spare the compiling."""
        shared = shared or Shared()
        schedule = self.schedule if rotation is None else self.schedule.with_rotation(rotation)
        n = schedule.n_qubits
        line = self.line
        used = circuit.all_qubits() if isinstance(circuit, cirq.AbstractCircuit) else None
        if qubits is None and line and used and used <= set(line.qubits):
            qubits = final_order(circuit, line.qubits[:n], False) or line.qubits[:n]
        circuit, qubits = preparation_and_qubits(circuit, qubits, n)
        circuit = shared.resolved(circuit, resolver)
        check_layout(circuit, schedule.layout)
        if self._mitigates:
            target, reference = Target.choose(schedule, qubits, self.gateset, line), self.reference  # type: ignore[arg-type]
            target = dataclasses.replace(target, simulates=self.simulates)
            if not isinstance(reference, bool):
                reference = resolved(preparation_and_qubits(reference, qubits, n)[0], resolver)
            return Circuits(
                *target.compile(circuit, self.scales, reference), target.measured, self._changes
            )
        if line is not None:
            circuit = line.route(circuit, qubits)
            qubits = line.qubits[:n]
        label = preparation_label(
            circuit, qubits, schedule._inner.wiring.state_label, shared.actions
        )
        levels = Levels(schedule, label)
        # Compiling leaves a noiseless state as it is, so it matters only if it might fail.
        spared = (
            backend and self._cannot_fail(circuit, backend) and backend.holds_state(circuit, qubits)
        )
        return Circuits(
            levels, [circuit if spared else self._compile(circuit)], qubits, self._changes
        )
