"""What the parsers of result files have in common."""

import re
from typing import NamedTuple

from fffcirq.analysis.raw import KEY, Source, source_of_key
from fffcirq.analysis.tally import Tally
from fffcirq.circuits.identity import Label
from fffcirq.plan.schedule.schedule import Schedule


class Results(NamedTuple):
    """One file's content.

    Attributes:
        tallies: Shots and their source, with the bits in the order in which they were written.
        bit_order: What the file says that order is, if it does.
        in_qubit_order: Whether the format itself ties each bit to its qubit.
    """

    tallies: list[tuple[Source, Tally]]
    bit_order: str | None = None
    in_qubit_order: bool = False


def named_source(name: str, schedule: Schedule) -> Source:
    """The setting named by its number, its exported file or its measurement key."""
    source = source_of_key(schedule, name)
    if source is None:
        match = re.fullmatch(r"(?:setting_)?([0-9]{1,9})(?:[.,]0+|\.json|\.qasm)?", name)
        if match is None:
            raise ValueError(f"{name[:40]!r} is not the number or the key of a setting")
        source = Source(int(match[1]))
    if source.setting >= len(schedule.settings):
        raise ValueError(
            f"there is no setting {source.setting}: they run from 0 to {len(schedule.settings) - 1}"
        )
    return source


def source_within(text: str, schedule: Schedule) -> Source | None:
    """That of a key or an exported file's name within a job's name, a path or a program."""
    for pattern in KEY, r"setting_[0-9]{1,9}(?![0-9])":
        if found := {named_source(match[0], schedule) for match in re.finditer(pattern, text)}:
            return found.pop() if len(found) == 1 else None
    return None


def of_preparation(source: Source, stated: object) -> Source:
    """With the label that a file states, as copied from an export's manifest."""
    if not re.fullmatch(r"[0-9a-f]{16}(\+[0-9a-f]{16})?", str(stated)):  # A user's own note.
        return source
    return source._replace(label=source.label.merged(Label(str(stated))))
