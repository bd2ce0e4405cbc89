"""The options of `compile_measurements`, checked."""

from __future__ import annotations

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from fffcirq._support.billing.pricing import Pricing, checked_pricing
from fffcirq._support.checks import choice, integer, positive
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress, silent
from fffcirq._support.shots import PRECISION
from fffcirq._support.threads import available_threads
from fffcirq.chemistry.proxies.coupled_cluster import name_of
from fffcirq.chemistry.proxies.qubit_states import LAYOUTS
from fffcirq.chemistry.proxies.selection import BACKENDS, NAMED_PROXIES
from fffcirq.circuits.error_rates import ErrorRates, checked_noise
from fffcirq.plan.schedule.schedule import Schedule, check_schedule

GivenOperator: TypeAlias = Any
"""A `Problem`, or an operator or molecule of OpenFermion's or PySCF's, which declare no types."""
GivenProxy: TypeAlias = Any
"""A proxy's name, amplitudes (t1, t2), a solver of PySCF's, a state vector or a circuit."""

# Options that a method refuses unless it lists them.
GATE_LIMITS = ("max_depth", "mean_gates")
SPECIFIC = ("max_settings", "time_limit", "warm_start", *GATE_LIMITS)

FEWEST_PLANNED_SHOTS = 100.0  # Planning for fewer would optimise for the pseudocount alone.

_count = functools.partial(integer, minimum=1)


def _weight(value: object, name: str) -> float:
    weight = positive(value, name, or_zero=True)
    if weight > 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value}")
    return weight


def _schedule(value: Schedule, name: str) -> Schedule:
    check_schedule(value)
    return value


_CHECKS_ALWAYS: dict[str, Callable[..., object]] = {
    "layout": functools.partial(choice, options=LAYOUTS),
    "backend": functools.partial(choice, options=BACKENDS),
    "seed": integer,
}
_CHECKS_IF_GIVEN: dict[str, Callable[..., object]] = {
    "tolerance": functools.partial(positive, or_zero=True),
    "mixing": _weight,
    "iterations": _count,
    "max_settings": _count,
    "time_limit": positive,
    "warm_start": _schedule,
    "precision": positive,
    "shots": _count,
    "max_depth": integer,
    "mean_gates": functools.partial(positive, or_zero=True),
    "noise": checked_noise,
    "pricing": checked_pricing,
}


@dataclasses.dataclass(frozen=True)
class Options:
    """The user's choices, as in `compile_measurements`. None leaves a choice to the method.

    Attributes:
        started: When the compilation began, on the monotonic clock.
        threads: How many threads the user's BLAS was allowed then.
    """

    layout: str = "interleaved"
    proxy: GivenProxy = "cisd"
    proxy_qubits: Iterable[cirq.Qid] | None = None
    seed: int = 0
    tolerance: float | None = None
    mixing: float | None = None
    iterations: int | None = None
    backend: str = "auto"
    max_settings: int | None = None
    time_limit: float | None = None
    warm_start: Schedule | None = None
    precision: float | None = None
    shots: int | None = None
    max_depth: int | None = None
    mean_gates: float | None = None
    noise: ErrorRates | float | str | None = None
    pricing: Pricing | str | None = None
    progress: Progress = silent
    started: float = dataclasses.field(default_factory=lambda: time.monotonic())
    threads: int = dataclasses.field(default_factory=available_threads)

    def __post_init__(self) -> None:
        given = {name: f for name, f in _CHECKS_IF_GIVEN.items() if getattr(self, name) is not None}
        for name, check in (_CHECKS_ALWAYS | given).items():
            object.__setattr__(self, name, check(getattr(self, name), name))
        if self.precision is not None and self.shots is not None:
            raise ValueError("give at most one of precision and shots")
        if self.pricing is not None and not self.has_budget:  # Only a whole run has a bill.
            object.__setattr__(self, "precision", PRECISION)
        if isinstance(self.proxy, str):
            object.__setattr__(self, "proxy", choice(self.proxy, "proxy", NAMED_PROXIES))

    @property
    def proxy_name(self) -> str:
        """One of `NAMED_PROXIES`; or "amplitudes" or "state" for the user's own."""
        if isinstance(self.proxy, str):
            return self.proxy
        return name_of(self.proxy) or "state"

    @property
    def prices(self) -> Pricing | None:
        """The `pricing`, whose name has been looked up."""
        return None if self.pricing is None else checked_pricing(self.pricing)

    @property
    def deadline(self) -> float | None:
        """When `time_limit` runs out, on the monotonic clock."""
        return None if self.time_limit is None else self.started + self.time_limit

    @property
    def has_budget(self) -> bool:
        """Whether to minimise a run's shots, error bar included, rather than the cost alone."""
        return self.precision is not None or self.shots is not None

    @property
    def limits_gates(self) -> bool:
        """Whether the circuits' size is capped."""
        return self.max_depth is not None or self.mean_gates is not None

    @property
    def shapes_circuits(self) -> bool:
        """Whether the circuits' size matters, for a cap or for noise."""
        return self.limits_gates or self.noise is not None

    def shots_for(self, cost: float) -> float:
        """Returns the number of shots to plan for, given a cost that includes the pseudocount."""
        if self.shots is not None:
            return self.shots
        return max(cost / (self.precision or math.inf) ** 2, FEWEST_PLANNED_SHOTS)
