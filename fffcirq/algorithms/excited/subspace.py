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
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy

from fffcirq.algorithms.excited.pencil import Pencil
from fffcirq.algorithms.excited.roots import Roots
from fffcirq.algorithms.vqe.excitations import Excitations, Matrix
from fffcirq.algorithms.vqe.orbitals import stationary_orbitals
from fffcirq.algorithms.vqe.reference import check_operator
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.hartree_fock import standard_hartree_fock, symmetry_adapted
from fffcirq.chemistry.proxies.solvers import ground_gap
from fffcirq.design.many_body.harmonics import MAX_BODIES, harmonics
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.plan.observables.many_body import ManyBody, check_many_body_size, stacked
from fffcirq.plan.observables.products import Unexpanded, product

MAX_ELEMENTS = 2000  # Their covariance takes their square for every setting.

_DEGENERATE = 2e-4  # In Ha: what a rounded geometry leaves, and an eighth of chemical accuracy.

Move = tuple[int, ...]
"""The orbitals (i, a) of E_ai, or (i, a, j, b) of E_bj E_ai. An odd first one loses an electron."""


def _moves(roots: Roots, size: int, counts: tuple[int, ...], ionised: bool) -> list[Move]:
    filled = range(max(counts))
    empty = range(min(counts), size)
    if roots.operators == "generalized":
        filled = empty = range(size)
    both_ways = roots.method == "qse" and roots.operators == "generalized"
    hops = [(i, a) for i in filled for a in empty if a > i or (both_ways and (i or a))]
    if ionised:
        further = hops * (roots.operators == "doubles")
        return [(i,) for i in filled] + [(i, *hop) for i in filled for hop in further]
    pairs = itertools.combinations_with_replacement(hops * (roots.operators == "doubles"), 2)
    return [*[()] * (roots.method == "qse"), *hops, *(one + other for one, other in pairs)]


