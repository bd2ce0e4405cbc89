"""The state that the variance model describes: exp(T)|Φ⟩, with T double excitations alone.

A CISD vector gives it. Its singles turn the determinant (Thouless's theorem), and what is left of
its doubles is T. Unlike the CISD vector itself, this form stays good as a molecule grows.
"""

import dataclasses
import functools
import itertools
from typing import Self

import numpy as np
import scipy

from fffcirq.chemistry.algebra.cisd_vectors import CisdVector, Doubles
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import CiProxy
from fffcirq.chemistry.proxies.cisd import CisdProxy
from fffcirq.chemistry.proxies.hartree_fock import degenerate_with
from fffcirq.chemistry.proxies.selection import NAMED_PROXIES, ProxyState
from fffcirq.chemistry.proxies.solvers import solve_cisd

# Amplitudes are ratios to the determinant's. Below this they would swamp a first-order model.
_SMALLEST_REFERENCE = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class ClusterState:
    """A determinant and its doubles, over spatial orbitals for a closed shell, else spin orbitals.

    Attributes:
        space: The operator's space.
        counts: The electrons of each species.
        copies: The amplitudes' orbitals as columns, occupied first, shape (spins, n, o + v).
            There are two only if both spins share the space's rows, and not their amplitudes.
        doubles: T.
    """

    space: OneBodySpace
    counts: tuple[int, ...]
    copies: np.ndarray
    doubles: Doubles

    @classmethod
    def from_cisd(cls, state: CisdProxy) -> Self:
        """Builds the cluster state whose expansion begins with this CISD state."""
        vector = state.vector
        reference = max(abs(vector.c), _SMALLEST_REFERENCE) * (np.sign(vector.c) or 1)
        singles = vector.s / reference
        t = vector.doubles.t / reference - np.multiply.outer(singles, singles)
        o, v = singles.shape
        turn = np.block([[np.eye(o), -singles.conj()], [singles.T, np.eye(v)]])
        left, _, right = np.linalg.svd(turn)
        copies = np.array(state.copies) @ left @ right
        return cls(state.space, state.counts, copies, Doubles(t, vector.doubles.g))

    def paired(self) -> "ClusterState":
        """Keeps only a closed shell's doubles that move a pair, in orbitals nearest the given."""
        (orbitals,) = self.copies
        t = self.doubles.t
        o = len(self.doubles.t)
        filled = np.argsort(-np.sum(orbitals[:, :o] ** 2, axis=1), kind="stable")
        holes = scipy.linalg.polar(orbitals[filled[:o], :o])[0]
        particles = scipy.linalg.polar(orbitals[filled[o:], o:])[0]
        pairs = np.einsum("pi,qa->pqia", holes, particles).reshape(-1, t[0, 0].size)
        kept = pairs.T * np.vecdot(pairs @ t.reshape(pairs.shape), pairs) @ pairs
        return dataclasses.replace(self, doubles=Doubles(kept.reshape(t.shape), self.doubles.g))

    @functools.cached_property
    def operators(self) -> np.ndarray:
        """The space's basis operators in the amplitudes' orbitals, shape (dimension, m, m)."""
        basis = np.moveaxis(self.space.unpack(np.eye(self.space.dimension)), 2, 0)
        return np.sum([copy.conj().T @ basis @ copy for copy in self.copies], axis=0)

    @functools.cached_property
    def density(self) -> np.ndarray:
        """The mean of each basis operator in the determinant."""
        o = len(self.doubles.t)
        return self.doubles.g * np.einsum("aii->a", self.operators[:, :o, :o]).real

    @functools.cached_property
    def exciting(self) -> np.ndarray:
        """The overlaps of the singles that the basis operators make from the determinant."""
        o = len(self.doubles.t)
        singles = self.operators[:, :o, o:].reshape(self.space.dimension, -1)
        return self.doubles.g * (singles.conj() @ singles.T).real

    def scattered(self, coordinates: np.ndarray) -> np.ndarray:
        """Returns the doubles that each column's operator, less its mean, makes from T."""
        operators = np.tensordot(coordinates, self.operators, (0, 0))
        d = self.doubles
        pairs = zip(operators, self.density @ coordinates, strict=True)
        return np.array([d.acted_on(operator) - mean * d.t for operator, mean in pairs])

    @functools.cached_property
    def scattering(self) -> np.ndarray:
        """The overlaps of the doubles that the basis operators make from T."""
        moved = self.scattered(np.eye(self.space.dimension))
        g = self.doubles.g
        dual = (g * moved - moved.swapaxes(2, 4)).reshape(len(moved), -1)
        return g / 2 * (moved.reshape(len(moved), -1).conj() @ dual.T).real

    @property
    def room_for_triples(self) -> float:
        """The share of electrons, times that of empty modes, that a double excitation leaves."""
        electrons = sum(self.counts)
        empty = self.space.n_modes - electrons
        return max(1 - 2 / electrons, 0) * max(1 - 2 / empty, 0)


