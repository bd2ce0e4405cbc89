"""The package's warnings and errors."""

from __future__ import annotations

import inspect
import itertools
import traceback
import warnings
from typing import Any

import fffcirq


class PoorProxyWarning(UserWarning):
    """The proxy is probably unlike the real state. This costs shots, and never adds bias."""


class SamplingWarning(UserWarning):
    """The samples, or what they gave, are not what was asked for; the message says how.

    The estimate counts only the shots that exist.
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns from the first frame outside the package, however deep the call is."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
    inside = itertools.takewhile({"fffcirq", "functools", "contextlib"}.__contains__, packages)
    warnings.warn(message, category, stacklevel=1 + len(list(inside)))


class SamplingError(RuntimeError):
    """A run stopped before it finished. No finished shot is lost: pass `result` as `resume`.

    Attributes:
        result: The whole run so far, which `Estimator.run` can resume.
        samples: The shots taken so far, of the state at which the run stopped. They resume a run
            of that state alone.
        sweep: The samples of every point of a sweep so far, ending with `samples`.
    """

    def __init__(self, message: str, samples: fffcirq.Samples) -> None:
        super().__init__(message, samples)
        self.samples = samples
        self.sweep = [samples]
        self.result: Any = None  # A Result or a VqeResult, as the call that raised would return.

    def __str__(self) -> str:
        return str(self.args[0])


class InvalidRun(SamplingError, ValueError):
    """A run stopped because its input does not fit its shots."""


class NothingToExport(ValueError):
    """A run that was to be exported has all the shots that it needs."""
