"""The paper's eight methods: low-rank or full-rank fragments, as they are or made fluid."""

import dataclasses
import functools
from collections.abc import Sequence

from fffcirq._support.checks import memory
from fffcirq._support.error_model import COMPILED_SHARE, PSEUDOCOUNT, excitation_scale
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.fragments.full_rank import greedy_full_rank
from fffcirq.chemistry.fragments.low_rank import low_rank, single_basis
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.fluid import repartition
from fffcirq.design.shares import Share, cost
from fffcirq.plan.methods.circuits import noise_mixing, with_fewer_gates
from fffcirq.plan.methods.entry import Draft, Limit, Method, Task
from fffcirq.plan.methods.options import GATE_LIMITS, Options

MAX_FULL_VARIANT_BYTES = 8 * 10**9
MAX_FULL_RANK_DIMENSION = 144

# Tighter gives full-rank fragments many more settings, for an error far below any shot noise.
_FULL_RANK_TOLERANCE = 1e-5
_WORTH_SOLVING = 0.5  # Of the mixing. A smaller pseudocount would change too little.


def decompose(task: Task, drafts: list[Draft], *, full_rank: bool = False) -> list[Draft]:
    """Splits the two-body part into fragments, and returns a draft for each candidate split.

    Only a full-rank search gives several.
    """
    integrals = task.integrals
    options = task.options
    budget = max(task.tolerance - integrals.discarded, 0.0)
    if (diagonal := single_basis(integrals, budget)) is not None:
        found = [diagonal]
    elif full_rank:
        found = greedy_full_rank(integrals, budget, options.seed, options.progress)
    else:
        found = [low_rank(integrals, budget)]
    return [Draft(bound, with_fewer_gates(task, fragments)) for fragments, bound in found]


def share_out(task: Task, drafts: list[Draft], *, variant: str | None) -> list[Draft]:
    """Applies a variant of F³, or none, to each draft, and shares out the shots."""
    return [Draft(d.bound, shares=_shares(task, d.fragments, variant)) for d in drafts]


def _shares(task: Task, fragments: Sequence[Fragment], variant: str | None) -> list[Share]:
    options = task.options
    space = task.integrals.space
    shared = functools.partial(
        repartition,
        task.integrals,
        fragments,
        task.proxy.backend(options.backend, fragments),
        task.counts,
        variant=variant,
        iterations=options.iterations,
        progress=options.progress,
        priced=task.priced,
    )
    mixing = task.proxy.default_mixing if options.mixing is None else options.mixing
    mixing += noise_mixing(task)
    shares = shared(mixing=mixing)
    if not options.has_budget:
        return shares
    # Most of the pseudocount is a weight on the uniform state, which depends on the run's size.
    pseudocount = (
        COMPILED_SHARE
        * PSEUDOCOUNT
        * excitation_scale(space.n_modes, task.counts)
        / options.shots_for(cost(shares))
    )
    if pseudocount > _WORTH_SOLVING * mixing:
        return shared(mixing=mixing + pseudocount)
    return shares


def baseline(task: Task, drafts: list[Draft]) -> list[Draft]:
    """Drafts the default `f3-lr-full` schedule, for another method to beat."""
    defaults = dataclasses.replace(task.options, mixing=None, iterations=None)
    task = dataclasses.replace(task, options=defaults)
    return share_out(task, decompose(task, drafts), variant="full")


def full_variant_limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Refuses the Full variant where its linear system would be too large."""
    needed = 8 * space.dimension**2 * space.size
    if needed > MAX_FULL_VARIANT_BYTES:
        raise ValueError(
            f"'f3-lr-full' on {space.n_modes} qubits needs {memory(needed)}, past the limit of "
            f"{memory(MAX_FULL_VARIANT_BYTES)}; use method 'f3-lr-r2'"
        )


def _full_rank_limit(space: OneBodySpace, counts: tuple[int, ...], options: Options) -> None:
    """Refuses an operator for which the greedy search would run for hours."""
    if space.dimension > MAX_FULL_RANK_DIMENSION:
        needed = 80 * space.dimension**2 * space.size
        raise ValueError(
            f"full-rank fragments are limited to {MAX_FULL_RANK_DIMENSION} one-body operators (32 "
            f"qubits if real and spin-free), and this operator has {space.dimension}: the search "
            f"would need about {memory(needed)} and far too long. Use method 'f3-lr-full'"
        )


def _low_rank(
    name: str, *, position: int, variant: str | None, limits: tuple[Limit, ...] = ()
) -> Method:
    return Method(
        name,
        position=position,
        stages=(decompose, functools.partial(share_out, variant=variant)),
        limits=limits,
        options=GATE_LIMITS,
        plain_circuits=True,
    )


def _full_rank(name: str, *, position: int, variant: str | None) -> Method:
    search = functools.partial(decompose, full_rank=True)
    return Method(
        name,
        position=position,
        stages=(search, functools.partial(share_out, variant=variant)),
        limits=(_full_rank_limit,),
        options=GATE_LIMITS,
        tolerance=_FULL_RANK_TOLERANCE,
        plain_circuits=True,
    )


ENTRIES = (
    _low_rank("lr", position=0, variant=None),
    _full_rank("gfro", position=1, variant=None),
    _low_rank("f3-lr-full", position=2, variant="full", limits=(full_variant_limit,)),
    _low_rank("f3-lr-r1", position=3, variant="r1"),
    _low_rank("f3-lr-r2", position=4, variant="r2"),
    _full_rank("f3-fr-full", position=5, variant="full"),
    _full_rank("f3-fr-r1", position=6, variant="r1"),
    _full_rank("f3-fr-r2", position=7, variant="r2"),
)
