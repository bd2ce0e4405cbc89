"""`fffcirq run`."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fffcirq._support.archive import is_archive
from fffcirq._support.errors import SamplingError
from fffcirq._support.lazy import cirq
from fffcirq._support.views import aligned
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.chemistry.proxies.qubit_states import check_vector_size
from fffcirq.chemistry.proxies.selection import PROXIES
from fffcirq.chemistry.readers.dispatch import FILE_OPTIONS
from fffcirq.circuits.dynamic import has_loop
from fffcirq.circuits.preparation import prepare_state
from fffcirq.cli import device, options, reporting, simulators, sources
from fffcirq.cli.output import ProgressDisplay, emit
from fffcirq.execution.estimator import Estimator
from fffcirq.execution.result import load_result
from fffcirq.plan.observables.rdms import measured_rdm_parts
from fffcirq.plan.schedule import report
from fffcirq.plan.schedule.schedule import Schedule, load_schedule


def add_state_options(parser: argparse.ArgumentParser) -> None:
    """--state or --preparation."""
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--state",
        type=str.lower,
        choices=PROXIES,
        help="the state to prepare (default: fci, or hf on a device)",
    )
    add(
        "--preparation",
        metavar="FILE|BITS",
        help="prepare the state with a circuit in Cirq JSON or OpenQASM, or from a bitstring",
    )


def add_run(parser: argparse.ArgumentParser) -> None:
    """The arguments of `run`."""
    parser.add_argument("source", help=f"{sources.SOURCE_HELP}; or a saved schedule")
    add_state_options(parser)
    options.add_experiment_options(parser)
    reporting.add_options(parser)
    parser.add_argument(
        "--max-shots", type=options.count, metavar="N", help="the most shots to take in all"
    )
    parser.add_argument(
        "--resume", metavar="FILE", help="continue from a file that --save-result wrote"
    )
    device.add_device_options(parser)
    options.add_compile_options(parser)


def _check_size(problem: Problem, arguments: argparse.Namespace) -> None:
    if arguments.device:
        device.check_device_run(problem.n_qubits, arguments)
        check_vector_size(problem.n_qubits)
    else:
        simulators.check_size(problem, arguments)


class Source(NamedTuple):
    """The problem and its layout; and its schedule, if the source is a saved one."""

    problem: Problem
    layout: str
    schedule: Schedule | None


def load_source(arguments: argparse.Namespace) -> Source:
    """Refuses one that is too large to simulate."""
    if os.path.isfile(arguments.source) and is_archive(arguments.source):
        names = *sources.MOLECULE_OPTIONS, *options.COMPILE_OPTIONS, "electrons"
        spared = FILE_OPTIONS if arguments.observable else ()
        for name in sources.given(arguments, [name for name in names if name not in spared]):
            raise ValueError(f"--{name.replace('_', '-')} cannot apply to a saved schedule")
        schedule = load_schedule(arguments.source)
        _check_size(problem := schedule.problem(), arguments)
        return Source(problem, schedule.layout, schedule)
    problem = sources.load_problem(arguments)
    _check_size(problem, arguments)
    return Source(problem, arguments.layout or "interleaved", None)


def compiled(
    arguments: argparse.Namespace,
    display: ProgressDisplay,
    source: Source,
    preparation: cirq.Circuit | None = None,
) -> tuple[Schedule, Any]:
    """The source's schedule; and on a device, the preparations' place there."""
    problem, layout, schedule = source
    placed = arguments.device and device.place(arguments, problem, layout, preparation)
    if schedule is None:
        if placed and arguments.noise is None:
            arguments.noise = device.error_rates(arguments, placed)
        schedule = options.compile_problem(problem, arguments, display)
    return schedule, placed


def reseed(arguments: argparse.Namespace, shots: int) -> None:
    """For a run that resumes after these shots, which the same seed would give again."""
    arguments.seed = int(np.random.default_rng([abs(arguments.seed), shots]).integers(2**31))


def _whereabouts(shots: int, path: str | None, load: Callable[[str], Any]) -> str:
    """Where a stopped run's shots are. The file itself is asked, since saving may have failed."""
    if not shots:
        return "no shot was finished"
    finished = f"the {shots:,} finished shots"
    if path is None:
        return f"{finished} are lost; --save-result would keep them, for --resume"
    try:
        saved = load(path).shots
    except (OSError, ValueError):
        return f"{finished} could not be saved"
    if saved == shots:
        return f"{finished} are in {path}, for --resume"
    return f"{finished} could not be saved, and {path} still has the {saved:,} of an earlier save"


@contextlib.contextmanager
def resumable_in(path: str | None, load: Callable[[str], Any]) -> Iterator[None]:
    """Gives a stopped run's error the command's advice. `load` reads the --save-result file."""
    try:
        yield
    except (SamplingError, OSError) as error:
        if (result := getattr(error, "result", None)) is None:
            raise
        cause = str(error).rpartition("; ")[0] if isinstance(error, SamplingError) else error
        raise ValueError(f"{cause}; {_whereabouts(result.shots, path, load)}") from error


