"""`fffcirq run --device`."""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from fffcirq._support.checks import integer, positive
from fffcirq._support.lazy import cirq
from fffcirq._support.views import aligned
from fffcirq.circuits import devices
from fffcirq.circuits.determinant import hartree_fock_circuit
from fffcirq.circuits.error_rates import ErrorRates
from fffcirq.circuits.native import to_gateset
from fffcirq.circuits.preparation import as_mixture
from fffcirq.cli import mitigating, options
from fffcirq.cli.output import ProgressDisplay, emit
from fffcirq.estimation.sampler import EnergySampler
from fffcirq.hamiltonian.problem import Problem, resolve
from fffcirq.mitigation.plan import recipe_of
from fffcirq.mitigation.references import weight_astray
from fffcirq.schedule.schedule import Schedule, counts_of

OPTIONS = (*mitigating.OPTIONS, "max_seconds")

_MAX_SECONDS = 900.0  # More lets larger simulations start without being asked for.
_ENDLESS = 10**12  # Stands for the shots of a run to a precision, which only a pilot would tell.
# Shots for each readout rate, times precision² in Ha²: more leaves more of the error to the rest.
_READOUT_COST = 2.5
_READOUT_SHARE = 0.1  # Of --shots, and on top of them, for each rate.
_READOUT_SHOTS = 1000, 20_000_000  # Least and most: more pins the rates down, and takes time.
_ASTRAY = 1e-6  # Weight on other electron counts that still counts as round-off.


def add_device_options(parser: argparse.ArgumentParser) -> None:
    """--device and what goes with it."""
    group = parser.add_argument_group("a noisy virtual device")
    group.add_argument("--device", type=str.lower, choices=devices.VIRTUAL_DEVICES)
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
    if arguments.shots is None and n_qubits > devices.MAX_DENSITY_QUBITS:
        raise ValueError(
            f"past {devices.MAX_DENSITY_QUBITS} qubits each noisy shot is simulated alone, so "
            f"{n_qubits} qubits cannot be run to a precision; use a few thousand --shots, {advice}"
        )
    raise ValueError(
        f"simulating the noise on {n_qubits} qubits would take {seconds:,.0f} s or more, past "
        f"--max-seconds {limit:g}; raise that, or use fewer --shots, --mitigate none, {advice}"
    )


def _shots(arguments: argparse.Namespace) -> int:
    return _ENDLESS if arguments.shots is None else integer(arguments.shots, "--shots", 1)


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


def _readout_shots(arguments: argparse.Namespace) -> int:
    if arguments.shots is None:
        wanted = _READOUT_COST / max(arguments.precision, 1e-9) ** 2
    else:
        wanted = _READOUT_SHARE * arguments.shots
    return math.ceil(min(max(wanted, _READOUT_SHOTS[0]), _READOUT_SHOTS[1]))


def _post_selection(
    schedule: Schedule, preparation: cirq.Circuit, qubits: Any, display: ProgressDisplay
) -> str | None:
    """The strictest that leaves the noiseless state as it is."""
    mixture = as_mixture(preparation, len(qubits), qubits)
    if sum(chance * weight_astray(schedule, vector) for chance, vector in mixture) < _ASTRAY:
        return "spin" if len(counts_of(schedule)) == 2 else "number"
    display.note(
        f"fffcirq: no post-selection: the prepared state does not have {schedule.n_electrons} "
        f"electrons in the {schedule.layout} layout"
    )
    return None


class Placed(NamedTuple):
    """A preparation, its qubits in the order of the layout, and where it will run."""

    preparation: cirq.Circuit
    qubits: Sequence[cirq.Qid]
    line: devices.DeviceLine
    figures: str


def place(arguments: argparse.Namespace, problem: Problem, layout: str) -> Placed:
    """Reads or builds the preparation, and chooses its qubits."""
    qubits = cirq.LineQubit.range(problem.n_qubits)
    if arguments.preparation:
        preparation = options.load_preparation(arguments.preparation, qubits)
    else:
        preparation = hartree_fock_circuit(*resolve(problem, None), layout, qubits)
    figures = arguments.readout_figures or "isolated"
    line, ordered = mitigating.line_for(arguments, preparation, qubits, figures)
    return Placed(preparation, ordered, line, figures)


def _pairs(circuit: cirq.Circuit) -> int:
    return sum(len(operation.qubits) == 2 for operation in circuit.all_operations())


def error_rates(arguments: argparse.Namespace, placed: Placed) -> ErrorRates:
    """The noise for which to compile."""
    preparation, qubits, line, figures = placed
    gates = _pairs(to_gateset(line.route(preparation, qubits), line.gateset))
    measured = dataclasses.replace(line, qubits=line.qubits[: len(qubits)])
    return ErrorRates.from_calibration(
        arguments.device, measured, figures=figures, preparation_gates=gates
    )


def run_on_device(
    arguments: argparse.Namespace, display: ProgressDisplay, schedule: Schedule, placed: Placed
) -> int:
    """Measures the readout, samples, mitigates and prints."""
    preparation, qubits, line, figures = placed
    name = "given" if arguments.preparation else "hf"
    plan = mitigating.make_plan(arguments, display, schedule, preparation, qubits, line=line)
    from fffcirq.circuits.virtual import virtual_sampler

    device: Any = virtual_sampler(arguments.device, figures=figures, seed=arguments.seed)
    circuits = plan.circuits()
    seconds = sum(map(device.seconds, circuits, plan.allocate(_shots(arguments))))
    _check_seconds(seconds, len(line.qubits), arguments)

    exact = schedule.exact_energy(preparation, qubits)
    post_select = arguments.post_select or _post_selection(schedule, preparation, qubits, display)
    readout_shots = _readout_shots(arguments)
    readout = EnergySampler(device, schedule, gateset=line.gateset).measure_readout(
        line.qubits[: schedule.n_qubits], readout_shots
    )
    samples = plan.sample(
        device,
        arguments.shots,
        precision=arguments.precision if arguments.shots is None else None,
        post_select=post_select,
        readout=readout,
        checkpoint=arguments.save_samples,
        progress=display,
    )

    facts, lines = mitigating.report(recipe_of(plan), samples, post_select, readout)
    names = [str(qubit) for qubit in line.qubits]
    gates = max(map(_pairs, circuits[: len(schedule.settings)])) // plan.scales[0]
    facts.update(exact_energy=exact, state=name, schedule=schedule.describe())
    facts.update(device=arguments.device, qubits=names, two_qubit_gates=gates)
    facts["readout"] = {"on_0": readout.on_0, "on_1": readout.on_1, "shots": readout.shots}
    header = {
        "device": f"{arguments.device}, on {' '.join(names)}",
        "circuits": f"{len(circuits)}, of up to {gates} {line.gateset} gates before folding",
        "readout": f"measured with {2 * readout_shots:,} shots of its own",
    }
    lines["exact"] = f"{exact:.6f} Ha, in the {name} state without noise"
    lines["error left"] = f"{1e3 * (facts['energy'] - exact):+.1f} mHa; no error bar covers bias"
    emit(arguments.json, facts, f"{schedule.summary()}\n\n{aligned({**header, **lines})}")
    return 0
