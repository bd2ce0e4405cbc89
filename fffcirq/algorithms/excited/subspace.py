"""The operators O that reach the excited states, and the matrix elements that are measured.

                 A                        B
    QSE          ⟨O†HO'⟩                  ⟨O†O'⟩       McClean et al., Phys. Rev. A 95, 042308
    qEOM         ⟨[O†, H, O']⟩            ⟨[O†, O']⟩   Ollitrault et al., Phys. Rev. Res. 2, 043140
    its ions     ⟨O†[H, O']⟩              ⟨O†O'⟩       the extended Koopmans theorem

The operators are spin-free, so the roots keep the state's spin. Each symmetry has its own pencil,
and only real parts are measured. That averages the state over the point group and conjugation.
"""

from __future__ import annotations

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from fffcirq.algorithms.excited.pencil import Pencil
from fffcirq.algorithms.excited.roots import Roots
from fffcirq.algorithms.vqe.excitations import Excitations, Matrix
from fffcirq.algorithms.vqe.orbitals import stationary_orbitals
from fffcirq.algorithms.vqe.reference import check_operator
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.hartree_fock import standard_hartree_fock, symmetry_adapted
from fffcirq.chemistry.proxies.solvers import ground_gap
from fffcirq.plan.observables.many_body import ManyBody
from fffcirq.plan.observables.many_body_outlook import (
    MAX_BODIES,
    check_bodies_fit,
    has_too_many_bodies,
)
from fffcirq.plan.observables.products import Unexpanded, product

MAX_ELEMENTS = 2000  # Their covariance takes their square for every setting.

# In Ha: what a rounded geometry leaves, and an eighth of chemical accuracy.
_DEGENERATE_GROUND_GAP = 2e-4

Move = tuple[int, ...]
"""The orbitals (i, a) of E_ai, or (i, a, j, b) of E_bj E_ai. An odd first one loses an electron."""


def _orbitals_and_hops(
    roots: Roots, size: int, counts: tuple[int, ...]
) -> tuple[range, list[Move]]:
    """Returns the orbitals that an electron may leave, and the single excitations."""
    if roots.operators == "generalized":
        filled = empty = range(size)
    else:
        filled = range(max(counts))
        empty = range(min(counts), size)
    if roots.method == "qse" and roots.operators == "generalized":
        return filled, [(i, a) for i in filled for a in empty if (i, a) != (0, 0)]
    return filled, [(i, a) for i in filled for a in empty if a > i]


def _excitation_moves(roots: Roots, size: int, counts: tuple[int, ...]) -> list[Move]:
    """Lists the operators that keep the electrons. QSE's begin with the identity."""
    moves: list[Move] = [()] if roots.method == "qse" else []
    if not roots.excitations:
        return moves
    _, hops = _orbitals_and_hops(roots, size, counts)
    moves += hops
    if roots.operators == "doubles":
        moves += [one + other for one, other in itertools.combinations_with_replacement(hops, 2)]
    return moves


def _ionisation_moves(roots: Roots, size: int, counts: tuple[int, ...]) -> list[Move]:
    """Lists the operators that remove an electron."""
    if not roots.ionisations:
        return []
    filled, hops = _orbitals_and_hops(roots, size, counts)
    moves: list[Move] = [(i,) for i in filled]
    if roots.operators == "doubles":
        moves += [(i, *hop) for i in filled for hop in hops]
    return moves


def check_size(roots: Roots, space: OneBodySpace, counts: tuple[int, ...]) -> None:
    """Refuses what is too large, or has no such roots, from the sizes alone."""
    if not any(counts):
        raise ValueError("there are no electrons to excite or to remove")
    if roots.excitations and all(count in (0, space.size) for count in counts):
        raise ValueError(
            f"{counts} electrons in {space.size} orbitals have one state, and so no excitations; "
            "ask for excitations=0 and some ionisations, or take a larger basis"
        )
    bodies = 4 if roots.operators == "doubles" else 2
    if roots.method == "qse":  # It has products where qEOM has commutators.
        bodies += 2 if roots.excitations else 1
    if has_too_many_bodies(space.n_modes, counts, bodies):
        raise ValueError(
            f"QSE with doubles needs more than {MAX_BODIES} bodies for {counts} electrons; use "
            "method 'qeom', or other operators"
        )
    try:
        check_bodies_fit(space.n_modes, counts, bodies)
    except ValueError as error:
        advice = ", or qEOM with singles" if bodies > 2 else ""
        raise ValueError(f"{error}{advice}") from None


