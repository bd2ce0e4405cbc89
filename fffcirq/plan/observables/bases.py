"""Bases that span whole spaces of observables, and the schedule for density matrices."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy

from fffcirq._support.billing.pricing import Pricing
from fffcirq._support.checks import choice, integer
from fffcirq._support.lazy import cirq
from fffcirq._support.progress import Progress
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.problem import built, planned
from fffcirq.chemistry.hamiltonian.space import OneBodySpace, fewest_bases
from fffcirq.circuits.error_rates import ErrorRates
from fffcirq.design.priced import PricedRun
from fffcirq.design.shares import Share, empty_fragment
from fffcirq.plan.compiler import compile_measurements
from fffcirq.plan.methods.entry import priced_run
from fffcirq.plan.methods.options import GATE_LIMITS, GivenOperator, GivenProxy, Options
from fffcirq.plan.observables.densities import PARTS
from fffcirq.plan.observables.operators import common_space, widened
from fffcirq.plan.observables.rdms import space_of_part
from fffcirq.plan.observables.solving import check_size
from fffcirq.plan.schedule.schedule import Schedule, with_shares

# Random bases, times the fewest that span. More lowers the errors, for more circuits.
# Fewer would raise the squared errors by more than they lower a bill, even if it is all circuits.
_SPANNING_MULTIPLE = 2
_RDM_ENERGY_SHARE = 1 / 3  # Of the shots. More favours the energy and the largest entries.


def random_bases(space: OneBodySpace, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws uniformly random bases, with shape (count, size, size)."""
    bases = np.zeros((count, space.size, space.size), float if space.real else complex)
    size = space.size // len(space.blocks)
    group = scipy.stats.ortho_group if space.real else scipy.stats.unitary_group
    for block in space.blocks:
        drawn = group.rvs(size, count, rng) if size > 1 else np.ones(count)
        bases[:, block, block] = drawn.reshape(count, size, size)
    return bases


def refuse_limits(options: Mapping[str, object], *further: str) -> None:
    """Refuses options that would bind the energy's settings alone, and not the others."""
    for name in (*GATE_LIMITS, "noise", *further):
        if options.get(name) is not None:
            raise ValueError(f"{name} does not apply here: other observables need further bases")


def priced_observables(space: OneBodySpace, options: Options) -> PricedRun | None:
    """Returns any priced run, for observables in units of their precisions: its cost is shots."""
    priced = priced_run(space, options)
    return priced and dataclasses.replace(priced, precision=1.0)


def for_a_job(priced: PricedRun | None, fractions: np.ndarray, shots: float) -> np.ndarray:
    """Returns the shares of a job, given the best free ones and the shots that those need.

    An observable's coefficients are weighted for the schedule's shares, so it should keep these.
    But cheap circuits follow the free ones so closely that rounding them beforehand only loses.
    """
    if priced is None:
        return fractions
    variances = shots * fractions**2
    choices = fractions, priced.fractions(variances)
    return min(choices, key=lambda x: priced.expense(float(np.sum(variances / x)), x))


def extended(
    shares: Sequence[Share], space: OneBodySpace, bases: np.ndarray, fractions: np.ndarray
) -> tuple[Share, ...]:
    """Returns the shares in a wider space, then `bases` with no operator, with new fractions."""
    wide = []
    for share in shares:
        orbitals = widened(share.fragment.orbitals, share.fragment.space, space)
        fragment = dataclasses.replace(share.fragment, space=space, orbitals=orbitals)
        wide.append(Share(fragment, share.fraction, share.mean, share.variance))
    for basis in bases:
        wide.append(Share(empty_fragment(space, basis), fraction=0.0, mean=0.0, variance=0.0))
    pairs = zip(wide, fractions / fractions.sum(), strict=True)
    return tuple(dataclasses.replace(share, fraction=float(m)) for share, m in pairs)


def _rdm_bases(part: str, own: OneBodySpace) -> tuple[OneBodySpace, int]:
    """Returns the space and the number of the random bases for a part, if they fit in memory."""
    space = common_space(own, space_of_part(part, own))
    count = _SPANNING_MULTIPLE * fewest_bases(space)
    check_size(space, count + own.dimension)
    return space, count


