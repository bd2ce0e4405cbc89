"""Results in memory, as samplers and other programs give them, and the keys that name them."""

from __future__ import annotations

import re
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.lazy import cirq
from fffcirq.analysis.tally import Tally
from fffcirq.circuits.identity import Label
from fffcirq.circuits.measured import registers
from fffcirq.circuits.qubits import KEY_PREFIX
from fffcirq.plan.schedule.schedule import Schedule, check_schedule

BIT_ORDERS = ("big", "little")

_HASH = "[0-9a-f]{16}"
KEY = re.compile(rf"(?:m_)?{KEY_PREFIX}({_HASH})(?:_({_HASH}(?:x{_HASH})?))?_([0-9]{{1,9}})")


class Source(NamedTuple):
    """What a name tells of some shots: their setting, and perhaps their state."""

    setting: int
    label: Label = Label()


def check_fingerprint(schedule: Schedule, fingerprint: str) -> None:
    """Raises unless the fingerprint is the schedule's."""
    if fingerprint != schedule.fingerprint:
        raise ValueError(
            f"the samples belong to a different schedule: {fingerprint[:40]}, not "
            f"{schedule.fingerprint}. Load the schedule file that they were taken with"
        )


def measurement_key(schedule: Schedule, index: int, state: str | None = None) -> str:
    """A key by which a result names its schedule, its setting, and the label of its state."""
    label = f"_{state.replace('+', 'x')}" if state else ""
    return f"{KEY_PREFIX}{schedule.fingerprint}{label}_{index}"


def source_of_key(schedule: Schedule, key: str) -> Source | None:
    """What a `measurement_key` names; None for any other key."""
    match = KEY.fullmatch(key)
    if match is None:
        return None
    check_fingerprint(schedule, match[1])
    return Source(int(match[3]), Label(match[2] and match[2].replace("x", "+")))


def final_keys(schedule: Schedule, widths: Mapping[str, int]) -> tuple[Source | None, list[str]]:
    """Among a result's keys, those of the final measurement, and what they name.

    Args:
        schedule: The schedule whose circuit was run.
        widths: The number of bits under each key. Other keys are the preparation's own.
    """
    own = {key: [key] for key in widths if KEY.fullmatch(key)}
    n = schedule.n_qubits
    found = own | registers({k: w for k, w in widths.items() if k not in own})
    named = [name for name in found if source_of_key(schedule, name)]
    sizes = {name: sum(widths[key] for key in found[name]) for name in named or found}
    fitting = [name for name, size in sizes.items() if size == n]
    if len(fitting) != 1 or len(named) > 1:
        held = ", ".join(f"{name[:60]!r} of {size}" for name, size in list(sizes.items())[:4])
        raise ValueError(
            f"expected one measurement of all {n} qubits, but the result has {held or 'none'}"
        )
    source = source_of_key(schedule, fitting[0])
    if source and source.setting >= len(schedule.settings):
        raise ValueError(
            f"the result names setting {source.setting}, which the schedule does not have"
        )
    return source, found[fitting[0]]


def final_bits(records: list[np.ndarray]) -> np.ndarray:
    """The bits under `final_keys`, from records of shape (shots, times measured, bits)."""
    if any(record.shape[1] != 1 for record in records):
        raise ValueError("expected one measurement of the qubits, but its key is repeated")
    if len({len(record) for record in records}) > 1:
        raise ValueError("the result's keys hold different numbers of shots")
    return records[0][:, 0] if len(records) == 1 else np.hstack([r[:, 0] for r in records])


def _is_result(entry: Any) -> bool:
    """Whether this is a `cirq.Result`. None can exist before Cirq is imported, which is slow."""
    return "cirq" in sys.modules and isinstance(entry, cirq.Result)


def _tally(schedule: Schedule, entry: Any) -> tuple[Source | None, Tally]:
    """The entry's shots, and what it names, if anything."""
    if isinstance(entry, list | tuple) and entry and _is_result(entry[0]):
        if len(entry) > 1:  # run_batch gives each circuit a list, with a result a parameter value.
            raise ValueError(
                f"there are {len(entry)} results, as from a sweep; estimate each point on its own"
            )
        (entry,) = entry
    if _is_result(entry):
        records = entry.records
        source, keys = final_keys(schedule, {key: r.shape[2] for key, r in records.items()})
        return source, Tally.from_bits(
            final_bits([records[key] for key in keys]), schedule.n_qubits
        )
    if isinstance(entry, list | tuple) and entry and all(isinstance(shot, str) for shot in entry):
        entry = Counter(entry)
    if isinstance(entry, Mapping):
        return None, Tally.from_counts(entry, schedule.n_qubits)
    return None, Tally.from_bits(entry, schedule.n_qubits)


def _check_one_state(entries: list[Any]) -> None:
    """Results that name their settings are merged, so each must be new and of the same state."""
    results = [entry if _is_result(entry) else entry[0] for entry in entries]
    if len(set(map(id, results))) < len(results):
        raise ValueError("a result is given twice; its shots would count double")
    if any(result.params != results[0].params for result in results):
        raise ValueError("the results are of different parameters; estimate each point on its own")


def tallies_from_data(
    schedule: Schedule, data: Iterable[Any], bit_order: str
) -> tuple[tuple[Tally, ...], Label]:
    """Each setting's outcomes, and their state. The arguments are those of `Samples.from_data`."""
    check_schedule(schedule)
    reverse = choice(bit_order, "bit_order", BIT_ORDERS) == "little"
    if isinstance(data, Mapping | str | bytes) or not isinstance(data, Iterable):
        raise TypeError(
            f"expected Samples or a list with an entry a setting, not {type(data).__name__}"
        )
    entries = list(data)
    n_settings = len(schedule.settings)
    found = []
    for position, entry in enumerate(entries):
        try:
            found.append(_tally(schedule, entry))
        except ValueError as error:
            raise ValueError(f"setting {position}: {error}") from error
    named = {source and source.setting for source, _ in found}
    by_name = None not in named
    if (given := len(named) if by_name else len(entries)) != n_settings:
        raise ValueError(
            f"the schedule has {n_settings} settings, but there are samples for {given}"
        )
    if by_name:
        _check_one_state(entries)
    tallies: dict[int, Tally] = {}
    label = Label()
    for position, (source, tally) in enumerate(found):
        if source is None:  # A key of ours fixes the order of its bits too.
            source = Source(position)
            tally = tally.reversed() if reverse else tally
        index = source.setting
        label = label.merged(source.label)
        if index != position and not by_name:
            raise ValueError(f"setting {position}: the result is that of setting {index}")
        tallies[index] = tallies[index] + tally if index in tallies else tally
    return tuple(tallies[index] for index in range(n_settings)), label
