"""The point group, by which one fragment of the search stands for a whole orbit of settings.

A fragment F stands for the mean of gFg† over the group. In a symmetric state each image has the
same variance, and only the totally symmetric part of the sum is left to constrain. So the search
has fewer fragments and fewer constraints, both by the group's order.
"""

import dataclasses
import functools
from typing import Self

import numpy as np

from fffcirq.chemistry.algebra.terms import parity_signs
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.hamiltonian.point_group import PointGroup
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.hartree_fock import symmetry_adapted
from fffcirq.design.large.fragments import FragmentStack, hartree

_MOST_GENERATORS = 3  # As in D2h. A model Hamiltonian may have one for every orbital.


@dataclasses.dataclass(frozen=True, eq=False)
class OrbitalSymmetry:
    """An abelian group of orbital rotations.

    Attributes:
        space: The operator's space.
        orbitals: As columns. Each element of the group only changes their signs.
        irreps: Each orbital's irrep, with a bit for each generator.
    """

    space: OneBodySpace
    orbitals: np.ndarray
    irreps: np.ndarray

    @classmethod
    def none(cls, space: OneBodySpace) -> Self:
        """Returns the trivial group, which holds only the identity."""
        return cls(space, np.eye(space.size), np.zeros(space.size, int))

    @classmethod
    def of(cls, integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray) -> Self:
        """Finds the group in Hartree-Fock's orbitals. Only a real spin-free operator has one."""
        if not integrals.space.is_real_spin_free:
            return cls.none(integrals.space)
        unit = hartree(integrals)
        integrals = Integrals(
            integrals.space, 0.0, integrals.one_body / unit, integrals.two_body / unit
        )
        orbitals = symmetry_adapted(integrals, counts, orbitals)
        h, g = integrals.chemist()
        h, g = rotated(h, g, orbitals)
        group = PointGroup(h, g)
        irreps = np.array([group.irrep([p]) for p in range(len(orbitals))])
        return cls(integrals.space, orbitals, irreps % 2**_MOST_GENERATORS)

    @property
    def order(self) -> int:
        """The number of elements."""
        return 2 ** int(self.irreps.max()).bit_length()

    def within(self, order: int) -> Self:
        """Returns a subgroup of at most this order."""
        return dataclasses.replace(self, irreps=self.irreps % 2 ** (max(order, 1).bit_length() - 1))

    @functools.cached_property
    def adapted(self) -> tuple[np.ndarray, np.ndarray]:
        """Columns of coordinates that each belong to one irrep, and their irreps, ascending."""
        space = self.space
        p, q = self.space.pairs
        if self.order == 1:
            return np.eye(space.dimension), np.zeros(space.dimension, int)
        units = np.moveaxis(space.unpack(np.eye(space.dimension)), 2, 0)
        columns = [space.pack(matrix) for matrix in self.orbitals @ units @ self.orbitals.T]
        irreps = np.append(0 * self.irreps, self.irreps[p] ^ self.irreps[q])
        return np.transpose(columns)[:, np.argsort(irreps, kind="stable")], np.sort(irreps)

    def averaged(self, coordinates: np.ndarray) -> np.ndarray:
        """Returns the totally symmetric part of a one-body vector or of a two-body matrix."""
        if self.order == 1:
            return coordinates
        axes, irreps = self.adapted
        if coordinates.ndim == 1:
            return axes @ (coordinates @ axes * (irreps == 0))
        return axes @ (axes.T @ coordinates @ axes * (irreps[:, None] == irreps)) @ axes.T

    def orbits(self, stack: FragmentStack) -> FragmentStack:
        """Expands each fragment into its images under the group, one orbit after another."""
        signs = parity_signs(np.arange(self.order)[:, None] & self.irreps)
        bases = self.orbitals * signs[:, None] @ self.orbitals.T @ stack.bases[:, None]
        couplings = stack.couplings.repeat(self.order, axis=0) / self.order
        levels = stack.levels.repeat(self.order, axis=0) / self.order
        return FragmentStack(stack.space, bases.reshape(-1, *bases.shape[2:]), couplings, levels)
