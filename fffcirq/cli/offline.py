"""`fffcirq export` and `fffcirq estimate`."""

from __future__ import annotations

import argparse
import json

from fffcirq._support.files import read_text
from fffcirq._support.lazy import cirq
from fffcirq._support.views import aligned
from fffcirq.circuits.devices import VIRTUAL_DEVICES, choose_line
from fffcirq.cli import options
from fffcirq.cli.output import ProgressDisplay, emit, estimate_report
from fffcirq.estimation.estimate import estimate_energy
from fffcirq.estimation.observables import estimate_one_rdm
from fffcirq.estimation.raw import BIT_ORDERS
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.offline.export import FORMATS, export_circuits
from fffcirq.offline.reading import read_samples
from fffcirq.schedule.schedule import load_schedule


def add_export(parser: argparse.ArgumentParser) -> None:
    """The arguments of `export`."""
    parser.add_argument("schedule", help="a file from `fffcirq compile -o`")
    parser.add_argument("directory", help="a new or empty folder")
    parser.add_argument(
        "--preparation",
        required=True,
        metavar="FILE|BITS|none",
        help="a circuit in Cirq JSON; a bitstring such as 11110000; or none, to add yours later",
    )
    parser.add_argument("--format", type=str.lower, choices=FORMATS, default="cirq-json")
    parser.add_argument(
        "--device", type=str.lower, choices=VIRTUAL_DEVICES, help="use its best line and its gates"
    )
    options.add_budget_options(parser)
    options.add_gateset_option(parser)


def export_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Write a schedule's circuits and shot counts, to run elsewhere."""
    schedule, gateset = load_schedule(arguments.schedule), arguments.gateset
    qubits: tuple[cirq.Qid, ...] = tuple(cirq.LineQubit.range(schedule.n_qubits))
    if arguments.device:
        line = choose_line(arguments.device, schedule.n_qubits, gateset=gateset)
        qubits, gateset = line.qubits, line.gateset
    bare = arguments.preparation.lower() == "none"
    preparation = (
        cirq.Circuit() if bare else options.load_preparation(arguments.preparation, qubits)
    )
    shots = schedule.shots_for(arguments.precision) if arguments.shots is None else arguments.shots
    manifest = export_circuits(
        schedule,
        arguments.directory,
        preparation,
        qubits,
        shots=shots,
        format=arguments.format,
        gateset=gateset,
        progress=display,
    )
    facts = {"manifest": str(manifest), "circuits": len(schedule.settings), "shots": shots}
    emit(arguments.json, facts, aligned(facts))
    return 0


def add_estimate(parser: argparse.ArgumentParser) -> None:
    """The arguments of `estimate`."""
    parser.add_argument("schedule", help="the schedule whose circuits were run")
    parser.add_argument(
        "results", nargs="+", help="cirq.Result JSON, counts in JSON or CSV, or saved samples"
    )
    parser.add_argument(
        "--bit-order",
        type=str.lower,
        choices=BIT_ORDERS,
        help="big: qubit 0 is leftmost, as in Cirq; little: rightmost, as in Qiskit",
    )
    options.add_post_select_option(parser)
    parser.add_argument(
        "--readout",
        metavar="ON_0,ON_1|FILE",
        help="readout errors to undo: two rates, or a JSON file with on_0, on_1 and maybe shots",
    )
    parser.add_argument(
        "--one-rdm", action="store_true", help="also estimate the spin-summed 1-RDM"
    )
    parser.add_argument("--save-samples", metavar="FILE", help="save the merged samples here")


def _readout(text: str) -> ReadoutErrors:
    try:
        on_0, on_1 = map(float, text.split(","))
    except ValueError:
        try:
            return ReadoutErrors(**json.loads(read_text(text)))
        except (OSError, TypeError, ValueError) as error:
            raise ValueError(
                f"--readout takes ON_0,ON_1 or a JSON file of rates: {error}"
            ) from error
    return ReadoutErrors(on_0, on_1)


def estimate_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Turn results from elsewhere into an energy and its error bar."""
    schedule = load_schedule(arguments.schedule)
    readout = None if arguments.readout is None else _readout(arguments.readout)
    samples = read_samples(schedule, arguments.results, bit_order=arguments.bit_order)
    if arguments.save_samples:
        options.check_output(arguments.save_samples, arguments.schedule, *arguments.results)
        samples.save(arguments.save_samples)
    mitigation = {"post_select": arguments.post_select, "readout": readout}
    facts, lines = estimate_report(estimate_energy(schedule, samples, **mitigation))
    text = aligned(lines)
    if arguments.one_rdm:
        density, errors = estimate_one_rdm(schedule, samples, **mitigation)
        facts.update(one_rdm=density.tolist(), one_rdm_std_error=errors.tolist())
        text += f"\n\n1-RDM (largest standard error {errors.max():.2g})\n"
        text += "\n".join(" ".join(f"{value:8.4f}" for value in row) for row in density)
    emit(arguments.json, facts, text)
    return 0
