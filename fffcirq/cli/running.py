"""`fffcirq run`."""

from __future__ import annotations

import argparse
import os

import numpy as np

from fffcirq._support.archive import is_archive
from fffcirq._support.lazy import cirq
from fffcirq._support.views import aligned
from fffcirq.circuits.dynamic import has_loop
from fffcirq.circuits.preparation import prepare_state
from fffcirq.cli import device, options, sources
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
        help="the state to prepare (default: fci, or hf on a device)",
    )
    add(
        "--preparation",
        metavar="FILE|BITS",
        help="a circuit in Cirq JSON or OpenQASM, or a bitstring",
    )
    options.add_budget_options(parser)
    options.add_post_select_option(parser)
    parser.add_argument("--save-samples", metavar="FILE", help="save the samples here")
    device.add_device_options(parser)
    options.add_compile_options(parser)


def _check_size(n_qubits: int, arguments: argparse.Namespace) -> None:
    if arguments.device:
        device.check_device_run(n_qubits, arguments)
    check_vector_size(n_qubits)


def run_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Prepare a state, sample it on a simulator or a noisy device, and compare with the truth."""
    for name in () if arguments.device else sources.given(arguments, device.OPTIONS):
        raise ValueError(f"--{name.replace('_', '-')} needs --device")
    if arguments.save_samples:
        inputs = arguments.source, arguments.preparation, arguments.reference
        options.check_output(arguments.save_samples, *inputs)
    if os.path.isfile(arguments.source) and is_archive(arguments.source):
        names = *sources.MOLECULE_OPTIONS, *options.COMPILE_OPTIONS, "electrons"
        for name in sources.given(arguments, names):
            raise ValueError(f"--{name.replace('_', '-')} cannot apply to a saved schedule")
        schedule = load_schedule(arguments.source)
        _check_size(schedule.n_qubits, arguments)
        problem = schedule.problem()
        placed = arguments.device and device.place(arguments, problem, schedule.layout)
    else:
        problem = sources.load_problem(arguments)
        _check_size(problem.n_qubits, arguments)
        layout = arguments.layout or "interleaved"
        placed = arguments.device and device.place(arguments, problem, layout)
        if placed and arguments.noise is None:
            arguments.noise = device.error_rates(arguments, placed)
        schedule = options.compile_problem(problem, arguments, display)
    if placed:
        return device.run_on_device(arguments, display, schedule, placed)

    qubits = cirq.LineQubit.range(schedule.n_qubits)
    if arguments.preparation:
        name, circuit = "given", options.load_preparation(arguments.preparation, qubits)
        exact = None if has_loop(circuit) else schedule.exact_energy(circuit, qubits)
    else:
        name = arguments.state or "fci"
        state = state_vector(problem, state=name, layout=schedule.layout)
        circuit, exact = prepare_state(state, qubits), schedule.exact_energy(state)
    simulator = cirq.Simulator(dtype=np.complex128, seed=arguments.seed)
    sampler = EnergySampler(
        simulator, schedule, post_select=arguments.post_select, progress=display
    )
    precision = arguments.precision if arguments.shots is None else None
    samples = sampler.sample(
        circuit, qubits, arguments.shots, precision=precision, checkpoint=arguments.save_samples
    )
    estimate = estimate_energy(schedule, samples, post_select=arguments.post_select)

    facts, lines = estimate_report(estimate)
    facts.update(exact_energy=exact, state=name, schedule=schedule.describe())
    unknown = "not known, since the preparation repeats until a measurement"
    lines["exact"] = unknown if exact is None else f"{exact:.6f} Ha, in the {name} state"
    emit(arguments.json, facts, f"{schedule.summary()}\n\n{aligned(lines)}")
    return 0
