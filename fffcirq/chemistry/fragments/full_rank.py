"""Greedy full-rank fragments (Yen and Izmaylov, PRX Quantum 2, 040320).

In a basis U the best coefficients are the residual's diagonal part, λ_pq = (pp|qq). Each step
finds the U that maximises Σ λ_pq² and takes that part away.
"""

import itertools

import numpy as np

from fffcirq._support.descent import descend
from fffcirq._support.progress import Progress
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.fragments.low_rank import ROUND_OFF, Decomposition, norm_bound
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

# The first fragments carry nearly all of the variance, so they get the most careful search.
_THOROUGH_ABOVE = 1e-2
_THOROUGH = 4, 200, 1e-9  # starting points, iterations, smallest useful gain
_QUICK = 1, 40, 1e-4  # Less care is faster, and leaves more small fragments.
_SEARCH_BUDGET, _MAX_SEARCHES = 3900, 6  # A search takes about dimension² / 2 milliseconds.


class Overlap:
    """Minus the share of a residual's squared norm that is diagonal in a basis."""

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
        """The same residual in a turned basis."""
        return Overlap(self.space, self.residual, self.space.turn(self.orbitals, step))


def _best_basis(
    space: OneBodySpace, residual: np.ndarray, thorough: bool, rng: np.random.Generator
) -> Overlap:
    n_starts, iterations, gain = _THOROUGH if thorough else _QUICK
    weights, vectors = np.linalg.eigh(residual)
    found = []
    for factor in vectors.T[np.argsort(-abs(weights))[:n_starts]]:
        # A symmetric start is often a saddle point.
        start = space.turn(space.eigenbasis(factor)[1], 1e-2 * rng.normal(size=space.n_angles))
        point = Overlap(space, residual, start)
        for step, lower in enumerate(itertools.islice(descend(point), iterations)):
            improvement = point.value - lower.value
            point = lower
            if step > 3 and improvement < -gain * point.value:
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
        exhausted = size <= ROUND_OFF * initial
        if size <= tolerance or exhausted:
            bound = norm_bound(space, residual)
            if bound <= tolerance or exhausted:
                return Decomposition(fragments, bound)
        best = _best_basis(space, residual / size, size > _THOROUGH_ABOVE * initial, rng)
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
