"""A mitigation plan's circuits out as files, and their results back in."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fffcirq._support.archive import check_format
from fffcirq._support.checks import choice
from fffcirq._support.files import PathLike, read_text
from fffcirq._support.progress import Progress
from fffcirq.circuits.identity import Label
from fffcirq.estimation.samples import Samples, of_state
from fffcirq.mitigation.folding import checked_scales
from fffcirq.mitigation.plan import MitigationPlan, circuits_of, recipe_of
from fffcirq.mitigation.recipe import Recipe
from fffcirq.offline.export import FORMATS, VERSION, serialise, write_folder
from fffcirq.offline.reading import read_samples
from fffcirq.schedule.schedule import load_schedule

_MAX_MANIFEST_BYTES = 10**8  # Far above any real manifest, and far below the memory.


def export_mitigation(
    plan: MitigationPlan,
    directory: PathLike,
    *,
    shots: int,
    format: str = "cirq-json",
    progress: Progress | None = None,
) -> Path:
    """Writes a plan's circuits as `export_circuits` does a schedule's.

    Run them as they are. In Cirq JSON each gate has the tag "no_compile", and OpenQASM has a
    barrier after each layer.

    Args:
        plan: From `plan_mitigation`.
        directory: A new or empty folder.
        shots: The total, shared out by `MitigationPlan.allocate`.
        format: "cirq-json", or "qasm" for OpenQASM 2.
        progress: Called as `progress(stage, done, total)`.

    Returns:
        The path of manifest.json.

    Raises:
        FileExistsError: If the folder is not empty.
    """
    recipe, circuits, format = recipe_of(plan), circuits_of(plan), choice(format, "format", FORMATS)
    levels = [level for level in recipe.levels for _ in recipe.schedule.settings]
    entries = [
        {
            "shots": count,
            "key": recipe.key(index),
            "scale": level.scale,
            "reference": level.is_reference,
        }
        for index, (count, level) in enumerate(zip(plan.allocate(shots), levels, strict=True))
    ]
    mitigation = {
        "scales": recipe.scales,
        "reference_energy": recipe.reference_energy,
        "preparation": recipe.preparation,
    }

    names = [str(qubit) for qubit in circuits.qubits]
    facts = {
        "schedule": recipe.stack.fingerprint,
        "preparation": recipe.state,
        "qubits": names,
        "mitigation": mitigation,
        "settings": entries,
    }
    texts = (serialise(circuits(k), circuits.qubits, format, True) for k in range(len(entries)))
    return write_folder(directory, recipe.schedule, texts, FORMATS[format], facts, progress)


class Manifest(NamedTuple):
    """An export's recipe, of one level if nothing is mitigated; its qubits; its circuits' shots."""

    recipe: Recipe
    qubits: Sequence[str] = ()
    shots: Sequence[int] = ()


def read_manifest(directory: PathLike) -> Manifest:
    """That of an export's folder."""
    path = Path(directory, "manifest.json")
    text = read_text(path, max_bytes=_MAX_MANIFEST_BYTES)
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    check_format(path, manifest, "export", VERSION)
    schedule = load_schedule(Path(directory, "schedule.npz"))
    try:
        state = manifest["preparation"] if manifest["version"] >= 3 else None
        recipe = Recipe(schedule, (1,), None, "", state and str(state))
        if manifest["version"] == 2 or "mitigation" in manifest:
            facts = manifest["mitigation"]
            known = facts["reference_energy"]
            if known is not None and not math.isfinite(known):
                raise ValueError(f"the reference's energy is {known}")
            scales = checked_scales(facts["scales"])
            recipe = Recipe(schedule, scales, known, facts["preparation"], recipe.state)
        if manifest["schedule"] != recipe.stack.fingerprint:
            raise ValueError("it was changed, or schedule.npz is not the one that was exported")
        shots = [entry["shots"] for entry in manifest.get("settings", ())]
        return Manifest(recipe, [str(name) for name in manifest["qubits"]], shots)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from error


def read_results(recipe: Recipe, paths: PathLike | Iterable[PathLike], **options: Any) -> Samples:
    """`read_samples` for an export's recipe. Results of another job's state are refused."""
    return of_state(read_samples(recipe.stack, paths, **options), Label(recipe.state))


def read_mitigation(
    directory: PathLike,
    paths: PathLike | Iterable[PathLike],
    *,
    bit_order: str | None = None,
    shots: int | Sequence[int] | None = None,
) -> tuple[MitigationPlan, Samples]:
    """An exported plan, and the samples in its result files, for `MitigationPlan.estimate`.

    Args:
        directory: The folder from `export_mitigation`. Only its manifest and schedule are read.
        paths: As in `read_samples`. A circuit's number is its place in the manifest.
        bit_order: As in `read_samples`.
        shots: As in `read_samples`.

    Raises:
        ValueError: If a file is damaged, or the results are of other circuits.
    """
    recipe = read_manifest(directory).recipe
    return MitigationPlan(recipe, None), read_results(
        recipe, paths, bit_order=bit_order, shots=shots
    )
