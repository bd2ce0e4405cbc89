"""From the user's budget to an experiment, and from that to its shots."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fffcirq._support.checks import integer
from fffcirq._support.errors import SamplingError, SamplingWarning, warn
from fffcirq._support.files import PathLike, as_callback, check_writable
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq._support.threads import single_threaded_blas
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.samples import Samples, as_samples, no_shots
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.problem import integrals_of
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.chemistry.proxies.coupled_cluster import AMPLITUDES, given_state, name_of
from fffcirq.execution.backends.backend import Backend
from fffcirq.execution.circuits import AnyCircuits
from fffcirq.execution.planning.budget import Budget
from fffcirq.execution.planning.policy import FIRST_READOUT_SHOTS, Policy
from fffcirq.execution.planning.rounds import LIVE
from fffcirq.execution.result import Result, load_result
from fffcirq.execution.run import Run
from fffcirq.plan.schedule.schedule import Schedule

Checkpoint = PathLike | Callable[[Result], object] | None

_READOUT_SHARE = 0.1  # Of a fixed number of shots, and on top of them, for each rate.


def resumed(experiment: Experiment, resume: Any) -> Experiment:
    """With the shots of a `Result`, or of each state's `Samples`, if they are of its circuits."""
    n_states = len(experiment.states)
    records = list(experiment.records)
    earlier = [resume] if resume is not None else [None] * n_states
    if isinstance(resume, str | os.PathLike):
        resume = load_result(resume)
    if isinstance(resume, list | tuple) and resume and all(isinstance(x, Samples) for x in resume):
        earlier = [*resume] + [None] * (n_states - len(resume))
    elif isinstance(resume, Result):
        other = resume._experiment
        every = range(n_states) if len(other.states) == n_states else other.used
        earlier = list(map(other.samples, every))
        if other.calibration is not None and experiment.calibration is not None:
            was, now = (x.preparation.current for x in (other.calibration, records[-1]))
            if was != now:
                raise ValueError(f"resume measured the readout of {was}, and not of {now}")
            records[-1] = other.calibration
        experiment = dataclasses.replace(experiment, files=other.files)
    if len(earlier) != n_states:
        raise ValueError(f"resume holds {len(earlier)} states, and this run has {n_states}")
    for k, (levels, samples) in enumerate(zip(experiment.states, earlier, strict=True)):
        if samples is not None:
            records[k] = as_samples(levels.stack, samples)._inner
        records[k] = records[k].of_state(levels.label)
    experiment = dataclasses.replace(experiment, records=tuple(records))
    for name in "post_select", "readout":
        if {getattr(each, name) for each in records} - {None, getattr(experiment, name)}:
            message = f"resume was run with another {name}, and this run's applies to its shots too"
            warn(f"{message}; check that it is on the same device", SamplingWarning)
    return experiment


def _integrals(schedule: Schedule) -> Integrals:
    return integrals_of(schedule.problem())


def expecting(experiment: Experiment, proxy: Any, resolvers: Sequence[Any]) -> Experiment:
    """With a start for each state that has no shots, from amplitudes or a function of its point."""
    if not (proxy is None or callable(proxy) or name_of(proxy)):
        raise TypeError(f"a run's proxy is {AMPLITUDES}, or a function that gives those")
    for k in experiment.used if proxy is not None else ():
        schedule = experiment.states[k].schedule
        record = experiment.records[k]
        where = (schedule._inner.space, schedule._inner.counts)
        variates = schedule._inner.forecast.variates
        if record.spent or not (variates or name_of(proxy)):
            continue
        state = proxy if name_of(proxy) else proxy(cirq.ParamResolver(resolvers[k]))
        if not isinstance(state, CisdProxy):
            state = given_state(state, *where, functools.partial(_integrals, schedule))
        # An ansatz's own state may be of an operator with more symmetry than the schedule's.
        if variates and (state.space, state.counts) == where:
            with single_threaded_blas():
                record = dataclasses.replace(record, start=variates.in_state(state))
            experiment = experiment.with_record(k, record)
    return experiment


