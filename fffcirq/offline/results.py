"""What the parsers of result files have in common."""

import re
from typing import NamedTuple

from fffcirq.estimation.raw import setting_of_key
from fffcirq.estimation.tally import Tally
from fffcirq.schedule.schedule import Schedule


class Results(NamedTuple):
    """One file's content.

    Attributes:
        tallies: (setting, its shots), with the bits in the order in which they were written.
        bit_order: What the file says that order is, if it does.
        in_qubit_order: Whether the format itself ties each bit to its qubit.
    """

    tallies: list[tuple[int, Tally]]
    bit_order: str | None = None
    in_qubit_order: bool = False


def setting_index(label: str, schedule: Schedule) -> int:
    """The setting named by its number, its exported file or its measurement key."""
    index = setting_of_key(schedule, label)
    if index is None:
        match = re.fullmatch(r"(?:setting_)?([0-9]{1,9})(?:[.,]0+|\.json|\.qasm)?", label)
        if match is None:
            raise ValueError(f"{label[:40]!r} is not the number or the key of a setting")
        index = int(match[1])
    if index >= len(schedule.settings):
        raise ValueError(
            f"there is no setting {index}: they run from 0 to {len(schedule.settings) - 1}"
        )
    return index
