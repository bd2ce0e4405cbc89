"""The virtual device of `--device`."""

from __future__ import annotations

import argparse
import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from fffcirq._support.checks import integer, positive
from fffcirq._support.lazy import cirq
from fffcirq.chemistry.hamiltonian.problem import Problem, resolve
from fffcirq.circuits import devices
from fffcirq.circuits.counts import count_gates
from fffcirq.circuits.determinant import hartree_fock_circuit
from fffcirq.circuits.error_rates import ErrorRates
from fffcirq.circuits.native import to_gateset
from fffcirq.circuits.preparation import as_mixture
from fffcirq.cli import mitigating, options, sources
from fffcirq.cli.output import ProgressDisplay
from fffcirq.compat.mitigation_plan import plan_mitigation
from fffcirq.execution.estimator import Estimator
from fffcirq.plan.schedule.schedule import Schedule, weight_outside

OPTIONS = (*mitigating.OPTIONS, "max_seconds")

_MAX_SECONDS = 900.0  # More lets larger simulations start without being asked for.
_ENDLESS = 10**12  # Stands for the shots of a run to a precision, which only a pilot would tell.
_OUTSIDE = 1e-6  # Weight on other electron counts that still counts as round-off.


def add_device_options(parser: argparse.ArgumentParser) -> None:
    """--device and what goes with it."""
    group = parser.add_argument_group("a noisy virtual device")
    group.add_argument(
        "--device",
        type=str.lower,
        choices=devices.VIRTUAL_DEVICES,
        help="simulate this Google device, with its noise",
    )
    mitigating.add_mitigation_options(group, "both; with no good reference, fold at 1,3,5")
    mitigating.add_figures_option(group, "isolated, as Google's virtual machine")
    group.add_argument(
        "--max-seconds",
        type=float,
        help=f"refuse a simulation that would take longer (default: {_MAX_SECONDS:g})",
    )


def _check_seconds(seconds: float, n_qubits: int, arguments: argparse.Namespace) -> None:
    given = _MAX_SECONDS if arguments.max_seconds is None else arguments.max_seconds
    if seconds <= (limit := positive(given, "--max-seconds")):
        return
    advice = "an active space, or `fffcirq export` for a real device"
    fewer = "fewer --shots, " * (arguments.command == "run")
    if arguments.shots is None and n_qubits > devices.MAX_DENSITY_QUBITS:
        raise ValueError(
            f"past {devices.MAX_DENSITY_QUBITS} qubits each noisy shot is simulated alone, so "
            f"{n_qubits} qubits cannot be run to a precision; use "
            f"{'a few thousand --shots, ' * bool(fewer)}{advice}"
        )
    raise ValueError(
        f"simulating the noise on {n_qubits} qubits would take {seconds:,.0f} s or more, past "
        f"--max-seconds {limit:g}; raise that, or use {fewer}--mitigate none, {advice}"
    )


def _shots(arguments: argparse.Namespace) -> int:
    return _ENDLESS if arguments.shots is None else integer(arguments.shots, "--shots", 1)


def check_needs_device(arguments: argparse.Namespace) -> None:
    """Refuses a device's options without one."""
    for name in () if arguments.device else sources.given(arguments, OPTIONS):
        raise ValueError(f"--{name.replace('_', '-')} needs --device")


def check_device_run(n_qubits: int, arguments: argparse.Namespace) -> None:
    """Refuses, before anything is compiled, what no schedule would make feasible."""
    mitigating.check_options(arguments)
    if arguments.state not in (None, "hf"):
        raise ValueError(
            f"a device cannot load the {arguments.state} state; give a circuit as --preparation"
        )
    positive(arguments.precision, "--precision")
    seconds = devices.qsim_seconds(n_qubits, 2 * n_qubits, _shots(arguments))
    if n_qubits <= devices.MAX_DENSITY_QUBITS:
        seconds = min(seconds, devices.density_seconds(n_qubits, n_qubits))
    _check_seconds(seconds, n_qubits, arguments)


