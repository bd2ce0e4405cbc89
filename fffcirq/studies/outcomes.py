"""What becomes of a case besides its figures: its warnings, failure or cancellation."""

import concurrent.futures
import warnings
from collections.abc import Callable, Iterable
from typing import TypeVar

from fffcirq._support.errors import PoorProxyWarning, SamplingWarning
from fffcirq._support.recording import recorded_warnings
from fffcirq.chemistry.hamiltonian.problem import Problem
from fffcirq.studies.case import Case, run_case
from fffcirq.studies.table import Row

T = TypeVar("T")

_CATEGORIES = PoorProxyWarning, SamplingWarning, RuntimeWarning, UserWarning


def noting(lines: list[str], work: Callable[[], T]) -> T:
    """Does the work, and adds a line for each of its warnings, even if it fails."""
    with recorded_warnings() as caught:
        try:
            return work()
        finally:
            for kind, text in caught:
                category = next(known for known in _CATEGORIES if issubclass(kind, known))
                lines.append(f"{category.__name__}: {' '.join(text.split())}")


def with_warnings(rows: list[Row], lines: list[str]) -> list[Row]:
    """Returns the rows with their `warnings` column."""
    text = "\n".join(dict.fromkeys(lines)) if lines else None
    return [{**row, "warnings": text} for row in rows]


def rows_of(case: Case, problem: Problem, earlier: list[str]) -> list[Row]:
    """Runs a case, in any thread or process. `earlier` are the warnings from building it."""
    lines = list(earlier)
    try:
        rows = noting(lines, lambda: run_case(case, problem))
    except Exception as error:
        rows = case.failed(error)
    return with_warnings(rows, lines)


def rows_from(
    future: concurrent.futures.Future, case: Case, executor: concurrent.futures.Executor
) -> list[Row]:
    """Returns the rows of a future that is done, however it ended."""
    if not future.cancelled():
        error = future.exception()
        if error is None:
            return future.result()
        if "Cancelled" not in type(error).__name__ or str(error):
            return case.failed(error)
    # A future does not know why it was cancelled, but an executor says why it takes no work.
    try:
        executor.submit(int).cancel()
        why = "it still takes work, so the case was cancelled on it, or its workers were restarted"
    except Exception as refusal:
        said = str(refusal).partition("\n")[0][:200]
        why = f"it has shut down or lost its scheduler ({said})"
    message = f"the executor cancelled this case before it finished: {why}. Run the study again"
    return case.failed(concurrent.futures.CancelledError(message))


def warn_again(rows: Iterable[Row]) -> None:
    """Gives the rows' warnings to the caller of the study, each with its system and method."""
    categories = {category.__name__: category for category in _CATEGORIES}
    labelled = []
    for row in rows:
        scale = "" if row["scale"] == 1 else f" at scale {row['scale']:g}"
        label = f"{row['system']}{scale} with {row['method']}"
        if row.get("warnings"):
            labelled += [(label, line) for line in row["warnings"].splitlines()]
    for label, line in dict.fromkeys(labelled):
        name, _, text = line.partition(": ")
        warnings.warn(f"{label}: {text}", categories.get(name, UserWarning), stacklevel=3)
