"""Maximally mixed states, in closed form. They look the same in every basis."""

import dataclasses

import numpy as np

from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.protocol import Moments, Proxy


@dataclasses.dataclass(frozen=True)
class UniformProxy(Proxy):
    """Every outcome with these electron counts is equally likely; with None, every bitstring."""

    space: OneBodySpace
    counts: tuple[int, ...] | None

    def _occupation_moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns each mode's mean and spread, and the projector on combinations that fluctuate."""
        n_modes = self.space.n_modes
        means = np.full(n_modes, 0.5)
        spreads = np.full(n_modes, 0.25)
        free = np.eye(n_modes)
        if self.counts is None:
            return means, spreads, free
        for modes, k in zip(self.space.species, self.counts, strict=False):
            n = len(means[modes])
            means[modes] = k / n
            spreads[modes] = k * (n - k) / max(n * (n - 1), 1)
            free[modes, modes] -= 1 / n
        return means, spreads, free

    def one_body_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the means and the symmetrised covariance of the space's basis operators."""
        space = self.space
        means, spreads, free = self._occupation_moments()
        spread = space.fold(spreads)
        off_diagonal = np.tile(spread[space.pairs[0]], 1 if space.real else 2)
        covariance = np.diag(np.concatenate([spread, off_diagonal]))
        fold = space.on_modes(np.eye(space.size))
        covariance[: space.size, : space.size] = fold @ (spreads * free) @ fold.T
        return space.pack(np.diag(space.fold(means))), covariance

    def moments(self, fragment: Fragment) -> Moments:
        """Splits the fragment into uncorrelated constant, linear and purely quadratic parts."""
        means, spreads, free = self._occupation_moments()
        quadratic = fragment.quadratic
        linear = fragment.linear + quadratic.diagonal()
        np.fill_diagonal(quadratic, 0)
        mean = linear @ means + means @ quadratic @ means + np.sum(quadratic * spreads * free)
        if self.counts is None:
            linear = linear + 2 * quadratic @ means
            pair_variance = np.sum(quadratic**2) / 8
        else:
            pair_variance = 0.0
            if len(self.counts) == 2:
                up, down = self.space.species
                cross = 2 * quadratic[up, down]
                linear[up] += cross @ means[down]
                linear[down] += means[up] @ cross
                centred = free[up, up] @ cross @ free[down, down]
                pair_variance += spreads[0] * spreads[1] * np.sum(centred**2)
            for modes, k in zip(self.space.species, self.counts, strict=True):
                extra, variance = _split_pairs(quadratic[modes, modes], k)
                linear[modes] += extra
                pair_variance += variance
        covariance = spreads * (free @ linear)
        variance = max(float(linear @ covariance + pair_variance), 0.0)
        return Moments(float(mean), variance, self.space.fold(covariance))


def _split_pairs(pairs: np.ndarray, k: int) -> tuple[np.ndarray, float]:
    """Splits off the linear part of nᵀ pairs n, with k of its modes occupied.

    Returns that part's coefficients, and the variance of the rest.
    """
    n = len(pairs)
    if n < 3:
        return np.zeros(n), 0.0
    shift = (pairs.sum(1) - pairs.sum() / (2 * n - 2)) / (n - 2)
    rest = pairs - shift[:, None] - shift
    np.fill_diagonal(rest, 0)
    weight = k * (k - 1) * (n - k) * (n - k - 1) / max(n * (n - 1) * (n - 2) * (n - 3), 1)
    return 2 * (k - 1) * shift, 2 * weight * float(np.sum(rest**2))
