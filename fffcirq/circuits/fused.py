"""A network of free-fermion gates as one orbital rotation for each of two sets of qubits."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
import scipy

from fffcirq._support.lazy import ffsim, has_ffsim
from fffcirq.chemistry.algebra.amplitudes import Amplitudes, Block, Places
from fffcirq.chemistry.algebra.strings import shape_of

# Smaller entries between the sets are dropped: a Givens network is no more exact.
_LEAST_MIXING = 1e-7
_MOST_MINORS = 2500  # Strings. Past this, their square takes longer than rotating gate by gate.
_FFSIM_FROM = 10**5  # Amplitudes. Below this, importing ffsim takes longer than it saves.
_STRING_COST = 100  # In amplitudes, roughly: each string has a row in tables built by Python.


def _real_if_nearly(matrix: np.ndarray) -> np.ndarray:
    return matrix.real if abs(matrix.imag).max(initial=0) < 1e-12 else matrix


@dataclasses.dataclass(frozen=True, eq=False)
class Fused:
    """A unitary on one electron that takes each of two sets of qubits to another set.

    Attributes:
        sources: The sets before it.
        targets: The sets after it.
        rotations: For each set, with a row for each target and a column for each source.
    """

    sources: Places
    targets: Places
    rotations: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, unitary: np.ndarray, first: np.ndarray) -> Self | None:
        """Splits a unitary between the qubits of the mask `first` and the rest, unless they mix."""
        reached = np.sum(abs(unitary[:, first]) ** 2, axis=1) > 0.5
        if abs(unitary[reached[:, None] != first]).max(initial=0) > _LEAST_MIXING:
            return None
        sources = [np.flatnonzero(first), np.flatnonzero(~first)]
        targets = [np.flatnonzero(reached), np.flatnonzero(~reached)]
        blocks = (
            unitary[np.ix_(rows, columns)] for rows, columns in zip(targets, sources, strict=True)
        )
        return cls(sources, targets, tuple(map(_real_if_nearly, blocks)))

    @classmethod
    def cheapest(cls, unitary: np.ndarray, state: Amplitudes) -> Self:
        """Splits a unitary so that the state's matrices are smallest: as a rule, by spin."""

        def cost(fused: Fused) -> int:
            sizes = [len(own) for own in fused.sources]
            shapes = [shape_of(sizes, counts) for counts in state.sectors(fused.sources)]
            return sum(math.prod(shape) + _STRING_COST * sum(shape) for shape in shapes)

        with_qubit_0 = (mask == mask[0] for mask in _splits(unitary))
        distinct = {mask.tobytes(): mask for mask in with_qubit_0}
        tried = (cls.of(unitary, mask) for mask in distinct.values())
        found = [fused for fused in tried if fused is not None]
        return found[0] if len(found) == 1 else min(found, key=cost)

    @property
    def is_real(self) -> bool:
        """Whether both rotations are real."""
        return not any(map(np.iscomplexobj, self.rotations))

    def before_measurement(self) -> Fused:
        """Returns a copy without the final phases, which no outcome shows.

        That often leaves the rotations real.
        """
        rotations = []
        for rotation in self.rotations:
            if np.iscomplexobj(rotation):
                largest = rotation[np.arange(len(rotation)), abs(rotation).argmax(1), None]
                rotation = _real_if_nearly(rotation * abs(largest) / largest)
            rotations.append(rotation)
        return dataclasses.replace(self, rotations=tuple(rotations))

    def minors(self, block: Block) -> list[np.ndarray] | None:
        """Computes each rotation's matrix on the block's strings; None if those are too large."""
        sides = block.sides
        rotations = self.rotations
        # Minors grow from smaller ones, so a set that is over half full passes through the widest.
        if max(math.comb(x.size, min(x.count, x.size // 2)) for x in sides) > _MOST_MINORS:
            return None
        first = sides[0].minors(rotations[0][None])[0]
        if sides[0] is sides[1] and np.array_equal(rotations[0], rotations[1]):
            return [first, first]
        return [first, sides[1].minors(rotations[1][None])[0]]

    def rotated(self, block: Block) -> np.ndarray:
        """Applies the rotations to a block, and returns its matrix over the targets' strings."""
        (up, down), matrix = block
        # On water in 6-31G, ffsim takes 0.18 s; minors take 0.19 s if all is real, or else 0.7 s.
        large = matrix.size >= _FFSIM_FROM and down.size in (0, up.size) and has_ffsim()
        real = self.is_real and not np.iscomplexobj(matrix)
        if real or not large:
            minors = self.minors(block)
            if minors is not None:
                return minors[0] @ matrix @ minors[1].T
        if large:
            vector = ffsim.apply_orbital_rotation(
                matrix.astype(complex).ravel(),
                self.rotations if down.size else self.rotations[0],
                norb=up.size,
                nelec=(up.count, down.count) if down.size else up.count,
                copy=False,
            )
            return (vector.real if real else vector).reshape(matrix.shape)
        matrix = up.rotate(matrix, self.rotations[0].conj().T)
        return down.rotate(matrix.T, self.rotations[1].conj().T).T

    def applied(self, state: Amplitudes) -> Amplitudes:
        """Applies the rotations to a state, and returns the new state."""
        blocks = (Block(block.sides, self.rotated(block)) for block in state.blocks(self.sources))
        return Amplitudes.of_blocks(blocks, self.targets)


def _splits(unitary: np.ndarray) -> Iterator[np.ndarray]:
    """Yields ways to split the qubits in two, each as the mask of the first set.

    These are the up spins of each layout, and then half of the groups that the unitary never mixes.
    """
    n = len(unitary)
    yield np.arange(n) % 2 == 0
    yield np.arange(n) < n // 2
    linked = abs(unitary) > _LEAST_MIXING
    _, groups = scipy.sparse.csgraph.connected_components(linked.T @ linked, directed=False)
    sets = np.zeros((2, n), bool)
    for group in np.argsort(-np.bincount(groups), kind="stable"):
        smaller = sets.sum(axis=1).argmin()
        sets[smaller] |= groups == group
    yield sets[0]