def compile_rdms(
    operator: GivenOperator,
    n_electrons: Electrons | None = None,
    *,
    part: str = "spin-resolved",
    method: str = "f3-lr-full",
    seed: int = 0,
    mode_order: str | None = None,
    layout: str = "interleaved",
    proxy: GivenProxy = "cisd",
    proxy_qubits: Iterable[cirq.Qid] | None = None,
    tolerance: float | None = None,
    mixing: float | None = None,
    iterations: int | None = None,
    backend: str = "auto",
    time_limit: float | None = None,
    warm_start: Schedule | None = None,
    progress: Progress | None = None,
    precision: float | None = None,
    shots: int | None = None,
    max_settings: int | None = None,
    max_depth: int | None = None,
    mean_gates: float | None = None,
    noise: ErrorRates | float | str | None = None,
    pricing: Pricing | str | None = None,
) -> Schedule:
    """Compiles a schedule for the one- and two-particle reduced density matrices (RDMs).

    The energy's settings get a third of the shots, and random measurement bases get the rest. The
    arguments from `mode_order` on are for the energy's settings, and `compile_measurements`
    describes them in full.

    Args:
        part: The part of the RDMs to measure: "spin-resolved", "spin-summed" or "symmetric". See
            `DensityMatrices`.
        method: The method that compiles the energy's settings.
        seed: Seeds the bases.
        mode_order: How the operator numbers its spin orbitals: "interleaved" or "blocked".
        layout: The order of the spin orbitals on the qubits: "interleaved" or "blocked".
        proxy: The classical guess at the state.
        proxy_qubits: The order of a proxy circuit's qubits.
        tolerance: The energy error that truncating the fragments may leave, in Ha.
        mixing: The weight, from 0 to 1, given to states other than the proxy.
        iterations: The optimiser's iterations.
        backend: How the proxy is stored: "ci-matrix", "polynomial" or "auto".
        time_limit: For the joint methods and "auto": the seconds that the search may take.
        warm_start: For "joint": an earlier schedule whose bases to start from.
        progress: Called as `progress(stage, done, total)`.
        precision: The standard error of the energy that your runs will ask for, in Ha.
        shots: The total shots that each run will be given, instead of a `precision`.
        max_settings: Refused unless None, since it would not bind the random bases.
        max_depth: Refused unless None, for the same reason.
        mean_gates: Refused unless None, for the same reason.
        noise: Refused unless None, for the same reason.
        pricing: Compiles the energy's settings for the least bill. The schedule keeps it.

    Raises:
        ValueError: If an argument is not valid, or the problem is past the size limit.
    """
    part = choice(part, "part", PARTS)
    rng = np.random.default_rng(integer(seed, "seed"))
    limits = {
        "max_depth": max_depth,
        "mean_gates": mean_gates,
        "noise": noise,
        "max_settings": max_settings,
    }
    refuse_limits(limits, "max_settings")

    problem = planned(operator, n_electrons, mode_order)
    _rdm_bases(part, problem._inner.sizes[0])  # Too large a problem is refused before it is built.
    problem = built(problem)
    space, count = _rdm_bases(part, problem._inner.sizes[0])
    energy = compile_measurements(
        problem,
        method=method,
        seed=seed,
        layout=layout,
        proxy=proxy,
        proxy_qubits=proxy_qubits,
        tolerance=tolerance,
        mixing=mixing,
        iterations=iterations,
        backend=backend,
        time_limit=time_limit,
        warm_start=warm_start,
        progress=progress,
        precision=precision,
        shots=shots,
        pricing=pricing,
    )
    shares = energy._inner.shares
    fractions = [_RDM_ENERGY_SHARE * share.fraction for share in shares]
    fractions += [(1 - _RDM_ENERGY_SHARE) / count] * count
    bases = random_bases(space, count, rng)
    return with_shares(energy, extended(shares, space, bases, np.array(fractions)))