def cluster_for(proxy: ProxyState, integrals: Integrals, reference: CisdProxy) -> ClusterState:
    """Builds the cluster state to optimise for, from the proxy.

    A determinant alone would win nothing, so "hf" gets CISD.
    """
    if proxy.cisd is None:
        return ClusterState.from_cisd(_truncated(proxy.as_ci_matrix(), reference))
    state = solve_cisd(integrals, reference.counts) if proxy.name == "hf" else proxy.cisd
    return ClusterState.from_cisd(state)


def rivals_of(proxy: ProxyState, integrals: Integrals, reference: CisdProxy) -> list[ClusterState]:
    """Returns cluster states for the other members of an open shell's degenerate ground level.

    A VQE may end in any of them.
    """
    if proxy.name not in NAMED_PROXIES or reference.vector.doubles.g == 2:
        return []
    found = degenerate_with(integrals, reference.counts, reference.orbitals)
    return [ClusterState.from_cisd(solve_cisd(integrals, reference.counts, x)) for x in found]


def _truncated(state: CiProxy, reference: CisdProxy) -> CisdProxy:
    """Truncates a state to its singles and doubles from the reference determinant.

    A real space takes their real part.
    """
    sector, matrix = next(part for part in state.parts if part[0].counts == reference.counts)
    matrix = sector.rotate(matrix, state.space.by_species(reference.orbitals))
    matrix = matrix * np.exp(-1j * np.angle(matrix[0, 0])) / np.linalg.norm(matrix)
    matrix = matrix.real if state.space.real else matrix
    o, v = reference.vector.s.shape
    closed = reference.vector.doubles.g == 2
    s = np.zeros(o * v, matrix.dtype)
    t = np.zeros((o * v, o * v), matrix.dtype)
    excited = []
    places = []
    for spin, (side, edge) in enumerate(zip(sector.sides, (matrix.T[0], matrix[0]), strict=False)):
        holes = range(side.count)
        particles = range(side.count, side.size)
        raised, lowered = np.zeros((2, len(holes) * len(particles), len(side)), matrix.dtype)
        for row, (i, a) in enumerate(itertools.product(holes, particles)):
            target, source, sign = side.hop(a, i)
            raised[row, target] = np.where(source == 0, sign, 0)
            lowered[row, source] = sign * edge[target]
        first = spin * ((o - len(holes)) * v + v - len(particles))
        place = first + np.add.outer(v * np.arange(len(holes)), np.arange(len(particles))).ravel()
        s[place] += raised @ edge / (1 + closed)
        if not closed:
            t[np.ix_(place, place)] = raised @ lowered.T / 2
        excited.append(raised)
        places.append(place)
    if len(places) == 2:
        opposite = excited[0] @ matrix @ excited[1].T / (1 + closed)
        ups, downs = places
        t[np.ix_(ups, downs)] += opposite
        t[np.ix_(downs, ups)] += opposite.T
    doubles = Doubles(t.reshape(o, v, o, v), reference.vector.doubles.g)
    return dataclasses.replace(reference, vector=CisdVector(matrix[0, 0], s.reshape(o, v), doubles))
