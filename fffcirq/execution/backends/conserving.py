"""Shots after a basis change, which keeps a state among those with its electron counts."""

from __future__ import annotations

import numpy as np

from fffcirq.chemistry.algebra.amplitudes import Amplitudes, Block, outcomes_of
from fffcirq.circuits.fused import Fused

_SECTOR_ROUND_OFF = 1e-12  # A weight on other counts: single precision leaves about 1e-13.
_FEW_OUTCOMES = 2**14  # Up to here, a whole distribution takes about a millisecond.


def _picks(weights: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws a column for each of `rows`, in proportion to that row of the weights."""
    edges = np.cumsum(weights / weights.sum(1, keepdims=True))
    found = np.searchsorted(edges, rows + rng.random(len(rows)), "right") - rows * weights.shape[1]
    return found.clip(0, weights.shape[1] - 1)


def _determinants(
    fused: Fused, block: Block, shots: int, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Draws the row and the column of each shot, from U C Vᵀ for the minors U and V.

    The rows' distribution does not depend on V. So a column of C is drawn, then a row from U times
    that column, and then a column from that row of U C Vᵀ. Few rows and columns are ever formed.
    """
    matrix = block.matrix
    once = np.zeros(shots, np.intp)
    if not fused.is_real or (minors := fused.minors(block)) is None:
        weights = abs(fused.rotated(block)).reshape(1, -1) ** 2
        return np.unravel_index(_picks(weights, once, rng), matrix.shape)
    up, down = minors
    planes = [matrix.real.copy(), matrix.imag.copy()] if np.iscomplexobj(matrix) else [matrix]
    weights = np.sum([np.einsum("ij,ij->j", x, x) for x in planes], axis=0)
    columns, which = np.unique(_picks(weights[None], once, rng), return_inverse=True)
    rows = _picks(np.sum([(x[:, columns].T @ up.T) ** 2 for x in planes], axis=0), which, rng)
    distinct, which = np.unique(rows, return_inverse=True)
    weights = np.sum([(up[distinct] @ x @ down.T) ** 2 for x in planes], axis=0)
    return rows, _picks(weights, which, rng)


class Prepared:
    """A state that is measured in many bases. Outcomes are big-endian integers."""

    def __init__(self, state: Amplitudes) -> None:
        largest = state.values[abs(state.values).argmax()]
        values = state.values.astype(np.result_type(state.values, float)) * (abs(largest) / largest)
        values = values.real if abs(values.imag).max() < _SECTOR_ROUND_OFF else values
        self.state = Amplitudes(state.n_qubits, state.outcomes, values)
        self._split: tuple[bytes | None, list[Block], np.ndarray] = None, [], np.ones(0)

    def _blocks(self, fused: Fused) -> tuple[list[Block], np.ndarray]:
        """Returns the state's blocks and their probabilities. Most bases reuse the latest."""
        if self._split[0] != (key := fused.sources[0].tobytes()):
            blocks = self.state.blocks(fused.sources, _SECTOR_ROUND_OFF)
            weights = np.array([np.linalg.norm(block.matrix) ** 2 for block in blocks])
            self._split = key, blocks, weights / weights.sum()
        return self._split[1:]

    def is_worth_listing(self, fused: Fused, shots: int) -> bool:
        """Tells whether `distribution` is a quicker way to so many shots than `shots` is."""
        size = sum(block.matrix.size for block in self._blocks(fused)[0])
        return size <= max(_FEW_OUTCOMES, 4 * shots)

    def distribution(self, fused: Fused) -> tuple[np.ndarray, np.ndarray]:
        """Returns the outcomes after a basis change, in ascending order, and their weights."""
        blocks = self._blocks(fused)[0]
        parts = [np.add.outer(*outcomes_of(block.sides, fused.targets)) for block in blocks]
        weights = np.concatenate([abs(fused.rotated(block)) ** 2 for block in blocks], axis=None)
        order = np.argsort(outcomes := np.concatenate(parts, axis=None))
        return outcomes[order], weights[order]

    def shots(self, fused: Fused, repetitions: int, rng: np.random.Generator) -> np.ndarray:
        """Draws independent outcomes after a basis change."""
        blocks, chances = self._blocks(fused)
        owners = rng.choice(len(blocks), repetitions, p=chances)
        found = np.zeros(repetitions, int)
        for k in np.unique(owners):
            rows, columns = _determinants(fused, blocks[k], int(np.sum(owners == k)), rng)
            first, second = outcomes_of(blocks[k].sides, fused.targets)
            found[owners == k] = first[rows] + second[columns]
        return found
