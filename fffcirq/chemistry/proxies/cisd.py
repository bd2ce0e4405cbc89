"""A CISD state as its amplitudes, with exact moments at polynomial cost."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fffcirq._support.threads import threaded_map
from fffcirq.chemistry.algebra.cisd_vectors import (
    CisdVector,
    first_order_density,
    second_order_moments,
)
from fffcirq.chemistry.algebra.strings import Elements, Strings
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import CiProxy, Sector
from fffcirq.chemistry.proxies.protocol import Moments, Proxy


def is_closed_shell(space: OneBodySpace, counts: tuple[int, ...]) -> bool:
    """Tells whether both spins are alike, so that amplitudes can be over spatial orbitals."""
    return space.is_real_spin_free and counts[0] == counts[1]


def spin_orbital_order(space: OneBodySpace, counts: tuple[int, ...]) -> np.ndarray:
    """Lists the modes: each species' occupied ones, then each species' empty ones."""
    species = [np.arange(space.n_modes)[modes] for modes in space.species]
    pairs = list(zip(species, counts, strict=True))
    return np.concatenate([modes[:k] for modes, k in pairs] + [modes[k:] for modes, k in pairs])


def _singles(side: Strings) -> tuple[list[Elements], np.ndarray]:
    """Returns each a†_a a_i that excites the first string, and its image of that as a column."""
    hops = [side.hop(a, i) for i in range(side.count) for a in range(side.count, side.size)]
    excited = np.zeros((len(side), len(hops)))
    for column, (target, source, sign) in enumerate(hops):
        excited[target, column] = sign * (source == 0)
    return hops, excited


def _diagonal(matrix: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
    """Returns the real part of a matrix's diagonal in these orbitals."""
    return np.sum(orbitals.conj() * (matrix @ orbitals), axis=0).real


