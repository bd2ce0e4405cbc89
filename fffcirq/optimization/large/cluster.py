"""The state that the variance model describes: exp(T)|Φ⟩, with T double excitations alone.

A CISD vector gives it. Its singles turn the determinant (Thouless's theorem), and what is left of
its doubles is T. Unlike the CISD vector itself, this form stays good as a molecule grows.
"""

import dataclasses
import functools
import itertools
from typing import Self

import numpy as np

from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.proxies.ci_matrix import CiProxy
from fffcirq.proxies.cisd import CisdProxy
from fffcirq.proxies.cisd_algebra import CisdVector, Doubles
from fffcirq.proxies.selection import ProxyState
from fffcirq.proxies.solvers import solve_cisd, solve_hf

# Amplitudes are ratios to the determinant's. Below this they would swamp a first-order model.
_SMALLEST_REFERENCE = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Cluster:
    """A determinant and its doubles, over spatial orbitals for a closed shell, else spin orbitals.

    Attributes:
        space: The operator's space, real and spin-free.
        counts: The up and down electrons.
        copies: The amplitudes' orbitals as columns, occupied first, shape (spins, n, o + v).
            A closed shell has one copy, for both spins.
        doubles: T.
    """

    space: OneBodySpace
    counts: tuple[int, ...]
    copies: np.ndarray
    doubles: Doubles

    @classmethod
    def from_cisd(cls, state: CisdProxy) -> Self:
        """The cluster whose expansion begins with this state."""
        vector = state.vector
        reference = np.copysign(max(abs(vector.c), _SMALLEST_REFERENCE), vector.c.real)
        singles = vector.s / reference
        t = vector.doubles.t / reference - np.multiply.outer(singles, singles)
        o, v = singles.shape
        left, _, right = np.linalg.svd(np.block([[np.eye(o), -singles], [singles.T, np.eye(v)]]))
        copies = np.array(state.copies) @ left @ right
        return cls(state.space, state.counts, copies, Doubles(t, vector.doubles.g))

    @functools.cached_property
    def _operators(self) -> np.ndarray:
        """The space's basis operators in the amplitudes' orbitals, shape (dimension, m, m)."""
        basis = np.moveaxis(self.space.unpack(np.eye(self.space.dimension)), 2, 0)
        return np.sum([copy.T @ basis @ copy for copy in self.copies], axis=0)

    @functools.cached_property
    def density(self) -> np.ndarray:
        """The mean of each basis operator in the determinant."""
        o = len(self.doubles.t)
        return self.doubles.g * np.einsum("aii->a", self._operators[:, :o, :o])

    @functools.cached_property
    def exciting(self) -> np.ndarray:
        """The overlaps of the singles that the basis operators make from the determinant."""
        o = len(self.doubles.t)
        singles = self._operators[:, :o, o:].reshape(self.space.dimension, -1)
        return self.doubles.g * singles @ singles.T

    @functools.cached_property
    def scattering(self) -> np.ndarray:
        """The overlaps of the doubles that the basis operators, less their means, make from T."""
        d, rows = self.doubles, []
        for operator, mean in zip(self._operators, self.density, strict=True):
            rows.append(d.acted_on(operator) - mean * d.t)
        moved = np.array(rows)
        dual = d.g * moved - moved.transpose(0, 1, 4, 3, 2)
        return d.g / 2 * moved.reshape(len(rows), -1) @ dual.reshape(len(rows), -1).T

    @property
    def room_for_triples(self) -> float:
        """The share of electrons, times that of empty modes, that a double excitation leaves."""
        electrons = sum(self.counts)
        empty = self.space.n_modes - electrons
        return max(1 - 2 / electrons, 0) * max(1 - 2 / empty, 0)


def cluster_for(proxy: ProxyState, integrals: Integrals, counts: tuple[int, ...]) -> Cluster:
    """The cluster to optimise for. A determinant alone would win nothing, so "hf" gets CISD."""
    if isinstance(proxy.state, CiProxy):
        return Cluster.from_cisd(_truncated(proxy.state, solve_hf(integrals, counts)))
    return Cluster.from_cisd(solve_cisd(integrals, counts) if proxy.name == "hf" else proxy.state)


def _truncated(state: CiProxy, reference: CisdProxy) -> CisdProxy:
    """The real part of a state's singles and doubles from a determinant."""
    sector, matrix = next(part for part in state.parts if part[0].counts == reference.counts)
    matrix = sector.rotate(matrix, state.space.by_species(reference.orbitals))
    matrix = (matrix * np.exp(-1j * np.angle(matrix[0, 0]))).real / np.linalg.norm(matrix)
    (o, v), closed = reference.vector.s.shape, len(reference.copies) == 1
    s, t, excited, places = np.zeros(o * v), np.zeros((o * v, o * v)), [], []
    for spin, (side, edge) in enumerate(zip(sector.sides, (matrix.T[0], matrix[0]), strict=True)):
        holes, particles = range(side.count), range(side.count, side.size)
        raised, lowered = np.zeros((2, len(holes) * len(particles), len(side)))
        for row, (i, a) in enumerate(itertools.product(holes, particles)):
            target, source, sign = side.hop(a, i)
            raised[row, target], lowered[row, source] = sign * (source == 0), sign * edge[target]
        first = spin * ((o - len(holes)) * v + v - len(particles))
        place = first + np.add.outer(v * np.arange(len(holes)), np.arange(len(particles))).ravel()
        s[place] += raised @ edge / (1 + closed)
        if not closed:
            t[np.ix_(place, place)] = raised @ lowered.T / 2
        excited.append(raised)
        places.append(place)
    opposite = excited[0] @ matrix @ excited[1].T / (1 + closed)
    t[np.ix_(*places)] += opposite
    t[np.ix_(*places[::-1])] += opposite.T
    doubles = Doubles(t.reshape(o, v, o, v), reference.vector.doubles.g)
    return dataclasses.replace(reference, vector=CisdVector(matrix[0, 0], s.reshape(o, v), doubles))
