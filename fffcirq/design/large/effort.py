"""How many bases and iterations the proxy and each landmark get.

These follow from sizes alone, never from a clock, so that a compile repeats exactly.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from fffcirq.chemistry.hamiltonian.space import OneBodySpace, fewest_bases
from fffcirq.design.large import landmarks
from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.symmetry import OrbitalSymmetry
from fffcirq.design.shares import SHOTS_A_BASIS

_USUAL_ITERATIONS = 600
# Up to so many while they take so many seconds. They lower the cost of water in 6-31G by 3% more.
_MOST_ITERATIONS = 1500
_QUICK_SECONDS = 25.0

# Times the default: the orbits of a group of order G need G to this power to do as well. For N2,
# 1.1 times the default leaves the cost 6% above that with 1.5.
_ORBIT_POWER = 0.2
# A search with few bases has deep local minima, among which round-off chooses. So a small problem
# gets so many times the default, up to so many settings. They take no more time. For H4 they lower
# the cost by a tenth, and its spread over the starts from 9% to 3%.
_SMALL_PROBLEM_MULTIPLE = 2
_FEW_SETTINGS = 24
# The fewest and the most of a landmark's own bases, against the proxy's. For H10, 0.25 saves 9% of
# the shots over a VQE's states, 0.5 saves 11%, and more only adds circuits.
_FEWEST_OWN_BASES = 0.25
_MOST_OWN_BASES = 0.4
# One core's seconds to iterate one real fragment, over the cube of the amplitudes' orbitals.
_FRAGMENT_SECONDS = 2.4e-7
_SEARCH_SECONDS = 250.0  # For the proxy, which always gets its fewest iterations.
_FEWEST_ITERATIONS = 120
_LANDMARK_SECONDS = 100.0  # For all the landmarks together.
_LANDMARK_SHARE = 2 / 3  # A landmark's iterations, against the proxy's.
_LONG_RUN = 2e4  # Shots. A shorter run gets less of both, in proportion: it has less to save.
_TURNING_ITERATIONS = 200  # At least, for a landmark with bases of its own.
_FIXED_ITERATIONS = 120  # About, for a landmark in the proxy's bases.


def default_bases(space: OneBodySpace) -> int:
    """Returns the default number of bases.

    It is one for each factor of a low-rank decomposition if the space is real and spin-free, and
    otherwise half as many again as the fewest that span.
    """
    if space.is_real_spin_free:
        return space.dimension + 1
    return math.ceil(1.5 * fewest_bases(space)) + 1


class Effort(NamedTuple):
    """A plan for the searches.

    Attributes:
        symmetry: The group whose orbits the settings are.
        orbits: The number of orbits in the proxy's search.
        iterations: The iterations of that search.
        landmarks: The number of landmarks.
        own_orbits: The orbits that each landmark adds.
        landmark_iterations: The iterations of each landmark's search.
    """

    symmetry: OrbitalSymmetry
    orbits: int
    iterations: int
    landmarks: int
    own_orbits: int
    landmark_iterations: int

    @classmethod
    def of(
        cls,
        cluster: ClusterState,
        rivals: Sequence[ClusterState],
        symmetry: OrbitalSymmetry,
        most: float,
        shots: float | None,
        iterations: int | None,
    ) -> Self:
        """Plans for `most` settings at most, and runs of about so many `shots`, if known."""
        space = cluster.space
        default = default_bases(cluster.space)

        def needed(group: OrbitalSymmetry) -> int:
            return math.ceil(default * group.order ** (_ORBIT_POWER - 1))

        while symmetry.order > 1 and needed(symmetry) * symmetry.order > most:
            symmetry = symmetry.within(symmetry.order // 2)
        run_allows = math.inf if shots is None else shots / SHOTS_A_BASIS
        roomy = (
            min(_SMALL_PROBLEM_MULTIPLE * default, _FEW_SETTINGS, run_allows, most)
            // symmetry.order
        )
        orbits = int(max(min(needed(symmetry), most), roomy))
        states = (1 + len(rivals)) * (1 if space.real else 3)
        seconds = _FRAGMENT_SECONDS * orbits * states * cluster.copies.shape[2] ** 3
        worth = 1 if shots is None else min(shots / _LONG_RUN, 1)
        usual = int(
            np.clip(worth * _SEARCH_SECONDS / seconds, _FEWEST_ITERATIONS, _USUAL_ITERATIONS)
        )
        if shots is not None and shots >= _LONG_RUN:
            usual = int(np.clip(_QUICK_SECONDS / seconds, usual, _MOST_ITERATIONS))
        if iterations is None:
            iterations = usual
        affordable = worth * _LANDMARK_SECONDS / seconds * max(iterations / usual, 1)
        wanted = min(math.ceil(_LANDMARK_SHARE * iterations), _USUAL_ITERATIONS)

        every = landmarks.count_for(cluster, rivals)
        spare = min(most, (shots or 0) / SHOTS_A_BASIS) / symmetry.order - orbits
        own = min(int(spare / every), math.ceil(_MOST_OWN_BASES * orbits))
        turning = min(wanted, int(affordable / every / (1 + max(own, 0) / orbits)))
        if own >= _FEWEST_OWN_BASES * orbits and turning >= _TURNING_ITERATIONS:
            return cls(
                symmetry,
                orbits,
                iterations,
                landmarks=every,
                own_orbits=own,
                landmark_iterations=turning,
            )
        fixed = min(wanted, _FIXED_ITERATIONS)
        count = min(int(affordable / _FIXED_ITERATIONS), every)
        return cls(
            symmetry, orbits, iterations, landmarks=count, own_orbits=0, landmark_iterations=fixed
        )
