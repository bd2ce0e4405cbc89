"""What noise and post-selection do to one setting: the shots that are kept, and their variance.

A shot with no error has the proxy's mean and variance. Shots with errors are simulated on the
proxy's nearest determinant. Depolarising a qubit is measuring it and writing a random bit, which
leaves a determinant a determinant, so a trajectory needs only the one-body density matrix.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq.chemistry.algebra.rotations import Rotation, rotate
from fffcirq.chemistry.proxies.uniform import UniformProxy
from fffcirq.design.joint.mixture import Mixture
from fffcirq.design.shares import Share

_MISREADINGS = 8  # For each trajectory. They are cheap, and few survive post-selection.
_DENSITY_ENTRIES = 200_000  # More saves interpreter time, until the cache overflows.


class Rates(NamedTuple):
    """Errors on a line of N qubits.

    Attributes:
        pairs: The chance that one native gate depolarises each pair of neighbours, shape (N - 1,).
        readout: The chance of misreading a 0, and a 1, shape (2, N).
        preparation: The native two-qubit gates of the state preparation.
    """

    pairs: np.ndarray
    readout: np.ndarray
    preparation: int

    @property
    def discards(self) -> float:
        """The share of the shots that a Givens rotation spoils: 10 of its 16 outcomes, or so."""
        return 2 * 10 / 16 * float(self.pairs.sum()) / max(len(self.pairs), 1)

    def excitations(self, gates: float) -> float:
        """Estimates how many electrons errors move in a kept shot of `gates` Givens rotations."""
        on_0, on_1 = self.readout.sum(1)
        return float(0.25 * self.discards * (gates + self.preparation / 2) + on_0 * on_1 / 8)


def with_excitations(mixture: Mixture, mean: float) -> Mixture:
    """Returns the mixture after a Poisson number of its determinant's electrons move at random."""
    rows, columns = (side.bits[:, side.count :].sum(1) for side in mixture.sector.sides)
    levels = (rows[:, None] + columns).astype(int)
    sizes = np.bincount(levels.ravel())
    weights = np.cumprod([1.0, *(mean / np.arange(1, len(sizes)))])
    weights /= weights.sum()
    diagonal = weights[0] * mixture.diagonal + np.where(levels, (weights / sizes)[levels], 0)
    pure = tuple(np.sqrt(weights[0]) * part for part in mixture.pure)
    return dataclasses.replace(mixture, pure=pure, diagonal=diagonal)


