"""The slopes ⟨[H, G]⟩ of many generators G, all from the same shots."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from fffcirq import Estimator
from fffcirq._support.progress import Progress
from fffcirq._support.threads import single_threaded
from fffcirq.algorithms.vqe.excitations import Excitations, ExcitedModes
from fffcirq.algorithms.vqe.prices import StepPrices
from fffcirq.plan.methods.options import Options
from fffcirq.plan.observables.many_body import ManyBody, combinations
from fffcirq.plan.observables.many_body_bases import TOTAL, model_states, searched
from fffcirq.plan.observables.many_body_outlook import (
    check_bodies_fit,
    is_quick_to_compile,
    usual_bases,
)
from fffcirq.plan.schedule.schedule import Schedule

_COMMUTATOR_BODIES = 3  # In the commutator of a Hamiltonian with a double excitation.
_STEP_ENERGY_SHARE = 0.04  # Of a step's shots: for the history, and for the curvature.


def check_commutator_size(n_modes: int, counts: tuple[int, ...]) -> None:
    """Raises ValueError if the problem is too large for three-body observables."""
    check_bodies_fit(n_modes, counts, _COMMUTATOR_BODIES)


@dataclasses.dataclass(eq=False)
class Commutators:
    """The commutators of a Hamiltonian with some generators, whose bases compile on first use.

    Attributes:
        energy: The Hamiltonian's schedule.
        excitations: The Hamiltonian and the orbitals that the generators are in.
        generators: The terms of each generator.
        weights: Gives rows over the generators, whose squared errors are to have the least sum.
        prices: Those of a step, if the bases are to suit its bill.
    """

    energy: Schedule
    excitations: Excitations
    generators: Sequence[Sequence[ExcitedModes]]
    weights: Callable[[], np.ndarray]
    prices: StepPrices | None = None

    def __post_init__(self) -> None:
        self._schedule: Schedule | None = None
        self._latest_estimator: dict[Estimator, Estimator] = {}

    def _usual_bases(self, options: Options | None) -> int:
        counts = self.excitations.counts
        return usual_bases(self.energy.n_qubits, counts, _COMMUTATOR_BODIES, options)

    @functools.cached_property
    def _options(self) -> Options:
        """Those of the search for their bases."""
        return Options() if self.prices is None else self.prices.options(self._usual_bases(None))

    @functools.cached_property
    def settings_ratio(self) -> int:
        """About how many times as many settings they need as the energy does."""
        bases = self._usual_bases(self._options)
        return 1 + math.ceil(bases / len(self.energy.settings))

    @property
    def are_quick(self) -> bool:
        """Whether symmetry leaves so few unknowns that compiling takes a minute or two at most."""
        counts = self.excitations.counts
        order = 2 ** min(self.excitations.point_group.n_generators, 4)
        if counts[0] == counts[1]:
            order *= 2  # Exchanging the spins is a symmetry too.
        return is_quick_to_compile(self.energy.n_qubits, counts, _COMMUTATOR_BODIES, order)

    @functools.cached_property
    def observables(self) -> list[ManyBody]:
        """The commutator with each generator."""
        with single_threaded():
            return self.excitations.slopes(self.generators)

    @functools.cached_property
    def states(self) -> np.ndarray:
        """The states to optimise the bases for: full CI's if the energy's were, or else CISD's."""
        options = Options(proxy="fci" if self.energy.proxy == "fci" else "cisd")
        return model_states(self.excitations.integrals, self.excitations.counts, options)

    def schedule(self, progress: Progress, earlier: Schedule | None) -> Schedule:
        """Returns the energy's settings and theirs. A resumed step gives its own as `earlier`."""
        if self._schedule is None:
            self._schedule = self._compiled(progress) if earlier is None else earlier
        return self._schedule

    def estimator(self, base: Estimator, progress: Progress, earlier: Schedule | None) -> Estimator:
        """Returns `base` on their `schedule`. That copy is kept, with the circuits it has built."""
        if base not in self._latest_estimator:
            schedule = self.schedule(progress, earlier)
            self._latest_estimator = {base: base.with_options(schedule=schedule)}
        return self._latest_estimator[base]

    def _compiled(self, progress: Progress) -> Schedule:
        """Searches for the bases in which the weighted slopes have the least sum of variances."""
        with single_threaded():
            targets = combinations(self.weights(), self.observables)
        return searched(
            self.energy,
            targets,
            precisions=np.ones(len(targets)),
            states=self.states,
            options=dataclasses.replace(self._options, progress=progress),
            power=TOTAL,
            also=self.observables,
            energy_share=_STEP_ENERGY_SHARE,
            stopping=contextlib.nullcontext,  # Ctrl-C ends the whole job, and not just this search.
        )
