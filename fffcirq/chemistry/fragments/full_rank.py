"""Greedy full-rank fragments (Yen and Izmaylov, PRX Quantum 2, 040320).

In a basis U the best coefficients are the residual's diagonal part, λ_pq = (pp|qq). Each step
finds the U that maximises Σ λ_pq² and takes that part away.
"""

import itertools
from typing import NamedTuple

import numpy as np

from fffcirq._support.descent import descend
from fffcirq._support.progress import Progress
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.fragments.low_rank import SMALLEST_FACTOR, Decomposition, norm_bound
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace


class _Care(NamedTuple):
    """How hard to search for one basis. A descent stops at a smaller relative gain."""

    starts: int
    iterations: int
    smallest_gain: float


# The first fragments carry nearly all of the variance, so they get the most careful search.
_THOROUGH_ABOVE = 1e-2
_THOROUGH = _Care(starts=4, iterations=200, smallest_gain=1e-9)
# Less care is faster, and leaves more small fragments.
_QUICK = _Care(starts=1, iterations=40, smallest_gain=1e-4)
_SEARCH_BUDGET = 3900  # A search takes about dimension² / 2 milliseconds.
_MAX_SEARCHES = 6


class Overlap:
    """A basis as a point of a descent, which seeks to make a residual diagonal.

    Its value is minus the share of the residual's squared norm that is diagonal in the basis.
    """

    def __init__(self, space: OneBodySpace, residual: np.ndarray, orbitals: np.ndarray) -> None:
        self.space = space
        self.residual = residual
        self.orbitals = orbitals
        self.projectors = space.projectors(orbitals)
        image = residual @ self.projectors
        self.coupling = self.projectors.T @ image
        self.value = -float(np.vdot(self.coupling, self.coupling))
        pull = (space.unpack(image @ self.coupling) * orbitals).sum(1)
        self.gradient = space.angle_gradient(-8 * orbitals.conj().T @ pull)

    def moved(self, step: np.ndarray) -> "Overlap":
        """Evaluates the same residual in the basis that is turned by the angles `step`."""
        return Overlap(self.space, self.residual, self.space.turn(self.orbitals, step))


def _best_basis(
    space: OneBodySpace, residual: np.ndarray, care: _Care, rng: np.random.Generator
) -> Overlap:
    """Finds the basis in which most of the residual is diagonal, from its largest factors."""
    weights, vectors = np.linalg.eigh(residual)
    found = []
    for factor in vectors.T[np.argsort(-abs(weights))[: care.starts]]:
        # A symmetric start is often a saddle point.
        start = space.turn(space.eigenbasis(factor)[1], 1e-2 * rng.normal(size=space.n_angles))
        point = Overlap(space, residual, start)
        for step, lower in enumerate(itertools.islice(descend(point), care.iterations)):
            improvement = point.value - lower.value
            point = lower
            if step > 3 and improvement < -care.smallest_gain * point.value:
                break
        found.append(point)
    return min(found, key=lambda point: point.value)


def _search(
    integrals: Integrals, tolerance: float, rng: np.random.Generator, progress: Progress
) -> Decomposition:
    """Takes fragments from the two-body part until what is left has norm at most `tolerance`."""
    space = integrals.space
    residual = integrals.two_body
    initial = np.linalg.norm(residual)
    fragments: list[Fragment] = []
    while True:
        size = np.linalg.norm(residual)
        exhausted = size <= SMALLEST_FACTOR * initial
        if size <= tolerance or exhausted:
            bound = norm_bound(space, residual)
            if bound <= tolerance or exhausted:
                return Decomposition(fragments, bound)
        care = _THOROUGH if size > _THOROUGH_ABOVE * initial else _QUICK
        best = _best_basis(space, residual / size, care, rng)
        coupling = size * (best.coupling + best.coupling.T) / 2
        residual = residual - best.projectors @ coupling @ best.projectors.T
        linear = np.zeros(space.n_modes)
        fragments.append(Fragment.from_quadratic(space, best.orbitals, linear, coupling))
        progress("fragments", len(fragments), None)


def greedy_full_rank(
    integrals: Integrals, tolerance: float, seed: int, progress: Progress
) -> list[Decomposition]:
    """Returns several decompositions to choose among, since each search ends in other maxima.

    The operator keeps its last result, which all four full-rank methods start from.
    """
    last: dict[tuple[float, int], list[Decomposition]] = integrals.cache.get("full rank", dict)
    found = last.get((tolerance, seed))
    if found is None:
        count = np.clip(_SEARCH_BUDGET // integrals.space.dimension**2, 1, _MAX_SEARCHES)
        rng = np.random.default_rng(seed)
        found = [_search(integrals, tolerance, rng, progress) for _ in range(count)]
        last.clear()
        last[tolerance, seed] = found
    return found
