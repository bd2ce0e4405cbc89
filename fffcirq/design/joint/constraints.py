"""The linear map A(U) from a basis's feature coefficients to the integrals they measure.

With u_p the orbitals, π_p = u_p u_pᵀ and ω_pq = u_p ∧ u_q, a fragment has

    opposite-spin integrals   Σ_pq O_pq π_p ⊗ π_q
    same-spin integrals       Σ_{p<q} S_pq ω_pq ⊗ ω_pq
    one-body integrals        Σ_p l_p π_p

A vector of integrals lists the independent entries of these three, in this order.
"""

from typing import NamedTuple

import numpy as np

from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.design.joint.features import split_coefficients


class BasisProducts(NamedTuple):
    """Bases (k, n, n) with their π, shape (k, pairs, n), and ω, shape (k, wedges, wedges)."""

    bases: np.ndarray
    projector: np.ndarray
    wedge: np.ndarray


def _alike(irreps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Returns the rows and columns, in the upper triangle, that have the same irrep."""
    return np.nonzero(np.triu(irreps[:, None] == irreps))


class Constraints:
    """A(U), its transpose and its derivative, for `n` spatial orbitals.

    With the orbitals' `irreps`, as bits, only the totally symmetric integrals are listed.

    Attributes:
        rows: Where the three kinds of integral lie in a vector of integrals.
        columns: Where the three kinds of feature lie in a vector of coefficients.
    """

    def __init__(self, n: int, irreps: np.ndarray | None = None) -> None:
        self.n = n
        self._pairs = np.triu_indices(n)
        self._wedges = np.triu_indices(n, 1)
        pairs = len(self._pairs[0])
        products = np.zeros((n, n)) if irreps is None else irreps[:, None] ^ irreps
        self._opposite = _alike(products[self._pairs])
        # For i < j < k < l the entry (il, jk) follows from (ij, kl) and (ik, jl).
        one, other = _alike(products[self._wedges])
        low, high = self._wedges
        nested = (low[one] < low[other]) & (high[other] < high[one])
        self._same = one[~nested], other[~nested]
        self._one_body = np.flatnonzero(products[self._pairs] == 0)
        first = len(self._opposite[0])
        second = first + len(self._same[0])
        self.size = second + len(self._one_body)
        self.rows = slice(0, first), slice(first, second), slice(second, self.size)
        self.columns = slice(0, pairs), slice(pairs, n * n), slice(n * n, n * n + n)

    def target(self, one_body: np.ndarray, two_body: np.ndarray) -> np.ndarray:
        """Packs h_pq and chemists' (pq|rs) into a vector of integrals."""
        p, q = self._pairs
        i, j = self._wedges
        same = two_body.transpose(0, 2, 1, 3) - two_body.transpose(0, 2, 3, 1)
        return np.concatenate(
            [
                two_body[p, q][:, p, q][self._opposite],
                same[i, j][:, i, j][self._same],
                one_body[p, q][self._one_body],
            ]
        )

    def target_of(self, operator: Integrals) -> np.ndarray:
        """Returns the vector of integrals of a real spin-free operator."""
        one_body, two_body = operator.chemist()
        return self.target(one_body, two_body)

    def frame(self, bases: np.ndarray) -> BasisProducts:
        """Returns the products of the bases' orbitals that the other methods need."""
        p, q = self._pairs
        i, j = self._wedges
        low = bases.take(i, 1)
        high = bases.take(j, 1)
        wedge = low.take(i, 2) * high.take(j, 2) - low.take(j, 2) * high.take(i, 2)
        return BasisProducts(bases, bases.take(p, 1) * bases.take(q, 1), wedge)

    def blocks(self, bases: np.ndarray) -> tuple[np.ndarray, ...]:
        """Returns the three diagonal blocks of A(U)ᵀ, each of shape (k, features, integrals)."""
        projector, wedge = (part.swapaxes(1, 2) for part in self.frame(bases)[1:])
        p, q = self._pairs
        left, right = (projector.take(index, 2) for index in self._opposite)
        opposite = left.take(p, 1) * right.take(q, 1)
        opposite += left.take(q, 1) * right.take(p, 1)
        opposite[:, p == q] /= 2
        same = wedge.take(self._same[0], 2) * wedge.take(self._same[1], 2)
        return opposite, same, projector.mT.take(self._one_body, 1).mT

    def integrals(self, frame: BasisProducts, coefficients: np.ndarray) -> np.ndarray:
        """Returns A(U)x, the integrals that each basis measures, with shape (k, size)."""
        _, projector, wedge = frame
        opposite, _, linear = split_coefficients(coefficients, self.n)
        same = (wedge * coefficients[:, None, self.columns[1]]) @ wedge.swapaxes(1, 2)
        opposite = projector @ opposite @ projector.swapaxes(1, 2)
        one_body = (projector @ linear[:, :, None])[:, :, 0].take(self._one_body, 1)
        return np.hstack([opposite[:, *self._opposite], same[:, *self._same], one_body])

    def _unpack(self, dual: np.ndarray) -> tuple[np.ndarray, ...]:
        opposite, same = (np.zeros((len(index[0]),) * 2) for index in (self._pairs, self._wedges))
        opposite[self._opposite] = dual[self.rows[0]]
        same[self._same] = dual[self.rows[1]]
        one_body = np.zeros(len(opposite))
        one_body[self._one_body] = dual[self.rows[2]]
        return opposite + opposite.T, same + same.T, one_body

    def transposed(self, frame: BasisProducts, dual: np.ndarray) -> np.ndarray:
        """Returns A(U)ᵀy for each basis, with shape (k, features)."""
        _, projector, wedge = frame
        opposite, same, one_body = self._unpack(dual)
        p, q = self._pairs
        pairs = (projector.swapaxes(1, 2) @ opposite @ projector)[:, p, q] / (1 + (p == q))
        return np.hstack([pairs, (wedge * (same @ wedge)).sum(1) / 2, one_body @ projector])

    def slope(self, frame: BasisProducts, coefficients: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """Returns the derivative of yᵀA(U(1 + K))x in the entries of K, shape (k, n, n)."""
        bases, projector, wedge = frame
        dual_opposite, dual_same, dual_one_body = self._unpack(dual)
        opposite, _, linear = split_coefficients(coefficients, self.n)
        p, q = self._pairs
        i, j = self._wedges
        by_projector = (
            dual_opposite @ projector @ opposite + dual_one_body[:, None] * linear[:, None]
        )
        unit = np.eye(self.n)
        by_orbital = unit[:, p] @ (by_projector * bases[:, q])
        by_orbital += unit[:, q] @ (by_projector * bases[:, p])
        by_wedge = np.zeros((len(bases), len(i), self.n, self.n))
        by_wedge[:, :, i, j] = dual_same @ wedge * coefficients[:, None, self.columns[1]]
        by_wedge = by_wedge - by_wedge.swapaxes(2, 3)
        by_orbital += unit[:, i] @ (by_wedge @ bases[:, j, :, None])[..., 0]
        by_orbital -= unit[:, j] @ (by_wedge @ bases[:, i, :, None])[..., 0]
        return bases.swapaxes(1, 2) @ by_orbital
