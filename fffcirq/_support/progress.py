"""How long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int | None], object]
"""Called with the name of a stage, the steps done, and the steps in all if that is known."""

BUILDING = "building circuits"
"""A run's stage before the first shot. It counts states, and the others count shots."""


def silent(stage: str, done: int, total: int | None) -> None:
    """Reports nothing."""
