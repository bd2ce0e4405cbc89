"""`fffcirq export` and `fffcirq estimate`."""

from __future__ import annotations

import argparse
import json
import math
import os
import re
from collections.abc import Sequence

from fffcirq._support.files import read_text
from fffcirq._support.lazy import cirq
from fffcirq._support.views import aligned
from fffcirq.circuits.devices import VIRTUAL_DEVICES, load_virtual
from fffcirq.cli import mitigating, observing, options
from fffcirq.cli.output import ProgressDisplay, emit, estimate_report
from fffcirq.estimation.estimate import estimate_energy
from fffcirq.estimation.raw import BIT_ORDERS
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.mitigation.plan import recipe_of
from fffcirq.mitigation.recipe import Recipe
from fffcirq.offline.export import FORMATS, export_circuits
from fffcirq.offline.mitigated import Manifest, export_mitigation, read_manifest, read_results
from fffcirq.schedule.schedule import load_schedule


def add_export(parser: argparse.ArgumentParser) -> None:
    """The arguments of `export`."""
    parser.add_argument("schedule", help="a file from `fffcirq compile -o`")
    parser.add_argument("directory", help="a new or empty folder")
    parser.add_argument(
        "--preparation",
        required=True,
        metavar="FILE|BITS|none",
        help="Cirq JSON or OpenQASM; a bitstring such as 11110000; or none, to add yours later",
    )
    parser.add_argument("--format", type=str.lower, choices=FORMATS, default="cirq-json")
    parser.add_argument(
        "--device", type=str.lower, choices=VIRTUAL_DEVICES, help="use its best line and its gates"
    )
    options.add_budget_options(parser)
    options.add_gateset_option(parser)
    mitigating.add_mitigation_options(parser, "none")
    mitigating.add_figures_option(parser, "parallel")


def export_command(arguments: argparse.Namespace, display: ProgressDisplay) -> int:
    """Write a schedule's circuits and shot counts, to run elsewhere."""
    arguments.mitigate = arguments.mitigate or "none"
    mitigating.check_options(arguments)
    if arguments.readout_figures and not arguments.device:
        raise ValueError("--readout-figures needs --device")
    schedule, line = load_schedule(arguments.schedule), None
    qubits: Sequence[cirq.Qid] = cirq.LineQubit.range(schedule.n_qubits)
    bare = arguments.preparation.lower() == "none"
    preparation = (
        cirq.Circuit() if bare else options.load_preparation(arguments.preparation, qubits)
    )
    if arguments.device:
        figures = arguments.readout_figures or "parallel"
        line, qubits = mitigating.line_for(arguments, preparation, qubits, figures)
    shots = schedule.shots_for(arguments.precision) if arguments.shots is None else arguments.shots
    common = {"format": arguments.format, "progress": display}
    if arguments.mitigate == "none":
        gateset, circuits = arguments.gateset, len(schedule.settings)
        if line is not None:
            preparation, gateset = line.route(preparation, qubits), line.gateset
            qubits = line.qubits[: schedule.n_qubits]
        manifest = export_circuits(
            schedule,
            arguments.directory,
            preparation,
            qubits,
            shots=shots,
            gateset=gateset,
            **common,
        )
    else:
        if bare:
            raise ValueError("mitigation needs the --preparation, since its noise counts too")
        where = {"line": line, "gateset": arguments.gateset}
        plan = mitigating.make_plan(arguments, display, schedule, preparation, qubits, **where)
        weights = recipe_of(plan).weights()
        if arguments.shots is None:
            shots = math.ceil(shots * abs(weights).sum() ** 2)
        manifest = export_mitigation(plan, arguments.directory, shots=shots, **common)
        circuits = len(weights) * len(schedule.settings)
    facts = {"manifest": str(manifest), "circuits": circuits, "shots": shots}
    emit(arguments.json, facts, aligned(facts))
    return 0


