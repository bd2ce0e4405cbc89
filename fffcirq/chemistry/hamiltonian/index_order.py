"""The order of a two-body tensor's indices, and the signs that it is not the one stated.

Each order gives a Hermitian operator, so a wrong one is told only by what Coulomb integrals obey:
(pp|qq) ≥ (pq|qp) ≥ |(pq|pq)| always, and (pq|rs) = (qp|rs) over real orbitals.
"""

from typing import NamedTuple

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian.canonical import round_off
from fffcirq.chemistry.hamiltonian.integrals import Integrals

# For each order: the transposition that gives chemists' (pq|rs), and what entry [p, q, r, s] is.
_ORDERS = {
    "chemist": ((0, 1, 2, 3), "(pq|rs), as from PySCF"),
    "physicist": ((0, 2, 1, 3), "<pq|rs> = (pr|qs)"),
    "openfermion": ((0, 3, 1, 2), "(ps|qr), as MolecularData's two_body_integrals"),
}
INDEX_ORDERS = tuple(_ORDERS)

ROUNDING = 1e-4  # Of the largest integral: how far few digits may leave Coulomb integrals off.
TESTED_ORBITALS = 32  # A part of a semidefinite matrix is semidefinite; this much is quick.


class _Suspicion(NamedTuple):
    """The order that fits better, and whether the integrals are then plainly a molecule's."""

    order: str
    certain: bool


def is_semidefinite(g: np.ndarray) -> bool:
    """Tells whether (pq|sr) is positive semidefinite over pairs, as Coulomb integrals are."""
    part = g[(slice(TESTED_ORBITALS),) * 4]
    lowest = np.linalg.eigvalsh(part.swapaxes(2, 3).reshape(len(part) ** 2, -1))[0]
    return bool(lowest >= -ROUNDING * abs(part).max())


def _pairs(g: np.ndarray) -> np.ndarray:
    """Stacks the integrals (pp|qq), (pq|qp) and |(pq|pq)| for all p ≠ q, as three rows."""
    apart = ~np.eye(len(g), dtype=bool)
    coulomb, exchange, hopping = (np.einsum(f"{x}->pq", g)[apart] for x in ("ppqq", "pqqp", "pqpq"))
    return np.array([coulomb.real, exchange.real, abs(hopping)])


def _repels(g: np.ndarray, threshold: float) -> bool:
    """Tells whether (pp|qq) ≥ (pq|qp) ≥ |(pq|pq)| for all p ≠ q."""
    return bool((np.diff(_pairs(g), axis=0) <= threshold).all())


def _is_symmetric(g: np.ndarray, threshold: float) -> bool:
    """Tells whether (pq|rs) = (qp|rs), to within the threshold."""
    return all(abs(g[p] - g[:, p]).max() <= threshold for p in range(len(g)))


def _suspicion(tensor: np.ndarray, stated: str) -> _Suspicion | None:
    """Returns the order that fits the tensor better than the stated one, if there is one."""
    threshold = round_off(tensor)
    as_stated = tensor.transpose(_ORDERS[stated][0])
    if _repels(as_stated, threshold) or _is_symmetric(as_stated, threshold):
        return None
    for order, (axes, _) in _ORDERS.items():
        g = tensor.transpose(axes)
        coulomb, exchange, _ = _pairs(g)
        own = np.einsum("pppp->p", g).real
        has_exchange = (abs(exchange) > threshold).any()
        symmetric = _is_symmetric(g, threshold)
        # Over complex orbitals there are only inequalities, which two may meet by chance.
        if _repels(g, threshold) and (symmetric or (has_exchange and is_semidefinite(g))):
            molecular = has_exchange and min(coulomb.min(), own.min()) > threshold
            return _Suspicion(order, certain=molecular and (symmetric or len(g) > 2))
        if symmetric and has_exchange:  # As for a difference or derivative of such integrals.
            return _Suspicion(order, certain=False)
    return None


def _evidence(order: str) -> str:
    return (
        "but has the symmetry and signs of Coulomb integrals only in the "
        f"{order!r} order, where entry [p, q, r, s] is {_ORDERS[order][1]}"
    )


def in_chemists_order(tensor: np.ndarray, index_order: str | None) -> np.ndarray:
    """Transposes a finite tensor of shape (n, n, n, n) to (pq|rs).

    With no order stated it must not plainly be in another one. A stated order is always followed.
    """
    stated = "chemist" if index_order is None else choice(index_order, "index_order", INDEX_ORDERS)
    found = _suspicion(tensor, stated)
    if found and (found.certain or index_order is None):
        message = (
            f"the two-body tensor is read in the {stated!r} index order, {_evidence(found.order)}. "
            f"Give index_order={found.order!r}"
        )
        if index_order is None:
            message += ", or 'chemist' if it is meant as it is"
        if found.certain and index_order is None:
            raise ValueError(message)
        warn(message)
    return tensor.transpose(_ORDERS[stated][0])


def warned_of_order(integrals: Integrals) -> Integrals:
    """Returns the operator, with a warning if its integrals were plainly transposed wrongly."""
    if integrals.space.spin == "shared" and not integrals.space.real:
        found = _suspicion(integrals.chemist()[1], "chemist")
        if found and found.certain:
            warn(
                "the operator's two-body integrals have the symmetry and signs of Coulomb "
                "integrals only in another index order. Were they transposed wrongly? "
                "from_spatial_integrals takes them in any order, with index_order"
            )
    return integrals
