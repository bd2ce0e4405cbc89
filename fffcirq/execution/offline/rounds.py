"""An export's manifest, and its results added to the rounds before."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fffcirq._support.archive import check_format, is_archive
from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.files import PathLike, read_text
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.levels import Levels, Reference, checked_scales, stacked
from fffcirq.analysis.raw import measurement_key
from fffcirq.analysis.repeats import surprise
from fffcirq.analysis.result_file import read_experiment
from fffcirq.analysis.samples import no_shots
from fffcirq.circuits.identity import Label
from fffcirq.execution.offline.copies import UNLIKELY, Entry, Known, best_match, copy_among, mark_of
from fffcirq.execution.offline.reading import read_files, warn_of_copy
from fffcirq.execution.planning.policy import Policy
from fffcirq.execution.planning.rounds import QUEUED
from fffcirq.execution.run import warn_of_rows
from fffcirq.plan.schedule.schedule import load_schedule

VERSION = 4

_MAX_MANIFEST_BYTES = 10**8  # Far above any real manifest, and far below the memory.
_DOUBTFUL = 1e-2  # A match less likely than this is warned of, or refused if more speaks for it.


class Numbering:
    """An experiment's circuits in one row, as files and results name them.

    Attributes:
        places: Each circuit's record, and its index there.
        stack: The schedule that the results are of.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        records = experiment.records
        self.places = [(k, own) for k, x in enumerate(records) for own in range(len(x.plain))]
        self._alone = experiment.states[0] if len(records) == 1 else None
        names = [(x.stack.fingerprint, x.label.current) for x in experiment.states]
        whole = stacked(experiment.schedule, len(self.places), f"{names} {len(records)}")
        self.stack = self._alone.stack if self._alone else whole

    def key(self, index: int) -> str:
        """That of a circuit's measurement."""
        return self._alone.key(index) if self._alone else measurement_key(self.stack, index)

    def missing(self) -> list[int]:
        """The shots that each circuit is to get. A state of no output gets none."""
        return [
            x for k in range(len(self._experiment.records)) for x in self._experiment.missing(k)
        ]

    def role(self, index: int) -> dict[str, Any]:
        """What the manifest says of a circuit, beyond its file and shots."""
        record, own = self.places[index]
        states = self._experiment.states
        if record == len(states):
            return {"readout": own}
        level = states[record].levels[own // len(states[record].schedule.settings)]
        noise = {"scale": level.scale, "reference": level.is_reference}
        return ({} if self._alone else {"state": record}) | (
            {} if states[record].is_plain else noise
        )

    def header(self) -> dict[str, Any]:
        """What the manifest says of them all."""
        experiment = self._experiment
        alone = self._alone
        rounds = max(len(record.rounds) for record in experiment.records[: len(experiment.states)])
        more = experiment.spent or experiment.post_select or experiment.readout or rounds
        header: dict[str, Any] = {
            "schedule": self.stack.fingerprint,
            "preparation": alone.label.current if alone and alone.is_plain else None,
            "round": max(rounds, 1),
            "needs_result": bool(more or not alone or experiment.weights.tolist() != [1]),
        }
        if alone and not alone.is_plain:
            known = alone.reference and alone.reference.energy
            own = {
                "scales": alone.scales,
                "reference_energy": known,
                "preparation": alone.label.current,
            }
            header["mitigation"] = own
        return header


class Manifest(NamedTuple):
    """An export's experiment, its qubits' names, each circuit's shots, and its files' suffix."""

    experiment: Experiment
    qubits: Sequence[str]
    shots: Sequence[int]
    suffix: str


def _from_fields(directory: PathLike, manifest: dict[str, Any]) -> Experiment:
    """That of an export with no result.npz, as all are before version 4."""
    state = manifest["preparation"] if manifest["version"] >= 3 else None
    levels = Levels(load_schedule(Path(directory, "schedule.npz")), Label(state and str(state)))
    if manifest["version"] == 2 or "mitigation" in manifest:
        facts = manifest["mitigation"]
        if (known := facts["reference_energy"]) is not None and not math.isfinite(known):
            raise ValueError(f"the reference's energy is {known}")
        reference = None if known is None else Reference(known)
        scales = checked_scales(facts["scales"])
        mitigated = Levels(levels.schedule, Label(str(facts["preparation"])), scales, reference)
        levels = levels if mitigated.is_plain else mitigated
    return Experiment((levels,), (no_shots(levels.stack).of_state(levels.label),), np.ones(1))


def read_manifest(directory: PathLike) -> Manifest:
    """That of an export's folder."""
    path = Path(directory, "manifest.json")
    saved = Path(directory, "result.npz")
    text = read_text(path, max_bytes=_MAX_MANIFEST_BYTES)
    try:
        manifest = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from error
    check_format(path, manifest, "export", VERSION)
    whole = manifest["version"] >= 4 and (manifest.get("needs_result") or saved.exists())
    experiment = read_experiment(saved) if whole else None
    try:
        numbering = Numbering(experiment := experiment or _from_fields(directory, manifest))
        if manifest["schedule"] != numbering.stack.fingerprint:
            raise ValueError(
                "it was changed, or the files beside it are not those that were exported"
            )
        entries = manifest.get("settings", ())
        planned = {entry["setting"]: entry["shots"] for entry in entries}
        shots = [planned.get(index, 1) for index in range(len(numbering.places) * bool(entries))]
        suffix = "qasm" if entries and entries[0]["file"].endswith("qasm") else "json"
        return Manifest(experiment, [str(name) for name in manifest["qubits"]], shots, suffix)
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from error


def _digest(path: PathLike) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _marks(experiment: Experiment) -> Iterator[str]:
    """Those of the counts that it was given, and of those that it holds, by round and in all."""
    yield from experiment.files
    first = 0
    for record in experiment.records:
        for tallies in record.plain, record.pooled, *(each.tallies for each in record.rounds):
            yield from (mark_of(entry) for entry in enumerate(tallies, first) if entry[1].shots)
        first += len(record.plain)


def _check_new(
    directory: PathLike,
    experiment: Experiment,
    files: Sequence[PathLike],
    entries: Sequence[Sequence[Entry]],
) -> None:
    """Refuses results that the experiment holds already, and warns of those that it may hold.

    New counts can equal earlier ones by chance, and must if the outcome is certain. It speaks
    further for a copy that its shots were not asked for, or that it has an earlier file's bytes.
    """
    known = Known(_marks(experiment))
    log_chances = []
    same_bytes = [_digest(file) in experiment.files for file in files]
    for file, own, is_same in zip(files, entries, same_bytes, strict=True):
        if is_archive(file):
            raise ValueError(
                f"the saved samples in {file} may repeat the earlier shots that {directory} holds; "
                "give this round's own results, or load a saved result alone"
            )
        log_chances.append([-surprise(x[1]) if is_same else known.log_chance(x) for x in own])
    if (match := best_match(entries, log_chances)) is None:
        return
    planned = Numbering(experiment).missing()
    unasked = any(tally.shots != planned[index] for index, tally in match.entries)
    is_suspect = (unasked and match.is_whole_file) or same_bytes[match.file]
    if match.chance < (_DOUBTFUL if is_suspect else UNLIKELY):
        raise ValueError(
            f"{files[match.file]} has the counts of an earlier round, which {directory} holds "
            "already. If its circuits did run again, give the simulator a new seed"
        )
    if match.chance < _DOUBTFUL or (unasked and match.is_whole_file):
        warn(
            f"{files[match.file]} has the same counts as an earlier round. They are taken as new, "
            "since that can happen; if they are that round's, they count twice",
            SamplingWarning,
        )


def read_export(
    directory: PathLike,
    paths: PathLike | Iterable[PathLike],
    bit_order: str | None,
    shots: int | Sequence[int] | None,
) -> Experiment:
    """An export's experiment, with the shots in these result files."""
    experiment, _, listed, _ = read_manifest(directory)
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    numbering = Numbering(experiment)
    new, entries = read_files(numbering.stack, files, bit_order, shots)
    planned = numbering.missing()
    received = [tally.shots for tally in new.pooled]
    if experiment.spent:
        _check_new(directory, experiment, files, entries)
    if match := copy_among(entries):
        surplus = match.is_whole_file and sum(received) > sum(listed)
        if surplus or match.chance < UNLIKELY:
            warn_of_copy(files[match.file])
    rounds = experiment.shots is None and experiment.precisions is not None
    resumed = experiment.spent
    absent = np.any(np.equal(received, 0) & np.greater(planned, 0))
    if new.post_select and not experiment.post_select:
        experiment = experiment.with_corrections(new.post_select, ...)
    if new.readout and not (experiment.given_readout or experiment.calibration):
        experiment = experiment.with_corrections(..., new.readout)
    for k, record in enumerate(experiment.records):
        own = new.of_circuits([index for index, x in enumerate(numbering.places) if x[0] == k])
        own = dataclasses.replace(own, post_select=record.post_select, readout=record.readout)
        if record.rounds:
            record = record.of_state(own.preparation)
            for index, tally in enumerate(own.pooled):
                record = record.with_shots(index, tally)
        experiment = experiment.with_record(k, record if record.rounds else record + own)
    if files and rounds and absent:
        message = "some circuits have no results, so this round does not count until they do"
        warn(f"{message}; the next round asks for them", SamplingWarning)
    elif files and (rounds or resumed):
        warn_of_rows(sum(received), sum(planned))
    if files and rounds:
        policy = Policy(experiment, QUEUED)
        for group in experiment.groups():
            experiment = policy.stopped(experiment, group)
    marks = [mark_of(entry) for own in entries for entry in own]
    return dataclasses.replace(experiment, files=(*experiment.files, *map(_digest, files), *marks))