def shots_taken(text: str) -> int | str:
    """A number, or "manifest" for those that the export asked for."""
    return "manifest" if text.lower() == "manifest" else options.count(text)


def add_estimate(parser: argparse.ArgumentParser) -> None:
    """The arguments of `estimate`."""
    parser.add_argument(
        "schedule", help="the schedule whose circuits were run, or the folder from `export`"
    )
    parser.add_argument(
        "results",
        nargs="+",
        help="JSON from Cirq, Qiskit, Braket, IonQ or Quantinuum; counts in JSON or CSV; or saved "
        "samples",
    )
    parser.add_argument(
        "--bit-order",
        type=str.lower,
        choices=BIT_ORDERS,
        help="big: qubit 0 is leftmost, as in Cirq; little: rightmost, as in Qiskit",
    )
    parser.add_argument(
        "--shots",
        type=shots_taken,
        metavar="N|manifest",
        help="for files that hold only probabilities: the shots that each circuit ran",
    )
    options.add_post_select_option(parser)
    parser.add_argument(
        "--readout",
        metavar="ON_0,ON_1|FILE|DEVICE",
        help="readout errors to undo: two rates; a JSON file with on_0, on_1 and maybe shots; or a "
        "device, for its calibration on the export's qubits",
    )
    mitigating.add_figures_option(parser, "parallel")
    observing.add_options(parser)
    parser.add_argument("--save-samples", metavar="FILE", help="save the merged samples here")


def _calibrated(device: str, names: Sequence[str], figures: str) -> ReadoutErrors:
    places = [re.fullmatch(r"q\(([0-9]{1,4}), ([0-9]{1,4})\)", name) for name in names]
    qubits = [cirq.GridQubit(*map(int, place.groups())) for place in places if place]
    if not names or len(qubits) < len(names):
        raise ValueError(f"--readout {device} needs the folder from `export --device {device}`")
    return ReadoutErrors.from_calibration(load_virtual(device)[1], qubits, figures=figures)


def _readout(arguments: argparse.Namespace, names: Sequence[str]) -> ReadoutErrors | None:
    text = arguments.readout
    if text and text.lower() in VIRTUAL_DEVICES and not os.path.isfile(text):
        return _calibrated(text, names, arguments.readout_figures or "parallel")
    if arguments.readout_figures:
        raise ValueError("--readout-figures needs a device as --readout")
    if text is None:
        return None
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
    inputs = [arguments.schedule, *arguments.results]
    if os.path.isdir(arguments.schedule):
        recipe, names, planned = read_manifest(arguments.schedule)
        inputs += [os.path.join(inputs[0], name) for name in ("manifest.json", "schedule.npz")]
    else:
        recipe, names, planned = Manifest(Recipe(load_schedule(arguments.schedule), (1,), None, ""))
    schedule, readout = recipe.schedule, _readout(arguments, names)
    if observing.is_asked(arguments) and recipe.stack is not schedule:
        raise ValueError(
            "gate errors are mitigated in the energy alone, so --one-rdm cannot apply, "
            "nor --rdm or --observable"
        )
    if arguments.shots == "manifest" and not planned:
        raise ValueError("--shots manifest needs the folder from `export`")
    shots = planned if arguments.shots == "manifest" else arguments.shots
    samples = read_results(recipe, arguments.results, bit_order=arguments.bit_order, shots=shots)
    if arguments.save_samples:
        options.check_output(arguments.save_samples, *inputs)
        samples.save(arguments.save_samples)
    if recipe.stack is not schedule:
        facts, lines = mitigating.report(recipe, samples, arguments.post_select, readout)
        emit(arguments.json, facts, aligned(lines))
        return 0
    mitigation = {"post_select": arguments.post_select, "readout": readout}
    facts, lines = estimate_report(estimate_energy(schedule, samples, **mitigation))
    more, text = observing.report(arguments, schedule, samples, mitigation)
    emit(arguments.json, facts | more, aligned(lines) + text)
    return 0
