"""The options for devices and gate errors that `run`, `export` and `estimate` share."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

from fffcirq._support.errors import SamplingWarning
from fffcirq._support.lazy import cirq
from fffcirq.circuits.devices import READOUT_FIGURES, DeviceLine, choose_line
from fffcirq.cli import options
from fffcirq.cli.output import ProgressDisplay
from fffcirq.compat.mitigation_plan import plan_mitigation
from fffcirq.plan.schedule.schedule import Schedule

MITIGATIONS = ("none", "fold", "reference", "both")
OPTIONS = ("mitigate", "scales", "reference", "readout_figures")


def scales(text: str) -> list[int]:
    """Whole numbers with commas between them."""
    return [int(part) for part in text.split(",")]


def add_figures_option(parser: Any, default: str) -> None:
    """--readout-figures. The command applies the default, so that it knows what was given."""
    parser.add_argument(
        "--readout-figures",
        type=str.lower,
        choices=READOUT_FIGURES,
        help="use a device's readout errors for all qubits read at once, or for each read alone "
        f"(default: {default})",
    )


def add_mitigation_options(parser: Any, default: str) -> None:
    """--mitigate and what goes with it."""
    add = parser.add_argument
    add(
        "--mitigate",
        type=str.lower,
        choices=MITIGATIONS,
        help="for gate errors: zero-noise extrapolation (fold), reference-state error mitigation, "
        f"or both (default: {default})",
    )
    add(
        "--scales",
        type=scales,
        metavar="1,3,...",
        help="the odd noise scales for zero-noise extrapolation (default: 1,3)",
    )
    add(
        "--reference",
        metavar="FILE|BITS",
        help="the reference state: the preparation's circuit with no correlation; by default one "
        "is derived",
    )


def line_for(
    arguments: argparse.Namespace,
    preparations: Sequence[cirq.Circuit],
    qubits: Sequence[cirq.Qid],
    figures: str,
) -> tuple[DeviceLine, Sequence[cirq.Qid]]:
    """The device's best line with room for ancillas, and the preparation's qubits in order.

    A preparation that is written on the device's qubits must be on that line.
    """
    gateset = getattr(arguments, "gateset", None)
    used = {qubit for preparation in preparations for qubit in preparation.all_qubits()}
    line = choose_line(arguments.device, len(qubits), gateset=gateset, figures=figures)
    if any(isinstance(qubit, cirq.GridQubit) for qubit in used):
        if not used <= set(line.qubits):
            raise ValueError(
                f"the preparation is on {min(used - set(line.qubits))}, off the line "
                f"{' '.join(map(str, line.qubits))}; write it on LineQubits from 0"
            )
        return line, line.qubits
    if ancillas := len(used - set(qubits)):
        size = len(qubits) + ancillas
        line = choose_line(arguments.device, size, gateset=gateset, figures=figures)
    return line, qubits


def check_options(arguments: argparse.Namespace) -> None:
    """Refuses an option that the chosen mitigation would ignore."""
    for name, kind in ("scales", "fold"), ("reference", "reference"):
        if getattr(arguments, name) and arguments.mitigate not in (None, kind, "both"):
            raise ValueError(f"--{name} needs --mitigate {kind} or both")


def chosen(
    arguments: argparse.Namespace,
    display: ProgressDisplay,
    schedule: Schedule,
    preparations: Sequence[cirq.Circuit],
    qubits: Sequence[cirq.Qid],
    line: DeviceLine | None,
) -> dict[str, Any]:
    """The options of `Estimator`. With no --mitigate, all that suits the preparations."""
    kind = arguments.mitigate
    reference: Any = kind in ("reference", "both")
    factors: Sequence[int] = (1,) if kind in ("none", "reference") else (1, 3)
    unitary = all(cirq.has_unitary(op) for each in preparations for op in each.all_operations())
    if arguments.reference:
        reference = options.load_preparation(arguments.reference, qubits)
    elif kind is None and not (unitary or arguments.scales):
        display.note("fffcirq: gate errors are not mitigated: the preparation is not unitary")
        factors = (1,)
    elif kind is None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", SamplingWarning)
                for each in preparations:
                    plan_mitigation(schedule, each, qubits, scales=(1,), reference=True, line=line)
            reference = True
        except (ValueError, SamplingWarning) as cause:
            factors = 1, 3, 5  # No reference takes out the bend of coherent errors.
            if arguments.preparation:
                display.note(f"fffcirq: folding alone, with no reference: {cause}")
    return {"line": line, "zne": arguments.scales or factors, "reference": reference}
