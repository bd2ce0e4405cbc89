"""From the user's circuits and parameters to each state's measured circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

from numpy.typing import ArrayLike

from fffcirq._support.lazy import cirq
from fffcirq.analysis.extrapolation import DEFAULT_EXTRAPOLATION
from fffcirq.analysis.levels import Levels
from fffcirq.analysis.roles import Role
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.measured import Qubits
from fffcirq.circuits.moment_cache import MomentCache
from fffcirq.circuits.native import Gateset, to_gateset
from fffcirq.circuits.preparation import check_layout
from fffcirq.circuits.qubits import (
    Preparation,
    checked_preparation,
    preparation_and_qubits,
    system_on_line,
)
from fffcirq.circuits.recompiling import Recompiler
from fffcirq.circuits.symbols import Resolving, resolved
from fffcirq.execution.backends.protocol import Backend
from fffcirq.execution.circuits import BasisChanges, StateCircuits
from fffcirq.execution.mitigation.compiling import MitigationCompiler, native_gateset
from fffcirq.plan.schedule.schedule import Schedule, check_alike


class SweepCache:
    """What one run's states have in common, such as the moments that a shift leaves alone."""

    def __init__(self) -> None:
        self.resolved = Resolving()
        self.actions: MomentCache = MomentCache()


@dataclasses.dataclass(eq=False, kw_only=True)
class Builder:
    """Routes, compiles and mitigates, with the options of `Estimator`."""

    schedule: Schedule
    line: DeviceLine | None = None
    gateset: Gateset = None
    scales: tuple[int, ...] = (1,)
    extrapolation: str = DEFAULT_EXTRAPOLATION
    reference: bool | cirq.AbstractCircuit = False
    check_reference: bool = True

    def __post_init__(self) -> None:
        self._mitigates = self.scales != (1,) or self.reference is not False
        if self._mitigates or self.line is not None:
            if not isinstance(self.gateset, str | None):
                raise ValueError('a line, zne and a reference need gateset "cz" or "sqrt_iswap"')
            self.gateset = native_gateset(self.gateset, self.line)
        to_gateset(cirq.Circuit(), self.gateset)  # Refuses an unknown gate set now, not midway.
        self._compile = Recompiler(self.gateset)
        self._changes = BasisChanges(self.gateset)

    def for_each(self, schedules: Iterable[Schedule], count: int) -> list[Builder]:
        """Returns builders with these options, and another schedule for each of `count` states."""
        schedules = [schedules] if isinstance(schedules, Schedule) else list(schedules)
        if len(schedules) != count:
            raise ValueError(f"{count} circuits or points need as many schedules: {len(schedules)}")
        for schedule in schedules:
            check_alike(self.schedule, schedule)
        made = {id(x): dataclasses.replace(self, schedule=x) for x in schedules}
        return [made[id(schedule)] for schedule in schedules]

    def build(
        self,
        preparation: Preparation,
        resolver: cirq.ParamResolverOrSimilarType,
        *,
        qubits: Iterable[cirq.Qid] | None,
        rotation: ArrayLike | None,
        backend: Backend,
        cache: SweepCache,
    ) -> StateCircuits:
        """Returns the circuits of one state."""
        schedule = self.schedule if rotation is None else self.schedule.with_rotation(rotation)
        if qubits is None and self.line is not None:
            qubits = system_on_line(preparation, self.line.qubits, schedule.n_qubits)
        circuit, system = preparation_and_qubits(preparation, qubits, schedule.n_qubits)
        circuit = cache.resolved(circuit, resolver)
        check_layout(circuit, schedule.layout)
        if self._mitigates:
            return self._mitigated(schedule, circuit, system, resolver)
        if self.line is not None:
            circuit = self.line.route(circuit, system)
            system = self.line.qubits[: schedule.n_qubits]
        label = preparation_label(
            circuit, system, schedule._inner.wiring.state_label, cache.actions
        )
        if not backend.skips_compiling(circuit, system, self._compile.cannot_fail):
            circuit = self._compile(circuit)
        levels = Levels(schedule, label, extrapolation=self.extrapolation)
        return StateCircuits(levels, {Role.STATE: circuit}, system, self._changes)

    def _mitigated(
        self,
        schedule: Schedule,
        circuit: cirq.Circuit,
        system: Qubits,
        resolver: cirq.ParamResolverOrSimilarType,
    ) -> StateCircuits:
        compiler = MitigationCompiler(
            schedule=schedule,
            qubits=system,
            gateset=native_gateset(self.gateset, self.line),
            line=self.line,
            check_reference=self.check_reference,
        )
        reference = self.reference
        if not isinstance(reference, bool):
            reference = resolved(checked_preparation(reference, system), resolver)
        levels, preparations = compiler.compile(circuit, self.scales, reference)
        levels = dataclasses.replace(levels, extrapolation=self.extrapolation)
        return StateCircuits(levels, preparations, compiler.measured, self._changes)
