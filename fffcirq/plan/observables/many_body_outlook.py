"""What can be told of many-body observables before any basis is chosen for them."""

from collections.abc import Sequence

import numpy as np

from fffcirq.design.many_body.harmonics import MAX_BODIES, harmonics
from fffcirq.design.many_body.solve import MAX_DENSE
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.plan.observables.many_body import REDUNDANCY, ManyBody, check_many_body_size, stacked


def check_bodies_fit(n_modes: int, counts: tuple[int, ...], bodies: int) -> None:
    """Refuses observables of this many bodies that would not fit in memory, or take hours."""
    check_many_body_size(harmonics(n_modes, counts, bodies))


def has_too_many_bodies(n_modes: int, counts: tuple[int, ...], bodies: int) -> bool:
    """Tells whether, among these electrons, such a product may exceed `MAX_BODIES`."""
    blocks = harmonics(n_modes, counts, bodies).blocks
    return any(block.up + block.down > MAX_BODIES for block in blocks)


def usual_bases(n_modes: int, counts: tuple[int, ...], bodies: int) -> int:
    """Returns about how many bases a schedule gets for observables of this many bodies."""
    return REDUNDANCY * harmonics(n_modes, counts, bodies).fewest_bases


def is_quick_to_compile(n_modes: int, counts: tuple[int, ...], bodies: int, order: int) -> bool:
    """Tells whether a symmetry group of this order leaves few enough unknowns for a dense solve."""
    return harmonics(n_modes, counts, bodies).dimension <= 0.8 * MAX_DENSE * order


def asymmetry(observables: Sequence[ManyBody], matrix: np.ndarray) -> float:
    """Returns the weight by which a CI matrix differs from its average over their point group."""
    own, rows = stacked(observables)
    point_group = Symmetry(Symmetry.of(own, rows).signs, real=True)
    leading = point_group.averaged(own, matrix[None])[0]
    return 1 - float(np.linalg.norm(leading)) ** 2
