"""Many simulated experiments at once, drawn from exact outcome distributions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq.estimation.estimates import degrees_of_freedom, half_width
from fffcirq.optimization.error_model import Pseudocount, squared_error

Distribution = tuple[np.ndarray, np.ndarray]

_DRAWS_AT_ONCE = 2**22  # More saves interpreter time, and takes memory.


class Repeats(NamedTuple):
    """For each experiment: the energy, the stated error, and half the 95% interval."""

    energies: np.ndarray
    std_errors: np.ndarray
    half_widths: np.ndarray


def _sums(
    distribution: Distribution, shots: int, repeats: int, rng: np.random.Generator
) -> np.ndarray:
    """Σ value and Σ value² over the shots of each experiment, shape (repeats, 2).

    Common outcomes are counted by one multinomial draw, and rare ones are drawn shot by shot.
    """
    probabilities, values = distribution
    powers = np.column_stack([values, values**2])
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
    distributions: Sequence[Distribution],
    allocation: Sequence[int],
    repeats: int,
    rng: np.random.Generator,
) -> Repeats:
    """What `estimate_energy` would report, given each setting's probabilities and values."""
    energies, (variances, welch) = np.full(repeats, constant), np.zeros((2, repeats))
    for (probabilities, values), count, pseudocount in zip(
        distributions, allocation, pseudocounts, strict=True
    ):
        mean, step = probabilities @ values, max(_DRAWS_AT_ONCE // len(values), 1)
        sizes = [min(step, repeats - start) for start in range(0, repeats, step)]
        first, second = np.vstack(
            [_sums((probabilities, values - mean), count, k, rng) for k in sizes]
        ).T
        means, observed = (
            mean + first / count,
            np.maximum(second - first**2 / count, 0) / (count - 1),
        )
        energies += means
        unseen = pseudocount.unseen(means)
        variances += squared_error(observed, unseen, count, float(sum(allocation)))
        welch += (observed / count) ** 2 / (count - 1)
    stated, degrees = np.sqrt(variances), degrees_of_freedom(variances, welch, sum(allocation))
    return Repeats(energies, stated, half_width(stated, degrees, 0.95))
