"""Many simulated experiments at once, drawn from exact outcome distributions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.error_model import Pseudocount, pull, squared_error
from fffcirq._support.intervals import cumulants_of, degrees_of_freedom, interval, skewness_and_lean

ValueDistribution = tuple[np.ndarray, np.ndarray]
"""The probability of each outcome of a setting, and its value."""

_DRAWS_AT_ONCE = 2**22  # More saves interpreter time, and takes memory.


class Repeats(NamedTuple):
    """For each experiment: the energy, the stated error, and the 95% interval's ends."""

    energies: np.ndarray
    std_errors: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


def _sums(
    distribution: ValueDistribution, shots: int, repeats: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws Σ value, Σ value² and Σ value³ over each experiment's shots, shape (repeats, 3).

    Common outcomes are counted by one multinomial draw, and rare ones are drawn shot by shot.
    """
    probabilities, values = distribution
    powers = np.column_stack([values, values**2, values**3])
    common = probabilities * shots > 0.3
    rare = np.cumsum(probabilities[~common])
    shares = np.append(rare[-1] if len(rare) else 0.0, probabilities[common])
    counts = rng.multinomial(shots, shares / shares.sum(), repeats)
    sums = counts[:, 1:] @ powers[common]
    owners = np.repeat(np.arange(repeats), counts[:, 0])
    drawn = powers[~common][np.searchsorted(rare, shares[0] * rng.random(len(owners)))]
    return sums + np.column_stack([np.bincount(owners, column, repeats) for column in drawn.T])


def simulate(
    constant: float,
    pseudocounts: Sequence[Pseudocount],
    distributions: Iterable[ValueDistribution],
    allocation: Sequence[int],
    repeats: int,
    rng: np.random.Generator,
) -> Repeats:
    """Draws what `estimate_energy` would report, from each setting's probabilities and values."""
    energies = np.full(repeats, constant)
    variances = np.zeros(repeats)
    welch = np.zeros(repeats)
    cumulants = np.zeros((4, repeats))
    total = float(sum(allocation))
    for (probabilities, values), count, pseudocount in zip(
        distributions, allocation, pseudocounts, strict=True
    ):
        mean = probabilities @ values
        step = max(_DRAWS_AT_ONCE // len(values), 1)
        sizes = [min(step, repeats - start) for start in range(0, repeats, step)]
        centred = (probabilities, values - mean)
        first, second, third = np.vstack([_sums(centred, count, size, rng) for size in sizes]).T
        means = mean + first / count
        observed = np.maximum(second - first**2 / count, 0) / (count - 1)
        energies += means
        unseen = pseudocount.unseen(means)
        variances += squared_error(observed, unseen, count, total)
        welch += (observed / count) ** 2 / (count - 1)
        skew = (third - 3 * first * second / count + 2 * first**3 / count**2) / float(count) ** 3
        moved = pull(pseudocount.centre, pseudocount.scale, means) / total
        cumulants += cumulants_of(moved, unseen / total / count, skew)
    stated = np.sqrt(variances)
    degrees = degrees_of_freedom(variances, welch, total)
    skewness, lean = skewness_and_lean(cumulants, variances)
    lows, highs = interval(energies, stated, degrees, skewness, lean, level=0.95)
    return Repeats(energies, stated, lows, highs)