class Subspace:
    """The pencils of some roots that have passed `check_size`.

    Attributes:
        elements: The observables whose means are the pencils' values.
        pencils: For QSE, the first holds the ground state, from which the others are counted.
        degenerate: Whether the Hamiltonian has several ground states of the lowest spin.
    """

    def __init__(self, integrals: Integrals, counts: tuple[int, ...], roots: Roots) -> None:
        check_operator(integrals.space, counts)
        # The state is the user's, so the operator's own orbitals are kept even at a saddle point.
        orbitals = stationary_orbitals(integrals, counts, standard_hartree_fock(integrals, counts))
        orbitals = symmetry_adapted(integrals, counts, orbitals)
        self.roots = roots
        self._excitations = Excitations(integrals, counts, orbitals)
        self.degenerate = ground_gap(integrals, counts, orbitals) < _DEGENERATE_GROUND_GAP
        self.elements: list[ManyBody] = []
        excited = self._by_irrep(_excitation_moves(roots, len(orbitals), counts))
        ionised = self._by_irrep(_ionisation_moves(roots, len(orbitals), counts))
        needed = sum(len(moves) * (len(moves) + 1) for moves in excited.values())
        if roots.method == "qeom":
            needed *= 2
        needed += sum(len(moves) * (len(moves) + 1) for moves in ionised.values())
        if needed > MAX_ELEMENTS:
            raise ValueError(
                f"these operators have {needed} matrix elements, past the limit of {MAX_ELEMENTS}; "
                "use 'singles', or an active space"
            )
        self.pencils = [self._excitation_pencil(irrep, moves) for irrep, moves in excited.items()]
        self.pencils += [self._ionisation_pencil(irrep, moves) for irrep, moves in ionised.items()]

    def _by_irrep(self, moves: list[Move]) -> dict[int, list[Move]]:
        groups = defaultdict(list)
        for move in moves:
            groups[self._excitations.point_group.irrep(move)].append(move)
        return groups

    def _operator(self, move: Move, spin: int = 0) -> Unexpanded:
        """Returns a move's operator, scaled so that a single on a closed shell has norm 1."""
        lost = move[: len(move) % 2]
        hops = move[len(move) % 2 :]
        factors = [self._excitations.operator([((2 * i + spin,), ())]) for i in lost]
        for i, a in zip(hops[::2], hops[1::2], strict=True):
            both_spins = [((2 * i + s,), (2 * a + s,)) for s in (0, 1)]
            factors.append(self._excitations.operator(both_spins) / 2**0.5)
        return product(*reversed(factors))

    def _add_matrix(
        self, size: int, element: Callable[[int, int], Matrix], *, symmetric: bool
    ) -> np.ndarray:
        """Adds a matrix's entries to `elements`, and returns their places there."""
        places = np.zeros((size, size), int)
        for i, j in np.ndindex(size, size):
            if symmetric and j < i:
                places[i, j] = places[j, i]
            else:
                places[i, j] = len(self.elements)
                self.elements.append(self._excitations.observable(element(i, j)))
        return places

    def _add_products(self, pairs: Sequence[tuple[list[Matrix], list[Matrix]]]) -> np.ndarray:
        """Adds the symmetric part of leftᵢ† rightⱼ, averaged over the pairs; returns its places."""

        def element(i: int, j: int) -> Matrix:
            terms = (left[p].T @ right[q] for left, right in pairs for p, q in ((i, j), (j, i)))
            return functools.reduce(operator.add, terms) / (2 * len(pairs))

        return self._add_matrix(len(pairs[0][0]), element, symmetric=True)

    def _excitation_pencil(self, irrep: int, moves: list[Move]) -> Pencil:
        """Adds the matrix elements among one symmetry's excitations, and returns their pencil."""
        h = self._excitations.hamiltonian
        operators = [self._excitations.algebra.matrix(self._operator(move)) for move in moves]
        if self.roots.method == "qse":
            a = self._add_products([(operators, [h @ x for x in operators])])
            b = self._add_products([(operators, operators)])
            return Pencil("excitation", irrep, a, b)
        # In O + O† and O - O†, A has two blocks, and B couples them.
        even = [(x + x.T) / 2**0.5 for x in operators]
        odd = [(x - x.T) / 2**0.5 for x in operators]
        among_even = self._add_products([(even, [2 * (h @ x - x @ h) for x in even])])
        among_odd = self._add_products([(odd, [2 * (h @ x - x @ h) for x in odd])])
        across = self._add_matrix(len(moves), lambda i, j: 2 * even[i] @ odd[j], symmetric=False)
        zeros = np.full_like(across, -1)
        a = np.block([[among_even, zeros], [zeros, among_odd]])
        b = np.block([[zeros, across], [across.T, zeros]])
        return Pencil("excitation", irrep, a, b)

    def _ionisation_pencil(self, irrep: int, moves: list[Move]) -> Pencil:
        """Returns the pencil for removing the fuller spin, or in a closed shell either alike."""
        excitations = self._excitations
        counts = np.array(excitations.counts)
        for_a = []
        for_b = []
        for spin in np.flatnonzero(counts == counts.max()).tolist():
            ion = tuple((counts - np.eye(2, dtype=int)[spin]).tolist())
            operators = [excitations.algebra.images(self._operator(x, spin))[0][ion] for x in moves]
            after = excitations.hamiltonian_in(ion)
            if self.roots.method == "qeom":
                images = [after @ x - x @ excitations.hamiltonian for x in operators]
            else:
                images = [after @ x for x in operators]
            for_a.append((operators, images))
            for_b.append((operators, operators))
        return Pencil("ionisation", irrep, a=self._add_products(for_a), b=self._add_products(for_b))
