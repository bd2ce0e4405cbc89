"""`fffcirq run`."""

from __future__ import annotations

import argparse
import os

import numpy as np

from fffcirq._support.archive import is_archive
from fffcirq._support.lazy import cirq
from fffcirq._support.views import aligned
from fffcirq.circuits.preparation import as_vector, prepare_state
from fffcirq.cli import options, sources
from fffcirq.cli.output import ProgressDisplay, emit, estimate_report
from fffcirq.compiler import state_vector
from fffcirq.estimation.estimate import estimate_energy
from fffcirq.estimation.sampler import EnergySampler
from fffcirq.proxies.qubit_states import check_vector_size
from fffcirq.proxies.selection import PROXIES
from fffcirq.schedule.schedule import load_schedule


def add_run(parser: argparse.ArgumentParser) -> None:
    """The arguments of `run`."""
    parser.add_argument("source", help=f"{sources.SOURCE_HELP}; or a saved schedule")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--state",
        type=str.lower,
        choices=PROXIES,
        default="fci",
        help="the state to prepare (default: fci)",
    )
    add("--preparation", metavar="FILE|BITS", help="a circuit in Cirq JSON, or a bitstring")
    options.add_budget_options(parser)
    options.add_post_select_option(parser)
    parser.add_argument("--save-samples", metavar="FILE", help="save the samples here")
    options.add_compile_options(parser)


def run_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Prepare a state, sample it on Cirq's simulator, and compare with its exact energy."""
    if arguments.save_samples:
        options.check_output(arguments.save_samples, arguments.source, arguments.preparation)
    if os.path.isfile(arguments.source) and is_archive(arguments.source):
        names = *sources.MOLECULE_OPTIONS, *options.COMPILE_OPTIONS, "electrons"
        for name in sources.given(arguments, names):
            raise ValueError(f"--{name.replace('_', '-')} cannot apply to a saved schedule")
        schedule = load_schedule(arguments.source)
        check_vector_size(schedule.n_qubits)
        problem = schedule.problem()
    else:
        problem = sources.load_problem(arguments)
        check_vector_size(problem.n_qubits)
        schedule = options.compile_problem(problem, arguments, display)

    qubits = cirq.LineQubit.range(schedule.n_qubits)
    if arguments.preparation:
        name, circuit = "given", options.load_preparation(arguments.preparation, qubits)
        state = as_vector(circuit, schedule.n_qubits, qubits)
    else:
        name = arguments.state
        state = state_vector(problem, state=name, layout=schedule.layout)
        circuit = prepare_state(state, qubits)
    simulator = cirq.Simulator(dtype=np.complex128, seed=arguments.seed)
    sampler = EnergySampler(
        simulator, schedule, post_select=arguments.post_select, progress=display
    )
    precision = arguments.precision if arguments.shots is None else None
    samples = sampler.sample(
        circuit, qubits, arguments.shots, precision=precision, checkpoint=arguments.save_samples
    )
    estimate = estimate_energy(schedule, samples, post_select=arguments.post_select)

    exact = schedule.exact_energy(state)
    facts, lines = estimate_report(estimate)
    facts.update(exact_energy=exact, state=name, schedule=schedule.describe())
    lines["exact"] = f"{exact:.6f} Ha, in the {name} state"
    emit(arguments.json, facts, f"{schedule.summary()}\n\n{aligned(lines)}")
    return 0
