"""What the commands print: results on stdout, and progress on stderr."""

from __future__ import annotations

import contextlib
import ctypes
import json
import os
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

from fffcirq._support.lazy import tqdm

_DELAY_SECONDS = 1.0  # Before a bar shows: less reassures sooner, and flickers for quick work.
_LOG_EVERY_SECONDS = 5.0  # Less shows a stall sooner, and makes logs longer.

_results: list[str] = []


class Report(NamedTuple):
    """What a command says: plain values for --json, and otherwise labelled lines."""

    facts: dict[str, Any]
    lines: dict[str, str]


def _flush() -> None:
    """Empties Python's and C's buffers into wherever descriptor 1 now leads."""
    for stream in sys.stdout, sys.__stdout__:
        with contextlib.suppress(AttributeError, OSError, ValueError):  # It is absent or closed.
            stream.flush()  # type: ignore[union-attr]
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)


def divert_stdout() -> None:
    """Leads descriptor 1 to standard error, or nowhere if that is closed."""
    _flush()
    if sys.__stderr__ is not None:
        os.dup2(2, 1)
    else:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)


@contextlib.contextmanager
def own_stdout() -> Iterator[None]:
    """Sends all printing to standard error, C's and child processes' too; then prints results."""
    kept = os.dup(1)
    try:
        divert_stdout()
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(kept, 1)
        os.close(kept)
        while _results:
            print(_results.pop(0), flush=True)


def one_line(message: object) -> str:
    """Returns a message without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(message)).split())


def emit(as_json: bool, facts: Mapping[str, object], text: str) -> None:
    """Gives a command's result to `own_stdout`. Nothing else reaches standard output."""
    _results.append(json.dumps(facts, indent=1, allow_nan=False) if as_json else text)


class ProgressDisplay:
    """A bar on a terminal, and a line every few seconds in a log. Quick work shows nothing."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._stage = ""
        self._logged = time.monotonic()
        self._bar: Any = None

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        if self._quiet:
            return
        if not sys.stderr.isatty():
            if time.monotonic() - self._logged > _LOG_EVERY_SECONDS:
                self._logged = time.monotonic()
                self.note(f"{stage}: {done}" + (f" of {total}" if total else ""))
            return
        if self._bar is None or (stage, total) != (self._stage, self._bar.total):
            self.close()
            self._stage = stage
            self._bar = tqdm.tqdm(desc=stage, total=total, leave=False, delay=_DELAY_SECONDS)
        self._bar.update(done - self._bar.n)
        if done == total:
            self.close()

    def note(self, text: str) -> None:
        """Prints a line to stderr, clear of the bar."""
        self.close()
        print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        """Removes the bar."""
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
