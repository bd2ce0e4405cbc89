"""The front door: one object that runs circuits, and one result."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import BUILDING, Progress
from fffcirq.analysis.cross_fitting import compiled_fit
from fffcirq.analysis.estimates import weight_rows
from fffcirq.analysis.experiment import Experiment, checked_precisions, checked_weights
from fffcirq.analysis.levels import Levels, checked_scales
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.record import Record
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.identity import Label
from fffcirq.circuits.native import Gateset
from fffcirq.circuits.sweeps import points
from fffcirq.execution import job
from fffcirq.execution.backends.backend import Backend
from fffcirq.execution.builder import Builder, Shared
from fffcirq.execution.circuits import AnyCircuits, Circuits, ReadoutCircuits
from fffcirq.execution.offline.export import FORMATS, export_experiment
from fffcirq.execution.planning.rehearsal import rehearsed
from fffcirq.execution.result import Result
from fffcirq.plan.observables.coefficients import Targets
from fffcirq.plan.observables.frame import Frame
from fffcirq.plan.observables.operators import as_observables
from fffcirq.plan.schedule.schedule import Schedule, check_schedule

_MANY_STATES = 10  # Fewer are built within about a second, which needs no report.


class Estimator:
    """Measures the energy, and other observables, of the states that your circuits prepare.

    Start here. An estimator holds a sampler, a schedule and any error mitigation. Its `run` takes
    the shots and returns a `Result`.

    Args:
        sampler: Any `cirq.Sampler`, or None if you will only `export` circuits.
        schedule: What to measure, from `compile_measurements`.
        line: A line of device qubits from `choose_line`. The circuits are moved onto it, routed,
            and compiled to its gates.
        gateset: Without a line: compile to "cz", "sqrt_iswap" or a Cirq target gate set.
        post_select: Symmetry verification. "number" keeps only shots with the schedule's electron
            count, and "spin" only those with the right count of each spin.
        readout: Readout-error mitigation. Give the `ReadoutErrors` to undo, or "measure" to have
            each run measure them with extra shots.
        zne: Zero-noise extrapolation. Give the odd factors by which to scale the noise: for
            example, (1, 3).
        reference: Reference-state error mitigation, which subtracts the error seen in a nearby
            state of known values. Give True to derive that state, or a circuit: your ansatz with no
            correlation.
        max_repetitions: The most repetitions in one call to the sampler, over all its circuits.
        circuits_per_batch: The most circuits in one call. A failed call loses all of its circuits.
        progress: Called as `progress(stage, done, total)` after each call, and while the circuits
            of ten or more states are built.
        remember: For a jointly optimised schedule: start each run from what was learnt about the
            previous state, as suits a VQE loop or a sweep. This saves shots, and adds no bias.
        check_reference: Whether to simulate each state of up to 18 qubits, and warn if its
            reference is far from it.

    Example:
        >>> import cirq, fffcirq
        >>> schedule = fffcirq.compile_measurements(fffcirq.molecule("H3+"))
        >>> hartree_fock = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))
        >>> estimator = fffcirq.Estimator(cirq.Simulator(seed=0), schedule)
        >>> estimator.run(hartree_fock, precision=5e-3).std_error <= 5e-3
        True
    """

    _lenient = False

    def __init__(
        self,
        sampler: cirq.Sampler | None,
        schedule: Schedule,
        *,
        line: DeviceLine | None = None,
        gateset: Gateset = None,
        post_select: str | None = None,
        readout: ReadoutErrors | str | None = None,
        zne: Iterable[int] | None = None,
        reference: bool | cirq.AbstractCircuit = False,
        max_repetitions: int = 5_000_000,
        circuits_per_batch: int = 1,
        progress: Progress | None = None,
        remember: bool = True,
        check_reference: bool = True,
    ) -> None:
        sizes = max_repetitions, circuits_per_batch
        self._backend = None if sampler is None else Backend(sampler, *sizes)
        check_schedule(schedule)
        scales = checked_scales((1,) if zne is None or zne is False else zne)
        self._builder = Builder(
            schedule, line, gateset, scales, reference is not None and reference, check_reference
        )
        self._measures = isinstance(readout, str) and bool(choice(readout, "readout", ["measure"]))
        blank = Experiment((Levels(schedule),), (), np.ones(1))
        self._options = blank.with_corrections(post_select, None if self._measures else readout)
        self._progress = progress
        self._remember = remember
        self._earlier: tuple[Experiment, int] | None = None

    @property
    def schedule(self) -> Schedule:
        """What is measured."""
        return self._options.schedule

    @property
    def line(self) -> DeviceLine | None:
        """The line of device qubits."""
        return self._builder.line

    @property
    def gateset(self) -> Gateset:
        """The gate set that is compiled to. A line, `zne` or a reference always gives one."""
        return self._builder.gateset

    @property
    def post_select(self) -> str | None:
        """The post-selection: "number", "spin" or None."""
        return self._options.post_select

    @property
    def readout(self) -> ReadoutErrors | str | None:
        """The readout errors to undo, "measure" or None."""
        return "measure" if self._measures else self._options.given_readout

    @property
    def zne(self) -> tuple[int, ...]:
        """The noise scales, in ascending order; (1,) without extrapolation."""
        return self._builder.scales

    @property
    def reference(self) -> bool | cirq.AbstractCircuit:
        """The reference state's circuit; or whether one is derived."""
        return self._builder.reference

    @property
    def progress(self) -> Progress | None:
        """The function to which progress is reported."""
        return self._progress

    def with_options(
        self,
        *,
        schedule: Any = ...,
        post_select: Any = ...,
        reference: Any = ...,
        check_reference: Any = ...,
        progress: Any = ...,
    ) -> Estimator:
        """Returns a copy on the same sampler, with other options. Those that you omit stay."""
        other = copy.copy(self)
        changes = {"schedule": schedule, "reference": reference, "simulates": check_reference}
        changes = {k: x for k, x in changes.items() if x is not ...}
        if changes:
            vars(other).update(_builder=dataclasses.replace(self._builder, **changes))
        if schedule is not ... and schedule is not self.schedule:
            options = dataclasses.replace(self._options, states=(Levels(schedule),))
            vars(other).update(_options=options, _earlier=None)
        if post_select is not ...:
            options = vars(other)["_options"].with_corrections(post_select, ...)
            vars(other).update(_options=options, _earlier=None)
        if progress is not ...:
            vars(other).update(_progress=progress)
        return other

    def readout_shots_for(self, shots: float) -> int:
        """The further shots that measure readout errors, in a run of so many `shots` a state."""
        return 2 * job.readout_shots(shots) if self._measures else 0

    def _experiment(
        self,
        builder: Builder,
        backend: Backend | None,
        circuits: Any,
        params: Any,
        *,
        shots: Any = None,
        precision: Any = None,
        budget: int | None = None,
        schedules: Sequence[Schedule] | None = None,
        qubits: Iterable[cirq.Qid] | None = None,
        weights: Any = None,
        observables: Iterable[Any] | None = None,
        observable_precision: Any = None,
        rotation: Any = None,
        proxy: Any = None,
        adaptive: bool = True,
        resume: Any = None,
    ) -> tuple[Experiment, list[AnyCircuits]]:
        pairs, shape = points(circuits, params)
        qubits = qubits if isinstance(qubits, set | frozenset | None) else tuple(qubits)
        rows, shape = (
            (np.eye(len(pairs)), shape) if weights is None else weight_rows(weights, shape)
        )
        operators: Sequence = ()
        if observables is not None:
            operators = as_observables(observables, Frame.of(self.schedule), None)
            Targets(self.schedule, operators).rows(compiled_fit(self._options.states[0]))
        elif observable_precision is not None:
            raise ValueError("observable_precision needs observables")
        precisions = checked_precisions(shape, len(operators), precision, observable_precision)

        def rotation_at(resolver: Any) -> Any:
            return rotation(cirq.ParamResolver(resolver)) if callable(rotation) else rotation

        builders = [builder] * len(pairs)
        if schedules is not None:
            if operators:
                raise ValueError("observables need one schedule; ask each point, as result[k]")
            builders = builder.for_each(schedules, len(pairs))
        built: list[Circuits] = []
        shared = Shared()
        for build, (circuit, at) in zip(builders, pairs, strict=True):
            built.append(build(circuit, at, qubits, rotation_at(at), backend, shared))
            if self._progress and len(pairs) >= _MANY_STATES:
                self._progress(BUILDING, len(built), len(pairs))
        every: list[AnyCircuits] = [*built]
        if self._measures:
            if len({each.qubits for each in built}) > 1:
                raise ValueError('readout="measure" needs every circuit to measure the same qubits')
            every.append(ReadoutCircuits(built[0].qubits, builder.gateset))
        elif self._options.given_readout and len({each.qubits for each in built}) > 1:
            raise ValueError(
                "one set of readout errors needs every circuit to measure the same qubits"
            )
        experiment = dataclasses.replace(
            self._options,
            states=tuple(each.levels for each in built),
            records=tuple(Record.empty(self.schedule.n_qubits, len(each)) for each in every),
            weights=checked_weights(rows.reshape(*shape, len(pairs))),
            observables=tuple(operators),
            precisions=precisions if np.isfinite(precisions).any() else None,
        )
        if self._measures:
            where = Label(" ".join(map(str, built[0].qubits)))
            experiment = experiment.with_record(len(built), experiment.records[-1].of_state(where))
        experiment = job.expecting(job.resumed(experiment, resume), proxy, [at for _, at in pairs])
        if budget is not None:
            return job.sharing(experiment, shots, budget), every
        return job.budgeted(experiment, shots, adaptive), every

    def run(
        self,
        circuits: Any,
        params: cirq.Sweepable = None,
        *,
        shots: Any = None,
        precision: Any = None,
        max_shots: int | None = None,
        checkpoint: job.Checkpoint = None,
        remember: bool | None = None,
        **options: Any,
    ) -> Result:
        """Runs the measurement circuits on one or more states, and returns a `Result`.

        Give `shots`, or a `budget`, or one or both of `precision` and `observable_precision`. An
        output is one entry of `Result.energy`: one state's energy, or one weighted sum of energies.

        Args:
            circuits: A circuit that prepares the state, or a list of them. It may use ancillas,
                resets and mid-circuit measurements. A final measurement only gives the qubits'
                order.
            params: Values for the circuits' symbols: one set, or a Cirq sweep of several points.
            shots: The total shots for each output: one number for all, or one for each.
            precision: The energy's standard error to reach, in Ha: one for all outputs, or one for
                each.
            budget: The most shots for the whole run. They are divided among the circuits to
                minimise the sum of the energies' squared errors.
            max_shots: Stop with a SamplingError rather than take more shots than this in all.
            checkpoint: A file to which the result is saved after each batch, or a function to call.
            remember: Overrides the estimator's `remember` for this run. False suits very different
                states.
            schedules: A schedule for each circuit or point, in place of the estimator's, for
                example for several geometries. Their qubits, electron counts and layout must match
                the estimator's.
            qubits: The qubits, in the order of the schedule's layout. By default they are those of
                the circuit's final measurement, or else LineQubits from 0.
            weights: Makes the outputs weighted sums over the circuits and points, as in
                `Result.combined`. The shots and precisions are then those of the sums.
            observables: A list of further operators to measure, as `estimate_observable` takes
                them.
            observable_precision: The observables' standard errors to reach: one for all, or one for
                each.
            rotation: An orbital rotation to apply after each circuit, as in
                `Schedule.with_rotation`; or a function that returns one from a point's
                `cirq.ParamResolver`.
            proxy: The amplitudes that you expect the state to have, as for `compile_measurements`;
                or a function that returns them, as for `rotation`. A `joint-large` schedule starts
                from the coefficients and shares that suit them. Other schedules ignore them.
            adaptive: True reaches a precision in rounds, each planned from the shots so far. False
                takes the shots that the proxy predicts, in one round.
            resume: The `Result` of an earlier run of the same circuits, or its file. Only the
                missing shots are taken. Give a new simulator a new seed, or it will repeat the
                earlier shots.

        Raises:
            SamplingError: If the sampler fails, or a precision is out of reach. It holds the shots
                so far as `.result`, and so does a KeyboardInterrupt.
        """
        if (backend := self._backend) is None:
            raise ValueError("this Estimator has no sampler, so it can only export")
        options.update(shots=shots, precision=precision)
        remember = self._remember if remember is None else remember
        planned = self._experiment(self._builder, backend, circuits, params, **options)
        run = job.execute(
            *planned,
            backend,
            max_shots,
            checkpoint,
            self._progress,
            remember=remember,
            earlier=self._earlier if remember else None,
            budget=options.get("budget"),
            lenient=self._lenient,
        )
        self._earlier = run.earlier if remember else self._earlier
        return Result(run.experiment)

    def shots_for(self, circuits: Any, params: cirq.Sweepable = None, **options: Any) -> int:
        """Predicts the shots that `run` will take with the same arguments, without taking any.

        The count includes shots that measure readout errors. With a sampler from `virtual_sampler`,
        the run is rehearsed with that device's noise and your real state. Otherwise the forecast is
        for the schedule's own proxy, even if you pass another; `Result.shots_for` after a short run
        is then more accurate.
        """
        unused = "max_shots", "checkpoint", "remember"
        options = {k: x for k, x in options.items() if k not in unused}
        experiment, every = self._experiment(
            self._builder, self._backend, circuits, params, **options
        )
        if options.get("budget") is not None:
            return max(int(options["budget"]), experiment.spent)
        if experiment.shots is not None:
            return experiment.spent + sum(sum(experiment.missing(k)) for k in range(len(every)))
        return Result(rehearsed(experiment, every, self._backend)).shots_for()

    def export(
        self,
        directory: PathLike,
        circuits: Any,
        params: cirq.Sweepable = None,
        *,
        format: str = "cirq-json",
        **options: Any,
    ) -> Path:
        """Writes the circuits of a run's first round to files, for you to run elsewhere.

        `read_results` then turns their results into a `Result`.

        Args:
            directory: A new or empty folder. It is written completely or not at all.
            circuits: As in `run`, as are `params` and the `options`. Give an empty circuit if you
                will add the preparation yourself later.
            format: "cirq-json", or "qasm" for OpenQASM 2, which uses "cz" unless the estimator has
                a gate set.

        Returns:
            The path of manifest.json, which lists each circuit's file and shots.
        """
        builder = self._builder
        format = choice(format, "format", FORMATS)
        if any(options.get(name) is not None for name in ("budget", "schedules")):
            raise ValueError("an export has one schedule, and takes shots or a precision")
        if format == "qasm" and builder.gateset is None:
            builder = dataclasses.replace(builder, gateset="cz")
        planned = self._experiment(builder, None, circuits, params, **options)
        return export_experiment(directory, *planned, format, self._progress)


class LenientEstimator(Estimator):
    """If uncertain readout rates put a precision out of reach, this warns rather than raises.

    Programs that use `EnergySampler` or `ObservablePlan` count on getting their samples then.
    """

    _lenient = True
