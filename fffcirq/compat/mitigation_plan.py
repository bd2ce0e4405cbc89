"""One state's mitigated circuits as an object of their own: thin calls to the one engine."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq.analysis.estimates import Estimate
from fffcirq.analysis.experiment import Experiment, checked_precisions
from fffcirq.analysis.levels import Levels, checked_scales
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.samples import Samples, no_shots
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.qubits import preparation_and_qubits
from fffcirq.compat.functions import as_estimate, result_of
from fffcirq.execution import job
from fffcirq.execution.backends.backend import Backend
from fffcirq.execution.circuits import BasisChanges, Circuits
from fffcirq.execution.mitigation.compiling import Target
from fffcirq.plan.schedule.schedule import Schedule, check_schedule


class MitigationPlan:
    """The circuits that error mitigation needs for one state, from `plan_mitigation`.

    It holds the state's circuits at each noise scale, and those of any reference state. An
    `Estimator` with `zne` or `reference` builds and runs the same circuits. The plan's `Samples`
    save, load and merge like any others, but fit no other plan or schedule.
    """

    def __init__(self, recipe: Levels, circuits: Circuits | None) -> None:
        self._levels = recipe
        self._circuits = circuits

    @property
    def scales(self) -> tuple[int, ...]:
        """The factors by which folding raises the noise."""
        return self._levels.scales

    @property
    def reference_energy(self) -> float | None:
        """The reference state's known energy, in Ha; None if there is no reference."""
        return self._levels.reference.energy if self._levels.reference else None

    def circuits(self) -> list[cirq.Circuit]:
        """Every setting's measured circuit at each noise scale, then those of the reference."""
        return list(map(circuits_of(self), range(len(self._levels.stack.settings))))

    def allocate(self, shots: int) -> tuple[int, ...]:
        """Divides `shots` among the `circuits`, according to their weights in the energy."""
        return self._levels.allocate(integer(shots, "shots"))

    def sample(
        self,
        sampler: cirq.Sampler,
        shots: int | None = None,
        *,
        precision: float | None = None,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
        max_shots: int | None = None,
        resume: Samples | None = None,
        checkpoint: PathLike | None = None,
        max_repetitions: int = 5_000_000,
        circuits_per_batch: int = 1,
        progress: Progress | None = None,
    ) -> Samples:
        """Runs the circuits, as `Estimator.run` does, and returns their `Samples`.

        Args:
            sampler: Any `cirq.Sampler`. It must not optimise the circuits.
            shots: The total over all circuits. Give either this or `precision`.
            precision: The standard error to reach after mitigation, in Ha.
            post_select: The value that you will pass to `estimate`. It changes the shots needed.
            readout: The value that you will pass to `estimate`, for the same reason.
            max_shots: Stop with a SamplingError rather than exceed this total.
            resume: Samples of this plan from a run that stopped. Only the missing shots are taken.
            checkpoint: A file to which the samples are saved as they come.
            max_repetitions: As in `EnergySampler`.
            circuits_per_batch: As in `EnergySampler`.
            progress: Called as `progress(stage, done, total)`.

        Raises:
            SamplingError: If the sampler fails, or the precision is out of reach. It holds the
                finished shots.
        """
        backend = Backend(sampler, max_repetitions, circuits_per_batch)
        experiment = experiment_for(self, shots, precision, post_select, readout, resume)
        rest = max_shots, job.saving_samples(checkpoint), progress
        return job.execute(experiment, [circuits_of(self)], backend, *rest).experiment.samples(0)

    def estimate(
        self,
        samples: Any,
        *,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
        extrapolate: bool = True,
        calibrate: bool = True,
    ) -> Estimate:
        """Estimates the mitigated energy from the samples, as `Result.energy` does.

        The error bar covers the shot noise of every circuit, and of measured readout errors.

        Args:
            samples: From `sample`, or for each of `circuits` a bit array, counts or `cirq.Result`.
            post_select: As in `estimate_energy`.
            readout: As in `estimate_energy`.
            extrapolate: False uses only the lowest noise scale.
            calibrate: False turns reference-state error mitigation off.

        Raises:
            ValueError: If the samples are of another plan, or lack a circuit that is needed.
        """
        result = result_of(self._levels, samples, post_select, readout)
        return as_estimate(result.with_options(zne=extrapolate, reference=calibrate))

    def __repr__(self) -> str:
        kind = "without" if self.reference_energy is None else "with"
        circuits = len(self._levels.stack.settings)
        return f"<MitigationPlan: {circuits} circuits, scales {self.scales}, {kind} a reference>"


