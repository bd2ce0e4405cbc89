"""Excitation operators in a reference's orbitals, as matrices among the determinants."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import scipy

from fffcirq.chemistry.algebra.terms import Terms, excitation_term
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.hamiltonian.point_group import PointGroup
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.plan.observables.many_body import Algebra, ManyBody, integral_terms
from fffcirq.plan.observables.products import Unexpanded, product
from fffcirq.plan.schedule.schedule import Schedule

ExcitedModes = tuple[tuple[int, ...], tuple[int, ...]]
"""The spin orbitals (i, j) and (a, b) of a†_a a†_b a_j a_i, or those of a single."""

Matrix: TypeAlias = scipy.sparse.csr_array


def hamiltonian_of(schedule: Schedule) -> Integrals:
    """Returns a schedule's operator, in the smallest space that holds it, whatever its bases."""
    problem = schedule.problem()
    plain = schedule._inner.space.is_real_spin_free
    return resolve(problem if plain else problem.operator, schedule.n_electrons)[0]


class Excitations:
    """A real spin-free Hamiltonian, and excitations between the columns of a real matrix.

    The integrals that the point group counts as zero are left out, so that all that is built here
    has its symmetry exactly. In a state of that symmetry they have no mean.
    """

    def __init__(self, integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray) -> None:
        self.counts = counts
        self.n_modes = integrals.space.n_modes
        self._orbitals = orbitals
        h, g = integrals.chemist()
        h, g = rotated(h, g, orbitals)
        self.point_group = PointGroup(h, g)
        h, g = rotated(self.point_group.symmetrised(h), self.point_group.symmetrised(g), orbitals.T)
        self.integrals = Integrals.from_chemist(integrals.space, integrals.constant, h, g)
        self._ladders = {(p, x): [p, x] for p in range(self.n_modes) for x in (0, 1)}
        self.algebra = Algebra(self.n_modes, counts, self._terms)

    def _terms(self, factor: Integrals | list[int]) -> Terms:
        """Expands the Hamiltonian or a ladder operator, in the operator's own modes."""
        if isinstance(factor, Integrals):
            return integral_terms(factor)
        orbital, spin = divmod(factor[0], 2)
        raising = factor[1]
        return ((((2 * p + spin, raising),), x) for p, x in enumerate(self._orbitals[:, orbital]))

    def hamiltonian_in(self, counts: tuple[int, ...]) -> Matrix:
        """Returns the Hamiltonian among the determinants with these electron counts."""
        return Algebra(self.n_modes, counts, self._terms).matrix(self.integrals)

    @functools.cached_property
    def hamiltonian(self) -> Matrix:
        """The Hamiltonian among the determinants with its own electron counts."""
        return self.hamiltonian_in(self.counts)

    def operator(self, terms: Iterable[ExcitedModes]) -> Unexpanded:
        """Returns the sum of some terms, as `algebra` takes it."""
        total = product(0)
        for emptied, filled in terms:
            ladders = [self._ladders[ladder] for ladder in excitation_term(emptied, filled)]
            total = total + product(*ladders)
        return total

    def generator(self, terms: Iterable[ExcitedModes]) -> Matrix:
        """Returns T - T†, for the terms' sum T."""
        matrix = self.algebra.matrix(self.operator(terms))
        return matrix - matrix.T

    @functools.cached_property
    def _scale(self) -> float:
        return 10 * abs(self.hamiltonian).max()

    def observable(self, matrix: Matrix) -> ManyBody:
        """Returns the Hermitian part of a product of the Hamiltonian and such operators."""
        return self.algebra.of_matrix((matrix + matrix.T) / 2, self._scale)

    def slopes(self, generators: Sequence[Iterable[ExcitedModes]]) -> list[ManyBody]:
        """Returns each [H, G]: the slope of the energy, if exp(θG) is the circuit's last gate."""
        return [self.observable(2 * (self.hamiltonian @ self.generator(x))) for x in generators]
