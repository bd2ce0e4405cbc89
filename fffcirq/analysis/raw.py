"""Results in memory, as samplers and other programs give them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.lazy import cirq
from fffcirq.analysis.catalogue import MEASUREMENT_KEY, Catalogue, ShotOrigin
from fffcirq.analysis.tally import Tally
from fffcirq.circuits.identity import Label
from fffcirq.circuits.measured import registers

BIT_ORDERS = ("big", "little")

RawShots: TypeAlias = Any
"""One circuit's shots from a user: bits, counts, bitstrings or a `cirq.Result`. It is checked."""


def final_keys(
    catalogue: Catalogue, widths: Mapping[str, int]
) -> tuple[ShotOrigin | None, list[str]]:
    """Finds the final measurement among a result's keys. Returns what it names, and its keys.

    Args:
        catalogue: The circuits of which one was run.
        widths: The number of bits under each key. Other keys are the preparation's own.
    """
    own = {key: [key] for key in widths if MEASUREMENT_KEY.fullmatch(key)}
    n = catalogue.n_qubits
    found = own | registers({k: w for k, w in widths.items() if k not in own})
    named = [name for name in found if catalogue.origin(name)]
    sizes = {name: sum(widths[key] for key in found[name]) for name in named or found}
    fitting = [name for name, size in sizes.items() if size == n]
    if len(fitting) != 1 or len(named) > 1:
        held = ", ".join(f"{name[:60]!r} of {size}" for name, size in list(sizes.items())[:4])
        raise ValueError(
            f"expected one measurement of all {n} qubits, but the result has {held or 'none'}"
        )
    origin = catalogue.origin(fitting[0])
    if origin and origin.setting >= catalogue.size:
        raise ValueError(
            f"the result names setting {origin.setting}, which the schedule does not have"
        )
    return origin, found[fitting[0]]


def final_bits(records: list[np.ndarray]) -> np.ndarray:
    """Joins the bits under `final_keys`, from records of shape (shots, times measured, bits)."""
    if any(record.shape[1] != 1 for record in records):
        raise ValueError("expected one measurement of the qubits, but its key is repeated")
    if len({len(record) for record in records}) > 1:
        raise ValueError("the result's keys hold different numbers of shots")
    return records[0][:, 0] if len(records) == 1 else np.hstack([r[:, 0] for r in records])


def _is_result(entry: object) -> bool:
    """Tells whether this is a `cirq.Result`, without importing Cirq, which is slow."""
    return "cirq" in sys.modules and isinstance(entry, cirq.Result)


def _tally(catalogue: Catalogue, entry: RawShots) -> tuple[ShotOrigin | None, Tally]:
    """Returns what an entry names, if anything, and its shots."""
    if isinstance(entry, list | tuple) and entry and _is_result(entry[0]):
        if len(entry) > 1:  # run_batch gives each circuit a list, with a result a parameter value.
            raise ValueError(
                f"there are {len(entry)} results, as from a sweep; estimate each point on its own"
            )
        (entry,) = entry
    if _is_result(entry):
        records = entry.records
        origin, keys = final_keys(catalogue, {key: r.shape[2] for key, r in records.items()})
        return origin, Tally.from_bits(
            final_bits([records[key] for key in keys]), catalogue.n_qubits
        )
    if isinstance(entry, list | tuple) and entry and all(isinstance(shot, str) for shot in entry):
        entry = Counter(entry)
    if isinstance(entry, Mapping):
        return None, Tally.from_counts(entry, catalogue.n_qubits)
    return None, Tally.from_bits(entry, catalogue.n_qubits)


def _check_one_state(entries: list[RawShots]) -> None:
    """Results that name their settings are merged, so each must be new and of the same state."""
    results = [entry if _is_result(entry) else entry[0] for entry in entries]
    if len(set(map(id, results))) < len(results):
        raise ValueError("a result is given twice; its shots would count double")
    if any(result.params != results[0].params for result in results):
        raise ValueError("the results are of different parameters; estimate each point on its own")


def tallies_from_data(
    catalogue: Catalogue, data: Iterable[RawShots], bit_order: str
) -> tuple[tuple[Tally, ...], Label]:
    """Returns each circuit's outcomes and their state's label: see `Samples.from_data`."""
    reverse = choice(bit_order, "bit_order", BIT_ORDERS) == "little"
    if isinstance(data, Mapping | str | bytes) or not isinstance(data, Iterable):
        raise TypeError(
            f"expected Samples or a list with an entry a setting, not {type(data).__name__}"
        )
    entries = list(data)
    n_settings = catalogue.size
    found = []
    for position, entry in enumerate(entries):
        try:
            found.append(_tally(catalogue, entry))
        except ValueError as error:
            raise ValueError(f"setting {position}: {error}") from error
    named = [origin.setting for origin, _ in found if origin is not None]
    by_name = len(named) == len(entries)
    given = len(set(named)) if by_name else len(entries)
    if given != n_settings:
        raise ValueError(
            f"the schedule has {n_settings} settings, but there are samples for {given}"
        )
    if by_name:
        _check_one_state(entries)
    tallies: dict[int, Tally] = {}
    label = Label()
    for position, (origin, tally) in enumerate(found):
        if origin is None:  # A key of ours fixes the order of its bits too.
            origin = ShotOrigin(position)
            tally = tally.reversed() if reverse else tally
        index = origin.setting
        label = label.merged(origin.label)
        if index != position and not by_name:
            raise ValueError(f"setting {position}: the result is that of setting {index}")
        tallies[index] = tallies[index] + tally if index in tallies else tally
    return tuple(tallies[index] for index in range(n_settings)), label
