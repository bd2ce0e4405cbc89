"""One-body operators acting on CISD vectors, at O(n⁵) each.

A vector is (c + Σ s_ia E_ai + ½ Σ t_iajb E_ai E_bj)|HF⟩. Each orbital holds g = 2 electrons if
E sums over spin, and g = 1 if the orbitals are spin orbitals: only the overlaps depend on g.

A one-body matrix X is X₊ + X₀ + X₋: it excites, stays within the occupied and within the empty
orbitals, or de-excites. Only X₊ on doubles leaves the CISD space. Such triples are never stored:
their overlaps follow from ⟨A₊d|B₊d'⟩ = ⟨B₋d|A₋d'⟩ + ⟨d|[A₋, B₊]|d'⟩.

Long sums with a small result use `np.dot`, since for those `@` does not let other threads run.
"""

import dataclasses

import numpy as np

from fffcirq._support.cache import Cache


@dataclasses.dataclass(frozen=True, eq=False)
class Doubles:
    """The double excitations |d⟩ of a vector, from o occupied orbitals to v empty ones.

    Attributes:
        t: Shape (o, v, o, v), symmetric under exchange of (ia) and (jb).
        g: The electrons that an orbital holds.
    """

    t: np.ndarray
    g: int
    # Python 3.11's cached_property has one lock for all instances, which threads would queue for.
    _cache: Cache = dataclasses.field(default_factory=Cache, init=False, repr=False)

    @property
    def dual(self) -> np.ndarray:
        """The tensor whose product with another's t* is 2/g times their overlap."""
        return self._cache.get("dual", self._dual)

    def _dual(self) -> np.ndarray:
        dual = self.g * self.t
        dual -= self.t.transpose(0, 3, 2, 1)
        return dual

    @property
    def own_density(self) -> tuple[np.ndarray, np.ndarray]:
        """⟨d|E_ij|d⟩ and ⟨d|E_ab|d⟩."""
        return self._cache.get("density", lambda: self.density(self))

    def lowered(self, y: np.ndarray) -> np.ndarray:
        """Returns the singles that Σ y_ia E_ia makes from these doubles."""
        return np.dot(self.dual.reshape(y.size, y.size), y.ravel()).reshape(y.shape)

    def acted_on(self, matrix: np.ndarray) -> np.ndarray:
        """Returns the amplitudes t of X₀|d⟩, for the one-body matrix X."""
        o, v = self.t.shape[:2]
        holes = matrix[:o, :o].T - self.g * np.trace(matrix[:o, :o]) / 2 * np.eye(o)
        half = (matrix[o:, o:] @ self.t.reshape(o, v, o * v)).reshape(o * v, o * v)
        half -= (holes @ self.t.reshape(o, v * o * v)).reshape(o * v, o * v)
        return (half + half.T).reshape(self.t.shape)

    def density(self, ket: "Doubles") -> tuple[np.ndarray, np.ndarray]:
        """Returns the transition densities ⟨d|E_ij|ket⟩ (occupied) and ⟨d|E_ab|ket⟩ (empty)."""
        o, v = self.t.shape[:2]
        bra = self.t.conj()
        holes = self.g * np.dot(ket.dual.reshape(o, v * o * v), bra.reshape(o, v * o * v).T)
        particles = self.g * (bra.reshape(o * v * o, v).T @ ket.dual.reshape(o * v * o, v))
        return self.g * np.trace(holes) / 2 * np.eye(o) - holes, particles

    def raised_overlaps(self, x: np.ndarray, ket: "Doubles") -> np.ndarray:
        """Returns the overlaps ⟨X₊d|E_ai|ket⟩ for X₊ = Σ x_ia E_ai, shape (o, v)."""
        holes, particles = self.own_density if ket is self else self.density(ket)
        lowered = self.g * self.lowered(ket.lowered(x.conj()).conj()).conj()
        return lowered + holes.T @ x.conj() - x.conj() @ particles.T


