"""What can be told of many-body observables before any basis is chosen for them."""

import math
from collections.abc import Sequence

import numpy as np

from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.many_body.harmonics import MAX_BODIES, Harmonics, harmonics
from fffcirq.design.many_body.solve import MAX_DENSE
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.design.priced import PricedRun
from fffcirq.plan.methods.entry import priced_run
from fffcirq.plan.methods.options import Options
from fffcirq.plan.observables.many_body import REDUNDANCY, ManyBody, check_many_body_size, stacked

LEAST_REDUNDANCY = 1.3  # After symmetry. Below this the variance climbs steeply.
_LEAST_IF_DENSE = 1.15  # Dear circuits are worth that variance, but not a slow iterative solve.
_MANY_BODY_STIFFNESS = 0.15  # For `PricedRun.redundancy`. It fits the figures beside `REDUNDANCY`.


def check_bodies_fit(n_modes: int, counts: tuple[int, ...], bodies: int) -> None:
    """Refuses observables of this many bodies that would not fit in memory, or take hours."""
    check_many_body_size(harmonics(n_modes, counts, bodies))


def has_too_many_bodies(n_modes: int, counts: tuple[int, ...], bodies: int) -> bool:
    """Tells whether, among these electrons, such a product may exceed `MAX_BODIES`."""
    blocks = harmonics(n_modes, counts, bodies).blocks
    return any(block.up + block.down > MAX_BODIES for block in blocks)


def worthwhile_redundancy(own: Harmonics, priced: PricedRun, shots: float) -> float:
    """Returns how many times the fewest bases that span are worth their price in such a run."""
    best = priced.redundancy(own.fewest_bases, shots * priced.precision**2, _MANY_BODY_STIFFNESS)
    least = _LEAST_IF_DENSE if own.dimension <= MAX_DENSE else LEAST_REDUNDANCY
    return float(np.clip(best, least, REDUNDANCY))


def usual_bases(
    n_modes: int, counts: tuple[int, ...], bodies: int, options: Options | None = None
) -> int:
    """Returns about how many bases a schedule gets for observables of this many bodies.

    They may be fewer if the options have a pricing, and the `shots` of a run.
    """
    own = harmonics(n_modes, counts, bodies)
    space = OneBodySpace(n_modes, "separate", real=False)
    priced = None if options is None else priced_run(space, options)
    if priced is None or priced.shots is None:
        return REDUNDANCY * own.fewest_bases
    return math.ceil(worthwhile_redundancy(own, priced, priced.shots) * own.fewest_bases)


def is_quick_to_compile(n_modes: int, counts: tuple[int, ...], bodies: int, order: int) -> bool:
    """Tells whether a symmetry group of this order leaves few enough unknowns for a dense solve."""
    return harmonics(n_modes, counts, bodies).dimension <= 0.8 * MAX_DENSE * order


def asymmetry(observables: Sequence[ManyBody], matrix: np.ndarray) -> float:
    """Returns the weight by which a CI matrix differs from its average over their point group."""
    own, rows = stacked(observables)
    point_group = Symmetry(Symmetry.of(own, rows).signs, real=True)
    leading = point_group.averaged(own, matrix[None])[0]
    return 1 - float(np.linalg.norm(leading)) ** 2
