"""One state's mitigated circuits as an object of their own: thin calls to the one engine."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.checks import integer
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq.analysis.estimates import Estimate
from fffcirq.analysis.experiment import Experiment, checked_precisions
from fffcirq.analysis.levels import Levels, checked_scales
from fffcirq.analysis.raw import RawShots
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.roles import Role
from fffcirq.analysis.samples import Samples
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.qubits import Preparation, checked_qubits, preparation_and_qubits
from fffcirq.compat.samplers import sampling_backend
from fffcirq.execution import job
from fffcirq.execution.backends.protocol import MAX_REPETITIONS
from fffcirq.execution.circuits import BasisChanges, StateCircuits
from fffcirq.execution.mitigation.compiling import MitigationCompiler, native_gateset
from fffcirq.execution.planning.billing import priced, pricing_for
from fffcirq.execution.planning.orders import checked_caps
from fffcirq.execution.planning.policy import Policy
from fffcirq.execution.run import Run
from fffcirq.execution.single_state import as_estimate, result_of
from fffcirq.plan.schedule.schedule import Schedule, check_schedule


class PlannedState(NamedTuple):
    """The record behind a `MitigationPlan`. One that was read from an export has no circuits."""

    levels: Levels
    circuits: StateCircuits | None

    def built_circuits(self) -> StateCircuits:
        """Returns the circuits. Raises ValueError if there are none."""
        if self.circuits is None:
            raise ValueError("this plan was read from an export; its circuits are the files there")
        return self.circuits

    def experiment(self) -> Experiment:
        """Returns the state's experiment, with no shots."""
        return Experiment.of_state(self.levels, self.levels.no_shots())


class MitigationPlan:
    """The circuits that error mitigation needs for one state, from `plan_mitigation`.

    It holds the state's circuits at each noise scale, and those of any reference state. An
    `Estimator` with `zne` or `reference` builds and runs the same circuits. The plan's `Samples`
    save, load and merge like any others, but fit no other plan or schedule.
    """

    def __init__(self, recipe: Levels, circuits: StateCircuits | None) -> None:
        self._inner = PlannedState(recipe, circuits)

    @property
    def scales(self) -> tuple[int, ...]:
        """The factors by which folding raises the noise."""
        return self._inner.levels.scales

    @property
    def reference_energy(self) -> float | None:
        """The reference state's known energy, in Ha; None if there is no reference."""
        reference = self._inner.levels.reference
        return None if reference is None else reference.energy

    def circuits(self) -> list[cirq.Circuit]:
        """Every setting's measured circuit at each noise scale, then those of the reference."""
        circuits = self._inner.built_circuits()
        return [circuits.circuit(number) for number in range(len(circuits))]

    def allocate(self, shots: int) -> tuple[int, ...]:
        """Divides `shots` among the `circuits`, according to their weights in the energy."""
        return self._inner.levels.allocate(integer(shots, "shots"))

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
        max_repetitions: int = MAX_REPETITIONS,
        circuits_per_batch: int = 1,
        progress: Progress | None = None,
        pricing: Pricing | str | Literal[False] | None = None,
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
            pricing: As in `Estimator`.

        Raises:
            SamplingError: If the sampler fails, or the precision is out of reach. It holds the
                finished shots.
        """
        backend = sampling_backend(sampler, max_repetitions, circuits_per_batch)
        circuits = self._inner.built_circuits()
        experiment = self._inner.experiment().with_post_selection(post_select).with_readout(readout)
        if precision is not None:
            precisions = checked_precisions((), precision)
            experiment = dataclasses.replace(experiment, precisions=precisions)
        experiment = job.resumed(experiment, resume)
        prices = pricing_for(pricing, experiment.schedule, backend)
        experiment = job.budgeted(priced(experiment, prices, {0: circuits}, backend), shots)
        run = Run(
            experiment=experiment,
            circuits={0: circuits},
            backend=backend,
            policy=Policy(experiment, backend.pace) if shots is None else None,
            caps=checked_caps(experiment, max_shots, max_bill=None),
            save=job.saving_result(job.saving_samples(checkpoint)),
            progress=progress or silent,
        )
        return job.finished(run).samples[0]

    def estimate(
        self,
        samples: Samples | Iterable[RawShots],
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
        result = result_of(self._inner.levels, samples, post_select=post_select, readout=readout)
        return as_estimate(result.with_options(zne=extrapolate, reference=calibrate))

    def __repr__(self) -> str:
        kind = "without" if self.reference_energy is None else "with"
        circuits = self._inner.levels.catalogue.size
        return f"<MitigationPlan: {circuits} circuits, scales {self.scales}, {kind} a reference>"


def compiler_for(
    schedule: Schedule,
    qubits: Iterable[cirq.Qid] | None,
    gateset: str | None,
    line: DeviceLine | None,
) -> MitigationCompiler:
    """Checks the user's arguments, and returns the compiler for them."""
    check_schedule(schedule)
    return MitigationCompiler(
        schedule=schedule,
        gateset=native_gateset(gateset, line),
        qubits=checked_qubits(qubits, schedule.n_qubits),
        line=line,
    )


def plan_for(
    compiler: MitigationCompiler, levels: Levels, compiled: Mapping[Role, cirq.Circuit]
) -> MitigationPlan:
    """Returns the plan for a compiled state, and perhaps its reference."""
    circuits = StateCircuits(levels, compiled, compiler.measured, BasisChanges(compiler.gateset))
    return MitigationPlan(levels, circuits)


def plan_mitigation(
    schedule: Schedule,
    state_preparation: Preparation,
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
    compiler = compiler_for(schedule, qubits, gateset, line)
    levels, compiled = compiler.compile(preparation, checked_scales(scales), reference)
    return plan_for(compiler, levels, compiled)