def _at_least_one(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws which events happen in each row, given that at least one does."""
    so_far = 1 - np.cumprod(1 - chances, axis=1)
    first = (so_far < rng.random((len(chances), 1)) * so_far[:, -1:]).sum(1, keepdims=True)
    index = np.arange(chances.shape[1])
    return (index == first) | ((index > first) & (rng.random(chances.shape) < chances))


def _measure(densities: np.ndarray, qubit: int, rng: np.random.Generator) -> np.ndarray:
    """Reads a qubit of each state, shape (N, N, states), and collapses them in place."""
    chance = densities[qubit, qubit].real.copy()
    bits = rng.random(len(chance)) < chance
    column = densities[:, qubit].copy()
    densities -= (column / np.where(bits, chance, chance - 1))[:, None] * column.conj()
    densities[qubit] = densities[:, qubit] = 0
    densities[qubit, qubit] = bits
    return bits


def _depolarise(densities: np.ndarray, qubit: int, rng: np.random.Generator) -> None:
    bits = _measure(densities, qubit, rng)
    flips = rng.random(densities.shape[2]) < 0.5
    densities[qubit, qubit] = bits ^ flips
    densities[:qubit, qubit:] *= 1 - 2 * flips  # An X is a ladder operator times a string of Z.
    densities[qubit:, :qubit] *= 1 - 2 * flips


def _outcomes(
    density: np.ndarray, network: Sequence[Rotation], events: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Simulates one measured bitstring for each row of `events`.

    A row says after which gates a pair of qubits depolarises.
    """
    size = len(density)
    densities = np.repeat(density[:, :, None], len(events), 2)
    for gate, struck in zip(network, events.T, strict=True):
        if gate.angle:
            matrix = rotate(np.eye(2, dtype=density.dtype), [gate._replace(position=0)])
            pair = slice(gate.position, gate.position + 2)
            densities[pair] = np.tensordot(matrix, densities[pair], 1)
            densities[:, pair] = matrix.conj() @ densities[:, pair]
        if struck.any():
            part = densities[:, :, struck]
            _depolarise(part, gate.position, rng)
            _depolarise(part, gate.position + 1, rng)
            densities[:, :, struck] = part
    return np.column_stack([_measure(densities[q:, q:], 0, rng) for q in range(size)])


def noisy_moments(
    share: Share,
    counts: tuple[int, ...],
    modes: Sequence[int],
    network: Sequence[Rotation],
    density: np.ndarray,
    rates: Rates,
    trajectories: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Estimates the share of a setting's shots that post-selection keeps, and their variance.

    A shot is kept if it has the right electron counts.

    Args:
        share: The setting.
        counts: The electrons of each species.
        modes: The mode that each qubit is read as.
        network: The basis change. Each rotation is two native gates.
        density: Σ φφ† over the determinant's orbitals, with a row for each qubit.
        rates: The errors.
        trajectories: How many shots with a gate error to simulate.
        rng: Draws them.
    """
    space = share.fragment.space
    size = len(density)
    if any(gate.phase for gate in network):
        density = density.astype(complex)
    gates = [Rotation(position, 0.0, 0.0) for position in range(size - 1)] + list(network)
    native = np.array([rates.preparation / max(size - 1, 1)] * (size - 1) + [2] * len(network))
    chances = 1 - (1 - rates.pairs[[gate.position for gate in gates]]) ** native
    clean = float(np.prod(1 - chances))

    def outcomes(events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns simulated bitstrings, and the chance that each bit is misread."""
        chunks = np.array_split(events, math.ceil(len(events) * size**2 / _DENSITY_ENTRIES))
        bits = np.vstack([_outcomes(density, gates, chunk, rng) for chunk in chunks])
        if rates.readout.any():
            bits = bits.repeat(_MISREADINGS, axis=0)
        return bits, np.where(bits, rates.readout[1], rates.readout[0])

    def sums(bits: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
        """Returns the kept shots' weight, and their first two moments about the proxy's mean."""
        occupations = bits[:, np.argsort(modes)].astype(float)
        for species, count in zip(space.species, counts, strict=True):
            weights = weights * (occupations[:, species].sum(1) == count)
        deviations = share.fragment.values(occupations) - share.mean
        return np.mean(weights * deviations ** np.arange(3)[:, None], axis=1)

    totals = clean * np.array([1, 0, share.variance])
    if rates.readout.any():
        bits, misread = outcomes(np.zeros((trajectories // 2 + 1, len(gates)), bool))
        some = 1 - np.prod(1 - misread, axis=1)
        totals = totals * (1 - some.mean()) + sums(bits ^ _at_least_one(misread, rng), clean * some)
    if clean < 1:
        bits, misread = outcomes(_at_least_one(np.tile(chances, (trajectories, 1)), rng))
        totals += sums(bits ^ (rng.random(bits.shape) < misread), 1 - clean)
        # One more trajectory, of random bits, so that something is kept whatever the noise.
        mean, variance, _ = UniformProxy(space, counts).moments(share.fragment)
        sector = math.prod(math.comb(size // len(counts), count) for count in counts) / 2**size
        shift = mean - share.mean
        totals += (1 - clean) * sector / trajectories * np.array([1, shift, variance + shift**2])
    kept, first, second = totals.tolist()
    if not kept:
        raise ValueError("with this much noise, no shot would survive post-selection")
    return min(kept, 1.0), max(second / kept - (first / kept) ** 2, 0.0)
