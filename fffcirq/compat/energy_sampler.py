"""One state at a time, as `Samples` and an `Estimate`: thin calls to `Estimator`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.checks import integer
from fffcirq._support.errors import SamplingError
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq.analysis.estimates import Estimate
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.levels import Levels
from fffcirq.analysis.readout import ReadoutErrors, measured_rates
from fffcirq.analysis.record import Record
from fffcirq.analysis.roles import READOUT
from fffcirq.analysis.samples import Samples
from fffcirq.circuits.native import Gateset
from fffcirq.circuits.qubits import Preparation, checked_qubits, preparation_and_qubits
from fffcirq.circuits.sweeps import RotationLike
from fffcirq.compat.samplers import sampling_backend
from fffcirq.execution.backends.protocol import MAX_REPETITIONS, Submission
from fffcirq.execution.circuits import ReadoutCircuits
from fffcirq.execution.estimator import LenientEstimator
from fffcirq.execution.job import saving_samples
from fffcirq.execution.repeat_guard import RepeatGuard
from fffcirq.execution.result import Result
from fffcirq.execution.single_state import as_estimate
from fffcirq.plan.schedule.schedule import Schedule, check_schedule


class EnergySampler:
    """Runs a schedule's circuits, and turns the bits into energies.

    `Estimator(sampler, schedule).run(...)` does the same and more, and takes these arguments too.

    Example:
        >>> import cirq, fffcirq
        >>> schedule = fffcirq.compile_measurements(fffcirq.molecule("H3+"))
        >>> hartree_fock = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))
        >>> sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
        >>> sampler.estimate(hartree_fock, precision=5e-3).std_error <= 5e-3
        True
    """

    def __init__(
        self,
        sampler: cirq.Sampler,
        schedule: Schedule,
        *,
        gateset: Gateset = None,
        post_select: str | None = None,
        readout: ReadoutErrors | None = None,
        max_repetitions: int = MAX_REPETITIONS,
        circuits_per_batch: int = 1,
        progress: Progress | None = None,
        remember: bool = True,
        pricing: Pricing | str | Literal[False] | None = None,
    ) -> None:
        self._backend = sampling_backend(sampler, max_repetitions, circuits_per_batch)
        self._guard = RepeatGuard()
        check_schedule(schedule)
        self._gateset = gateset
        self._progress = progress or silent
        self._estimator = LenientEstimator(
            sampler,
            schedule,
            gateset=gateset,
            post_select=post_select,
            readout=readout,
            max_repetitions=max_repetitions,
            circuits_per_batch=circuits_per_batch,
            progress=progress,
            remember=remember,
            pricing=pricing,
        )

    @property
    def schedule(self) -> Schedule:
        """What is measured."""
        return self._estimator.schedule

    def sample(
        self,
        state_preparation: Preparation,
        qubits: Iterable[cirq.Qid] | None = None,
        shots: int | None = None,
        *,
        precision: float | None = None,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        adaptive: bool = True,
        max_shots: int | None = None,
        resume: Samples | None = None,
        checkpoint: PathLike | None = None,
        rotation: RotationLike | None = None,
    ) -> Samples:
        """Runs every setting on a state, and returns `Samples`. Give `shots` or `precision`.

        `Estimator.run(...).samples[0]` gives the same.

        Args:
            state_preparation: A circuit. It may use ancillas, resets and mid-circuit
                measurements. A final measurement of the system only gives its qubits' order.
            qubits: In the order of the schedule's layout. By default those of the final
                measurement, or else LineQubits from 0.
            shots: The total, shared out by `Schedule.allocate`.
            precision: The standard error to reach, in Ha.
            param_resolver: Values for the preparation's symbols.
            adaptive: With `precision`: run in rounds, each planned from the shots before it, rather
                than take the shots that the proxy predicts.
            max_shots: With `precision`: stop with a SamplingError rather than exceed this total.
            resume: Samples of the same state from a run that stopped. Only the missing shots are
                taken.
            checkpoint: A file to which the samples are saved after each batch.
            rotation: The orbital rotation that follows the preparation, as in
                `Schedule.with_rotation`. It is merged into the basis changes.

        Raises:
            SamplingError: If the sampler fails. It holds the finished shots.
            ValueError: If `resume` is of another schedule, preparation or parameters.
        """
        circuit, line = preparation_and_qubits(state_preparation, qubits, self.schedule.n_qubits)
        return self._estimator.run(
            circuit,
            cirq.ParamResolver(param_resolver),
            qubits=line,
            shots=shots,
            precision=precision,
            adaptive=adaptive,
            max_shots=max_shots,
            resume=resume,
            checkpoint=saving_samples(checkpoint),
            rotation=rotation,
        ).samples[0]

    def estimate(
        self,
        state_preparation: Preparation,
        qubits: Iterable[cirq.Qid] | None = None,
        shots: int | None = None,
        *,
        precision: float | None = None,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        adaptive: bool = True,
        max_shots: int | None = None,
        resume: Samples | None = None,
        checkpoint: PathLike | None = None,
        rotation: RotationLike | None = None,
    ) -> Estimate:
        """Measures a state's energy and error bar, as `Estimator.run` does.

        The arguments are those of `sample`.
        """
        samples = self.sample(
            state_preparation,
            qubits,
            shots,
            precision=precision,
            param_resolver=param_resolver,
            adaptive=adaptive,
            max_shots=max_shots,
            resume=resume,
            checkpoint=checkpoint,
            rotation=rotation,
        )
        return self._estimate(samples)

    def _estimate(self, samples: Samples) -> Estimate:
        try:
            return as_estimate(Result.from_samples(self.schedule, samples))
        except ValueError as error:
            vars(error).update(samples=samples)
            error.add_note("The shots that were taken are in this error's .samples.")
            raise

    def sample_sweep(
        self,
        state_preparation: Preparation,
        qubits: Iterable[cirq.Qid] | None,
        params: cirq.Sweepable,
        shots: int | None = None,
        *,
        resume: Sequence[Samples] = (),
        precision: float | None = None,
        adaptive: bool = True,
        max_shots: int | None = None,
        rotation: RotationLike | None = None,
        checkpoint: None = None,
    ) -> list[Samples]:
        """Calls `sample` at each point of a sweep, like `Estimator.run(circuit, params)`.

        To continue after a SamplingError, pass its `sweep` as `resume`. A sweep takes no
        `checkpoint`.
        """
        if checkpoint is not None:
            raise ValueError("a checkpoint holds one state; use Estimator.run for a sweep")
        circuit, line = preparation_and_qubits(state_preparation, qubits, self.schedule.n_qubits)
        resolvers = list(cirq.to_resolvers(params))
        sweep: list[Samples] = []
        for point, resolver in enumerate(resolvers):
            so_far = resume[point] if point < len(resume) else None
            try:
                samples = self.sample(
                    circuit,
                    line,
                    shots,
                    param_resolver=resolver,
                    resume=so_far,
                    precision=precision,
                    adaptive=adaptive,
                    max_shots=max_shots,
                    rotation=rotation,
                )
                sweep.append(samples)
                self._report(sweep, len(resolvers))
            except (SamplingError, KeyboardInterrupt) as error:
                latest = [error.samples] if hasattr(error, "samples") else sweep[point:]
                vars(error).update(sweep=sweep[:point] + latest)
                raise
        return sweep

    def _report(self, sweep: Sequence[Samples], total: int) -> None:
        try:
            self._progress("sweep", len(sweep), total)
        except Exception as error:
            cause = f"the progress callback failed ({type(error).__name__}: {error})"
            raise SamplingError(cause, sweep[-1]) from error

    def estimate_sweep(
        self,
        state_preparation: Preparation,
        qubits: Iterable[cirq.Qid] | None,
        params: cirq.Sweepable,
        shots: int | None = None,
        *,
        resume: Sequence[Samples] = (),
        precision: float | None = None,
        adaptive: bool = True,
        max_shots: int | None = None,
        rotation: RotationLike | None = None,
        checkpoint: None = None,
    ) -> list[Estimate]:
        """Calls `estimate` at each point of a sweep, like `Estimator.run(circuit, params)`.

        The arguments are those of `sample_sweep`.
        """
        sweep = self.sample_sweep(
            state_preparation,
            qubits,
            params,
            shots,
            resume=resume,
            precision=precision,
            adaptive=adaptive,
            max_shots=max_shots,
            rotation=rotation,
            checkpoint=checkpoint,
        )
        try:
            return [self._estimate(samples) for samples in sweep]
        except ValueError as error:
            vars(error).update(sweep=sweep)
            raise

    def measure_readout(
        self, qubits: Iterable[cirq.Qid] | None = None, shots: int = 100_000
    ) -> ReadoutErrors:
        """Measures each qubit's readout errors, from `shots` of all zeros and as many of all ones.

        `Estimator(..., readout="measure")` does this within each run.
        """
        line = checked_qubits(qubits, self.schedule.n_qubits)
        shots = integer(shots, "shots", 1)
        circuits = ReadoutCircuits(line, self._gateset)
        calibration = Record.empty(len(line), len(circuits))
        calibration = calibration.with_round([shots] * len(circuits), weight=1.0)
        levels = Levels(self.schedule)
        experiment = Experiment.of_state(levels, levels.no_shots()).with_record(
            READOUT, calibration
        )
        for job in self._backend.run(Submission(experiment, {READOUT: circuits}, [READOUT])):
            for answer in job:
                calibration = calibration.with_shots(answer.request.number, answer.tally)
                self._guard.check(answer)
        zeros, ones = calibration.pooled
        return measured_rates(zeros, ones)