def check_size(roots: Roots, space: OneBodySpace, counts: tuple[int, ...]) -> None:
    """Refuses what is too large, or has no such roots, from the sizes alone."""
    if not any(counts):
        raise ValueError("there are no electrons to excite or to remove")
    if roots.excitations and all(count in (0, space.size) for count in counts):
        raise ValueError(
            f"{counts} electrons in {space.size} orbitals have one state, and so no excitations; "
            "ask for excitations=0 and some ionisations, or take a larger basis"
        )
    doubles = roots.operators == "doubles"
    qse = roots.method == "qse"
    bodies = 2 + 2 * doubles + qse * (2 if roots.excitations else 1)
    own = harmonics(space.n_modes, counts, bodies)
    if max((a + b for a, b, _, _ in own.blocks), default=0) > MAX_BODIES:
        raise ValueError(
            f"QSE with doubles needs more than {MAX_BODIES} bodies for {counts} electrons; use "
            "method 'qeom', or other operators"
        )
    try:
        check_many_body_size(own)
    except ValueError as error:
        raise ValueError(f"{error}{', or qEOM with singles' * (bodies > 2)}") from None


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
        orbitals, size = symmetry_adapted(integrals, counts, orbitals), len(orbitals)
        self.roots = roots
        self._own = Excitations(integrals, counts, orbitals)
        self.degenerate = ground_gap(integrals, counts, orbitals) < _DEGENERATE
        self.elements: list[ManyBody] = []
        groups: dict[tuple[bool, int], list[Move]] = defaultdict(list)
        for ionised in (False, True)[: 1 + bool(roots.ionisations)]:
            for move in _moves(roots, size, counts, ionised):
                if ionised or roots.excitations or not move:
                    groups[ionised, self._own.point_group.irrep(move)].append(move)
        each = 1 if roots.method == "qse" else 2
        needed = sum((1 if ion else each) * len(x) * (len(x) + 1) for (ion, _), x in groups.items())
        if needed > MAX_ELEMENTS:
            raise ValueError(
                f"these operators have {needed} matrix elements, past the limit of {MAX_ELEMENTS}; "
                "use 'singles', or an active space"
            )
        self.pencils = [
            Pencil("ionisation", irrep, *self._ionised(moves))
            if ionised
            else Pencil("excitation", irrep, *self._excited(moves))
            for (ionised, irrep), moves in groups.items()
        ]

    def asymmetry(self, matrix: np.ndarray) -> float:
        """The weight by which a CI matrix differs from its average over the elements' symmetry."""
        own, rows = stacked(self.elements)
        leading = Symmetry(Symmetry.of(own, rows).signs, real=True).averaged(own, matrix[None])[0]
        return 1 - float(np.linalg.norm(leading)) ** 2

    def _operator(self, move: Move, spin: int = 0) -> Unexpanded:
        """Scaled so that a single on a closed shell has norm 1."""
        lost = move[: len(move) % 2]
        hops = move[len(move) % 2 :]
        factors = [self._own.operator([((2 * i + spin,), ())]) for i in lost]
        for i, a in zip(hops[::2], hops[1::2], strict=True):
            factors.append(
                self._own.operator(((2 * i + s,), (2 * a + s,)) for s in (0, 1)) / 2**0.5
            )
        return product(*factors[::-1])

    def _places(
        self, size: int, element: Callable[[int, int], Matrix], symmetric: bool = True
    ) -> np.ndarray:
        """Adds a matrix's elements."""
        places = np.zeros((size, size), int)
        for i, j in np.ndindex(size, size):
            places[i, j] = places[j, i] if symmetric and j < i else len(self.elements)
            if not (symmetric and j < i):
                self.elements.append(self._own.observable(element(i, j)))
        return places

    def _sandwiches(self, pairs: Sequence[tuple[list[Matrix], list[Matrix]]]) -> np.ndarray:
        """Adds the mean over some pairs of lists of leftᵢ† rightⱼ, made symmetric."""

        def element(i: int, j: int) -> Matrix:
            terms = (left[p].T @ right[q] for left, right in pairs for p, q in ((i, j), (j, i)))
            return functools.reduce(operator.add, terms) / (2 * len(pairs))

        return self._places(len(pairs[0][0]), element)

    def _excited(self, moves: list[Move]) -> Iterator[np.ndarray]:
        h = self._own.hamiltonian
        own = [self._own.algebra.matrix(self._operator(x)) for x in moves]
        if self.roots.method == "qse":
            yield self._sandwiches([(own, [h @ x for x in own])])
            yield self._sandwiches([(own, own)])
            return
        # In O + O† and O - O†, A has two blocks, and B couples them.
        even, odd = ([(x + sign * x.T) / 2**0.5 for x in own] for sign in (1, -1))
        blocks = [self._sandwiches([(x, [2 * (h @ y - y @ h) for y in x])]) for x in (even, odd)]
        yield scipy.linalg.block_diag(*(x + 1 for x in blocks)) - 1
        across = self._places(len(own), lambda i, j: 2 * even[i] @ odd[j], symmetric=False)
        zeros = np.full_like(across, -1)
        yield np.block([[zeros, across], [across.T, zeros]])

    def _ionised(self, moves: list[Move]) -> Iterator[np.ndarray]:
        """From the fuller spin, or for a closed shell from both alike."""
        own = []
        images = []
        counts = np.array(self._own.counts)
        for spin in np.flatnonzero(counts == counts.max()).tolist():
            ion = tuple((counts - np.eye(2, dtype=int)[spin]).tolist())
            own.append([self._own.algebra.images(self._operator(x, spin))[0][ion] for x in moves])
            before = self._own.hamiltonian * float(self.roots.method == "qeom")
            after = self._own.hamiltonian_in(ion)
            images.append([after @ x - x @ before for x in own[-1]])
        yield self._sandwiches(list(zip(own, images, strict=True)))
        yield self._sandwiches(list(zip(own, own, strict=True)))