def _exact(schedule: Schedule, states: list[Any], qubits: Any, weights: Any) -> Any:
    """The noiseless outputs; None if a preparation repeats until a measurement."""
    if any(isinstance(state, cirq.Circuit) and has_loop(state) for state in states):
        return None
    energies = [schedule.exact_energy(state, qubits) for state in states]
    return (
        float(np.dot(weights, energies))
        if weights
        else energies[0]
        if len(states) == 1
        else energies
    )


class Bench(NamedTuple):
    """An estimator; the states, by name, as given and as circuits; and what to say of a sampler."""

    estimator: Estimator
    name: str
    states: list[Any]
    circuits: list[cirq.Circuit]
    qubits: Any
    facts: dict[str, Any]
    lines: dict[str, str]


def bench(
    arguments: argparse.Namespace,
    display: ProgressDisplay,
    problem: Problem,
    schedule: Schedule,
    placed: Any,
) -> Bench:
    """On a simulator, or on a device if the preparations are `placed` there."""
    name = "given" if arguments.preparation else "hf" if placed else arguments.state or "fci"
    if placed:
        estimator, facts, lines = device.estimator_on_device(arguments, display, schedule, placed)
        qubits = placed.qubits
        states = list[Any](placed.preparations)
        return Bench(estimator, name, states, list(states), qubits, facts, lines)
    qubits = cirq.LineQubit.range(schedule.n_qubits)
    given = filter(None, [arguments.preparation, *arguments.sweep])
    states = [options.load_preparation(text, qubits) for text in given]
    if not arguments.preparation:
        states.insert(0, simulators.named_state(problem, name, schedule.layout))
    circuits = [x if isinstance(x, cirq.Circuit) else prepare_state(x, qubits) for x in states]
    estimator, facts, lines = simulators.estimator_on_simulator(
        arguments, display, schedule, circuits, progress=display
    )
    return Bench(estimator, name, states, circuits, qubits, facts, lines)


def run_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Sample a state on a simulator or a noisy virtual device, and compare with exact values."""
    device.check_needs_device(arguments)
    if arguments.save_samples and arguments.sweep:
        raise ValueError("--save-samples holds one state; use --save-result for a sweep")
    inputs = arguments.source, arguments.preparation, arguments.reference, *arguments.sweep
    reporting.check_outputs(arguments, *inputs, *(arguments.observable or ()))
    resume = load_result(arguments.resume) if arguments.resume else None
    if arguments.save_samples:
        options.check_output(arguments.save_samples, arguments.resume)
    source = load_source(arguments)
    problem = source.problem
    schedule, placed = compiled(arguments, display, source)
    if arguments.rdm and arguments.rdm not in measured_rdm_parts(schedule):
        raise ValueError(f"this schedule's bases do not measure the {arguments.rdm} 2-RDM")
    if resume:
        reseed(arguments, resume.shots)
    estimator, name, states, circuits, qubits, facts, lines = bench(
        arguments, display, problem, schedule, placed
    )
    job = {**options.experiment_options(arguments, circuits), "qubits": qubits}

    described = schedule.describe()
    summary = report.lines(described, schedule.shots_for)
    if placed and arguments.shots is None:
        facts["predicted_shots"] = shots = estimator.shots_for(**job)
        summary["shots of a run"] = f"{shots:,} on this device, with the mitigation and the readout"
        del summary["in Hartree-Fock"]
        if not arguments.quiet:
            display.note(f"fffcirq: the run will take about {shots:,} shots")
    save = functools.partial(reporting.save, arguments)
    with resumable_in(arguments.save_result, load_result):
        result = estimator.run(**job, max_shots=arguments.max_shots, resume=resume, checkpoint=save)
    save(result)

    found, shown = reporting.energy(result, stages=bool(placed))
    exact = _exact(schedule, states, qubits, arguments.weights)
    facts.update(found, exact_energy=exact, state=name, schedule=described)
    lines.update(shown, exact="not known, since the preparation repeats until a measurement")
    if exact is not None:
        listed = ", ".join(f"{value:.6f}" for value in np.ravel(exact))
        lines["exact"] = f"{listed} Ha, in the {name} state{' without noise' * bool(placed)}"
    if placed and result.readout is not None:
        facts["readout"] = dataclasses.asdict(result.readout)
        listed = ", ".join(
            f"{1e3 * x:+.1f}" for x in np.ravel(result.energy - np.array(exact, float))
        )
        lines["error left"] = f"{listed} mHa; no error bar covers bias"
    more, text = reporting.others(arguments, result)
    emit(arguments.json, facts | more, f"{aligned(summary)}\n\n{aligned(lines)}{text}")
    return 0
