"""The records that every refitter takes and gives. `plan/schedule/refitter.py` has the protocol."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

_REMEMBERED = 12  # Sets of fragments: enough that an estimate finds those of its own run.


class Observed(NamedTuple):
    """The shots of one setting.

    Attributes:
        occupations: The distinct outcomes, in mode order: shape (outcomes, N).
        counts: How often each one came.
        kept: Whether post-selection keeps each one.
    """

    occupations: np.ndarray
    counts: np.ndarray
    kept: np.ndarray


class FeatureStatistics(NamedTuple):
    """What a state makes of each basis's F features. Both arrays have shape (bases, F, F).

    Attributes:
        covariances: The features' covariances.
        unseen: The matrices whose quadratic forms are the pseudocount's g.
    """

    covariances: np.ndarray
    unseen: np.ndarray


class Remembered(Generic[T]):
    """Keeps what was built from the latest few sets of coefficients."""

    def __init__(self) -> None:
        self._built: dict[bytes, T] = {}

    def get(self, coefficients: np.ndarray, build: Callable[[np.ndarray], T]) -> T:
        """Returns `build(coefficients)`, without a call if that was built lately."""
        key = coefficients.astype(float).tobytes()
        found = self._built.pop(key, None)
        if found is None:
            found = build(coefficients)
        latest = [*self._built.items(), (key, found)][-_REMEMBERED:]
        self._built = dict(latest)
        return found
