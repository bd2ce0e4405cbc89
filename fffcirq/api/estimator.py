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
from fffcirq._support.progress import Progress
from fffcirq.api import job
from fffcirq.api.result import Result
from fffcirq.circuits.devices import DeviceLine
from fffcirq.circuits.identity import Label
from fffcirq.circuits.native import Gateset
from fffcirq.estimation.cross_fitting import compiled_fit
from fffcirq.estimation.estimates import weight_rows
from fffcirq.estimation.experiment import Experiment, checked_precisions, checked_weights
from fffcirq.estimation.levels import Levels, checked_scales
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.record import Record
from fffcirq.observables.coefficients import Targets
from fffcirq.observables.frame import Frame
from fffcirq.observables.operators import as_observables
from fffcirq.offline.export import FORMATS, export_experiment
from fffcirq.sampling.backend import Backend
from fffcirq.sampling.builder import Builder, points
from fffcirq.sampling.circuits import AnyCircuits, ReadoutCircuits
from fffcirq.sampling.rehearsal import rehearsed
from fffcirq.schedule.schedule import Schedule, check_schedule


class Estimator:
    """Measures a schedule's operator, and any others, in the states that circuits prepare.

    Args:
        sampler: Any `cirq.Sampler`; or None, to `export` only.
        schedule: What to measure.
        line: From `choose_line`. The circuits are moved to its qubits and gates, and routed.
        gateset: Without a line: compile to "cz", "sqrt_iswap" or a Cirq target gate set.
        post_select: Keep only outcomes with the schedule's electron "number", or with the right
            count of each "spin".
        readout: Readout errors to undo; or "measure", to have each run take the shots they need.
        zne: Extrapolate to zero noise from these odd noise scales, such as (1, 3).
        reference: Subtract the error seen in a state of known values, as in `plan_mitigation`.
        max_repetitions: The most repetitions in one call to the sampler, over all its circuits.
        circuits_per_batch: The most circuits in one call. A failed call loses all of its circuits.
        progress: Called as `progress(stage, done, total)` after each call.
        remember: For a jointly optimised schedule: let what was learnt of one state start the next
            one's run, as suits a VQE loop or a sweep. This saves shots, and adds no bias.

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
    ) -> None:
        sizes = max_repetitions, circuits_per_batch
        self._backend = None if sampler is None else Backend(sampler, *sizes)
        check_schedule(schedule)
        scales = checked_scales((1,) if zne is None or zne is False else zne)
        self._builder = Builder(
            schedule, line, gateset, scales, reference is not None and reference
        )
        self._measures = isinstance(readout, str) and bool(choice(readout, "readout", ["measure"]))
        blank = Experiment((Levels(schedule),), (), np.ones(1))
        self._options = blank.with_corrections(post_select, None if self._measures else readout)
        self._progress, self._remember = progress, remember
        self._earlier: tuple[Experiment, int] | None = None

    @property
    def schedule(self) -> Schedule:
        """What is measured."""
        return self._options.schedule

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
        built = [
            build(x, at, qubits, rotation_at(at), backend)
            for build, (x, at) in zip(builders, pairs, strict=True)
        ]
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
        """Takes the shots. Give `shots`, a `budget`, or one or both of the precisions.

        Args:
            circuits: One that prepares the state, as in `EnergySampler.sample`, or a list of them.
            params: Values for their symbols: one set, or a sweep.
            shots: The total for each output: one, or one for each.
            precision: The energy's standard error to reach, in Ha: one, or one for each output.
            budget: The most for the whole run. It is shared among the circuits so as to make the
                sum of the energies' squared errors least.
            max_shots: Take no more than this in all, and then stop with a SamplingError.
            checkpoint: A file to which the result is saved after each batch, or a function to call.
            remember: As in `Estimator`, for this run. False suits circuits that are far apart.
            schedules: One for each circuit or point, in place of the estimator's, as for several
                geometries. They need its qubits, electron counts and layout.
            qubits: In the order of the schedule's layout. By default those of the final
                measurement, or else LineQubits from 0.
            weights: Makes the outputs weighted sums over the circuits and points, as in
                `Result.combined`. The shots and precisions are then those of the sums.
            observables: A list of those that `estimate_observable` takes.
            observable_precision: Their standard errors to reach: one, or one for each.
            rotation: The orbital rotation that follows each circuit, as in
                `Schedule.with_rotation`; or a function of a point's `cirq.ParamResolver`.
            proxy: The amplitudes that the state is expected to have, as for `compile_measurements`;
                or such a function. A `joint-large` schedule starts from the coefficients and
                shares that suit them. Others have no use for them.
            adaptive: False takes the shots that the proxy predicts, in one round.
            resume: The `Result` of a run of the same circuits, or its file. Only the rest is taken.
                Give a new simulator a new seed, or it will repeat the earlier shots.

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
        """The shots that `run` will take with the same arguments, the readout's included.

        It takes none. A sampler from `virtual_sampler` is rehearsed on, with its noise and the real
        state. Otherwise this is the forecast for the schedule's own proxy, whatever the run's: a
        short run's `Result.shots_for` is better.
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
        """Writes the circuits of a run's first round, to run elsewhere. `read_results` goes on.

        Args:
            directory: A new or empty folder. It appears whole or not at all.
            circuits: As in `run`, as are `params` and the `options`. An empty circuit stands for
                one that you add later.
            format: "cirq-json", or "qasm" for OpenQASM 2, in "cz" unless there is a gate set.

        Returns:
            The path of manifest.json, which lists each circuit's file and shots.
        """
        builder, format = self._builder, choice(format, "format", FORMATS)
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


def check_estimator(estimator: Any) -> None:
    """Raises unless given an estimator."""
    if not isinstance(estimator, Estimator):
        raise TypeError(
            f"expected an Estimator, not {type(estimator).__name__}; make one with "
            "fffcirq.Estimator(sampler, schedule)"
        )


def parts_of(estimator: Estimator) -> tuple[Builder, Experiment, bool]:
    """For fffcirq's own use: its circuits' options, its corrections, and if it measures readout."""
    return estimator._builder, estimator._options, estimator._measures  # noqa: SLF001


def with_builder(estimator: Estimator, builder: Builder) -> Estimator:
    """For fffcirq's own use: a copy that builds its circuits in another way, or others."""
    other = copy.copy(estimator)
    other._builder = builder  # noqa: SLF001
    if builder.schedule is not estimator.schedule:
        options = dataclasses.replace(parts_of(other)[1], states=(Levels(builder.schedule),))
        vars(other).update(_options=options, _earlier=None)
    return other
