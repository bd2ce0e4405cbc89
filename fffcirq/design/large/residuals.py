"""The singles and doubles that a fragment makes from a cluster state, and their squared norm.

These are the coupled-cluster residuals of the fragment's integrals (pq|rs) = Σ J_xy U_px U*_qx U_ry
U*_sy, to first order in T, with the direct ring to second. That form of the integrals keeps the
work at O(n⁶) a fragment, in matrix products.

Letters: i, j, k, l are occupied orbitals and a, b, c, d empty ones; x and y are a basis's own.
A `Batch` has the fragments on the first axis of every array. Each term returns its value, and a
function that takes the norm's derivative in that value and carries it to the batch's slopes.
U and U* count as independent there, so no term takes a conjugate.
"""

from collections.abc import Callable

import numpy as np

from fffcirq.chemistry.algebra.cisd_vectors import Doubles

ResidualTerm = tuple[np.ndarray, Callable[[np.ndarray], None]]


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1, left.shape[2])


def _swap_middle(array: np.ndarray, *shape: int) -> np.ndarray:
    """Reads each fragment's entries as [w, x, y, z] of `shape`, and reorders to [w, y, x, z]."""
    return array.reshape(-1, *shape).swapaxes(2, 3)


class Side:
    """U or U*, its occupied and its empty rows, and the slopes that gather in them."""

    def __init__(self, bases: np.ndarray, o: int) -> None:
        self.bases = bases
        self.by_bases = np.zeros_like(bases)
        self.holes = bases[:, :o]
        self.particles = bases[:, o:]
        self.by_holes = self.by_bases[:, :o]
        self.by_particles = self.by_bases[:, o:]


