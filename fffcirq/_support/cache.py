"""A store of derived values that lives and dies with its owner."""

from collections.abc import Callable, Hashable
from typing import TypeVar, cast

T = TypeVar("T")


class Cache:
    """Keeps each value that it has built, under the caller's key."""

    def __init__(self) -> None:
        self._values: dict[Hashable, object] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Pickles no values, so a copy, such as one sent to another process, starts empty."""
        return Cache, ()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """Returns the value under the key, and builds it first if there is none."""
        if key not in self._values:
            self._values[key] = build()
        return cast(T, self._values[key])
