"""A schedule's inner record: what the optimiser decided, and what follows from that."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.cache import Cache
from fffcirq._support.error_model import Pseudocount
from fffcirq.chemistry.fragments.fragment import Fragment, total
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.many_body.harmonics import MAX_BODIES, Harmonics, harmonics
from fffcirq.design.many_body.model import ManyBodyModel
from fffcirq.design.shares import Share, pseudocount_of
from fffcirq.plan.schedule.forecast import Forecast
from fffcirq.plan.schedule.refitter import RefitPrior
from fffcirq.plan.schedule.wiring import Wiring


@dataclasses.dataclass(frozen=True, eq=False)
class Blueprint:
    """The inner record of a schedule, `Schedule._inner`.

    Attributes:
        shares: Each setting's fragment, share of the shots and moments.
        counts: The electrons of each conserved species.
        prior: The model of the state, by which coefficients are refitted; None if there is none.
        wiring: The merged rotation, and what else is known of the circuits.
        model: What is known of any bases for many-body observables.
        limited: Whether it was compiled for few gates or few settings.
        pricing: The one whose bill it was compiled to minimise, if any.
        cache: For whatever a later part derives from these. A changed copy starts a new one.
        shares_cache: The same for what the rotation does not affect. `with_rotation` passes it on.
    """

    shares: tuple[Share, ...]
    counts: tuple[int, ...]
    prior: RefitPrior | None = None
    wiring: Wiring = dataclasses.field(default_factory=Wiring)
    model: ManyBodyModel | None = None
    limited: bool = False
    pricing: Pricing | None = None
    cache: Cache = dataclasses.field(default_factory=Cache, init=False)
    shares_cache: Cache = dataclasses.field(default_factory=Cache, init=False)

    @property
    def space(self) -> OneBodySpace:
        """The symmetry of the schedule's rotations."""
        return self.shares[0].fragment.space

    @property
    def is_limited(self) -> bool:
        """Whether it was compiled for noise, or for few gates or settings."""
        return self.limited or bool(self.wiring.noise)

    @property
    def operator(self) -> Integrals:
        """The sum of the fragments, without the schedule's constant."""
        fragments = [share.fragment for share in self.shares]
        return self.shares_cache.get("operator", lambda: total(fragments))

    @property
    def harmonics(self) -> Harmonics | None:
        """The features that any bases for many-body observables are for."""
        return None if self.model is None else self.harmonics_for(self.model.bodies)

    def harmonics_for(self, bodies: int) -> Harmonics:
        """Returns the coordinates for this many bodies, or for the most that are supported."""
        return harmonics(self.space.n_modes, self.counts, min(bodies, MAX_BODIES))

    def pseudocounts_of(self, fragments: Iterable[Fragment]) -> list[Pseudocount]:
        """Returns the pseudocounts of any fragments, for this schedule's electron counts."""
        return [pseudocount_of(fragment, self.counts) for fragment in fragments]

    @functools.cached_property
    def forecast(self) -> Forecast:
        """The pseudocounts, and the schedule's other exact estimators."""
        return Forecast(self.shares, self.counts, self.prior, self.wiring.noise_of(self.shares))

    def with_rotation(self, rotation: np.ndarray | None) -> Blueprint:
        """Returns a copy with another merged rotation. It keeps what that does not affect."""
        wiring = dataclasses.replace(self.wiring, rotation=rotation)
        merged = dataclasses.replace(self, wiring=wiring)
        vars(merged).update(forecast=self.forecast, shares_cache=self.shares_cache)
        return merged