@dataclasses.dataclass(frozen=True, eq=False)
class CisdVector:
    """A determinant's coefficient c, the singles s of shape (o, v), and the doubles."""

    c: complex
    s: np.ndarray
    doubles: Doubles

    def squared_norm(self) -> float:
        """Returns the squared norm ⟨ψ|ψ⟩."""
        d = self.doubles
        return abs(self.c) ** 2 + d.g * (np.vdot(self.s, self.s) + np.vdot(d.t, d.dual) / 2).real

    def acted_on(self, matrix: np.ndarray, stayed: np.ndarray | None = None) -> "CisdVector":
        """Applies a one-body matrix X, and returns the part of X|ψ⟩ in the CISD space.

        `stayed` is X₀ applied to the doubles, if that is already known.
        """
        o = len(self.s)
        d = self.doubles
        up = matrix[o:, :o].T
        down = matrix[:o, o:]
        shift = d.g * np.trace(matrix[:o, :o])
        s = shift * self.s + self.s @ matrix[o:, o:].T - matrix[:o, :o].T @ self.s
        if stayed is None:
            stayed = d.acted_on(matrix)
        t = stayed + raised(up, self.s)
        c = shift * self.c + d.g * np.sum(down * self.s)
        return CisdVector(c, s + self.c * up + d.lowered(down), Doubles(t, d.g))

    def density(self, ket: "CisdVector") -> np.ndarray:
        """Returns the transition density ⟨ψ|E_pq|ket⟩, shape (o + v, o + v)."""
        g = self.doubles.g
        bra = self.s.conj()
        holes, particles = self.doubles.density(ket.doubles)
        overlap = np.conj(self.c) * ket.c + g * np.sum(bra * ket.s)
        holes = holes + g * (overlap * np.eye(len(bra)) - ket.s @ bra.T)
        down = g * (np.conj(self.c) * ket.s + ket.doubles.lowered(bra))
        up = g * (ket.c * bra + self.doubles.lowered(ket.s.conj()).conj())
        return np.vstack(
            [np.hstack([holes, down]), np.hstack([up.T, particles + g * bra.T @ ket.s])]
        )


def raised(x: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Returns the doubles t that Σ x_ia E_ai makes from the singles s."""
    left = np.stack([x.ravel(), s.ravel()])
    right = np.stack([s.ravel(), x.ravel()])
    return (left.T @ right).reshape(x.shape * 2)


def first_order_density(state: CisdVector, matrix: np.ndarray) -> np.ndarray:
    """Returns the matrix ⟨ψ|L E_pq|ψ⟩ for a Hermitian one-body operator L."""
    o = len(state.s)
    d = state.doubles
    density = state.acted_on(matrix).density(state)
    density[o:, :o] += d.raised_overlaps(matrix[o:, :o].T, d).T
    return density


def second_order_moments(state: CisdVector, matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """Returns the matrix ⟨ψ|L² E_pq|ψ⟩ and the moment ⟨ψ|L⁴|ψ⟩, for a Hermitian one-body L.

    L²|ψ⟩ is a CISD vector, plus the triples L₊d' + [L₀, L₊]d, plus the quadruples L₊L₊d.
    """
    o = len(state.s)
    d = state.doubles
    raising = np.zeros_like(matrix)
    raising[o:, :o] = matrix[o:, :o]
    commutator = raising.conj().T @ raising - raising @ raising.conj().T
    x = raising[o:, :o].T

    def commuted(block_diagonal: np.ndarray) -> np.ndarray:
        return x @ block_diagonal[o:, o:].T - block_diagonal[:o, :o].T @ x

    stayed = d.acted_on(matrix)
    bounced = d.acted_on(commutator)
    returned = bounced + raised(x, d.lowered(x.conj()))  # L₋L₊d
    once = state.acted_on(matrix, stayed)
    twice = once.acted_on(matrix)
    twice = CisdVector(twice.c, twice.s, Doubles(twice.doubles.t + returned, d.g))

    prime = Doubles(once.doubles.t + stayed, d.g)
    m = commuted(matrix)
    by_prime = prime.raised_overlaps(x, d)
    by_m = d.raised_overlaps(m, d)
    density = twice.density(state)
    density[o:, :o] += (by_prime + by_m).T

    triples = np.sum(prime.raised_overlaps(x, prime) * x) + np.sum((2 * by_prime + by_m) * m)
    quadruples = np.sum(d.raised_overlaps(x, d) * commuted(commutator))
    quadruples += np.sum(Doubles(bounced + returned, d.g).raised_overlaps(x, d) * x)
    return density, twice.squared_norm() + float((triples + quadruples).real)
