"""The slopes ⟨[H, G]⟩ of many generators G, all from the same shots."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from fffcirq._support.errors import SamplingWarning
from fffcirq._support.progress import Progress
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.excitations import Excitations, Term
from fffcirq.algorithms.vqe.steps import Plan, Step
from fffcirq.design.many_body.harmonics import harmonics
from fffcirq.design.many_body.solve import MAX_DENSE
from fffcirq.execution.result import Result
from fffcirq.plan.methods.options import Options
from fffcirq.plan.observables.many_body import (
    REDUNDANCY,
    ManyBody,
    check_many_body_size,
    combinations,
)
from fffcirq.plan.observables.many_body_bases import TOTAL, model_states, searched
from fffcirq.plan.schedule.schedule import Schedule

_ENERGY_SHARE = 0.04  # Of a step's shots: for the history, and for the curvature.


def check_commutator_size(n_modes: int, counts: tuple[int, ...]) -> None:
    """Refuses a problem that is too large for three bodies."""
    check_many_body_size(harmonics(n_modes, counts, 3))


@dataclasses.dataclass(eq=False)
class Commutators:
    """Their bases are compiled when they are first needed.

    Attributes:
        energy: The Hamiltonian's schedule.
        weights: Gives rows over the generators, whose squared errors are to have the least sum.
    """

    energy: Schedule
    excitations: Excitations
    generators: Sequence[Sequence[Term]]
    weights: Callable[[], np.ndarray]

    def __post_init__(self) -> None:
        self._harmonics = harmonics(self.energy.n_qubits, self.energy._inner.counts, 3)
        self._schedule: Schedule | None = None

    @property
    def widening(self) -> int:
        """About how many times as many settings they need as the energy does."""
        return 1 + math.ceil(REDUNDANCY * self._harmonics.fewest_bases / len(self.energy.settings))

    @property
    def are_quick(self) -> bool:
        """Whether symmetry leaves so few unknowns that compiling takes a minute or two at most."""
        up, down = self.energy._inner.counts
        order = 2 ** min(self.excitations.point_group.n_generators, 4) * (1 + (up == down))
        return self._harmonics.dimension <= 0.8 * MAX_DENSE * order

    @functools.cached_property
    def observables(self) -> list[ManyBody]:
        """One for each generator."""
        with single_threaded():
            return self.excitations.slopes(self.generators)

    @functools.cached_property
    def states(self) -> np.ndarray:
        """Those that the bases are optimised for: full CI's if the energy's were, or CISD's."""
        options = Options(proxy="fci" if self.energy.proxy == "fci" else "cisd")
        return model_states(self.excitations.integrals, self.excitations.counts, options)

    def schedule(self, progress: Progress, earlier: Schedule | None) -> Schedule:
        """The energy's settings and theirs; or else the one that some shots were begun with."""
        if self._schedule is None and earlier is None:
            with single_threaded():
                targets = combinations(self.weights(), self.observables)
            goal = targets, np.ones(len(targets)), self.states, Options(progress=progress), TOTAL
            # Ctrl-C ends the whole job, and not just this search.
            rest = self.observables, _ENERGY_SHARE, contextlib.nullcontext
            self._schedule = searched(self.energy, *goal, *rest)
        self._schedule = self._schedule or earlier
        assert self._schedule is not None
        return self._schedule


def commutator_step(plan: Plan, result: Result, commutators: Commutators) -> Step:
    """From the shots of a sweep of one point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)  # The energy has only a handful of shots.
        both = result.energies, result[0].observables(commutators.observables)
    # The two have different settings, so only a device's corrections could correlate them.
    covariance = scipy.linalg.block_diag(*(x.covariance for x in both))
    noisy = result.with_options(post_select="spin").kept_fraction < 1
    return Step(plan, np.concatenate([x.values for x in both]), covariance, result.shots, noisy)
