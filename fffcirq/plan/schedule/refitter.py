"""The protocols by which a schedule's coefficients follow the state that is measured.

A refitter knows other exact estimators of the schedule's operator in the schedule's bases, each
given by an array of *coefficients*. It learns the state from shots, and chooses the estimator of
least variance. A *start* is an array of what was learnt of one state, for use on a state nearby.

To add one, write a `Refitter` and its `RefitPrior` in `design/`, return the prior in a method's
`Draft`, and list the prior's class in `storage.PRIORS`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

from fffcirq._support.error_model import Prediction, Pseudocount
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.design.refitting import FeatureStatistics, Observed
from fffcirq.design.shares import Share


class Refitter(Protocol):
    """The exact estimators that a schedule's bases allow, and the choice among them.

    Attributes:
        own: The schedule's own coefficients.
        shape: The shape of a start.
        shares_follow_start: Whether a start also decides how a fixed number of shots is shared.
    """

    own: np.ndarray
    shape: tuple[int, ...]
    shares_follow_start: bool

    def is_exact(self, coefficients: np.ndarray, slack: float = 1.0) -> bool:
        """Tells whether they measure the schedule's operator. `slack` multiplies the tolerance."""

    def fragments(self, coefficients: np.ndarray) -> list[Fragment]:
        """Returns what each setting measures with these coefficients."""

    def pseudocounts(self, coefficients: np.ndarray) -> list[Pseudocount]:
        """Returns each setting's pseudocount with these coefficients."""

    def expected(self, shots: float) -> FeatureStatistics:
        """Returns the statistics that a run believes in after this many shots of the proxy."""

    def in_determinant(self, shots: float) -> FeatureStatistics:
        """Returns the statistics that it believes in after this many shots of Hartree-Fock."""

    def statistics(
        self, seen: Iterable[Observed], start: np.ndarray | None
    ) -> tuple[FeatureStatistics, np.ndarray]:
        """Returns the statistics that each setting's kept shots show, and how many those are."""

    def learn(self, seen: Iterable[Observed], start: np.ndarray | None) -> np.ndarray:
        """Returns what each setting's shots tell of the state, as a start for another state."""

    def start_in(self, state: CisdProxy) -> np.ndarray | None:
        """Returns the start that a classical state gives; None if it cannot use that state."""

    def prediction(self, statistics: FeatureStatistics, coefficients: np.ndarray) -> Prediction:
        """Returns each setting's variance and pseudocount term with these coefficients."""

    def padded(self, statistics: FeatureStatistics, shots: float) -> np.ndarray:
        """Returns the covariances plus the pseudocount that a run of this many shots plans for."""

    def solve(self, costs: np.ndarray) -> np.ndarray:
        """Returns the exact coefficients x with the least Σ_α x_αᵀ costs_α x_α."""

    def guess(self, costs: np.ndarray) -> np.ndarray | None:
        """Returns the best coefficients if the shares may follow them; None if that is slow."""

    def fractions_for(self, start: np.ndarray, shots: float) -> np.ndarray | None:
        """Returns the best shares of this many shots in the state of a start.

        Returns None if the shares do not follow a start, or if this start has another shape.
        """


class RefitPrior(Protocol):
    """What a schedule keeps of the state before any shot, so that it can build a refitter."""

    def refitter(self, shares: Sequence[Share], counts: tuple[int, ...]) -> Refitter:
        """Builds the refitter of a schedule with these shares and electron counts."""

    def arrays(self) -> dict[str, np.ndarray]:
        """Returns the arrays to save, under names that no other part of a schedule has."""

    @classmethod
    def read(
        cls, arrays: Mapping[str, np.ndarray], space: OneBodySpace, counts: tuple[int, ...]
    ) -> RefitPrior | None:
        """Checks and returns the prior in a schedule's arrays; None if they hold no such prior."""
