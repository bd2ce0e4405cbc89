"""The fewest Givens rotations for a unitary that has zeros, as a symmetric molecule's bases do.

Clear the columns in turn, each from its last non-zero row up to the diagonal. The rotations that
this takes, read as swaps, sort a permutation: the unitary's Bruhat cell. No network of neighbours
has fewer rotations than that permutation has inversions, and any other way to sort it gives a
network too. Odd-even sorting gives one that is at most as deep as the line is long.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from fffcirq.chemistry.algebra.rotations import ACCURACY, Rotation, depth_of, network_error, rotate

# Entries below this count as zero. Larger saves gates where the orbitals' symmetry is only
# approximate, and leaves an error of that size in the basis.
ZERO = 1e-8

_ORDERS_KEPT = 8  # At each step of the search. More finds slightly fewer gates, and takes longer.


def _cleaned(orbitals: np.ndarray) -> np.ndarray:
    """Sets the tiny entries to zero, since they would grow as the columns are cleared."""
    return np.where(abs(orbitals) > ZERO, orbitals, 0)


def _clearing(position: int, upper: complex, lower: complex) -> Rotation:
    """Returns the rotation that moves all of the amplitude `lower` into `upper`."""
    if not (upper.imag or lower.imag):
        return Rotation(position, math.remainder(math.atan2(lower.real, upper.real), math.pi), 0.0)
    phase = math.remainder(cmath.phase(upper) - cmath.phase(lower), 2 * math.pi)
    return Rotation(position, math.atan2(abs(lower), abs(upper)), phase)


def _last_rows(columns: np.ndarray) -> np.ndarray:
    """Finds the last non-zero row of each column, in an array of shape (..., rows, columns)."""
    return columns.shape[-2] - 1 - (abs(columns[..., ::-1, :]) > ZERO).argmax(-2)


def by_columns(orbitals: np.ndarray) -> list[Rotation]:
    """Clears the columns in turn. Round-off cannot spoil this, but it may be twice too deep."""
    rest = _cleaned(orbitals)
    rotations = []
    for column in range(len(orbitals)):
        for position in range(_last_rows(rest[:, column, None])[0] - 1, column - 1, -1):
            upper, lower = rest[position : position + 2, column].tolist()
            rotations.append(_clearing(position, upper, lower))
            rotate(rest, rotations[-1:])
    return rotations


def _by_layers(rotations: Sequence[Rotation], size: int, parity: int, real: bool) -> list[Rotation]:
    """Rebuilds a network by odd-even sorting. Round-off can spoil it, so it needs a check."""
    starts = np.arange(size)  # The row at which each column's echelon form ends.
    for position, _, _ in rotations:
        starts[position : position + 2] = starts[position + 1], starts[position]
    echelon = rotate(np.eye(size, dtype=float if real else complex), rotations).conj().T.copy()
    for column, row in enumerate(starts):
        later = echelon[:, column + 1 :]
        later -= np.outer(echelon[:, column], later[row] / echelon[row, column])
    owners = np.argsort(starts).tolist()
    network = []
    for layer in range(size):
        for position in range((layer + parity) % 2, size - 1, 2):
            first, second = owners[position : position + 2]
            if second < first:
                upper, lower = echelon[position : position + 2, second].tolist()
                network.append(_clearing(position, upper, lower))
                rotate(echelon, network[-1:])
                owners[position : position + 2] = second, first
    return network


def sparse_network(orbitals: np.ndarray) -> list[Rotation] | None:
    """Finds the network of fewest rotations that takes column k of `orbitals` to qubit k.

    Returns None if round-off leaves no such network accurate.
    """
    rotations = by_columns(orbitals)
    real = np.isrealobj(orbitals)
    with np.errstate(all="ignore"):
        found = [_by_layers(rotations, len(orbitals), parity, real) for parity in (0, 1)]
        ranked = sorted([rotations, *found], key=depth_of)
        deepest = max(map(depth_of, found))
        for network in ranked:
            if depth_of(network) <= deepest and network_error(network, orbitals) < ACCURACY:
                return network
    return None


def sparse_order(orbitals: np.ndarray) -> tuple[int, list[int]]:
    """Finds a good order of the columns by beam search. Returns its rotation count and the order.

    What the next column takes depends on the set of columns before it, and not on their order.
    """
    size = len(orbitals)
    echelons = _cleaned(orbitals)[None]
    totals = np.zeros(1)
    orders = np.zeros((1, 0), int)
    sets = np.zeros(1, object)
    rows_left, columns_left = np.ones((2, 1, size), bool)
    bits = np.array([1 << column for column in range(size)], object)
    for _ in range(size):
        ends = _last_rows(echelons)
        steps = np.take_along_axis(rows_left.cumsum(1) - 1, ends, 1)
        parents, columns = np.nonzero(columns_left)
        longer = totals[parents] + steps[columns_left]
        larger = sets[parents] + bits[columns]
        cheapest: dict[int, int] = {}
        for index in longer.argsort(kind="stable").tolist():
            cheapest.setdefault(larger[index], index)
            if len(cheapest) == _ORDERS_KEPT:
                break
        kept = list(cheapest.values())
        parents = parents[kept]
        columns = columns[kept]
        totals = longer[kept]
        sets = larger[kept]
        beam = np.arange(len(kept))
        rows = ends[parents, columns]
        orders = np.column_stack([orders[parents], columns])
        echelons = echelons[parents]
        rows_left = rows_left[parents]
        columns_left = columns_left[parents]
        rows_left[beam, rows] = False
        columns_left[beam, columns] = False
        ratios = echelons[beam, rows] / echelons[beam, rows, columns][:, None]
        echelons -= echelons[beam, :, columns][:, :, None] * ratios[:, None]
        echelons *= rows_left[:, :, None]
        echelons /= np.maximum(abs(echelons).max(1, keepdims=True), 1e-300)
    return int(totals[0]), orders[0].tolist()