def _for_each_output(shots: Any, shape: tuple[int, ...]) -> np.ndarray:
    given = np.array(shots, object)
    counts = np.reshape([float(integer(count, "shots")) for count in given.flat], given.shape)
    if counts.shape not in ((), shape):
        raise ValueError(f"shots of shape {counts.shape} do not fit outputs of shape {shape}")
    return np.broadcast_to(counts, shape).ravel()


def budgeted(experiment: Experiment, shots: Any, adaptive: bool = True) -> Experiment:
    """Set to take `shots` for each output, or else to reach the precisions that it has."""
    if (shots is None) == (experiment.precisions is None):
        raise ValueError("give exactly one of shots and precision")
    if shots is None and adaptive:
        return experiment.in_rounds()
    sizes = abs(experiment.matrix)
    n_states = len(experiment.states)
    if shots is None:
        blank = tuple(no_shots(levels.stack) for levels in experiment.states)
        empty = dataclasses.replace(experiment, records=blank)
        totals = Policy(empty, LIVE).forecasts(empty)[0]
    else:
        counts = _for_each_output(shots, experiment.weights.shape[:-1])
        totals = (counts[:, None] * (sizes / sizes.sum(1, keepdims=True))).max(0)
        fewest = np.minimum(counts.min(), [x.stack.min_shots for x in experiment.states])
        totals = totals.clip(fewest * (totals > 0))
    fixed = tuple(round(total) for total in totals.tolist())
    records = [record.as_plain() for record in experiment.records[:n_states]]
    for levels, total, used in zip(experiment.states, fixed, sizes.sum(0), strict=True):
        if used:
            levels.allocate(total)  # Refuses too few now.
    records += experiment.records[n_states:]
    experiment = dataclasses.replace(experiment, records=tuple(records), shots=fixed)
    return _with_readout_for(experiment, max(fixed))


def readout_shots(shots: float) -> int:
    """For each rate, beside a fixed number of shots of a state."""
    return max(math.ceil(_READOUT_SHARE * shots), FIRST_READOUT_SHOTS)


def _with_readout_for(experiment: Experiment, shots: float) -> Experiment:
    """With the shots that measure the readout for a state of this many, if it is measured."""
    if (calibration := experiment.calibration) is None:
        return experiment
    more = [max(readout_shots(shots) - tally.shots, 0) for tally in calibration.pooled]
    record = calibration.with_round(more, 1.0) if any(more) else calibration
    return experiment.with_record(len(experiment.states), record)


def sharing(experiment: Experiment, shots: Any, budget: Any) -> Experiment:
    """Ready for a `Budget` of this many shots in all."""
    if shots is not None or experiment.precisions is not None:
        raise ValueError("give exactly one of shots, precision and budget")
    left = integer(budget, "budget", 1) - experiment.spent
    experiment = experiment.in_rounds()
    if experiment.awaits_readout or _READOUT_SHARE * left > FIRST_READOUT_SHOTS:
        return _with_readout_for(experiment, left / len(experiment.used))
    return experiment


def execute(
    experiment: Experiment,
    circuits: Sequence[AnyCircuits],
    backend: Backend,
    max_shots: int | None,
    checkpoint: Checkpoint,
    progress: Progress | None,
    *,
    remember: bool = False,
    earlier: tuple[Experiment, int] | None = None,
    lenient: bool = False,
    budget: int | None = None,
) -> Run:
    """The finished run. Whatever stops it gets the shots so far. Keywords are as in `Run`."""
    limit = math.inf if max_shots is None else integer(max_shots, "max_shots", 1)
    keep = as_callback(checkpoint)

    def save(experiment: Experiment) -> None:
        keep(Result(experiment))

    shared = None if budget is None else Budget(experiment, int(budget))
    options = remember, earlier, lenient, shared
    run = Run(experiment, circuits, backend, limit, save, progress or silent, *options)
    try:
        run.finish()
    except (SamplingError, KeyboardInterrupt) as error:
        sweep = list(map(run.experiment.samples, range(run.state + 1)))
        vars(error).update(result=Result(run.experiment), samples=sweep[-1], sweep=sweep)
        raise
    return run


def saving_samples(path: PathLike | None) -> Checkpoint:
    """A checkpoint that holds one state's `Samples`."""
    if path is None:
        return None
    check_writable(path)
    return lambda result: result.samples[0].save(path)