def _post_selection(
    schedule: Schedule, preparations: Sequence[cirq.Circuit], qubits: Any, display: ProgressDisplay
) -> str | None:
    """The strictest that leaves the noiseless state as it is."""
    mixture = [x for each in preparations for x in as_mixture(each, len(qubits), qubits)]
    if sum(chance * weight_outside(schedule, vector) for chance, vector in mixture) < _OUTSIDE:
        return "spin" if len(schedule._inner.counts) == 2 else "number"
    display.note(
        f"fffcirq: no post-selection: the prepared state does not have {schedule.n_electrons} "
        f"electrons in the {schedule.layout} layout"
    )
    return None


class Placed(NamedTuple):
    """Preparations, their qubits in the order of the layout, and where they will run."""

    preparations: Sequence[cirq.Circuit]
    qubits: Sequence[cirq.Qid]
    line: devices.DeviceLine
    figures: str


def place(
    arguments: argparse.Namespace,
    problem: Problem,
    layout: str,
    preparation: cirq.Circuit | None = None,
) -> Placed:
    """Reads or builds the preparation, unless it is given, and chooses its qubits."""
    qubits = cirq.LineQubit.range(problem.n_qubits)
    if preparation is None and arguments.preparation:
        preparation = options.load_preparation(arguments.preparation, qubits)
    elif preparation is None:
        preparation = hartree_fock_circuit(*resolve(problem, None), layout, qubits)
    figures = arguments.readout_figures or "isolated"
    preparations = [preparation, *(options.load_preparation(x, qubits) for x in arguments.sweep)]
    line, ordered = mitigating.line_for(arguments, preparations, qubits, figures)
    return Placed(preparations, ordered, line, figures)


def error_rates(arguments: argparse.Namespace, placed: Placed) -> ErrorRates:
    """The noise for which to compile."""
    (preparation, *_), qubits, line, figures = placed
    gates = count_gates(to_gateset(line.route(preparation, qubits), line.gateset)).two_qubit
    measured = dataclasses.replace(line, qubits=line.qubits[: len(qubits)])
    return ErrorRates.from_calibration(
        arguments.device, measured, figures=figures, preparation_gates=gates
    )


def estimator_on_device(
    arguments: argparse.Namespace,
    display: ProgressDisplay,
    schedule: Schedule,
    placed: Placed,
    states: int = 0,
) -> tuple[Estimator, dict[str, Any], dict[str, str]]:
    """It measures the readout and mitigates. With it come the device's facts and lines.

    `states` is for a longer job than the preparations, which shows its own progress.
    """
    from fffcirq.execution.backends.virtual import (
        virtual_sampler,  # It imports Cirq, which is slow.
    )

    preparations, qubits, line, figures = placed
    chosen = mitigating.chosen(arguments, display, schedule, preparations, qubits, line)
    device: Any = virtual_sampler(arguments.device, figures=figures, seed=arguments.seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The run itself gives them.
        how = {"scales": chosen["zne"], "reference": chosen["reference"], "line": line}
        plan = plan_mitigation(schedule, preparations[0], qubits, **how)
    circuits = plan.circuits()
    seconds = sum(map(device.seconds, circuits, plan.allocate(_shots(arguments))))
    _check_seconds(seconds * (states or len(preparations)), len(line.qubits), arguments)

    kind = options.post_selection(arguments)
    if arguments.post_select is None:
        kind = _post_selection(schedule, preparations, qubits, display)
    progress = None if states else display
    estimator = Estimator(
        device, schedule, post_select=kind, readout="measure", progress=progress, **chosen
    )
    names = [str(qubit) for qubit in line.qubits]
    gates = (
        max(count_gates(x).two_qubit for x in circuits[: len(schedule.settings)]) // plan.scales[0]
    )
    lines = {
        "device": f"{arguments.device}, on {' '.join(names)}",
        "circuits": f"{len(circuits)}, of up to {gates} {line.gateset} gates before folding",
    }
    return estimator, {"device": arguments.device, "qubits": names, "two_qubit_gates": gates}, lines
