"""What the commands print: results on stdout, and progress on stderr."""

import dataclasses
import json
import sys
import time
from collections.abc import Mapping
from typing import Any, Self

import tqdm

from fffcirq.estimation.estimate import Estimate

_DELAY_SECONDS, _LOG_EVERY_SECONDS = 1.0, 5.0


def one_line(message: object) -> str:
    """A message without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(message)).split())


def emit(as_json: bool, facts: Mapping[str, Any], text: str) -> None:
    """Prints a command's result."""
    print(json.dumps(facts, indent=1, allow_nan=False) if as_json else text)


def estimate_report(estimate: Estimate) -> tuple[dict[str, Any], dict[str, str]]:
    """An estimate as plain values, and as labelled lines."""
    low, high = estimate.confidence_interval()
    shots = f"{estimate.shots:,}"
    if estimate.pilot_shots:
        shots += f", after a pilot of {estimate.pilot_shots:,}"
    if estimate.kept_fraction < 1:
        shots += f"; {estimate.kept_fraction:.1%} kept by post-selection"
    lines = {
        "shots": shots,
        "95% interval": f"{low:.6f} to {high:.6f} Ha",
        "energy": f"{estimate} Ha",
    }
    facts = {key: x for key, x in dataclasses.asdict(estimate).items() if not key.startswith("_")}
    return {**facts, "confidence_interval": [low, high]}, lines


class ProgressDisplay:
    """A bar on a terminal, and a line every few seconds in a log. Quick work shows nothing."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._stage, self._logged = quiet, "", time.monotonic()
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