@dataclasses.dataclass(frozen=True, eq=False)
class CisdProxy(Proxy):
    """Singles and doubles from a determinant; with zero amplitudes, the determinant itself.

    Attributes:
        space: The operator's space.
        counts: The electrons of each species.
        orbitals: The Hartree-Fock orbitals as columns, shape (space.size, space.size).
        vector: Normalised amplitudes, over spatial orbitals for a closed shell, and otherwise
            over spin orbitals in `spin_orbital_order`.
    """

    space: OneBodySpace
    counts: tuple[int, ...]
    orbitals: np.ndarray
    vector: CisdVector

    @property
    def reference_weight(self) -> float:
        """The probability of the Hartree-Fock determinant."""
        return float(abs(self.vector.c) ** 2)

    @functools.cached_property
    def copies(self) -> tuple[np.ndarray, ...]:
        """The amplitudes' orbitals as columns, once for each spin that a matrix acts on apart."""
        if is_closed_shell(self.space, self.counts):
            return (self.orbitals,)
        step = self.space.multiplicity
        modes = np.kron(self.orbitals, np.eye(step))[:, spin_orbital_order(self.space, self.counts)]
        return tuple(modes[spin::step] for spin in range(step))

    def _inward(self, matrix: np.ndarray) -> np.ndarray:
        """Rewrites one of the space's matrices in the amplitudes' orbitals."""
        return np.sum([u.conj().T @ matrix @ u for u in self.copies], axis=0)

    def _outward(self, density: np.ndarray) -> np.ndarray:
        """Rewrites a density over the amplitudes' orbitals as a matrix R over the space's rows.

        R satisfies tr(R X) = Σ density_pq X'_pq, where X' is `_inward(X)`.
        """
        return np.sum([u @ density.T @ u.conj().T for u in self.copies], axis=0)

    @functools.cached_property
    def _one_body(self) -> tuple[np.ndarray, np.ndarray]:
        space = self.space
        state = self.vector
        means = space.pack(self._outward(state.density(state)))

        def row(unit: np.ndarray) -> np.ndarray:
            density = first_order_density(state, self._inward(space.unpack(unit)))
            return space.pack(self._outward(density))

        products = np.array(threaded_map(row, np.eye(space.dimension)))
        return means, (products + products.T) / 2 - np.outer(means, means)

    def one_body_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the means and the symmetrised covariance of the space's basis operators."""
        return self._one_body

    def _occupation_moments(
        self, fragments: Sequence[Fragment]
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yields the means and the covariance of each fragment's occupations.

        In a large space, the covariance is only found along the fragment's own coefficients.
        """
        space = self.space
        means, covariance = self._one_body
        if not space.is_large:
            for fragment in fragments:
                projectors = space.projectors(fragment.orbitals)
                yield means @ projectors, projectors.T @ covariance @ projectors
            return
        spans = []
        operators = []
        for fragment in fragments:
            u = fragment.orbitals
            rows = np.vstack([fragment.factors, fragment.linear])[:, :: space.multiplicity]
            spans.append(np.linalg.qr(rows[rows.any(1)].T)[0].T)
            operators += [space.pack(u * row @ u.conj().T) for row in spans[-1]]
        images = iter(np.reshape(operators, (-1, space.dimension)) @ covariance)
        for fragment, span in zip(fragments, spans, strict=True):
            coordinates = means, *itertools.islice(images, len(span))
            found = np.array([_diagonal(space.unpack(x), fragment.orbitals) for x in coordinates])
            yield found[0], found[1:].T @ span

    def moments(self, fragment: Fragment) -> Moments:
        """Returns the statistics of a fragment, which must have the symmetry of the space."""
        return self.moments_of([fragment])[0]

    def moments_of(self, fragments: Sequence[Fragment]) -> list[Moments]:
        """Returns several fragments' statistics, from one pass over the one-body covariance."""
        pairs = zip(fragments, self._occupation_moments(fragments), strict=True)
        return [self._moments(fragment, means, spread) for fragment, (means, spread) in pairs]

    @property
    def prefers_batches(self) -> bool:
        """Whether the space is large, so that one pass over the covariance saves time."""
        return self.space.is_large

    def _moments(self, fragment: Fragment, occupations: np.ndarray, spread: np.ndarray) -> Moments:
        """Computes a fragment's statistics from the means and the covariance of its occupations.

        The fragment is centred first, as constant + linear·δn + Σ w (f·δn)², which keeps large
        means from cancelling. Products of different squares come from polarisation.
        """
        space = self.space
        u = fragment.orbitals
        weights = fragment.weights
        factors = fragment.factors[:, :: space.multiplicity]
        linear = fragment.linear[:: space.multiplicity]
        centres = factors @ occupations
        squares = np.sum(factors @ spread * factors, axis=1)
        mean = linear @ occupations + weights @ (centres**2 + squares)
        linear = linear + 2 * (weights * centres) @ factors

        def centred(factor: np.ndarray) -> tuple[np.ndarray, float]:
            shifted = factor - factor @ occupations / max(sum(self.counts), 1)
            return second_order_moments(self.vector, self._inward(u * shifted @ u.conj().T))

        cross = np.zeros(space.size)
        fourth = np.zeros((len(weights),) * 2)
        for k, factor in enumerate(factors):
            density, fourth[k, k] = centred(factor)
            products = _diagonal(self._outward(density), u)
            cross += weights[k] * (products - squares[k] * occupations)
        for j, k in itertools.combinations(range(len(weights)), 2):
            both = centred(factors[j] + factors[k])[1] + centred(factors[j] - factors[k])[1]
            fourth[j, k] = fourth[k, j] = (both - 2 * fourth[j, j] - 2 * fourth[k, k]) / 12
        variance = weights @ fourth @ weights - (weights @ squares) ** 2
        variance += linear @ (spread @ linear + 2 * cross)
        return Moments(float(mean), max(float(variance), 0.0), spread @ linear + cross)

    def as_ci_matrix(self) -> CiProxy:
        """Writes the same state out as a full CI matrix, in the operator's own orbitals."""
        sector = Sector(self.space, self.counts)
        state = self.vector
        closed = is_closed_shell(self.space, self.counts)
        holes = []
        particles = []
        start_hole = start_particle = 0
        for side in sector.sides:
            empty = side.size - side.count
            holes.append(slice(start_hole, start_hole + side.count))
            particles.append(slice(start_particle, start_particle + empty))
            if not closed:
                start_hole += side.count
                start_particle += empty
        hops, excited = zip(*map(_singles, sector.sides), strict=True)

        def doubles(first: int, second: int) -> np.ndarray:
            # Over spin orbitals, two spin flips also make an opposite-spin double.
            t = state.doubles.t if closed or first == second else state.doubles.dual
            block = t[holes[first], particles[first], holes[second], particles[second]]
            return block.reshape(len(hops[first]), len(hops[second]))

        matrix = np.zeros(sector.shape, np.result_type(state.c, state.s, state.doubles.t))
        matrix[0, 0] = state.c
        for k in range(len(self.counts)):
            edge = matrix[:, 0] if k == 0 else matrix[0]  # Where the other spin is not excited.
            edge += excited[k] @ state.s[holes[k], particles[k]].ravel()
            partners = doubles(k, k) @ excited[k].T
            for (target, source, sign), once in zip(hops[k], partners, strict=True):
                edge[target] += sign * once[source] / 2
        if len(self.counts) == 2:
            matrix += excited[0] @ doubles(0, 1) @ excited[1].T
        back = self.space.by_species(self.orbitals.conj().T)
        return CiProxy(self.space, ((sector, sector.rotate(matrix, back)),))
