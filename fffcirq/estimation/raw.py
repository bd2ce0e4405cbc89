"""Results in memory, as samplers and other programs give them, and the keys that name them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

from fffcirq._support.checks import choice
from fffcirq._support.lazy import cirq
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.schedule import Schedule, check_schedule

BIT_ORDERS = ("big", "little")

_KEY = re.compile(r"(?:m_)?fffcirq_([0-9a-f]{16})_([0-9]{1,9})")


def check_fingerprint(schedule: Schedule, fingerprint: str) -> None:
    """Raises unless the fingerprint is the schedule's."""
    if fingerprint != schedule.fingerprint:
        raise ValueError(
            f"the samples belong to a different schedule: {fingerprint[:40]}, not "
            f"{schedule.fingerprint}. Load the schedule file that they were taken with"
        )


def measurement_key(schedule: Schedule, index: int) -> str:
    """A key by which a result names its schedule and setting."""
    return f"fffcirq_{schedule.fingerprint}_{index}"


def setting_of_key(schedule: Schedule, key: str) -> int | None:
    """The setting that a `measurement_key` names; None for any other key."""
    match = _KEY.fullmatch(key)
    if match is None:
        return None
    check_fingerprint(schedule, match[1])
    return int(match[2])


def _tally(schedule: Schedule, index: int, entry: Any) -> Tally:
    if isinstance(entry, cirq.Result):
        if len(entry.measurements) != 1:
            raise ValueError(
                f"expected one measurement of all qubits, not {len(entry.measurements)}"
            )
        ((key, entry),) = entry.measurements.items()
        if setting_of_key(schedule, key) not in (None, index):
            raise ValueError(f"the result is that of setting {setting_of_key(schedule, key)}")
    if isinstance(entry, Mapping):
        return Tally.from_counts(entry, schedule.n_qubits)
    return Tally.from_bits(entry, schedule.n_qubits)


def tallies_from_data(schedule: Schedule, data: Iterable[Any], bit_order: str) -> tuple[Tally, ...]:
    """Each setting's outcomes. The arguments are those of `Samples.from_data`."""
    check_schedule(schedule)
    reverse = choice(bit_order, "bit_order", BIT_ORDERS) == "little"
    if isinstance(data, Mapping | str | bytes) or not isinstance(data, Iterable):
        raise TypeError(
            f"expected Samples or a list with an entry a setting, not {type(data).__name__}"
        )
    entries, tallies = list(data), []
    if len(entries) != len(schedule.settings):
        raise ValueError(
            f"the schedule has {len(schedule.settings)} settings, but there are samples for "
            f"{len(entries)}"
        )
    for index, entry in enumerate(entries):
        try:
            tally = _tally(schedule, index, entry)
        except ValueError as error:
            raise ValueError(f"setting {index}: {error}") from error
        tallies.append(tally.reversed() if reverse else tally)
    return tuple(tallies)
