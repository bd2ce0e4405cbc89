"""Networks of Givens rotations between neighbours on a line, as plain numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ACCURACY = 2e-7  # Tighter would refuse sound networks: entries below 1e-8 are treated as zero.


class Rotation(NamedTuple):
    """A phase on qubit `position + 1`, then `cirq.givens(angle)` on it and the one before."""

    position: int
    angle: float
    phase: float


def rotate(amplitudes: np.ndarray, rotations: Sequence[Rotation]) -> np.ndarray:
    """Applies a network in place to one electron's amplitudes, a row a qubit, and returns them."""
    for position, angle, phase in rotations:
        cos = math.cos(angle)
        sin = math.sin(angle)
        turn = np.exp(1j * phase) if phase else 1.0
        pair = amplitudes[position : position + 2]
        pair[:] = np.array([[cos, sin * turn], [-sin, cos * turn]]) @ pair
    return amplitudes


def network_error(rotations: Sequence[Rotation], orbitals: np.ndarray) -> float:
    """Returns how far the network is from taking column k of `orbitals` to qubit k."""
    amplitudes = rotate(orbitals.astype(complex), rotations)
    return float(abs(amplitudes - np.diag(amplitudes.diagonal())).max())


def shifted(rotations: Sequence[Rotation], offset: int) -> list[Rotation]:
    """Returns the same network, moved `offset` qubits along the line."""
    return [Rotation(position + offset, angle, phase) for position, angle, phase in rotations]


def layers(rotations: Sequence[Rotation]) -> list[list[Rotation]]:
    """Groups the rotations into layers that run side by side, each as early as it can."""
    grouped: list[list[Rotation]] = []
    free_from: dict[int, int] = {}
    for rotation in rotations:
        pair = rotation.position, rotation.position + 1
        layer = max(free_from.get(position, 0) for position in pair)
        if layer == len(grouped):
            grouped.append([])
        grouped[layer].append(rotation)
        free_from.update(dict.fromkeys(pair, layer + 1))
    return grouped


def depth_of(rotations: Sequence[Rotation]) -> int:
    """Returns the number of layers that a network needs."""
    return len(layers(rotations))
