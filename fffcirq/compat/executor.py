"""An executor for Mitiq, which is not imported.

Mitiq reads the return annotation of the call, and it must be `float` itself, not a string.
"""

from collections.abc import Iterable

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.lazy import cirq
from fffcirq.analysis.estimates import Estimate
from fffcirq.analysis.levels import checked_scales
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.roles import Role
from fffcirq.analysis.scores import Correction
from fffcirq.circuits.devices import DeviceLine
from fffcirq.compat.mitigation_plan import compiler_for, plan_for
from fffcirq.execution.mitigation.matched import MatchedGate
from fffcirq.execution.mitigation.references import unitary_operations
from fffcirq.plan.schedule.schedule import Schedule

_MARK = "fffcirq_noise_scale_"


class EnergyExecutor:
    """An executor for Mitiq: called with a preparation circuit, it returns the energy.

    The preparation is compiled gate by gate, so the two-qubit gates that Mitiq adds do not cancel.
    Mitiq never sees the basis changes that follow it. To scale their noise too, pass this object's
    `scale_noise` method to Mitiq.

    Args:
        sampler: Any `cirq.Sampler`.
        schedule: What to measure.
        qubits: The preparation's qubits, in the order of the layout; by default LineQubits from 0.
        shots: The total for each call.
        line: As in `plan_mitigation`.
        gateset: As in `plan_mitigation`.
        post_select: As in `estimate_energy`.
        readout: As in `estimate_energy`.

    Attributes:
        estimates: Each call's `Estimate`. It has the error bar, which Mitiq does not use.
    """

    def __init__(
        self,
        sampler: "cirq.Sampler",
        schedule: Schedule,
        qubits: Iterable["cirq.Qid"] | None = None,
        *,
        shots: int,
        line: DeviceLine | None = None,
        gateset: str | None = None,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
    ) -> None:
        self._sampler = sampler
        self._compiler = compiler_for(schedule, qubits, gateset, line)
        self._shots = integer(shots, "shots", schedule.min_shots)
        Correction.choose(schedule, post_select, readout)  # Refuses bad options now.
        self._post_select = post_select
        self._readout = readout
        self.estimates: list[Estimate] = []

    def scale_noise(self, circuit: "cirq.Circuit", scale_factor: float) -> "cirq.Circuit":
        """Tags a preparation so that the executor folds its whole circuits by this factor.

        Folding scales the noise of the compiled circuits, basis changes included.

        Raises:
            ValueError: Unless the factor is an odd whole number.
        """
        (scale,) = checked_scales([scale_factor])
        return circuit + cirq.Circuit(cirq.I(self._compiler.qubits[0]).with_tags(f"{_MARK}{scale}"))

    def __call__(self, circuit: "cirq.Circuit") -> float:
        """The energy of a preparation, in Ha."""
        preparation = self._compiler.checked(circuit)
        scale = 1
        for tag in (tag for operation in preparation.all_operations() for tag in operation.tags):
            if isinstance(tag, str) and tag.startswith(_MARK):
                scale *= int(tag.removeprefix(_MARK))
        gates = [
            MatchedGate(op.qubits, np.array([cirq.unitary(op)]))
            for op in unitary_operations(preparation)
        ]
        (state,) = self._compiler.compile_apart(gates, n_circuits=1)
        compiled = {Role.STATE: state}
        levels = self._compiler.levels(compiled, (scale,), known=None)
        plan = plan_for(self._compiler, levels, compiled)
        samples = plan.sample(self._sampler, self._shots)
        estimate = plan.estimate(samples, post_select=self._post_select, readout=self._readout)
        self.estimates.append(estimate)
        return estimate.energy
