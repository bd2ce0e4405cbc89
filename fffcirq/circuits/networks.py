"""From a fragment to its Givens network: which qubit reads which orbital, and by what gates."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fffcirq.chemistry.algebra.rotations import Rotation, depth_of, rotate, shifted
from fffcirq.chemistry.algebra.sparse_networks import ZERO, by_columns, sparse_network, sparse_order
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits
from fffcirq.circuits.givens import dense_network, measured_modes


def basis_on_qubits(
    fragment: Fragment, layout: str, modes: Sequence[int], rotation: np.ndarray | None = None
) -> np.ndarray:
    """Returns the fragment's orbitals `modes` as columns, with a row for each qubit.

    To measure an orbital φ after the `rotation` R is to measure R†φ before it.
    """
    orbitals = np.kron(fragment.orbitals, np.eye(fragment.space.multiplicity))
    if rotation is not None:
        orbitals = rotation.conj().T @ orbitals
    return orbitals[np.ix_(modes_on_qubits(len(orbitals), layout), np.array(modes))]


def _spins(
    basis: np.ndarray, layout: str, modes: Sequence[int]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns each qubit's spin before and after the basis change; None if that mixes the spins."""
    before = modes_on_qubits(len(basis), layout) % 2
    after = np.array(modes) % 2
    if len(basis) < 2 or abs(basis[before[:, None] != after]).max() > ZERO:
        return None
    return before, after


def _separating(spins: np.ndarray) -> list[Rotation]:
    """Builds the quarter turns (fermionic swaps) that bring the up modes before the down ones."""
    line = spins.copy()
    swaps = []
    while len(positions := np.flatnonzero(line[:-1] > line[1:])):
        line[positions] = 0
        line[positions + 1] = 1
        swaps += [Rotation(position, math.pi / 2, 0.0) for position in positions.tolist()]
    return swaps


def _network(orbitals: np.ndarray) -> list[Rotation]:
    """Finds a network that exploits the orbitals' zeros, or else falls back on the dense one."""
    network = sparse_network(orbitals)
    return dense_network(orbitals) if network is None else network


def givens_network(basis: np.ndarray, layout: str, modes: Sequence[int]) -> tuple[Rotation, ...]:
    """Finds rotations that take column k of `basis_on_qubits` to qubit k, up to final phases."""
    spins = _spins(basis, layout, modes)
    if spins is None:
        return tuple(_network(basis))
    before, after = spins
    first = _separating(before)
    last = _separating(after)
    if first or last:
        network = sparse_network(basis)
        if network is not None:
            return tuple(network)
    blocks = rotate(basis.copy(), first)[:, np.argsort(after, kind="stable")]
    n = int(np.sum(before == 0))
    up = blocks[:n, :n]
    down = blocks[n:, n:]
    ups = _network(up)
    downs = ups if np.array_equal(up, down) else _network(down)
    return (*first, *ups, *shifted(downs, n), *reversed(last))


def largest_network(basis: np.ndarray, layout: str, modes: Sequence[int]) -> tuple[int, int]:
    """Returns upper bounds on the gates and depth of `givens_network`, without synthesising it."""
    size = len(basis)
    spins = _spins(basis, layout, modes)
    if spins is None:
        return math.comb(size, 2), size
    n = (size + 1) // 2
    gates = math.comb(n, 2) + math.comb(size - n, 2)
    depth = n
    for line in spins:
        # Each up mode passes the down ones before it, at least a layer after the previous one.
        passes = np.cumsum(line)[line == 0]
        gates += int(passes.sum())
        last_layers = passes + np.arange(n)[::-1]
        depth += int(last_layers[passes > 0].max(initial=0))
    return gates, depth


def _searched_orders(orbitals: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Searches from each end of the line, and yields a gate count and a good order of columns."""
    for step in 1, -1:
        count, order = sparse_order(orbitals[::step])
        yield count, np.array(order[::step])


def _orders(fragment: Fragment, layout: str) -> Iterator[tuple[int, np.ndarray]]:
    """Orders in which the qubits could read the modes, with their gates. The usual one is first."""
    space = fragment.space
    usual = measured_modes(fragment, layout)
    yield len(by_columns(basis_on_qubits(fragment, layout, usual.tolist()))), usual
    if layout == "interleaved" or space.spin == "mixed":
        yield from _searched_orders(basis_on_qubits(fragment, layout, range(space.n_modes)))
        return
    sides = [list(_searched_orders(fragment.orbitals[block, block])) for block in space.blocks]
    for (ups, up), (downs, down) in zip(sides[0], sides[-1], strict=True):
        yield ups + downs, np.concatenate([2 * up, 2 * down + 1])


def cheapest_modes(fragment: Fragment, layout: str) -> tuple[int, ...]:
    """Finds the order of the modes on the qubits that looks to need the fewest gates."""
    if abs(fragment.orbitals).min() > ZERO:  # No symmetry, so nothing to search for.
        return tuple(measured_modes(fragment, layout).tolist())
    _, order = min(_orders(fragment, layout), key=lambda pair: pair[0])
    return tuple(order.tolist())


def best_route(
    fragment: Fragment, layout: str, max_depth: int | None
) -> tuple[tuple[int, ...], tuple[Rotation, ...]]:
    """Chooses an order of the modes on the qubits, and returns it with its network.

    It takes the smallest network within `max_depth`, or the shallowest if none is within it.
    """
    routes = []
    for _, order in sorted(_orders(fragment, layout), key=lambda pair: pair[0]):
        modes = tuple(order.tolist())
        network = givens_network(basis_on_qubits(fragment, layout, modes), layout, modes)
        if max_depth is None or depth_of(network) <= max_depth:
            return modes, network
        routes.append((modes, network))
    return min(routes, key=lambda route: depth_of(route[1]))
