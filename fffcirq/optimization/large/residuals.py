"""The singles and doubles that a fragment makes from a cluster state, and their squared norm.

These are the coupled-cluster residuals of the fragment's integrals (pq|rs) = Σ J_xy U_px U_qx U_ry
U_sy, to first order in T, with the direct ring to second. That form of the integrals keeps the
work at O(n⁶) a fragment, in matrix products.

Letters: i, j, k, l are occupied orbitals and a, b, c, d empty ones; x and y are a basis's own.
A `Batch` has the fragments on the first axis of every array. Each term returns its value, and a
function that takes the norm's derivative in that value and carries it to the batch's slopes.
"""

from collections.abc import Callable

import numpy as np

from fffcirq.proxies.cisd_algebra import Doubles

Term = tuple[np.ndarray, Callable[[np.ndarray], None]]


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1, left.shape[2])


def _swap_middle(array: np.ndarray, *shape: int) -> np.ndarray:
    """Each fragment's entries read as [w, x, y, z] of this shape, and reordered to [w, y, x, z]."""
    return array.reshape(-1, *shape).swapaxes(2, 3)


class Batch:
    """Fragments as the residuals see them, and the slopes that gather in each ingredient.

    Args:
        bases: U in the amplitudes' orbitals, shape (fragments, o + v, modes).
        couplings: J, shape (fragments, modes, modes).
        levels: The diagonal of each Fock matrix in its own basis, before exchange.
        o: The number of occupied orbitals.
    """

    def __init__(self, bases: np.ndarray, couplings: np.ndarray, levels: np.ndarray, o: int):
        self.bases, self.couplings = bases, couplings
        self.holes, self.particles = holes, particles = bases[:, :o], bases[:, o:]
        self.oo, self.vv = _products(holes, holes), _products(particles, particles)
        self.ov = _products(holes, particles)
        self._density = holes.mT @ holes
        self._half_fock = bases * levels[:, None] - bases @ (couplings * self._density)
        self.fock = self._half_fock @ bases.mT
        self.by_bases, self.by_couplings = np.zeros_like(bases), np.zeros_like(couplings)
        self.by_holes, self.by_particles = self.by_bases[:, :o], self.by_bases[:, o:]
        self.by_oo, self.by_vv, self.by_ov, self.by_fock = (
            np.zeros_like(array) for array in (self.oo, self.vv, self.ov, self.fock)
        )

    def slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The slopes in the bases, the couplings and the levels, once every term has added."""
        holes, particles = self.holes, self.particles
        for slope, left, right, by_left, by_right in (
            (self.by_oo, holes, holes, self.by_holes, self.by_holes),
            (self.by_vv, particles, particles, self.by_particles, self.by_particles),
            (self.by_ov, holes, particles, self.by_holes, self.by_particles),
        ):
            slope = slope.reshape(len(left), left.shape[1], *right.shape[1:])
            by_left += np.einsum("fpqx,fqx->fpx", slope, right)
            by_right += np.einsum("fpqx,fpx->fqx", slope, left)
        by_fock = (self.by_fock + self.by_fock.mT) / 2
        own = self.bases.mT @ by_fock @ self.bases
        self.by_holes -= 2 * holes @ (own * self.couplings)
        by_bases = self.by_bases + 2 * by_fock @ self._half_fock
        return by_bases, self.by_couplings - own * self._density, own.diagonal(0, 1, 2)


class Residuals:
    """T in the layouts that the terms multiply by, in the given floating-point type."""

    def __init__(self, doubles: Doubles, dtype: type) -> None:
        t, self.g = doubles.t, doubles.g
        self.o, self.v = o, v = t.shape[:2]

        def matrix(array: np.ndarray, rows: int) -> np.ndarray:
            return np.ascontiguousarray(array, dtype).reshape(rows, -1)

        self._t, self._dual = matrix(t, o * v), matrix(doubles.dual, o * v)
        self._crossed = matrix(t.transpose(0, 3, 2, 1), o * v)
        self._by_hole_pair = matrix(t.transpose(0, 2, 1, 3), o * o)
        self._particles_outside = matrix(t.transpose(1, 0, 2, 3), v * o * o)

    def norms(self, batch: Batch) -> np.ndarray:
        """Each fragment's squared norm of singles and doubles. Its slopes go to the batch."""
        count, g, o, v = len(batch.bases), self.g, self.o, self.v
        singles, pull = self._singles(batch)
        pull(2 * g * singles)
        terms = [
            term(batch)
            for term in (self._direct, self._one_body, self._rings, self._holes, self._particles)
        ]
        half = terms[0][0]
        for value, _ in terms[1:]:
            half += value
        doubles = half + half.transpose(0, 3, 4, 1, 2)
        dual = g * doubles - doubles.transpose(0, 1, 4, 3, 2)
        slope = np.ascontiguousarray(2 * g * dual)
        for _, pull in terms:
            pull(slope)
        pairs = np.vecdot(doubles.reshape(count, -1), dual.reshape(count, (o * v) ** 2))
        return g * np.sum(singles**2, axis=(1, 2)) + g / 2 * pairs

    def _singles(self, batch: Batch) -> Term:
        """f_ia + Σ f_kc θ_iakc + Σ (ac|kd) θ_ickd - Σ (ki|lc) θ_kalc, with θ the dual of T."""
        count, o, v = len(batch.bases), self.o, self.v
        holes, particles = batch.holes, batch.particles
        lowered = self._dual @ batch.ov
        field = (lowered @ batch.couplings).reshape(count, o, v, -1)
        on_particles = np.einsum("fiax,fax->fix", field, particles)
        on_holes = np.einsum("fiax,fix->fax", field, holes)

        def dressed(singles: np.ndarray) -> np.ndarray:
            return singles + (singles.reshape(count, -1) @ self._dual).reshape(singles.shape)

        def pull(slope: np.ndarray) -> None:
            batch.by_fock[:, :o, o:] += dressed(slope)
            first, second = slope @ particles, -slope.mT @ holes
            batch.by_particles += slope.mT @ on_particles + np.einsum("fiax,fix->fax", field, first)
            batch.by_holes += np.einsum("fiax,fax->fix", field, second) - slope @ on_holes
            by_field = _products(first, particles) + _products(holes, second)
            batch.by_couplings += lowered.mT @ by_field
            batch.by_ov += self._dual @ (by_field @ batch.couplings)

        value = dressed(batch.fock[:, :o, o:]) + on_particles @ particles.mT - holes @ on_holes.mT
        return value, pull

    # The doubles are these terms, of shape (fragments, i, a, j, b), plus their mirror images.

    def _direct(self, batch: Batch) -> Term:
        """½ (ai|bj), with each pair dressed by T."""
        dressed = batch.ov + self._dual @ batch.ov

        def pull(slope: np.ndarray) -> None:
            image = slope.reshape(len(slope), *self._t.shape) @ dressed
            batch.by_couplings += dressed.mT @ image / 2
            by_dressed = image @ batch.couplings
            batch.by_ov += by_dressed + self._dual @ by_dressed

        value = dressed @ (batch.couplings / 2) @ dressed.mT
        return value.reshape(-1, *(self.o, self.v) * 2), pull

    def _one_body(self, batch: Batch) -> Term:
        """Σ f_bc t_iajc - Σ f_ki t_kajb."""
        count, o, v = len(batch.bases), self.o, self.v
        by_hole, by_particle = self._t.reshape(o, -1), self._t.reshape(-1, v)

        def pull(slope: np.ndarray) -> None:
            batch.by_fock[:, :o, :o] -= slope.reshape(count, o, -1) @ by_hole.T
            batch.by_fock[:, o:, o:] += by_particle.T @ slope.reshape(count, -1, v)

        value = (by_particle @ batch.fock[:, o:, o:]).reshape(count, o, -1)
        value -= batch.fock[:, :o, :o] @ by_hole
        return value.reshape(count, o, v, o, v), pull

    def _rings(self, batch: Batch) -> Term:
        """-Σ (ki|ac) t_kcjb - Σ (ki|bc) t_kajc."""
        count, o, v = len(batch.bases), self.o, self.v
        coupled = -batch.oo @ batch.couplings
        integrals = _swap_middle(coupled @ batch.vv.mT, o, o, v, v).reshape(-1, o * v)

        def pull(slope: np.ndarray) -> None:
            both = slope.reshape(-1, o * v) @ self._t
            both += slope.transpose(0, 1, 4, 3, 2).reshape(-1, o * v) @ self._crossed
            by_integrals = _swap_middle(both, o, v, o, v).reshape(count, o * o, v * v)
            image = by_integrals @ batch.vv
            batch.by_vv += by_integrals.mT @ coupled
            batch.by_oo -= image @ batch.couplings
            batch.by_couplings -= batch.oo.mT @ image

        value = (integrals @ self._t).reshape(count, o, v, o, v)
        value += (integrals @ self._crossed).reshape(value.shape).transpose(0, 1, 4, 3, 2)
        return value, pull

    def _holes(self, batch: Batch) -> Term:
        """½ Σ (ki|lj) t_kalb."""
        count, o, v = len(batch.bases), self.o, self.v
        coupled = batch.oo @ (batch.couplings / 2)
        integrals = _swap_middle(coupled @ batch.oo.mT, o, o, o, o).reshape(-1, o * o)

        def pull(slope: np.ndarray) -> None:
            pairs = slope.swapaxes(2, 3).reshape(-1, v * v) @ self._by_hole_pair.T
            image = _swap_middle(pairs, o, o, o, o).reshape(count, o * o, o * o) @ batch.oo
            batch.by_oo += image @ batch.couplings
            batch.by_couplings += batch.oo.mT @ image / 2

        return _swap_middle(integrals @ self._by_hole_pair, o, o, v, v), pull

    def _particles(self, batch: Batch) -> Term:
        """½ Σ (ac|bd) t_icjd. T is turned into each basis, so (ac|bd) is never formed."""
        count, o, v = len(batch.bases), self.o, self.v
        u, couplings = batch.particles, batch.couplings[:, :, None]
        modes = u.shape[2]

        def turned(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            half = (array @ u).reshape(count, v, -1)
            return half, (u.mT @ half).reshape(count, modes, o * o, modes)

        half_t, own_t = turned(self._particles_outside)
        acted = (own_t * (couplings / 2)).reshape(count, modes, -1)

        def pull(slope: np.ndarray) -> None:
            half, own = turned(slope.swapaxes(1, 2).reshape(count, -1, v))
            batch.by_couplings += np.einsum("fxky,fxky->fxy", own, own_t) / 2
            own *= couplings
            batch.by_particles += 2 * half @ acted.mT + half_t @ own.reshape(acted.shape).mT

        value = (u @ acted).reshape(count, -1, modes) @ u.mT
        return value.reshape(count, v, o, o, v).swapaxes(1, 2), pull
