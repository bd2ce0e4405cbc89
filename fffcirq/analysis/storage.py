"""The samples' file format, as described in docs/reference/saved-files.md."""

import dataclasses

import numpy as np

from fffcirq._support.archive import Arrays, Contents, Header
from fffcirq._support.checks import choice, integer, positive
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.record import Record, Round, Tallies
from fffcirq.analysis.tally import Tally
from fffcirq.circuits.identity import Label
from fffcirq.plan.schedule.post_selection import POST_SELECTIONS

SAMPLES_VERSION = 4


def correction_header(post_select: str | None, readout: ReadoutErrors | None) -> Header:
    """Returns a post-selection and readout errors as plain values."""
    rates = None if readout is None else dataclasses.asdict(readout)
    return {"post_select": post_select, "readout": rates}


def correction_from(header: Header) -> tuple[str | None, ReadoutErrors | None]:
    """Checks what `correction_header` gave."""
    kind = header.get("post_select")
    rates = header.get("readout")
    post_select = choice(kind, "post_select", POST_SELECTIONS) if kind else None
    return post_select, ReadoutErrors(**rates) if rates else None


def record_contents(record: Record) -> Contents:
    """Returns what is written of some shots."""
    groups = [record.plain, record.pilot, *(each.tallies for each in record.rounds)]
    tallies = [tally for group in groups for tally in group]
    header = {
        **correction_header(record.post_select, record.readout),
        "n_qubits": tallies[0].n_qubits,
        "preparation": record.preparation.current,
        "former_preparation": record.preparation.former,
        "rounds": [{"weight": each.weight, "planned": each.planned} for each in record.rounds],
    }
    arrays = {
        "lengths": np.reshape([len(tally.counts) for tally in tallies], (len(groups), -1)),
        "outcomes": np.concatenate([tally.packed for tally in tallies]),
        "counts": np.concatenate([tally.counts for tally in tallies]),
        "start": record.start,
        **{f"coefficients_{k}": each.coefficients for k, each in enumerate(record.rounds)},
        **{f"boosts_{k}": np.hstack(x.boosts) for k, x in enumerate(record.rounds) if x.boosts},
    }
    return header, {name: array for name, array in arrays.items() if array is not None}


def _groups(arrays: Arrays, n_qubits: int, count: int) -> list[Tallies]:
    lengths = arrays["lengths"]
    outcomes = arrays["outcomes"]
    counts = arrays["counts"]
    width = lengths.size // count
    rows = lengths.sum()
    shapes = (count, width), (rows, (n_qubits + 7) // 8), (rows,)
    if (lengths.shape, outcomes.shape, counts.shape) != shapes or lengths.min() < 0:
        raise ValueError("its arrays do not fit together")
    if outcomes.dtype != np.uint8 or counts.dtype.kind != "i":
        raise ValueError("its arrays are of the wrong type")
    cuts = np.cumsum(lengths)[:-1]
    parts = zip(np.split(outcomes, cuts), np.split(counts, cuts), strict=True)
    tallies = tuple(Tally.from_packed(n_qubits, *part) for part in parts)
    return [tallies[k * width : (k + 1) * width] for k in range(count)]


def _round(k: int, entry: Header, arrays: Arrays, tallies: Tallies) -> Round:
    planned = tuple(integer(shots, "a round's shots") for shots in entry["planned"])
    x = arrays.get(f"coefficients_{k}")
    boosts = arrays.get(f"boosts_{k}")
    *cuts, total = np.cumsum([len(tally.counts) for tally in tallies])
    fits = boosts is None or (boosts.shape == (total,) and np.all(abs(boosts - 0.5) <= 0.5))
    if len(planned) != len(tallies) or not fits or np.result_type(x, boosts).kind == "c":
        raise ValueError("a round does not fit the settings")
    each = () if boosts is None else tuple(np.split(boosts, cuts))
    return Round(planned, positive(entry["weight"], "a weight"), x, tallies, each)


def record_from(header: Header, arrays: Arrays, version: int) -> Record:
    """Checks what `record_contents` gave. Version 1 has no rounds and no preparation."""
    entries = header.get("rounds", [])
    labels = header.get("preparation"), header.get("former_preparation")
    current, former = (str(label) if label else None for label in labels)
    label = Label(current, former) if version >= 3 else Label(former=current)
    n_qubits = integer(header["n_qubits"], "n_qubits", 1)
    plain, pilot, *groups = _groups(arrays, n_qubits, 2 + len(entries))
    rounds = tuple(
        _round(k, entry, arrays, tallies)
        for k, (entry, tallies) in enumerate(zip(entries, groups, strict=True))
    )
    post_select, readout = correction_from(header)
    return Record(
        plain=plain,
        pilot=pilot,
        rounds=rounds,
        preparation=label,
        start=arrays.get("start"),
        post_select=post_select,
        readout=readout,
    )
