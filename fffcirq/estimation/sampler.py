"""The wrapper that runs a schedule on any `cirq.Sampler`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fffcirq._support.checks import integer, positive
from fffcirq._support.files import PathLike, check_writable
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq._support.threads import single_threaded_blas
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.native import Gateset, to_gateset
from fffcirq.circuits.qubits import check_resolved, checked_qubits, preparation_and_qubits
from fffcirq.estimation.estimate import Estimate, estimate_energy
from fffcirq.estimation.learner import Learner
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.planning import Planner
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.record import Tallies
from fffcirq.estimation.run import Run
from fffcirq.estimation.runner import Backend, SamplingError, keeping_shots
from fffcirq.estimation.samples import Samples, as_samples, no_samples, record_of
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.schedule import Schedule, check_schedule, wiring_of


class EnergySampler:
    """Runs a schedule's circuits, and turns the bits into energies.

    Args:
        sampler: Any `cirq.Sampler`.
        schedule: What to measure.
        gateset: Compile every circuit to "cz", "sqrt_iswap" or a Cirq target gate set.
        post_select: As in `estimate_energy`.
        readout: As in `estimate_energy`.
        max_repetitions: The most repetitions in one call, over all its circuits.
        circuits_per_batch: The most circuits in one call. A failed call loses all of its circuits.
        progress: Called as `progress(stage, done, total)` after each call.
        remember: For a jointly optimised schedule: let what was learnt of one state start the next
            one's run, as suits a VQE loop or a sweep. This saves shots, and adds no bias.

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
        max_repetitions: int = 5_000_000,
        circuits_per_batch: int = 1,
        progress: Progress | None = None,
        remember: bool = True,
    ) -> None:
        if not hasattr(sampler, "run_batch"):
            raise TypeError(f"sampler must be a cirq.Sampler, not {type(sampler).__name__}")
        check_schedule(schedule)
        to_gateset(cirq.Circuit(), gateset)  # Refuses an unknown gate set now, not midway.
        self._schedule, self._progress = schedule, progress or silent
        self._remember = remember
        self._previous: tuple[Learner, Tallies] | None = None
        self._post_select, self._readout = post_select, readout
        self._mitigation = Mitigation.choose(schedule, post_select, readout)
        self._backend = Backend(
            sampler,
            gateset,
            integer(max_repetitions, "max_repetitions", 1),
            integer(circuits_per_batch, "circuits_per_batch", 1),
        )

    @property
    def schedule(self) -> Schedule:
        """What is measured."""
        return self._schedule

    def sample(
        self,
        state_preparation: Any,
        qubits: Iterable[cirq.Qid] | None = None,
        shots: int | None = None,
        *,
        precision: float | None = None,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        adaptive: bool = True,
        max_shots: int | None = None,
        resume: Samples | None = None,
        checkpoint: PathLike | None = None,
        rotation: Any = None,
    ) -> Samples:
        """Runs every setting on a state. Give either `shots` or `precision`.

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
            resume: Samples of the same state from a run that stopped. Only the rest is taken.
            checkpoint: A file to which the samples are saved after each batch.
            rotation: The orbital rotation that follows the preparation, as in
                `Schedule.with_rotation`. It is merged into the basis changes.

        Raises:
            SamplingError: If the sampler fails. It holds the finished shots.
            ValueError: If `resume` is of another schedule, preparation or parameters.
        """
        schedule = self._schedule if rotation is None else self._schedule.with_rotation(rotation)
        if (shots is None) == (precision is None):
            raise ValueError("give exactly one of shots and precision")
        circuit, line = preparation_and_qubits(state_preparation, qubits, schedule.n_qubits)
        circuit = cirq.resolve_parameters(circuit, param_resolver)
        check_resolved(circuit)
        if checkpoint is not None:
            check_writable(checkpoint)
        limit = None if max_shots is None else integer(max_shots, "max_shots", 1)
        record = record_of(no_samples(schedule) if resume is None else as_samples(schedule, resume))
        record = record.of_state(preparation_label(circuit, line, wiring_of(schedule).state_label))
        start = self._learnt() if resume is None else None
        record = dataclasses.replace(record, start=start)
        self._backend.check(schedule, circuit, line)
        run = Run(self._backend, schedule, circuit, line, record, limit, checkpoint, self._progress)
        learner = Learner(schedule, self._mitigation, start)
        if precision is not None and adaptive:
            precision = positive(precision, "precision")
            run.to_precision(Planner(schedule, self._mitigation, learner, precision), precision)
        else:
            run.to_total(
                integer(shots, "shots") if precision is None else schedule.shots_for(precision)
            )
        self._previous = (learner, run.record.pooled) if self._remember else None
        return run.samples

    def _learnt(self) -> np.ndarray | None:
        """The previous state's CI matrix. It is fitted only now, since most runs have no next."""
        if self._previous is None:
            return None
        learner, tallies = self._previous
        with single_threaded_blas():
            return learner.learn(tallies)

    def estimate(
        self,
        state_preparation: Any,
        qubits: Iterable[cirq.Qid] | None = None,
        shots: int | None = None,
        **options: Any,
    ) -> Estimate:
        """The energy of a state, with its error bar. The arguments are those of `sample`."""
        return self._estimate(self.sample(state_preparation, qubits, shots, **options))

    def _estimate(self, samples: Samples) -> Estimate:
        try:
            return estimate_energy(
                self._schedule, samples, post_select=self._post_select, readout=self._readout
            )
        except ValueError as error:
            error.samples = samples  # type: ignore[attr-defined]
            error.add_note("The shots that were taken are in this error's .samples.")
            raise

    def sample_sweep(
        self,
        state_preparation: Any,
        qubits: Iterable[cirq.Qid] | None,
        params: cirq.Sweepable,
        shots: int | None = None,
        *,
        resume: Sequence[Samples] = (),
        **options: Any,
    ) -> list[Samples]:
        """`sample` at each point of a sweep. `resume` takes a SamplingError's `sweep`."""
        if "checkpoint" in options:
            raise ValueError("a checkpoint holds one state; call sample for each point instead")
        circuit, line = preparation_and_qubits(state_preparation, qubits, self._schedule.n_qubits)
        resolvers = list(cirq.to_resolvers(params))
        sweep: list[Samples] = []
        for point, resolver in enumerate(resolvers):
            so_far = resume[point] if point < len(resume) else None
            try:
                sweep.append(
                    self.sample(
                        circuit, line, shots, param_resolver=resolver, resume=so_far, **options
                    )
                )
                with keeping_shots("the progress callback", lambda: sweep[-1]):
                    self._progress("sweep", len(sweep), len(resolvers))
            except (SamplingError, KeyboardInterrupt) as error:
                partial = [error.samples] if hasattr(error, "samples") else []
                error.sweep = sweep[:point] + (partial or sweep[point:])  # type: ignore[union-attr]
                raise
        return sweep

    def estimate_sweep(
        self,
        state_preparation: Any,
        qubits: Iterable[cirq.Qid] | None,
        params: cirq.Sweepable,
        shots: int | None = None,
        **options: Any,
    ) -> list[Estimate]:
        """`estimate` at each point of a sweep. The arguments are those of `sample_sweep`."""
        sweep = self.sample_sweep(state_preparation, qubits, params, shots, **options)
        try:
            return [self._estimate(samples) for samples in sweep]
        except ValueError as error:
            error.sweep = sweep  # type: ignore[attr-defined]
            raise

    def measure_readout(
        self, qubits: Iterable[cirq.Qid] | None = None, shots: int = 100_000
    ) -> ReadoutErrors:
        """Each qubit's readout errors, from `shots` of all zeros and as many of all ones."""
        line, shots = checked_qubits(qubits, self._schedule.n_qubits), integer(shots, "shots", 1)
        measurement = cirq.Moment(cirq.measure(*line, key="readout"))
        flips = (
            cirq.Circuit(),
            to_gateset(cirq.Circuit(cirq.X.on_each(line)), self._backend.gateset),
        )
        tallies = [Tally.empty(len(line))] * 2
        for batch in self._backend.batches([shots, shots]):
            circuits = [flips[state] + measurement for state, _ in batch]
            results = self._backend.run(circuits, [repetitions for _, repetitions in batch])
            for (state, _), tally in zip(batch, results, strict=True):
                tallies[state] += tally
        rows = integer(
            min(tally.shots for tally in tallies), "the rows that the sampler returned", 1
        )
        zeros, ones = (tally.counts @ tally.bits() / tally.shots for tally in tallies)
        return ReadoutErrors(zeros.tolist(), (1 - ones).tolist(), rows)
