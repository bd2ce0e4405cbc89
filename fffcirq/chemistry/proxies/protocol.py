"""What the optimisers ask of a state."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fffcirq.chemistry.fragments.fragment import Fragment


class Moments(NamedTuple):
    """A fragment's statistics in a state.

    Attributes:
        mean: Its expectation value.
        variance: Its variance.
        covariance: Its covariance with each rotated orbital's occupation, shape (space.size,).
    """

    mean: float
    variance: float
    covariance: np.ndarray


class Proxy(Protocol):
    """A state, with the space of one-body operators that it is asked about."""

    def one_body_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the means and the symmetrised covariance of the space's basis operators."""
        ...

    def moments(self, fragment: Fragment) -> Moments:
        """Returns the statistics of one fragment."""
        ...

    def moments_of(self, fragments: Sequence[Fragment]) -> list[Moments]:
        """Returns the statistics of several fragments."""
        return [self.moments(fragment) for fragment in fragments]

    @property
    def prefers_batches(self) -> bool:
        """Whether `moments_of` takes less time than a call of `moments` for each fragment."""
        return False
