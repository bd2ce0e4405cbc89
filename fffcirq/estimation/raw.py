"""Results in memory, as samplers and other programs give them, and the keys that name them."""

from __future__ import annotations

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.lazy import cirq
from fffcirq.circuits.qubits import KEY_PREFIX
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.schedule import Schedule, check_schedule

BIT_ORDERS = ("big", "little")

_KEY = re.compile(r"(?:m_)?" + KEY_PREFIX + r"([0-9a-f]{16})_([0-9]{1,9})")


def check_fingerprint(schedule: Schedule, fingerprint: str) -> None:
    """Raises unless the fingerprint is the schedule's."""
    if fingerprint != schedule.fingerprint:
        raise ValueError(
            f"the samples belong to a different schedule: {fingerprint[:40]}, not "
            f"{schedule.fingerprint}. Load the schedule file that they were taken with"
        )


def measurement_key(schedule: Schedule, index: int) -> str:
    """A key by which a result names its schedule and setting."""
    return f"{KEY_PREFIX}{schedule.fingerprint}_{index}"


def setting_of_key(schedule: Schedule, key: str) -> int | None:
    """The setting that a `measurement_key` names; None for any other key."""
    match = _KEY.fullmatch(key)
    if match is None:
        return None
    check_fingerprint(schedule, match[1])
    return int(match[2])


def _candidates(widths: Mapping[str, int]) -> dict[str, list[str]]:
    """Each register's keys in order. Cirq's OpenQASM importer gives bit k the key `name_k`."""
    found = {key: [key] for key in widths}
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for key, width in widths.items():
        name, _, bit = key.rpartition("_")
        if width == 1 and re.fullmatch("[0-9]{1,9}", bit) and not _KEY.fullmatch(key):
            families[name][int(bit)] = key
    for name, keys in families.items():
        if name not in found and sorted(keys) == list(range(len(keys))):
            found = {
                other: members for other, members in found.items() if other not in keys.values()
            }
            found[name] = [keys[bit] for bit in range(len(keys))]
    return found


def final_keys(schedule: Schedule, widths: Mapping[str, int]) -> tuple[int | None, list[str]]:
    """Among a result's keys, those of the final measurement, and the setting that they name.

    Args:
        schedule: The schedule whose circuit was run.
        widths: The number of bits under each key. Other keys are the preparation's own.
    """
    n, registers = schedule.n_qubits, _candidates(widths)
    named = [name for name in registers if setting_of_key(schedule, name) is not None]
    sizes = {name: sum(widths[key] for key in registers[name]) for name in named or registers}
    fitting = [name for name, size in sizes.items() if size == n]
    if len(fitting) != 1 or len(named) > 1:
        held = ", ".join(f"{name[:60]!r} of {size}" for name, size in list(sizes.items())[:4])
        raise ValueError(
            f"expected one measurement of all {n} qubits, but the result has {held or 'none'}"
        )
    index = setting_of_key(schedule, fitting[0])
    if index is not None and index >= len(schedule.settings):
        raise ValueError(f"the result names setting {index}, which the schedule does not have")
    return index, registers[fitting[0]]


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


def _tally(schedule: Schedule, entry: Any) -> tuple[int | None, Tally]:
    """The entry's shots, and the setting that it names, if it does."""
    if isinstance(entry, list | tuple) and entry and _is_result(entry[0]):
        if len(entry) > 1:  # run_batch gives each circuit a list, with a result a parameter value.
            raise ValueError(
                f"there are {len(entry)} results, as from a sweep; estimate each point on its own"
            )
        (entry,) = entry
    if _is_result(entry):
        records = entry.records
        index, keys = final_keys(schedule, {key: r.shape[2] for key, r in records.items()})
        return index, Tally.from_bits(final_bits([records[key] for key in keys]), schedule.n_qubits)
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


def tallies_from_data(schedule: Schedule, data: Iterable[Any], bit_order: str) -> tuple[Tally, ...]:
    """Each setting's outcomes. The arguments are those of `Samples.from_data`."""
    check_schedule(schedule)
    reverse = choice(bit_order, "bit_order", BIT_ORDERS) == "little"
    if isinstance(data, Mapping | str | bytes) or not isinstance(data, Iterable):
        raise TypeError(
            f"expected Samples or a list with an entry a setting, not {type(data).__name__}"
        )
    entries, n_settings, found = list(data), len(schedule.settings), []
    for position, entry in enumerate(entries):
        try:
            found.append(_tally(schedule, entry))
        except ValueError as error:
            raise ValueError(f"setting {position}: {error}") from error
    named = {index for index, _ in found}
    by_name = None not in named
    if (given := len(named) if by_name else len(entries)) != n_settings:
        raise ValueError(
            f"the schedule has {n_settings} settings, but there are samples for {given}"
        )
    if by_name:
        _check_one_state(entries)
    tallies: dict[int, Tally] = {}
    for position, (index, tally) in enumerate(found):
        if index is None:  # A key of ours fixes the order of its bits too.
            index, tally = position, tally.reversed() if reverse else tally
        elif index != position and not by_name:
            raise ValueError(f"setting {position}: the result is that of setting {index}")
        tallies[index] = tallies[index] + tally if index in tallies else tally
    return tuple(tallies[index] for index in range(n_settings))
