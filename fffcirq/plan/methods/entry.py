"""What a method declares: its stages, its options and its limits."""

import dataclasses
from collections.abc import Callable, Sequence

from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.selection import ProxyState, check_proxy_size
from fffcirq.design.shares import Share, cost
from fffcirq.plan.methods.options import Options
from fffcirq.plan.schedule.refitter import RefitPrior
from fffcirq.plan.schedule.wiring import Wiring


@dataclasses.dataclass(frozen=True)
class Task:
    """What every stage is given. `tolerance` is the user's, or else the method's own."""

    integrals: Integrals
    counts: tuple[int, ...]
    proxy: ProxyState
    options: Options
    tolerance: float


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
        options: Those of `options.SPECIFIC` that it takes.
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
        """What the stages are given."""
        tolerance = self.tolerance if options.tolerance is None else options.tolerance
        return Task(integrals, counts, proxy, options, tolerance)

    def run(self, task: Task) -> Draft:
        """The finished draft."""
        drafts: list[Draft] = []
        for stage in self.stages:
            drafts = stage(task, drafts)
        return min(drafts, key=lambda draft: cost(draft.shares))
