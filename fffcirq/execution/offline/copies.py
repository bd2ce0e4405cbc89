"""Recognising results that were read before by their counts, in whatever file they come again."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fffcirq.analysis.repeats import content_hash, surprise
from fffcirq.analysis.tally import Tally

UNLIKELY = 1e-4  # New results are taken for copies less often than this, in any state.

Entry = tuple[int, Tally]
"""A circuit's number, and counts that a file has for it."""


def mark_of(entry: Entry) -> str:
    """Returns what is saved of counts in order to know them again."""
    return f"{entry[0]}:{entry[1].shots}:{content_hash(entry[1])}"


class Match(NamedTuple):
    """A file with counts that are known.

    Attributes:
        file: Its place among those given.
        entries: Those that are known.
        chance: At most that with which new results would match as well.
        is_whole_file: Whether all of the file's counts are known.
    """

    file: int
    entries: Sequence[Entry]
    chance: float
    is_whole_file: bool


class Known:
    """The counts that have been read, by their marks."""

    def __init__(self, marks: Iterable[str] = ()) -> None:
        self._hashes: dict[str, set[str]] = defaultdict(set)
        self.add(marks)

    def add(self, marks: Iterable[str]) -> None:
        """Adds further marks."""
        for mark in marks:
            request, _, content = mark.rpartition(":")
            self._hashes[request].add(content)

    def log_chance(self, entry: Entry) -> float | None:
        """Returns ln of the chance that new counts are known too; None if these are not."""
        request, _, content = mark_of(entry).rpartition(":")
        if content not in self._hashes[request]:
            return None
        return min(math.log(len(self._hashes[request])) - surprise(entry[1]), 0.0)


def best_match(
    files: Sequence[Sequence[Entry]], log_chances: Sequence[Sequence[float | None]]
) -> Match | None:
    """Returns the least likely of the known groups: all the files, one file, or one entry.

    Each chance is multiplied by the number of such groups, since any of them might have matched.
    """
    by_file = [
        [(k, entry, log) for entry, log in zip(entries, logs, strict=True)]
        for k, (entries, logs) in enumerate(zip(files, log_chances, strict=True))
    ]
    every = [item for items in by_file for item in items]
    is_whole = [None not in logs for logs in log_chances]
    matches = []
    for groups in [every], by_file, [[item] for item in every]:
        for group in groups:
            logs = [log for _, _, log in group if log is not None]
            if group and len(logs) == len(group):
                file = group[0][0]
                entries = [entry for _, entry, _ in group]
                chance = len(groups) * math.exp(sum(logs))
                matches.append(Match(file, entries, chance, is_whole[file]))
    return min(matches, key=lambda match: match.chance, default=None)


def copy_among(files: Sequence[Sequence[Entry]]) -> Match | None:
    """Returns the best match of any of these counts with those that come before them."""
    known = Known()
    log_chances: list[list[float | None]] = [[] for _ in files]
    for entries, logs in zip(files, log_chances, strict=True):
        for entry in entries:
            logs.append(known.log_chance(entry))
            known.add([mark_of(entry)])
    return best_match(files, log_chances)
