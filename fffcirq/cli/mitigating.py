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
from fffcirq.cli.output import ProgressDisplay, estimate_report
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import Samples
from fffcirq.mitigation.measured import Measured
from fffcirq.mitigation.plan import MitigationPlan, plan_mitigation
from fffcirq.mitigation.recipe import Recipe
from fffcirq.schedule.schedule import Schedule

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
        help=f"a device's errors with all qubits read at once, or each alone (default: {default})",
    )


def add_mitigation_options(parser: Any, default: str) -> None:
    """--mitigate and what goes with it."""
    add = parser.add_argument
    add(
        "--mitigate",
        type=str.lower,
        choices=MITIGATIONS,
        help="gate errors: extrapolate from folded circuits, calibrate on a reference state, or "
        f"both (default: {default})",
    )
    add("--scales", type=scales, metavar="1,3,...", help="fold: odd noise scales (default: 1,3)")
    add(
        "--reference",
        metavar="FILE|BITS",
        help="the preparation's circuit with no correlation; by default one is derived",
    )


def line_for(
    arguments: argparse.Namespace,
    preparation: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    figures: str,
) -> tuple[DeviceLine, Sequence[cirq.Qid]]:
    """The device's best line with room for ancillas, and the preparation's qubits in order.

    A preparation that is written on the device's qubits must be on that line.
    """
    gateset, used = getattr(arguments, "gateset", None), preparation.all_qubits()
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


def make_plan(
    arguments: argparse.Namespace,
    display: ProgressDisplay,
    schedule: Schedule,
    preparation: cirq.Circuit,
    qubits: Sequence[cirq.Qid],
    **where: Any,
) -> MitigationPlan:
    """The plan that the options ask for. With no --mitigate, all that suits the preparation."""
    kind = arguments.mitigate
    usual = (1,) if kind in ("none", "reference") else (1, 3)

    def plan(reference: Any, factors: Sequence[int] = usual) -> MitigationPlan:
        factors = arguments.scales or factors
        return plan_mitigation(
            schedule, preparation, qubits, scales=factors, reference=reference, **where
        )

    if arguments.reference:
        return plan(options.load_preparation(arguments.reference, qubits))
    if kind is not None:
        return plan(kind in ("reference", "both"))
    if not arguments.scales and not all(map(cirq.has_unitary, preparation.all_operations())):
        display.note("fffcirq: gate errors are not mitigated: the preparation is not unitary")
        return plan(False, (1,))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", SamplingWarning)
            return plan(True)
    except (ValueError, SamplingWarning) as cause:
        folded = plan(False, (1, 3, 5))  # No reference takes out the bend of coherent errors.
        if arguments.preparation:
            display.note(f"fffcirq: folding alone, with no reference: {cause}")
        return folded


def report(
    recipe: Recipe, samples: Samples, post_select: str | None, readout: ReadoutErrors | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """The energy after each kind of mitigation, as plain values and as labelled lines."""
    measured = Measured(recipe, samples, post_select, readout)
    raw = Measured(recipe, samples, None, None)
    stages = {"raw": raw.estimate(extrapolate=False, calibrate=False)}
    done = ["readout undone"] * (readout is not None) + ["post-selected"] * bool(post_select)
    if done:
        stages["corrected"] = measured.estimate(extrapolate=False, calibrate=False)
    folds, calibrates = len(recipe.scales) > 1, recipe.reference_energy is not None
    if folds:
        stages["extrapolated"] = measured.estimate(calibrate=False)
    if calibrates:
        stages["calibrated"] = measured.estimate(extrapolate=False)
    facts, lines = estimate_report(measured.estimate())
    facts.update(scales=recipe.scales, reference_energy=recipe.reference_energy)
    facts["stages"] = {
        name: {"energy": estimate.energy, "std_error": estimate.std_error}
        for name, estimate in stages.items()
    }
    notes = {
        "raw": "no mitigation",
        "corrected": ", ".join(done),
        "extrapolated": f"from noise scales {', '.join(map(str, recipe.scales))}",
        "calibrated": "less the reference's error",
    }
    if folds and calibrates:
        lines["energy"] += "  (extrapolated and calibrated)"
    return facts, {**{name: f"{x} Ha  ({notes[name]})" for name, x in stages.items()}, **lines}
