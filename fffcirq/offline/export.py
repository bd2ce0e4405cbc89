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
from fffcirq.circuits.native import Gateset, to_gateset
from fffcirq.circuits.qubits import check_resolved, checked_preparation, checked_qubits
from fffcirq.estimation.raw import measurement_key
from fffcirq.estimation.runner import measured_circuit
from fffcirq.offline.qasm import qasm_text
from fffcirq.schedule.schedule import Schedule, check_schedule

VERSION = 2
FORMATS = {"cirq-json": "json", "qasm": "qasm"}


def serialise(circuit: cirq.Circuit, qubits: tuple[cirq.Qid, ...], format: str) -> str:
    """The text of a circuit's file."""
    try:
        if format == "qasm":
            return qasm_text(circuit, qubits)
        return str(cirq.to_json(circuit, indent=None))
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
        state_preparation: A circuit that leaves `qubits` unmeasured; any others are ancillas.
            An empty one exports the basis changes.
        qubits: In the order of the schedule's layout; by default LineQubits from 0.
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
    line, allocation = checked_qubits(qubits, schedule.n_qubits), schedule.allocate(shots)
    preparation = checked_preparation(state_preparation, line)
    check_resolved(preparation)
    preparation = to_gateset(preparation, gateset)
    circuits = (
        measured_circuit(schedule, index, preparation, line, gateset)
        for index in range(len(allocation))
    )
    entries = [
        {"shots": count, "key": measurement_key(schedule, index)}
        for index, count in enumerate(allocation)
    ]
    # Nothing here needs version 2, so programs that know only version 1 can still read it.
    facts = {"version": 1, "qubits": [str(qubit) for qubit in line], "settings": entries}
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