def experiment_for(
    plan: MitigationPlan,
    shots: int | None,
    precision: float | None = None,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    resume: Samples | None = None,
) -> Experiment:
    """For fffcirq's own use: a run of the plan."""
    if not isinstance(plan, MitigationPlan):
        raise TypeError(f"expected a MitigationPlan, not {type(plan).__name__}")
    levels = circuits_of(plan).levels
    experiment = Experiment((levels,), (no_shots(levels.stack),), np.ones(1))
    if precision is not None:
        precisions = checked_precisions((), 0, precision, None)
        experiment = dataclasses.replace(experiment, precisions=precisions)
    return job.budgeted(
        job.resumed(experiment.with_corrections(post_select, readout), resume), shots
    )


def circuits_of(plan: MitigationPlan) -> Circuits:
    """For fffcirq's own use: the plan's circuits."""
    circuits = plan._circuits  # noqa: SLF001
    if circuits is None:
        raise ValueError("this plan was read from an export; its circuits are the files there")
    return circuits


def plan_for(target: Target, levels: Levels, states: list[cirq.Circuit]) -> MitigationPlan:
    """For fffcirq's own use: the plan for a compiled preparation, and perhaps its reference."""
    return MitigationPlan(
        levels, Circuits(levels, states, target.measured, BasisChanges(target.gateset))
    )


def plan_mitigation(
    schedule: Schedule,
    state_preparation: Any,
    qubits: Iterable[cirq.Qid] | None = None,
    *,
    scales: Iterable[int] = (1, 3),
    reference: bool | cirq.AbstractCircuit = False,
    line: DeviceLine | None = None,
    gateset: str | None = None,
) -> MitigationPlan:
    """Plans zero-noise extrapolation, reference-state error mitigation, or both.

    `Estimator(..., zne=scales, reference=reference).run(...)` plans and runs the same in one call.

    Args:
        schedule: What to measure.
        state_preparation: A unitary circuit with no symbols.
        qubits: As in `EnergySampler.sample`.
        scales: Odd factors by which to raise the noise. Folding does this by running each layer M
            as M M⁻¹ M at scale 3. Two scales give a linear extrapolation, three a quadratic one,
            and `(1,)` none.
        reference: True subtracts the error seen in a nearby state of known energy, which is made by
            the same gates at other angles. Or give that state's circuit: your ansatz with no
            correlation.
        line: From `choose_line`. The circuits are moved to its qubits and gates, and routed.
        gateset: Without a line: "cz", the default, or "sqrt_iswap".

    Raises:
        ValueError: If the preparation cannot be folded, or no reference fits it.

    Warns:
        SamplingWarning: If the reference is the prepared state itself, or is far from it.

    Example:
        >>> import cirq, fffcirq
        >>> schedule = fffcirq.compile_measurements(fffcirq.molecule("H3+"))
        >>> preparation = cirq.X.on_each(cirq.LineQubit.range(2))
        >>> plan = fffcirq.plan_mitigation(schedule, preparation, scales=(1, 3))
        >>> len(plan.circuits()) == 2 * len(schedule.settings)
        True
    """
    check_schedule(schedule)
    preparation, qubits = preparation_and_qubits(state_preparation, qubits, schedule.n_qubits)
    target = Target.choose(schedule, qubits, gateset, line)
    return plan_for(target, *target.compile(preparation, checked_scales(scales), reference))
