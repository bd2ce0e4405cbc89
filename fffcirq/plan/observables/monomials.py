"""What one shot measures: each mode's occupation, and then the product of each pair p < q.

Every observable's share of a setting is a vector of coefficients on these monomials. That of a
one-body observable may stop after the occupations.
"""

import functools

import numpy as np

from fffcirq.chemistry.hamiltonian.space import OneBodySpace

_pairs = functools.cache(np.triu_indices)


def from_quadratic(linear: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    """Converts linear·n + nᵀ quadratic n to coefficients on the monomials, along the last axis."""
    p, q = _pairs(linear.shape[-1], 1)
    singles = linear + quadratic.diagonal(0, -2, -1)
    return np.concatenate([singles, 2 * quadratic[..., p, q]], axis=-1)


def as_matrix(values: np.ndarray, n_modes: int) -> np.ndarray:
    """Arranges the pairs' values, on the last axis, as a symmetric matrix with a zero diagonal."""
    matrix = np.zeros((*values.shape[:-1], n_modes, n_modes))
    p, q = _pairs(n_modes, 1)
    if values.shape[-1] > n_modes:
        matrix[..., p, q] = matrix[..., q, p] = values[..., n_modes:]
    return matrix


def of_outcomes(occupations: np.ndarray, pairs: bool) -> np.ndarray:
    """Evaluates the monomials on each row of occupations."""
    if not pairs:
        return occupations
    p, q = _pairs(occupations.shape[1], 1)
    return np.hstack([occupations, occupations.take(p, 1) * occupations.take(q, 1)])


def uniform_means(space: OneBodySpace, counts: tuple[int, ...]) -> np.ndarray:
    """Returns each monomial's mean when outcomes with these electron counts are equally likely."""
    n = space.n_modes // len(counts)
    species = np.arange(space.n_modes) % len(counts)
    electrons = np.array(counts)[species]
    p, q = _pairs(space.n_modes, 1)
    same = species[p] == species[q]
    return np.concatenate([electrons, electrons[p] * (electrons[q] - same) / (n - same)]) / n


def uniform_roots(
    coefficients: np.ndarray, space: OneBodySpace, counts: tuple[int, ...]
) -> np.ndarray:
    """Returns rows whose dot products are the polynomials' covariances in `UniformProxy`.

    Each row of `coefficients` is one polynomial. Its row of the result lists its uncorrelated
    parts: same-spin pairs, opposite-spin pairs, and the linear rest.
    """
    n = space.n_modes // len(counts)
    parts = []
    linear = [coefficients[:, : space.n_modes][:, modes] for modes in space.species]
    spreads = [k * (n - k) / max(n * (n - 1), 1) for k in counts]

    def centred(array: np.ndarray, axis: int) -> np.ndarray:
        return array - array.mean(axis, keepdims=True)

    if coefficients.shape[1] > space.n_modes:
        pairs = as_matrix(coefficients, space.n_modes)
        if len(counts) == 2:
            cross = pairs[:, ::2, 1::2]
            linear = [linear[0] + counts[1] * cross.mean(2), linear[1] + counts[0] * cross.mean(1)]
            parts.append(np.sqrt(spreads[0] * spreads[1]) * centred(centred(cross, 1), 2))
        for species, (modes, k) in enumerate(zip(space.species, counts, strict=True)):
            if n > 2:
                sums = pairs[:, modes, modes].sum(2)
                shift = (sums - sums.sum(1, keepdims=True) / (2 * n - 2)) / (n - 2)
                linear[species] = linear[species] + (k - 1) * shift
                weight = spreads[species] * (k - 1) * (n - k - 1) / max((n - 2) * (n - 3), 1)
                rest = pairs[:, modes, modes] - shift[:, :, None] - shift[:, None]
                parts.append(np.sqrt(weight) * rest[:, *_pairs(n, 1)])
    parts += [np.sqrt(s) * centred(row, 1) for s, row in zip(spreads, linear, strict=True)]
    return np.hstack([part.reshape(len(coefficients), -1) for part in parts])
