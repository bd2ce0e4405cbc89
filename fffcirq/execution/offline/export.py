"""Writing an experiment's circuits for another program to run."""

from __future__ import annotations

import dataclasses
import json
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fffcirq._support.errors import warn
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.result_file import write_experiment
from fffcirq.circuits.devices import MAX_MOMENTS, too_many_moments
from fffcirq.circuits.files.qasm_export import qasm_text
from fffcirq.circuits.identity import Label
from fffcirq.execution.circuits import AnyCircuits, Circuits, measured
from fffcirq.execution.offline.rounds import VERSION, Numbering, read_manifest
from fffcirq.execution.planning.policy import Policy
from fffcirq.execution.planning.rounds import QUEUED

FORMATS = {"cirq-json": "json", "qasm": "qasm"}


def _with_index_kept(fields: dict[str, Any]) -> dict[str, Any]:
    """`cirq.read_json` drops a KeyCondition's index, and keeps that of this equal condition."""
    if fields.get("cirq_type") == "KeyCondition" and fields.get("index", -1) != -1:
        return {**fields, "cirq_type": "BitMaskKeyCondition"}
    return fields


def serialise(
    circuit: cirq.Circuit, qubits: tuple[cirq.Qid, ...], format: str, barriers: bool = False
) -> str:
    """The text of a circuit's file. OpenQASM has no tags, and keeps a folding by `barriers`."""
    if len(circuit) > MAX_MOMENTS and isinstance(qubits[0], cirq.GridQubit):
        warn(too_many_moments(len(circuit)))
    try:
        if format == "qasm":
            return qasm_text(circuit, qubits, barriers)
        text = str(cirq.to_json(circuit, indent=None))
        if '"fffcirq.Excitation"' in text:  # A lab that has only Cirq must be able to read it.
            from fffcirq.circuits.excitation import expanded

            text = str(cirq.to_json(expanded(circuit), indent=None))
        if '"KeyCondition"' in text:
            return json.dumps(json.loads(text, object_hook=_with_index_kept))
        return text
    except (TypeError, ValueError) as error:
        raise ValueError(f"the state preparation cannot be written as {format}: {error}") from error


def _with_next_round(experiment: Experiment) -> Experiment:
    """Every group of states at once, since each round waits in a queue."""
    policy = Policy(experiment, QUEUED)
    for group in experiment.groups():
        if not any(any(experiment.missing(state)) for state in group):
            experiment = policy.next(experiment, group, math.inf) or experiment
    return experiment


def export_experiment(
    directory: PathLike,
    experiment: Experiment,
    circuits: Sequence[AnyCircuits],
    format: str,
    progress: Progress | None,
) -> Path:
    """Writes the shots that an experiment lacks, or else its next round."""
    states = list(experiment.states)
    records = list(experiment.records)
    for k, each in enumerate(circuits):
        if isinstance(each, Circuits):
            # An empty preparation stands for one that the user adds later, so it has no label.
            bare = each.levels.is_plain and not each.states[0].all_qubits()
            label = Label(None if bare else states[k].label.current)
            states[k] = dataclasses.replace(states[k], label=label)
            records[k] = dataclasses.replace(records[k], preparation=label)
    experiment = dataclasses.replace(experiment, states=tuple(states), records=tuple(records))
    numbering = Numbering(experiment)

    def text(index: int) -> str:
        record, own = numbering.places[index]
        each = circuits[record]
        circuit = measured(each.moments(own), each.qubits, numbering.key(index))
        barriers = isinstance(each, Circuits) and not each.levels.is_plain
        return serialise(circuit, each.qubits, format, barriers)

    qubits = [str(qubit) for qubit in circuits[0].qubits]
    return _write(directory, experiment, text, FORMATS[format], qubits, progress)


def export_next(
    source: Path, experiment: Experiment, directory: PathLike, progress: Progress | None
) -> Path:
    """Writes the next round of the export in `source`, with copies of its circuits."""
    manifest = read_manifest(source)
    if Numbering(experiment).stack.fingerprint != Numbering(manifest.experiment).stack.fingerprint:
        raise ValueError(
            "the next round must keep the export's zne, reference and measured readout"
        )

    def text(index: int) -> str:
        name = f"setting_{index:04}.{manifest.suffix}"
        idle = source / "idle" / name
        return (idle if idle.exists() else source / name).read_text(encoding="utf-8")

    return _write(
        directory, experiment.in_rounds(), text, manifest.suffix, manifest.qubits, progress
    )


def _write(
    directory: PathLike,
    experiment: Experiment,
    text: Callable[[int], str],
    suffix: str,
    qubits: Sequence[str],
    progress: Progress | None,
) -> Path:
    """Whole or not at all. Circuits with no shots in this round go to a folder of their own."""
    target = Path(os.path.realpath(directory))
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise FileExistsError(f"{directory} is not an empty folder; nothing was written")
    experiment = _with_next_round(experiment) if experiment.shots is None else experiment
    numbering = Numbering(experiment)
    if not any(shots := numbering.missing()):
        raise ValueError("there is nothing to export: the run has all the shots that it needs")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as scratch:
        folder = Path(scratch, "export")
        entries = []
        for index, count in enumerate(shots):
            name = f"{'' if count else 'idle/'}setting_{index:04}.{suffix}"
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text(index), encoding="utf-8")
            entry = {"setting": index, "file": name, "shots": count, "key": numbering.key(index)}
            entries += [entry | numbering.role(index)] * bool(count)
            (progress or silent)("export", index + 1, len(shots))
        experiment.schedule.save(folder / "schedule.npz")
        write_experiment(folder / "result.npz", experiment)
        header = {"format": "fffcirq-export", "version": VERSION, **numbering.header()}
        manifest = {**header, "qubits": qubits, "settings": entries}
        (folder / "manifest.json").write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        if target.exists():
            for file in sorted(folder.iterdir(), key=lambda file: file.name == "manifest.json"):
                shutil.move(file, target)
        else:
            folder.rename(target)
    return Path(directory, "manifest.json")
