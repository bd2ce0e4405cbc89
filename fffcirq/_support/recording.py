"""Recording one thread's warnings. `warnings.catch_warnings` would mix up those of all threads."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import TextIO

# The filters and `warnings.showwarning` belong to the process, and so does this record of them.
_lock = threading.Lock()
_local = threading.local()
_users = 0
_shown_before: Callable[..., None] = warnings.showwarning


class _InRecordingThread(type):
    """Makes the warnings to record count as subclasses, but only in a thread that records."""

    def __subclasscheck__(cls, category: type) -> bool:
        recording = getattr(_local, "caught", None) is not None
        wanted = issubclass(category, UserWarning | RuntimeWarning)
        # Some packages' deprecations, such as pyparsing's, are user warnings too.
        return recording and wanted and not issubclass(category, DeprecationWarning)


class _Recorded(Warning, metaclass=_InRecordingThread):
    """A warning category that, in a filter, matches only what is being recorded.

    Other threads keep their own filters.
    """


def _show(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    """Stands in for `warnings.showwarning`: records a warning, or else shows it as before."""
    if issubclass(category, _Recorded):
        _local.caught.append((category, str(message)))
    else:
        _shown_before(message, category, filename, lineno, file, line)


@contextlib.contextmanager
def recorded_warnings() -> Iterator[list[tuple[type[Warning], str]]]:
    """Collects this thread's user and runtime warnings, whatever the filters, and shows none."""
    global _users, _shown_before
    outer = getattr(_local, "caught", None)
    _local.caught = []
    with _lock:
        _users += 1
        warnings.simplefilter("always", _Recorded)
        if warnings.showwarning is not _show:
            _shown_before = warnings.showwarning
            warnings.showwarning = _show
    try:
        yield _local.caught
    finally:
        _local.caught = outer
        with _lock:
            _users -= 1
            if not _users:
                others = [entry for entry in warnings.filters if entry[2] is not _Recorded]
                warnings.filters[:] = others  # type: ignore[index]
                if warnings.showwarning is _show:
                    warnings.showwarning = _shown_before
