"""The spin-free quantities that one basis measures, and their statistics.

With a and b the up and down occupations, the n(n+1) features are, in order:

    opposite-spin pairs   a_p b_q + a_q b_p for p < q, and a_p b_p
    same-spin pairs       a_p a_q + b_p b_q for p < q
    occupations           a_p + b_p
"""

import functools
import itertools

import numpy as np

from fffcirq._support.error_model import PSEUDOCOUNT, excitation_scale
from fffcirq.chemistry.algebra.strings import strings
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

MAX_JOINT_ORBITALS = 10  # Outcomes are listed one by one, and the solve over features is dense.

_upper = functools.cache(np.triu_indices)


class Features:
    """The features of `n` spatial orbitals, over the outcomes with given electron counts."""

    def __init__(self, n: int, counts: tuple[int, ...]) -> None:
        self.n = n
        self.excitation_scale = excitation_scale(2 * n, counts)
        self.up, self.down = (strings(n, count) for count in counts)
        pairs = np.triu_indices(n)
        distinct = np.triu_indices(n, 1)
        # Each feature is a monomial plus its spin-flipped twin; monomials are bit masks.
        alone = np.concatenate([(1 << distinct[0]) | (1 << distinct[1]), 1 << np.arange(n)])
        ups = np.concatenate([1 << pairs[0], alone])
        downs = np.concatenate([1 << pairs[1], 0 * alone])
        self._weights = np.where(ups == downs, 0.5, 1.0)

        subsets = [s for k in range(5) for s in itertools.combinations(range(n), k)]
        place = np.zeros(1 << n, dtype=np.intp)
        place[[sum(1 << p for p in subset) for subset in subsets]] = np.arange(len(subsets))
        self._short = 1 + n + len(distinct[0])
        self._monomials = [
            np.stack([side.bits[:, list(subset)].prod(1) for subset in subsets], axis=1)
            for side in (self.up, self.down)
        ]

        def cell(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            one = place[one]
            other = place[other]
            return np.minimum(one, other) * len(subsets) + np.maximum(one, other)

        self._mean_cells = cell(ups, downs)
        self._product_cells = (
            cell(ups[:, None] | ups, downs[:, None] | downs),
            cell(ups[:, None] | downs, downs[:, None] | ups),
        )

    def statistics(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the features' means (k, F) and covariances (k, F, F).

        `probabilities` holds the outcome distributions, with shape (k, up, down).
        """
        up, down = self._monomials
        short = self._short
        if self.up is self.down:
            half = up[:, :short].T @ probabilities
            table = (half + (probabilities @ up[:, :short]).swapaxes(1, 2)) @ up
        else:
            table = up[:, :short].T @ probabilities @ down
            table += (probabilities @ down[:, :short]).swapaxes(1, 2) @ up
        table = table.reshape(len(table), -1)
        means = table.take(self._mean_cells, 1) * self._weights
        products = table.take(self._product_cells[0], 1) + table.take(self._product_cells[1], 1)
        products *= np.outer(self._weights, self._weights)
        return means, products - means[:, :, None] * means[:, None, :]

    @functools.cached_property
    def uniform(self) -> tuple[np.ndarray, np.ndarray]:
        """The means (F,) and covariance (F, F) when every outcome is equally likely."""
        shape = (1, len(self.up), len(self.down))
        means, covariances = self.statistics(np.full(shape, 1 / np.prod(shape)))
        return means[0], covariances[0]

    @functools.cached_property
    def unconstrained(self) -> np.ndarray:
        """The features' covariance (F, F) over all bitstrings, whatever the electron counts."""
        unit = np.eye(2 * self.n)
        p, q = np.triu_indices(2 * self.n, 1)
        # In terms of each bit's offset from ½, single bits and pairs are all uncorrelated.
        singles = self.of(0.5 + unit / 2) - self.of(0.5 - unit / 2)
        pairs = self.of(unit[p] + unit[q]) - self.of(unit[p]) - self.of(unit[q])
        return singles.T @ singles / 4 + pairs.T @ pairs / 16

    def unseen(self, means: np.ndarray) -> np.ndarray:
        """Returns the matrices (k, F, F) whose quadratic forms are the pseudocount's g.

        They depend on the features' `means`.
        """
        centre, covariance = self.uniform
        shifts = self.excitation_scale * (centre - means)
        return PSEUDOCOUNT * (
            self.excitation_scale * covariance + shifts[:, :, None] * shifts[:, None]
        )

    def of(self, occupations: np.ndarray) -> np.ndarray:
        """Returns the features (rows, F) of any outcomes (rows, 2n), given in mode order."""
        a = occupations[:, ::2]
        b = occupations[:, 1::2]
        p, q = np.triu_indices(self.n)
        i, j = np.triu_indices(self.n, 1)
        opposite = (a[:, p] * b[:, q] + a[:, q] * b[:, p]) / (1 + (p == q))
        return np.hstack([opposite, a[:, i] * a[:, j] + b[:, i] * b[:, j], a + b])

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Evaluates Σ_i x_i feature_i on every outcome: shape (k, F) to (k, up, down)."""
        opposite, same, linear = split_coefficients(coefficients, self.n)
        up, down = (
            ((side.bits @ same) * side.bits).sum(2) / 2 + linear @ side.bits.T
            for side in (self.up, self.down)
        )
        values = self.up.bits @ opposite @ self.down.bits.T
        values += up[:, :, None]
        values += down[:, None, :]
        return values


def split_coefficients(coefficients: np.ndarray, n: int) -> tuple[np.ndarray, ...]:
    """Splits coefficients of shape (k, F) into symmetric matrices O and S and a vector l.

    The polynomial that they stand for is aᵀOb + (aᵀSa + bᵀSb)/2 + l·(a + b).
    """
    opposite, same = np.zeros((2, len(coefficients), n, n))
    p, q = _upper(n, 0)
    opposite[:, p, q] = opposite[:, q, p] = coefficients[:, : len(p)]
    r, s = _upper(n, 1)
    same[:, r, s] = same[:, s, r] = coefficients[:, len(p) : n * n]
    return opposite, same, coefficients[:, n * n :]


def as_fragment(space: OneBodySpace, basis: np.ndarray, coefficients: np.ndarray) -> Fragment:
    """Builds the fragment Σ_i x_i feature_i in a basis."""
    opposite, same, linear = (
        part[0] for part in split_coefficients(coefficients[None], space.size)
    )
    quadratic = np.empty((space.n_modes,) * 2)
    quadratic[::2, ::2] = quadratic[1::2, 1::2] = same / 2
    quadratic[::2, 1::2] = quadratic[1::2, ::2] = opposite / 2
    return Fragment.from_quadratic(space, basis, space.on_modes(linear), quadratic)


def as_coefficients(fragment: Fragment) -> np.ndarray:
    """Returns the coefficients on the features of a fragment that treats both spins alike.

    This is the inverse of `as_fragment`.
    """
    quadratic = fragment.quadratic
    n = fragment.space.size
    opposite = 2 * quadratic[::2, 1::2]
    same = 2 * quadratic[::2, ::2]
    linear = (fragment.linear + quadratic.diagonal())[::2]
    return np.concatenate([opposite[np.triu_indices(n)], same[np.triu_indices(n, 1)], linear])
