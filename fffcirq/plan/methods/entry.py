"""What a method declares: its stages, its options and its limits."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from fffcirq._support.billing.tariff import CircuitSize
from fffcirq._support.shots import MIN_SHOTS, PRECISION
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.selection import ProxyState, check_proxy_size
from fffcirq.circuits.devices import choose_line
from fffcirq.circuits.error_rates import MAX_NOISE_QUBITS, ErrorRates
from fffcirq.design.priced import PricedRun
from fffcirq.design.shallow.noise import Rates
from fffcirq.design.shares import Share, cost
from fffcirq.plan.methods.options import Options
from fffcirq.plan.schedule.forecast import Forecast
from fffcirq.plan.schedule.refitter import RefitPrior
from fffcirq.plan.schedule.wiring import Wiring

_TIGHTEST_BOUND = 1e-9  # Round-off leaves about this, whatever the tolerance.


@functools.cache
def _device_rates(device: str, n_qubits: int) -> ErrorRates:
    """Returns a virtual device's rates on its best line, which takes a search to find."""
    return ErrorRates.from_calibration(device, choose_line(device, n_qubits))


def _rates_on_line(noise: ErrorRates | float | str, n_qubits: int) -> Rates:
    """Returns each pair's and qubit's rates; for a device, on the line that `choose_line` picks."""
    if n_qubits > MAX_NOISE_QUBITS:
        raise ValueError(
            f"planning for noise is limited to {MAX_NOISE_QUBITS} qubits, not {n_qubits}"
        )
    if isinstance(noise, str):
        noise = _device_rates(noise, n_qubits)
    assert isinstance(noise, ErrorRates)  # `Options` has converted any number.

    def spread(name: str, size: int) -> np.ndarray:
        rates = getattr(noise, name)
        if np.ndim(rates) and len(rates) != size:
            raise ValueError(f"{name} has {len(rates)} rates, and {n_qubits} qubits need {size}")
        return np.broadcast_to(rates, size)

    # A depolarised pair has suffered one of 16 Paulis, and one of those is the identity.
    pairs = 16 / 15 * spread("two_qubit", n_qubits - 1)
    readout = np.array([spread("on_0", n_qubits), spread("on_1", n_qubits)])
    return Rates(pairs, readout, noise.preparation_gates)


def densest_network(space: OneBodySpace, layout: str) -> int:
    """Returns the number of Givens rotations that a basis with no structure needs."""
    networks = len(space.species)
    if layout == "interleaved" and len(space.species) == 2:
        networks += 1  # The swaps that sort the spins are as many as one spin's rotations.
    return networks * math.comb(space.n_modes // len(space.species), 2)


def priced_run(space: OneBodySpace, options: Options) -> PricedRun | None:
    """Returns the run that the options' pricing is for, in bases with no structure; or None."""
    if options.prices is None:
        return None
    size = CircuitSize.of_network(space.n_modes, densest_network(space, options.layout))
    return PricedRun(options.prices, size, options.precision or PRECISION, options.shots)


@dataclasses.dataclass(frozen=True)
class Task:
    """What every stage is given.

    Attributes:
        tolerance: The user's, or else the method's own.
        rates: The errors to plan for, if any.
    """

    integrals: Integrals
    counts: tuple[int, ...]
    proxy: ProxyState
    options: Options
    tolerance: float
    rates: Rates | None

    @property
    def largest_bound(self) -> float:
        """The most by which a search's fragments may miss the operator, in norm."""
        return max(self.tolerance, _TIGHTEST_BOUND)

    @property
    def priced(self) -> PricedRun | None:
        """The run whose bill is to be minimised; None with no pricing."""
        return priced_run(self.integrals.space, self.options)

    def expense(self, draft: Draft) -> float:
        """Returns the number by which drafts are compared: the lower, the better.

        With no pricing that is the cost ε²M in the proxy, and with one `PricedRun.expense`.
        """
        priced = self.priced
        if priced is None:
            return cost(draft.shares)
        noise = None if draft.wiring is None else draft.wiring.noise_of(draft.shares)
        forecast = Forecast(draft.shares, self.counts, prior=None, noise=noise)
        if priced.shots is None:
            stated_cost = forecast.shots(priced.precision) * priced.precision**2
        else:
            shots = max(priced.shots, MIN_SHOTS * len(draft.shares))
            stated_cost = forecast.error(shots) ** 2 * shots
        return priced.expense(stated_cost, forecast.fractions)


@dataclasses.dataclass(frozen=True)
class Draft:
    """A schedule in the making.

    Attributes:
        bound: The most by which its fragments' sum differs from the operator, in norm.
        fragments: The two-body fragments, until the shots are shared out.
        shares: Every setting, once they are.
        prior: A model of the state, if the coefficients can be refitted to shots.
        note: A choice that the user should know of.
        wiring: What is known of its circuits, once they are chosen.
    """

    bound: float
    fragments: Sequence[Fragment] = ()
    shares: Sequence[Share] = ()
    prior: RefitPrior | None = None
    note: str = ""
    wiring: Wiring | None = None


Stage = Callable[[Task, list[Draft]], list[Draft]]
"""Takes the drafts so far, none at first, and gives the next ones."""

Limit = Callable[[OneBodySpace, tuple[int, ...], Options], None]
"""Raises ValueError for a space and electron counts that a method cannot take."""


@dataclasses.dataclass(frozen=True)
class Method:
    """One value of `method`.

    Attributes:
        name: In lower case.
        position: Its place in `METHODS`. A new method takes the next number.
        stages: Run in turn. The last one's cheapest draft becomes the schedule.
        limits: Checked before any work. They see sizes only, so no integral need exist yet.
        options: The names in `options.SPECIFIC` that it takes.
        tolerance: The default truncation error, in Ha.
        plain_circuits: Whether it keeps `plain_network`'s circuits unless an option asks for more,
            as it did when it was released. A program can then compile again and read old counts.
    """

    name: str
    position: int
    stages: tuple[Stage, ...]
    limits: tuple[Limit, ...] = ()
    options: tuple[str, ...] = ()
    tolerance: float = 1e-7
    plain_circuits: bool = False

    def check(self, space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
        """Raises unless the method, and the proxy, can take a problem of this size and kind."""
        for limit in self.limits:
            limit(space, counts, options)
        given = not isinstance(options.proxy, str)
        check_proxy_size(options.proxy_name, options.backend, space, counts, given)

    def task(
        self, integrals: Integrals, counts: tuple[int, ...], proxy: ProxyState, options: Options
    ) -> Task:
        """Returns what the stages are given, with the method's defaults filled in."""
        tolerance = self.tolerance if options.tolerance is None else options.tolerance
        rates = None
        if options.noise is not None:
            rates = _rates_on_line(options.noise, integrals.space.n_modes)
        return Task(integrals, counts, proxy, options, tolerance, rates)

    def run(self, task: Task) -> Draft:
        """Runs the stages in turn, and returns the cheapest of the last one's drafts."""
        drafts: list[Draft] = []
        for stage in self.stages:
            drafts = stage(task, drafts)
        return min(drafts, key=task.expense) if len(drafts) > 1 else drafts[0]
