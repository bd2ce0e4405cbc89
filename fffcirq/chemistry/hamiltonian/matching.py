"""Whether two Hamiltonians are one, but for the signs and the order of their orbitals."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fffcirq.chemistry.hamiltonian.gauge import antisymmetrised
from fffcirq.chemistry.hamiltonian.integrals import Integrals

# In Ha. Reruns of Hartree-Fock at PySCF's defaults differed by up to 1e-5 on five small molecules,
# and moving one of water's atoms by 0.001 Å changes more.
_SAME_INTEGRAL = 1e-4
_PER_BOUND = 4  # An integral is the difference of at most this many of the operator's means.
_SIGNLESS = 1e-7  # The sign of a smaller integral tells nothing.
# More of either searches longer among orbitals that look alike.
_MOST_ORDERS = 50
_MOST_PLACINGS = 20_000

Tensors = tuple[np.ndarray, np.ndarray]


class Relabelling(NamedTuple):
    """New orbital k is `signs[k]` times old orbital `order[k]`."""

    order: np.ndarray
    signs: np.ndarray

    def of_tensor(self, tensor: np.ndarray) -> np.ndarray:
        """Rewrites integrals over the old orbitals in the new ones."""
        for _ in range(tensor.ndim):
            tensor = np.moveaxis(tensor[self.order], 0, -1) * self.signs
        return tensor

    def of(self, operator: Integrals) -> Integrals:
        """Rewrites an operator over the old orbitals in the new ones."""
        if (self.order == np.arange(len(self.order))).all() and (self.signs == 1).all():
            return operator
        h, g = map(self.of_tensor, operator.chemist())
        return Integrals.from_chemist(operator.space, operator.constant, h, g, operator.discarded)


def _on_modes(integrals: Integrals) -> Tensors:
    """Returns h and the antisymmetrised g over spin orbitals, which the operator alone fixes."""
    h, g = integrals.chemist_on_modes()
    return h, antisymmetrised(g)


def _spatial_part(integrals: Integrals) -> Tensors:
    """Returns the up spin's one-body integrals h, and the (pq|rs) between opposite spins."""
    if integrals.space.spin == "shared":
        return integrals.chemist()
    h, g = _on_modes(integrals)
    return h[::2, ::2], g[::2, ::2, 1::2, 1::2]


def _orders(old: Tensors, new: Tensors, spins: int, tolerance: float) -> Iterator[np.ndarray]:
    """Yields orders of the orbitals that keep the sizes of h_pq, (pp|qq) and (pq|qp).

    The unchanged order comes first.
    """
    first, second = (
        abs(np.array([h, np.einsum("ppqq->pq", g), np.einsum("pqqp->pq", g)]))
        for h, g in (old, new)
    )
    n = len(old[0])
    stack: list[list[int]] = [[]]
    for _ in range(_MOST_PLACINGS):
        if not stack:
            return
        placed = stack.pop()
        k = len(placed)
        if k == n:
            yield np.array(placed)
            continue
        free = set(range(k % spins, n, spins)) - set(placed)
        for p in sorted(free, key=lambda p: -abs(p - k)):
            if abs(first[:, p, [*placed, p]] - second[:, k, : k + 1]).max() <= tolerance:
                stack.append([*placed, p])


def _with_signs(
    old: Tensors, new: Tensors, order: np.ndarray, tolerance: float
) -> Relabelling | None:
    """Finds the signs with which this order turns the old integrals into the new; None if none do.

    Each integral of the wrong sign gives one equation modulo 2, the largest first.
    """
    found = Relabelling(order, np.ones(len(order)))
    pairs = [(found.of_tensor(a), b) for a, b in zip(old, new, strict=True)]
    noise = max(abs(abs(a) - abs(b)).max() for a, b in pairs)
    if noise > tolerance:
        return None
    # By its last orbital: the orbitals whose flips an equation adds up, and whether the sum is odd.
    equations: dict[int, tuple[set[int], bool]] = {}
    signed = Relabelling(np.arange(len(order)), found.signs)
    while True:
        errors = [abs(signed.of_tensor(a) - b) for a, b in pairs]
        rank = int(errors[1].max() > errors[0].max())
        if errors[rank].max() <= max(10 * noise, _SIGNLESS):
            return found
        index = np.unravel_index(errors[rank].argmax(), errors[rank].shape)
        flips = {int(p) for p in index if index.count(p) % 2}
        odd = bool((pairs[rank][0][index] * np.conj(pairs[rank][1][index])).real < 0)
        while flips and max(flips) in equations:
            known, parity = equations[max(flips)]
            flips = flips ^ known
            odd = odd ^ parity
        if not flips:
            return found if errors[rank].max() <= tolerance else None
        equations[max(flips)] = flips, odd
        for last, (members, parity) in sorted(equations.items()):
            found.signs[last] = (-1) ** parity * found.signs[sorted(members - {last})].prod()


def relabelling(
    old: Integrals, new: Integrals, bound: float = 0.0, same: float = _SAME_INTEGRAL
) -> Relabelling | None:
    """Finds the signs and the order that turn the orbitals of `old` into those of `new`, if any.

    Where a symmetry leaves a choice, orbitals keep their signs and places as far as they can.

    Args:
        old: A Hamiltonian. Its constant does not count.
        new: One on as many modes.
        bound: The most by which truncation may have changed `new`, in norm.
        same: How far two integrals may differ besides, in Ha.
    """
    tolerance = same + _PER_BOUND * bound
    spins = 1 if old.space.spin == "shared" else 2
    tensors_of = _spatial_part if spins == 1 else _on_modes
    first = tensors_of(old)
    second = tensors_of(new)
    for order in itertools.islice(_orders(first, second, spins, tolerance), _MOST_ORDERS):
        if found := _with_signs(first, second, order, tolerance):
            return found
    return None


def has_same_repulsion(old: Integrals, new: Integrals, bound: float = 0.0) -> bool:
    """Tells whether two operators' two-body parts agree, without relabelling any orbital.

    They do if only a field was added.
    """
    first = _spatial_part(old)[1]
    second = _spatial_part(new)[1]
    return bool(abs(first - second).max() <= _SAME_INTEGRAL + _PER_BOUND * bound)
