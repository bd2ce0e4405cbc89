"""Warnings about an input, attributed to the user's own line."""

import inspect
import itertools
import traceback
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns from the first frame outside the package, however deep the call is."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
    inside = itertools.takewhile({"fffcirq", "functools", "contextlib"}.__contains__, packages)
    warnings.warn(message, category, stacklevel=1 + len(list(inside)))
