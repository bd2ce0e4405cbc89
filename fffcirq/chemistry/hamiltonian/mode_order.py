"""The order of an operator's modes, and the signs that it is not the one stated."""

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian import canonical
from fffcirq.chemistry.hamiltonian.index_order import warned_of_order
from fffcirq.chemistry.hamiltonian.integrals import Integrals

MODE_ORDERS = ("interleaved", "blocked")


def checked_order(mode_order: str | None) -> str | None:
    """Returns the one of `MODE_ORDERS` that the user stated, or None if there is none."""
    return None if mode_order is None else choice(mode_order, "mode_order", MODE_ORDERS)


def refuse_blocked(mode_order: str | None, source: str) -> None:
    """Raises if an order is stated for a source that numbers no spin orbitals."""
    if checked_order(mode_order) == "blocked":
        raise ValueError(
            f"mode_order cannot apply to {source}, whose modes fffcirq has numbered itself. For "
            "a state with all up spins first, give layout='blocked'"
        )


def spin_slices(order: str, n_modes: int) -> canonical.Spins:
    """Returns the slices of the up and of the down modes, in this order of the modes."""
    if order == "interleaved":
        return canonical.INTERLEAVED
    if n_modes % 2:
        raise ValueError(
            f"mode_order 'blocked' needs an even number of modes, and the operator has {n_modes}"
        )
    return slice(0, n_modes // 2), slice(n_modes // 2, None)


def _down_modes(order: str, n_modes: int) -> np.ndarray:
    down = np.zeros(n_modes, np.int8)
    down[spin_slices(order, n_modes)[1]] = 1
    return down


def _keeps_spins(h: np.ndarray, tensor: np.ndarray, order: str, threshold: float) -> bool:
    """Tells whether the operator conserves the up and the down count, with its modes in `order`."""
    down = _down_modes(order, len(h))
    if abs(h[down[:, None] != down]).max() > threshold:
        return False
    change = down[:, None, None] - down[:, None] - down
    for p in range(len(h)):  # A slice at a time, so that a large tensor is never copied.
        part = tensor[p] - tensor[:, p]
        if abs((part - part.swapaxes(1, 2))[change != -down[p]]).max() > threshold:
            return False
    return True


def _evidence(h: np.ndarray, tensor: np.ndarray, stated: str, other: str) -> str | None:
    """Names a symmetry that the operator has only in the other order, unless it may be chance."""
    n = len(h)
    threshold = canonical.round_off(h, tensor)
    if _keeps_spins(h, tensor, stated, threshold) or not _keeps_spins(h, tensor, other, threshold):
        return None
    up, down = spin_slices(other, n)
    g, lost = canonical.spatial_part(tensor, (up, down))
    order = np.concatenate([np.arange(n)[spin] for spin in spin_slices(stated, n)])
    by_spin = h[np.ix_(order, order)].reshape(2, n // 2, 2, n // 2)
    unit = np.eye(n // 2)[:, None]
    if lost.add(h[up, up] - h[down, down]).largest <= threshold:
        # A function of the total spin, such as S² + S_x, is spin-free in the other order too.
        field = abs(by_spin - by_spin[:, :1, :, :1] * unit).max() <= threshold
        if field and canonical.spatial_part(tensor, spin_slices(stated, n))[1].largest <= threshold:
            return None
        return "is spin-free"
    # Unrestricted orbitals. Spin models conserve any set of whole sites, but have no hopping.
    apart = 1 - np.eye(n // 2)
    hops = abs(by_spin * (1 - unit)).max() > threshold
    scatters = abs(g * apart * apart[:, :, None, None]).max() > threshold
    return "conserves each spin's count" if hops and scatters else None


def from_ordered_modes(
    constant: complex, one_body: np.ndarray, two_body: np.ndarray, mode_order: str | None
) -> Integrals:
    """Returns the canonical form of tensors in either order. Warns if the other fits far better."""
    stated = "interleaved" if mode_order is None else mode_order
    other = "blocked" if stated == "interleaved" else "interleaved"
    h, tensor = canonical.checked_tensors(one_body, two_body)
    has_two_orders = len(h) % 2 == 0 and len(h) > 2
    evidence = _evidence(h, tensor, stated, other) if has_two_orders else None
    if evidence:
        meaning = "all up spins first" if other == "blocked" else "up and down alternating"
        warn(
            f"the operator mixes spins in the {stated} mode order, in which it is read, but "
            f"{evidence} in the {other} order ({meaning}). If that is its order, give "
            f"mode_order={other!r} (--mode-order {other}), and layout={other!r} if the state's "
            "qubits follow it too"
        )
    return warned_of_order(canonical.from_modes(constant, h, tensor, spin_slices(stated, len(h))))
