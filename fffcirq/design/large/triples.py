"""The triples that a fragment makes from a cluster state, and their squared norm with exchange.

One factor of δNᵀJδN excites an electron, as A, and the other scatters T into doubles d. So the
triples are Σ V_ex A_e d_x|Φ⟩, over the operators e that excite and those x that scatter, and their
squared norm is a quadratic form in V. Its matrix follows as in `cisd_algebra.py`, from

    ⟨A d|A' d'⟩ = ⟨A'† d|A† d'⟩ + ⟨d|[A†, A']|d'⟩.
"""

from typing import NamedTuple, Self

import numpy as np

from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.fragments import FragmentStack, StackSlopes

# Of V. The matrix then takes 270 MB, and four times as long as the rest of an iteration.
_MOST_ENTRIES = 8200
_NO_PART = 1e-10  # An operator whose part of one kind is smaller has none.


def _spanning(parts: np.ndarray) -> np.ndarray:
    """Returns orthonormal columns of coordinates that span the operators with nonzero `parts`."""
    rows = parts.reshape(len(parts), -1)
    values, vectors = np.linalg.eigh((rows.conj() @ rows.T).real)
    return vectors[:, values > _NO_PART]


def _overlaps(
    cluster: ClusterState, exciting: np.ndarray, scattering: np.ndarray, dtype: type
) -> np.ndarray:
    """Returns the real part of ⟨A_e d_x|A_f d_y⟩, indexed as [e, x, f, y].

    `exciting` and `scattering` give the operators, as columns of coordinates.
    """
    g = cluster.doubles.g
    o, v = cluster.doubles.t.shape[:2]
    a = np.tensordot(exciting, cluster.operators[:, o:, :o].mT, (0, 0))
    d = cluster.scattered(scattering)
    dual = g * d - d.swapaxes(2, 4)
    flat = a.reshape(len(a), -1)
    lowered = flat.conj() @ dual.reshape(len(d), o * v, o * v)
    holes = g * np.einsum("yiajb,xkajb->xyik", dual, d.conj(), optimize=True)
    particles = g * np.einsum("xiajb,yiajc->xybc", d.conj(), dual, optimize=True)
    holes = g * np.einsum("xyii,jk->xyjk", holes, np.eye(o)) / 2 - holes
    found: np.ndarray = np.empty((len(a), len(d), len(a), len(d)), dtype)
    for block, bra, own in zip(found, a.conj(), lowered.swapaxes(0, 1), strict=True):
        commuted = (holes.mT @ bra - bra @ particles.mT).reshape(len(d), len(d), -1) @ flat.T
        block[...] = (g * lowered.conj() @ own.T + commuted.mT).real
    return found


def triples_norms(stack: FragmentStack, cluster: ClusterState) -> np.ndarray:
    """Returns the squared norm of each fragment's triples, at O(n⁷) and with no large matrix."""
    pairs = zip(stack.projectors.mT, stack.couplings, strict=True)
    return np.array([np.einsum("xxyy", _overlaps(cluster, p, p @ j, float)) for p, j in pairs])


class Triples(NamedTuple):
    """The coordinates of the operators that excite and that scatter, as columns; and the matrix."""

    exciting: np.ndarray
    scattering: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, cluster: ClusterState, dtype: type = np.float32) -> Self | None:
        """Builds the form; returns None if it would be too large, or the state gives no triples."""
        o = len(cluster.doubles.t)
        operators = cluster.operators
        inside = np.arange(operators.shape[1]) < o
        e = _spanning(operators[:, o:, :o])
        x = _spanning(operators[:, inside[:, None] == inside])
        size = e.shape[1] * x.shape[1]
        if size > _MOST_ENTRIES or not (cluster.room_for_triples and cluster.doubles.t.any()):
            return None
        matrix = _overlaps(cluster, e, x, dtype).reshape(size, size)
        return cls(e.astype(dtype), x.astype(dtype), matrix)

    def slopes(self, projectors: np.ndarray, couplings: np.ndarray) -> StackSlopes:
        """Returns the slopes of each fragment's squared norm, which is ½ J·(its slope in J)."""
        e = projectors @ self.exciting
        x = projectors @ self.scattering
        v = e.mT @ couplings @ x
        image = 2 * (v.reshape(len(v), -1) @ self.matrix).reshape(v.shape)
        by_projectors = x @ image.mT @ self.exciting.T + e @ image @ self.scattering.T
        return StackSlopes(couplings=e @ image @ x.mT, projectors=couplings @ by_projectors)
