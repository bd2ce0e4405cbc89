"""Writing a schedule's circuits for another program to run."""

from __future__ import annotations

import json
import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fffcirq._support.checks import choice
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq.circuits.devices import MAX_MOMENTS, too_many_moments
from fffcirq.circuits.identity import preparation_label
from fffcirq.circuits.native import Gateset, to_gateset
from fffcirq.circuits.qubits import check_resolved, preparation_and_qubits
from fffcirq.estimation.raw import measurement_key
from fffcirq.estimation.runner import measured_circuit
from fffcirq.hamiltonian.alarms import warn
from fffcirq.offline.qasm_export import qasm_text
from fffcirq.schedule.schedule import Schedule, check_schedule, wiring_of

VERSION = 3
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
        if '"KeyCondition"' in text:
            return json.dumps(json.loads(text, object_hook=_with_index_kept))
        return text
    except (TypeError, ValueError) as error:
        raise ValueError(f"the state preparation cannot be written as {format}: {error}") from error


def export_circuits(
    schedule: Schedule,
    directory: PathLike,
    state_preparation: Any,
    qubits: Iterable[cirq.Qid] | None = None,
    *,
    shots: int,
    format: str = "cirq-json",
    gateset: Gateset = None,
    progress: Progress | None = None,
) -> Path:
    """Writes one measured circuit a setting, the schedule, and a manifest of their shots.

    The folder appears whole or not at all. Bit k of each measurement is from qubits[k].

    Args:
        schedule: What to measure.
        directory: A new or empty folder.
        state_preparation: As in `EnergySampler.sample`. An empty one exports the basis changes.
        qubits: As in `EnergySampler.sample`.
        shots: The total to share out.
        format: "cirq-json", or "qasm" for OpenQASM 2.
        gateset: As in `Setting.circuit`. For OpenQASM the default is "cz".
        progress: Called as `progress(stage, done, total)`.

    Returns:
        The path of manifest.json.
    """
    check_schedule(schedule)
    format = choice(format, "format", FORMATS)
    gateset = "cz" if gateset is None and format == "qasm" else gateset
    preparation, line = preparation_and_qubits(state_preparation, qubits, schedule.n_qubits)
    allocation = schedule.allocate(shots)
    check_resolved(preparation)
    state = None  # An empty preparation stands for one that the user adds later.
    if preparation.all_qubits():
        state = preparation_label(preparation, line, wiring_of(schedule).state_label).current
    preparation = to_gateset(preparation, gateset)
    keys = [measurement_key(schedule, index, state) for index in range(len(allocation))]
    circuits = (
        measured_circuit(preparation, setting.circuit(line, gateset=gateset), line, key)
        for setting, key in zip(schedule.settings, keys, strict=True)
    )
    entries = [{"shots": count, "key": key} for count, key in zip(allocation, keys, strict=True)]
    facts = {"preparation": state, "qubits": [str(qubit) for qubit in line], "settings": entries}
    texts = (serialise(circuit, line, format) for circuit in circuits)
    return write_folder(directory, schedule, texts, FORMATS[format], facts, progress)


def write_folder(
    directory: PathLike,
    schedule: Schedule,
    texts: Iterable[str],
    suffix: str,
    facts: dict[str, Any],
    progress: Progress | None,
) -> Path:
    """Writes an export whole or not at all. `facts["settings"]` has an entry for each text."""
    target = Path(os.path.realpath(directory))
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise FileExistsError(f"{directory} is not an empty folder; nothing was written")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".") as scratch:
        folder, entries = Path(scratch, "export"), []
        folder.mkdir()
        for index, (text, entry) in enumerate(zip(texts, facts["settings"], strict=True)):
            name = f"setting_{index:04}.{suffix}"
            (folder / name).write_text(text, encoding="utf-8")
            entries.append({"setting": index, "file": name, **entry})
            (progress or silent)("export", index + 1, len(facts["settings"]))
        schedule.save(folder / "schedule.npz")
        header = {"format": "fffcirq-export", "version": VERSION, "schedule": schedule.fingerprint}
        manifest = {**header, **facts, "settings": entries}
        (folder / "manifest.json").write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        if target.exists():
            for file in sorted(folder.iterdir(), reverse=True):  # The manifest goes last.
                shutil.move(file, target)
        else:
            folder.rename(target)
    return Path(directory, "manifest.json")