class Batch:
    """Fragments as the residuals see them, and the slopes that gather in each ingredient.

    Args:
        bases: U in the amplitudes' orbitals, shape (fragments, o + v, modes).
        couplings: J, shape (fragments, modes, modes).
        levels: The diagonal of each Fock matrix in its own basis, before exchange.
        o: The number of occupied orbitals.

    Attributes:
        made: U, the coefficients of the creation operators. `taken` is U*.
        oo: Each occupation's a†_k a_i, with rows (i, k). `vv` has a†_a a_c, with rows (a, c).
        up: Its a†_a a_i, with rows (i, a). `down` has the adjoint.
    """

    def __init__(self, bases: np.ndarray, couplings: np.ndarray, levels: np.ndarray, o: int):
        self.couplings = couplings
        self.count = len(bases)
        self.made = made = Side(bases, o)
        self.taken = taken = Side(bases.conj(), o)
        self.oo = _products(taken.holes, made.holes)
        self.vv = _products(made.particles, taken.particles)
        self.up = _products(taken.holes, made.particles)
        self.down = self.up.conj()
        self._density = taken.holes.mT @ made.holes
        self._own_fock = levels[:, None] * np.eye(levels.shape[1], dtype=levels.dtype)
        self._own_fock = self._own_fock - couplings * self._density
        self.fock = bases @ self._own_fock @ taken.bases.mT
        self.by_couplings = np.zeros(couplings.shape, bases.dtype)
        self.by_oo = np.zeros_like(self.oo)
        self.by_vv = np.zeros_like(self.vv)
        self.by_up = np.zeros_like(self.up)
        self.by_down = np.zeros_like(self.up)
        self.by_fock = np.zeros_like(self.fock)

    def slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the slopes in the bases, the couplings and the levels.

        Call it once every term has added its part.
        """
        made = self.made
        taken = self.taken
        for slope, left, right, by_left, by_right in (
            (self.by_oo, taken.holes, made.holes, taken.by_holes, made.by_holes),
            (self.by_vv, made.particles, taken.particles, made.by_particles, taken.by_particles),
            (self.by_up, taken.holes, made.particles, taken.by_holes, made.by_particles),
            (self.by_down, made.holes, taken.particles, made.by_holes, taken.by_particles),
        ):
            slope = slope.reshape(len(left), left.shape[1], *right.shape[1:])
            by_left += np.einsum("fpqx,fqx->fpx", slope, right)
            by_right += np.einsum("fpqx,fpx->fqx", slope, left)
        own = made.bases.mT @ self.by_fock @ taken.bases
        taken.by_holes -= made.holes @ (own * self.couplings).mT
        made.by_holes -= taken.holes @ (own * self.couplings)
        made.by_bases += self.by_fock @ taken.bases @ self._own_fock.mT
        taken.by_bases += self.by_fock.mT @ made.bases @ self._own_fock
        by_couplings = self.by_couplings - own * self._density
        return made.by_bases.conj() + taken.by_bases, by_couplings.real, own.diagonal(0, 1, 2).real


class Residuals:
    """T in the layouts that the terms multiply by, in the given floating-point type."""

    def __init__(self, doubles: Doubles, dtype: np.dtype) -> None:
        t = doubles.t
        self.g = doubles.g
        o, v = t.shape[:2]
        self.o = o
        self.v = v

        def matrix(array: np.ndarray, rows: int) -> np.ndarray:
            return np.ascontiguousarray(array, dtype).reshape(rows, -1)

        self._t = matrix(t, o * v)
        self._dual = matrix(doubles.dual, o * v)
        self._crossed = matrix(t.transpose(0, 3, 2, 1), o * v)
        self._by_hole_pair = matrix(t.transpose(0, 2, 1, 3), o * o)
        self._particles_outside = matrix(t.transpose(1, 0, 2, 3), v * o * o)
        self._terms = [self._direct]
        if t.any():
            self._terms += [self._one_body, self._rings, self._holes, self._particles]

    def norms(self, batch: Batch, weight: float) -> np.ndarray:
        """Returns each fragment's weighted squared norm of singles and doubles.

        Its slopes are added to the batch.
        """
        count = batch.count
        g = self.g
        singles, pull = self._singles(batch)
        pull(2 * weight * g * singles.conj())
        terms = [term(batch) for term in self._terms]
        half = terms[0][0]
        for value, _ in terms[1:]:
            half += value
        doubles = half + half.transpose(0, 3, 4, 1, 2)
        dual = g * doubles - doubles.transpose(0, 1, 4, 3, 2)
        slope = np.ascontiguousarray(2 * weight * g * dual.conj())
        for _, pull in terms:
            pull(slope)
        pairs = np.vecdot(doubles.reshape(count, -1), dual.reshape(count, -1)).real
        return weight * g * (np.sum(abs(singles) ** 2, axis=(1, 2)) + pairs / 2)

    def _singles(self, batch: Batch) -> ResidualTerm:
        """Returns the singles, and a function that adds their slopes to the batch.

        They are f_ai + Σ f_kc θ_iakc + Σ (ac|kd) θ_ickd - Σ (ki|lc) θ_kalc, with θ the dual of T.
        """
        count = batch.count
        o = self.o
        v = self.v
        made = batch.made
        taken = batch.taken
        lowered = self._dual @ batch.down
        field = (lowered @ batch.couplings).reshape(count, o, v, -1)
        on_particles = np.einsum("fiax,fax->fix", field, taken.particles)
        on_holes = np.einsum("fiax,fix->fax", field, made.holes)

        def lower(singles: np.ndarray) -> np.ndarray:
            return (singles.reshape(count, -1) @ self._dual).reshape(singles.shape)

        def pull(slope: np.ndarray) -> None:
            batch.by_fock[:, o:, :o] += slope.mT
            batch.by_fock[:, :o, o:] += lower(slope)
            first = slope @ made.particles
            second = -slope.mT @ taken.holes
            made.by_particles += slope.mT @ on_particles
            taken.by_particles += np.einsum("fiax,fix->fax", field, first)
            made.by_holes += np.einsum("fiax,fax->fix", field, second)
            taken.by_holes -= slope @ on_holes
            by_field = _products(first, taken.particles) + _products(made.holes, second)
            batch.by_couplings += lowered.mT @ by_field
            batch.by_down += self._dual @ (by_field @ batch.couplings)

        value = batch.fock[:, o:, :o].mT + lower(batch.fock[:, :o, o:])
        return value + on_particles @ made.particles.mT - taken.holes @ on_holes.mT, pull

    # The doubles are these terms, of shape (fragments, i, a, j, b), plus their mirror images.

    def _direct(self, batch: Batch) -> ResidualTerm:
        """Returns the doubles' direct term, and a function that adds its slopes to the batch.

        The term is ½ (ai|bj), with each pair dressed by T.
        """
        dressed = batch.up + self._dual @ batch.down

        def pull(slope: np.ndarray) -> None:
            image = slope.reshape(len(slope), *self._t.shape) @ dressed
            batch.by_couplings += dressed.mT @ image / 2
            by_dressed = image @ batch.couplings
            batch.by_up += by_dressed
            batch.by_down += self._dual @ by_dressed

        value = dressed @ (batch.couplings / 2) @ dressed.mT
        return value.reshape(-1, self.o, self.v, self.o, self.v), pull

    def _one_body(self, batch: Batch) -> ResidualTerm:
        """Returns the doubles' Fock term, and a function that adds its slopes to the batch.

        The term is Σ f_bc t_iajc - Σ f_ki t_kajb.
        """
        count = batch.count
        o = self.o
        v = self.v
        by_hole = self._t.reshape(o, -1)
        by_particle = self._t.reshape(-1, v)

        def pull(slope: np.ndarray) -> None:
            batch.by_fock[:, :o, :o] -= (slope.reshape(count, o, -1) @ by_hole.T).mT
            batch.by_fock[:, o:, o:] += (by_particle.T @ slope.reshape(count, -1, v)).mT

        value = (by_particle @ batch.fock[:, o:, o:].mT).reshape(count, o, -1)
        value -= batch.fock[:, :o, :o].mT @ by_hole
        return value.reshape(count, o, v, o, v), pull

    def _rings(self, batch: Batch) -> ResidualTerm:
        """Returns the doubles' ring term, and a function that adds its slopes to the batch.

        The term is -Σ (ki|ac) t_kcjb - Σ (ki|bc) t_kajc.
        """
        count = batch.count
        o = self.o
        v = self.v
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

    def _holes(self, batch: Batch) -> ResidualTerm:
        """Returns the hole ladder term, and a function that adds its slopes to the batch.

        The term is ½ Σ (ki|lj) t_kalb.
        """
        count = batch.count
        o = self.o
        v = self.v
        coupled = batch.oo @ (batch.couplings / 2)
        integrals = _swap_middle(coupled @ batch.oo.mT, o, o, o, o).reshape(-1, o * o)

        def pull(slope: np.ndarray) -> None:
            pairs = slope.swapaxes(2, 3).reshape(-1, v * v) @ self._by_hole_pair.T
            image = _swap_middle(pairs, o, o, o, o).reshape(count, o * o, o * o) @ batch.oo
            batch.by_oo += image @ batch.couplings
            batch.by_couplings += batch.oo.mT @ image / 2

        return _swap_middle(integrals @ self._by_hole_pair, o, o, v, v), pull

    def _particles(self, batch: Batch) -> ResidualTerm:
        """Returns the particle ladder term, and a function that adds its slopes to the batch.

        The term is ½ Σ (ac|bd) t_icjd. T is turned into each basis, so (ac|bd) is never formed.
        """
        count = batch.count
        o = self.o
        v = self.v
        made = batch.made
        taken = batch.taken
        couplings = batch.couplings[:, :, None]
        modes = couplings.shape[1]

        def turned(array: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            half = (array @ u).reshape(count, v, -1)
            return half, (u.mT @ half).reshape(count, modes, o * o, modes)

        half_t, own_t = turned(self._particles_outside, taken.particles)
        acted = (own_t * (couplings / 2)).reshape(count, modes, -1)

        def pull(slope: np.ndarray) -> None:
            half, own = turned(slope.swapaxes(1, 2).reshape(count, -1, v), made.particles)
            batch.by_couplings += np.einsum("fxky,fxky->fxy", own, own_t) / 2
            own *= couplings
            made.by_particles += 2 * half @ acted.mT
            taken.by_particles += half_t @ own.reshape(acted.shape).mT

        value = (made.particles @ acted).reshape(count, -1, modes) @ made.particles.mT
        return value.reshape(count, v, o, o, v).swapaxes(1, 2), pull
