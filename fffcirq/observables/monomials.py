"""What one shot measures: each mode's occupation, and then the product of each pair p < q.

Every observable's share of a setting is a vector of coefficients on these monomials. That of a
one-body observable may stop after the occupations.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.statistics import RATE_STEP
from fffcirq.estimation.tally import Tally
from fffcirq.fragments.fragment import Fragment
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.optimization.error_model import PSEUDOCOUNT, excitation_scale

_CHUNK_VALUES = 2**20  # Handled at once: more saves interpreter time, and takes memory.


def from_quadratic(linear: np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    """The coefficients of linear·n + nᵀ quadratic n, along the last axis."""
    p, q = np.triu_indices(linear.shape[-1], 1)
    singles = linear + quadratic.diagonal(0, -2, -1)
    return np.concatenate([singles, 2 * quadratic[..., p, q]], axis=-1)


def as_matrix(values: np.ndarray, n_modes: int) -> np.ndarray:
    """The pairs' values along the last axis, as a symmetric matrix with a zero diagonal."""
    matrix, (p, q) = np.zeros((*values.shape[:-1], n_modes, n_modes)), np.triu_indices(n_modes, 1)
    if values.shape[-1] > n_modes:
        matrix[..., p, q] = matrix[..., q, p] = values[..., n_modes:]
    return matrix


def as_fragment(space: OneBodySpace, basis: np.ndarray, coefficients: np.ndarray) -> Fragment:
    """The fragment with these coefficients."""
    n = space.n_modes
    return Fragment.from_quadratic(space, basis, coefficients[:n], as_matrix(coefficients, n) / 2)


def of_outcomes(occupations: np.ndarray, pairs: bool) -> np.ndarray:
    """The monomials of each row of occupations."""
    if not pairs:
        return occupations
    p, q = np.triu_indices(occupations.shape[1], 1)
    return np.hstack([occupations, occupations.take(p, 1) * occupations.take(q, 1)])


def _corrected(
    mitigation: Mitigation, rates: np.ndarray, read: np.ndarray, pairs: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`Mitigation.score` for all monomials at once, by the same average over roots of unity."""
    occupied, modes = (read - rates[0]) / (1 - rates[0] - rates[1]), np.arange(read.shape[1])
    weights, values = np.ones(len(read)), np.ones((len(read), 1))
    for group, count in mitigation.groups:
        inside, nodes = np.isin(modes, modes[group]), 1 if count is None else len(modes[group]) + 1
        total, sums = 0.0, 0.0
        for node in range(nodes // 2 + 1):
            z = np.exp(2j * np.pi * node / nodes) if node else 1.0
            norms = np.where(inside, 1 - occupied + occupied * z, 1)
            twins = 1 if 2 * node in (0, nodes) else 2
            measure = twins / nodes * z ** -(count or 0) * norms.prod(1)
            # A mode of another group is a factor of 1 here, and gets its turn with that group.
            means = np.where(inside, occupied * z / norms, 1)
            total += measure.real
            sums += (measure[:, None] * of_outcomes(means, pairs)).real
        weights, values = weights * total, values * sums
    return weights, values


def mitigated(
    tally: Tally, columns: np.ndarray, mitigation: Mitigation, pairs: bool
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """In chunks of outcomes: their counts, their weights, and their monomials' scores.

    Mode p was read on qubit `columns[p]`. A mean is Σ count·score / Σ count·weight.
    """
    step = max(_CHUNK_VALUES // tally.n_qubits ** (1 + pairs), 1)
    for start in range(0, len(tally.counts), step):
        rows = slice(start, start + step)
        read, counts = tally.bits(rows).take(columns, 1).astype(float), tally.counts[rows]
        if mitigation.rates is None:
            keep = mitigation.kept(read)
            yield counts[keep], np.ones(keep.sum()), of_outcomes(read[keep], pairs)
        else:
            yield counts, *_corrected(mitigation, mitigation.rates[:, columns], read, pairs)


def mean_of(
    tally: Tally, columns: np.ndarray, mitigation: Mitigation, pairs: bool
) -> tuple[float, np.ndarray]:
    """The shots' total weight, and each monomial's mean."""
    weight, total = 0.0, np.zeros(1)
    for counts, weights, scores in mitigated(tally, columns, mitigation, pairs):
        weight, total = weight + float(counts @ weights), total + counts @ scores
    return weight, total / (weight or 1.0)


def rate_shifts(
    tally: Tally, columns: np.ndarray, mitigation: Mitigation, mean: np.ndarray
) -> np.ndarray:
    """How far the means move for one standard error of each measured readout rate, a row each."""
    rates, shots = mitigation.rates, mitigation.calibration_shots
    if rates is None or shots is None:
        return np.zeros((0, len(mean)))
    smoothed = (rates.ravel() * shots + 1) / (shots + 2)  # A rate of zero is not certain.
    nudges = RATE_STEP * np.eye(rates.size).reshape(-1, *rates.shape)
    nudged = (dataclasses.replace(mitigation, rates=rates + nudge) for nudge in nudges)
    moved = np.array([mean_of(tally, columns, m, len(mean) > len(columns))[1] for m in nudged])
    return (moved - mean) / RATE_STEP * np.sqrt(smoothed * (1 - smoothed) / shots)[:, None]


def uniform_means(space: OneBodySpace, counts: tuple[int, ...]) -> np.ndarray:
    """Each monomial's mean if every outcome with these electron counts is equally likely."""
    n, species = space.n_modes // len(counts), np.arange(space.n_modes) % len(counts)
    electrons, (p, q) = np.array(counts)[species], np.triu_indices(space.n_modes, 1)
    same = species[p] == species[q]
    return np.concatenate([electrons, electrons[p] * (electrons[q] - same) / (n - same)]) / n


def unseen_roots(
    coefficients: np.ndarray, means: np.ndarray, space: OneBodySpace, counts: tuple[int, ...]
) -> np.ndarray:
    """For polynomials with these means: rows whose squared norms are the pseudocount's g."""
    scale = excitation_scale(space.n_modes, counts)
    shifts = coefficients @ uniform_means(space, counts)[: coefficients.shape[1]] - means
    spreads = np.sqrt(scale) * _uniform_roots(coefficients, space, counts)
    return np.sqrt(PSEUDOCOUNT) * np.column_stack([spreads, scale * shifts])


def _uniform_roots(
    coefficients: np.ndarray, space: OneBodySpace, counts: tuple[int, ...]
) -> np.ndarray:
    """Rows whose products are the covariances of the rows of `coefficients` in `UniformProxy`.

    They list each polynomial's uncorrelated parts: same-spin pairs, opposite-spin pairs, and the
    linear rest.
    """
    n, parts = space.n_modes // len(counts), []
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
                parts.append(np.sqrt(weight) * rest[:, *np.triu_indices(n, 1)])
    parts += [np.sqrt(s) * centred(row, 1) for s, row in zip(spreads, linear, strict=True)]
    return np.hstack([part.reshape(len(coefficients), -1) for part in parts])
