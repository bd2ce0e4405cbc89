"""`vqe` and `spectrum` through a queue: a call reads one export's results, and writes the next."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.views import aligned
from fffcirq.cli import billing, options, sources
from fffcirq.cli.output import Report, emit
from fffcirq.execution.backends.export import FORMATS
from fffcirq.execution.offline.manifest import read_manifest

T = TypeVar("T")


def add_queue_options(parser: argparse.ArgumentParser) -> None:
    """Adds --resume, --export and what goes with them."""
    parser.add_argument(
        "--resume",
        metavar="FILE|FOLDER",
        help="continue from a file that --save-result wrote, or from an export and its --results",
    )
    group = parser.add_argument_group("through a queue")
    group.add_argument(
        "--export",
        metavar="FOLDER",
        help="take no shots, but write the next circuits to this new folder. Run them, and repeat "
        "the command with --resume FOLDER, --results and another --export",
    )
    group.add_argument(
        "--format",
        type=str.lower,
        choices=FORMATS,
        help="that of the circuits (default: the resumed export's, or cirq-json)",
    )
    group.add_argument("--results", nargs="+", metavar="FILE", help=options.RESULTS_HELP)
    options.add_results_options(group, "--result-shots")


def check_queue(arguments: argparse.Namespace) -> None:
    """Refuses flags that lack their partners, so that no simulator goes on from --results."""
    if not arguments.export:
        sources.refuse_given(arguments, ["format", "results"], "needs --export")
    is_folder = bool(arguments.resume) and os.path.isdir(arguments.resume)
    if arguments.results and not is_folder:
        raise ValueError("--results needs the folder that was exported, as --resume")
    if is_folder and not arguments.results:
        raise ValueError("--resume with a folder needs the --results of its circuits")
    if not arguments.results:
        sources.refuse_given(arguments, ["bit_order", "result_shots"], "needs --results")
    if arguments.save_result:
        options.check_output(arguments.save_result, *(arguments.results or ()))


def resumed(
    arguments: argparse.Namespace, load: Callable[[str], T], read: Callable[..., T]
) -> T | None:
    """Returns what --resume stands for. `load` reads a saved file, and `read` an export."""
    if not arguments.results:
        return load(arguments.resume) if arguments.resume else None
    shots = arguments.result_shots
    if shots == "manifest":
        shots = read_manifest(arguments.resume).shots
    return read(arguments.resume, arguments.results, bit_order=arguments.bit_order, shots=shots)


def emit_export(arguments: argparse.Namespace, so_far: Report, pricing: Pricing | None) -> None:
    """Prints the state of an unfinished run, the export that was written, and how to go on."""
    written = billing.exported(Path(arguments.export, "manifest.json"), pricing)
    again = f"--resume {arguments.export} --results FILE ... --export NEW_FOLDER"
    lines = {**written.lines, "then": f"repeat this command with {again}"}
    facts = {**so_far.facts, "finished": False, "next": written.facts}
    emit(arguments.json, facts, f"{aligned(so_far.lines)}\n\n{aligned(lines)}")
