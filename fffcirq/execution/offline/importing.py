"""An export's results, added to the rounds before."""

from __future__ import annotations

import dataclasses
import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fffcirq._support.archive import is_archive
from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.files import PathLike
from fffcirq.analysis.experiment import Experiment
from fffcirq.analysis.record import Record
from fffcirq.analysis.repeats import surprise
from fffcirq.execution.offline.copies import UNLIKELY, Entry, Known, best_match, copy_among, mark_of
from fffcirq.execution.offline.manifest import Manifest, Numbering, read_manifest
from fffcirq.execution.offline.reading import read_files, warn_of_copy
from fffcirq.execution.planning.orders import cross_fitted
from fffcirq.execution.planning.policy import Policy
from fffcirq.execution.planning.rounds import QUEUED

_DOUBTFUL = 1e-2  # A match less likely than this is warned of, or refused if more speaks for it.


def _digest(path: PathLike) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _marks(experiment: Experiment) -> Iterator[str]:
    """Yields the marks of the counts that it was given, and that it holds, by round and in all."""
    yield from experiment.files
    first = 0
    for record in map(experiment.record, experiment.owners):
        for tallies in record.plain, record.pooled, *(each.tallies for each in record.rounds):
            yield from (mark_of(entry) for entry in enumerate(tallies, first) if entry[1].shots)
        first += len(record.plain)


def _check_new(
    directory: PathLike,
    manifest: Manifest,
    files: Sequence[PathLike],
    entries: Sequence[Sequence[Entry]],
) -> None:
    """Refuses results that the experiment holds already, and warns of those that it may hold.

    New counts can equal earlier ones by chance, and must if the outcome is certain. It speaks
    further for a copy that its shots were not asked for, or that it has an earlier file's bytes.
    """
    experiment = manifest.experiment
    known = Known(_marks(experiment))
    log_chances = []
    same_bytes = [_digest(file) in experiment.files for file in files]
    for file, own, is_same in zip(files, entries, same_bytes, strict=True):
        if experiment.spent and is_archive(file):
            raise ValueError(
                f"the saved samples in {file} may repeat the earlier shots that {directory} holds; "
                "give this round's own results, or load a saved result alone"
            )
        log_chances.append([-surprise(x[1]) if is_same else known.log_chance(x) for x in own])
    if (match := best_match(entries, log_chances)) is None:
        return
    asked = {*enumerate(manifest.planned())}
    asked |= {(index, job.repetitions) for job in manifest.jobs for index in job.circuits}
    unasked = any((index, tally.shots) not in asked for index, tally in match.entries)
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


def _with_shots(experiment: Experiment, numbering: Numbering, new: Record) -> Experiment:
    """Deals the shots of all the export's circuits to their owners."""
    if new.post_select and not experiment.post_select:
        experiment = experiment.with_post_selection(new.post_select)
    if new.readout and not (experiment.given_readout or experiment.calibration):
        experiment = experiment.with_readout(new.readout)
    for owner in experiment.owners:
        record = experiment.record(owner)
        own = new.of_circuits(numbering.circuits_of(owner))
        own = dataclasses.replace(own, post_select=record.post_select, readout=record.readout)
        if record.rounds:
            record = record.of_state(own.preparation)
            for number, tally in enumerate(own.pooled):
                record = record.with_shots(number, tally)
        else:
            record += own
        experiment = experiment.with_record(owner, record)
    return experiment


def read_export(
    directory: PathLike,
    paths: PathLike | Iterable[PathLike],
    bit_order: str | None,
    shots: int | Sequence[int] | None,
) -> Experiment:
    """Returns an export's experiment, with the shots in these result files."""
    manifest = read_manifest(directory)
    exported = manifest.experiment
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    numbering = Numbering(exported)
    new, entries = read_files(numbering.catalogue, files, bit_order, shots, manifest.jobs)
    planned = manifest.planned()
    received = [tally.shots for tally in new.pooled]
    if shots is not None and manifest.jobs and np.any(np.greater(received, planned)):
        raise ValueError(
            "these results have more shots than the export asked for. If they are probabilities, "
            "give as shots each job's repetitions, and not a circuit's sum over its copies"
        )
    if exported.spent or exported.files:  # A step of a VQE has the marks of the steps before.
        _check_new(directory, manifest, files, entries)
    if match := copy_among(entries):
        is_surplus = match.is_whole_file and sum(received) > sum(manifest.shots)
        if is_surplus or match.chance < UNLIKELY:
            warn_of_copy(files[match.file])
    experiment = _with_shots(exported, numbering, new).charged(manifest.bill(received))
    in_rounds = exported.shots is None and exported.precisions is not None
    lacks_circuits = np.any(np.equal(received, 0) & np.greater(planned, 0))
    if files and in_rounds and lacks_circuits:
        message = "some circuits have no results, so this round does not count until they do"
        warn(f"{message}; the next round asks for them", SamplingWarning)
    elif files and (in_rounds or exported.spent or manifest.jobs) and sum(received) != sum(planned):
        message = f"the results have {sum(received)} rows where {sum(planned)} were asked for"
        warn(f"{message}; only the rows returned count", SamplingWarning)
    if files and in_rounds:
        experiment = cross_fitted(experiment)
        policy = Policy(experiment, QUEUED)
        for group in experiment.groups():
            experiment = policy.stopped(experiment, group)
    sums = [entry for entry in enumerate(new.pooled) if entry[1].shots]  # Over a circuit's copies.
    marks = [mark_of(entry) for own in (*entries, sums) for entry in own]
    known = dict.fromkeys([*experiment.files, *map(_digest, files), *marks])
    return dataclasses.replace(experiment, files=tuple(known))
