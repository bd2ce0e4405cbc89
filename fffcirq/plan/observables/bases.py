"""Bases that span whole spaces of observables, and the schedule for density matrices."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from fffcirq._support.checks import choice, integer
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.problem import built, planned, sizes_of
from fffcirq.chemistry.hamiltonian.space import OneBodySpace, fewest_bases
from fffcirq.design.shares import Share
from fffcirq.plan.compiler import compile_measurements
from fffcirq.plan.methods.options import GATE_LIMITS
from fffcirq.plan.observables.densities import PARTS
from fffcirq.plan.observables.operators import common_space, widened
from fffcirq.plan.observables.rdms import space_of_part
from fffcirq.plan.observables.solving import check_size
from fffcirq.plan.schedule.schedule import Schedule

_REDUNDANCY = 2  # Times the fewest bases that span. More lowers the errors, for more circuits.
_ENERGY_SHARE = 1 / 3  # Of the shots. More favours the energy and the largest entries.


def random_bases(space: OneBodySpace, count: int, rng: np.random.Generator) -> np.ndarray:
    """Uniformly random bases, shape (count, size, size)."""
    bases = np.zeros((count, space.size, space.size), float if space.real else complex)
    size = space.size // len(space.blocks)
    group = scipy.stats.ortho_group if space.real else scipy.stats.unitary_group
    for block in space.blocks:
        drawn = group.rvs(size, count, rng) if size > 1 else np.ones(count)
        bases[:, block, block] = drawn.reshape(count, size, size)
    return bases


def refuse_limits(options: Mapping[str, Any], *further: str) -> None:
    """Refuses options that would bind the energy's settings alone, and not the others."""
    for name in (*GATE_LIMITS, "noise", *further):
        if options.get(name) is not None:
            raise ValueError(f"{name} does not apply here: other observables need further bases")


def extended(
    shares: Sequence[Share], space: OneBodySpace, bases: np.ndarray, fractions: np.ndarray
) -> tuple[Share, ...]:
    """The shares in a wider space, then `bases` with empty fragments, all with new fractions."""
    wide = []
    for share in shares:
        orbitals = widened(share.fragment.orbitals, share.fragment.space, space)
        fragment = dataclasses.replace(share.fragment, space=space, orbitals=orbitals)
        wide.append(Share(fragment, share.fraction, share.mean, share.variance))
    nothing = np.zeros(space.n_modes), np.zeros(0), np.zeros((0, space.n_modes))
    wide += [Share(Fragment(space, basis, *nothing), 0.0, 0.0, 0.0) for basis in bases]
    pairs = zip(wide, fractions / fractions.sum(), strict=True)
    return tuple(dataclasses.replace(share, fraction=float(m)) for share, m in pairs)


def compile_rdms(
    operator: Any,
    n_electrons: Electrons | None = None,
    *,
    part: str = "spin-resolved",
    method: str = "f3-lr-full",
    seed: int = 0,
    **options: Any,
) -> Schedule:
    """Compiles a schedule for the one- and two-particle reduced density matrices (RDMs).

    The energy's settings get a third of the shots, and random measurement bases get the rest. The
    arguments not listed are those of `compile_measurements`, except `max_settings`, `max_depth`,
    `mean_gates` and `noise`.

    Args:
        part: The part of the RDMs to measure: "spin-resolved", "spin-summed" or "symmetric". See
            `DensityMatrices`.
        method: The method that compiles the energy's settings.
        seed: Seeds the bases.

    Raises:
        ValueError: If an argument is not valid, or the problem is past the size limit.
    """
    part = choice(part, "part", PARTS)
    rng = np.random.default_rng(integer(seed, "seed"))
    refuse_limits(options, "max_settings")

    def size(own: OneBodySpace, *_: Any) -> tuple[OneBodySpace, int]:
        space = common_space(own, space_of_part(part, own))
        count = _REDUNDANCY * fewest_bases(space)
        check_size(space, count + own.dimension)
        return space, count

    problem = planned(operator, n_electrons, options.pop("mode_order", None))
    size(*sizes_of(problem))
    space, count = size(*sizes_of(problem := built(problem)))
    energy = compile_measurements(problem, method=method, seed=seed, **options)
    fractions = [_ENERGY_SHARE * share.fraction for share in energy._inner.shares]
    fractions += [(1 - _ENERGY_SHARE) / count] * count
    shares = extended(
        energy._inner.shares, space, random_bases(space, count, rng), np.array(fractions)
    )
    return dataclasses.replace(
        energy, _inner=dataclasses.replace(energy._inner, shares=shares, prior=None)
    )
