"""Observables of up to four bodies, as they act among the states with given electron counts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from fffcirq._support.checks import memory
from fffcirq.chemistry.algebra.ladders import Ladders
from fffcirq.chemistry.algebra.strings import Counts, count_determinants
from fffcirq.chemistry.algebra.terms import Term, Terms
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.design.many_body.harmonics import MAX_BODIES, Harmonics, harmonics
from fffcirq.plan.observables.products import summands_of

# Times the fewest bases that span. For LiH's commutators, 1.3 takes 30% more shots and 3 takes 6%
# fewer. Iteration slows down sharply toward 1.
REDUNDANCY = 2

_MAX_MANY_BODY_QUBITS = 40
_MAX_TABLE_STRINGS = 70  # A basis's tables take the cube of one species' strings.
_MAX_BASES_BYTES = 3 * 10**9  # For all bases' tables and weights. A solve takes as much again.
_CANCELLED = 1e-12  # Of the size of what was added up. What is left below it counts as zero.
_LEFT_OVER = 1e-8  # Of the same size: the most that may be not Hermitian, or of more bodies.


def check_many_body_size(own: Harmonics) -> None:
    """Refuses, from the sizes alone, what would not fit in memory or take hours."""
    what = f"many-body observables of {own.counts} electrons on {own.n_modes} qubits"
    advice = "Three bodies reach 16 qubits and four reach 12; choose an active space"
    if own.n_modes > _MAX_MANY_BODY_QUBITS or max(own.shape) > _MAX_TABLE_STRINGS:
        raise ValueError(
            f"{what} are past the limit of {_MAX_TABLE_STRINGS} ways to place each conserved "
            f"spin's electrons, or of {_MAX_MANY_BODY_QUBITS} qubits. {advice}"
        )
    needed = 8 * REDUNDANCY * own.fewest_bases * (own.table_entries + own.width**2)
    if needed > _MAX_BASES_BYTES:
        raise ValueError(
            f"{what} need {memory(needed)} for {own.bodies} bodies, past the limit of "
            f"{memory(_MAX_BASES_BYTES)}. {advice}"
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ManyBody:
    """A constant, and coordinates in the `harmonics` of the fewest bodies that hold them."""

    harmonics: Harmonics
    constant: float
    coordinates: np.ndarray

    def padded(self, wider: Harmonics) -> np.ndarray:
        """Returns the coordinates in harmonics of as many bodies or more, padded with zeros."""
        return np.pad(self.coordinates, (0, wider.dimension - len(self.coordinates)))

    def __repr__(self) -> str:
        return f"<Observable of {self.harmonics.bodies} bodies on {self.harmonics.n_modes} qubits>"


def stacked(observables: Sequence[ManyBody]) -> tuple[Harmonics, np.ndarray]:
    """Returns the harmonics that hold all the observables, and their coordinates there as rows."""
    own = max((x.harmonics for x in observables), key=lambda x: x.bodies)
    return own, np.array([x.padded(own) for x in observables])


def combinations(weights: np.ndarray, observables: Sequence[ManyBody]) -> list[ManyBody]:
    """Returns the observable Σ weights·observables for each row of weights."""
    own, coordinates = stacked(observables)
    constants = weights @ [x.constant for x in observables]
    rows = weights @ coordinates
    return [ManyBody(own, float(c), row) for c, row in zip(constants, rows, strict=True)]


def means_in(observables: Sequence[ManyBody], states: np.ndarray) -> np.ndarray:
    """Returns each observable's exact mean, in the mixture Σ|ψ⟩⟨ψ| of these CI matrices."""
    own, rows = stacked(observables)
    vectors = states.reshape(len(states), -1)
    density = own.coordinates(vectors.shape[1] * vectors.T @ vectors.conj())[1].real
    return np.array([x.constant + row @ density for x, row in zip(observables, rows, strict=True)])


def tensor_terms(tensors: dict[tuple[int, ...], ArrayLike]) -> Iterator[tuple[Term, complex]]:
    """Yields the terms of a `PolynomialTensor`'s tensors. OpenFermion would drop small ones."""
    for actions, tensor in tensors.items():
        array = np.asarray(tensor)
        for modes in np.argwhere(array).tolist():
            yield tuple(zip(modes, actions, strict=True)), array[*modes].item()


def integral_terms(integrals: Integrals) -> Terms:
    """Returns the ladder terms of an operator of up to two bodies."""
    return tensor_terms(integrals.interaction_operator().n_body_tensors)


Factor = TypeVar("Factor")


class Algebra(Generic[Factor]):
    """Multiplies operators out among the determinants. Each factor's matrices are found once.

    Args:
        terms: Returns the ladder terms of one factor of a product.
    """

    def __init__(self, n_modes: int, counts: Counts, terms: Callable[[Factor], Terms]) -> None:
        self._n_modes = n_modes
        self._counts = counts
        self._terms = terms
        self._factors: dict[int, tuple[Factor, Ladders]] = {}  # Holding it keeps its id its own.

    def _ladders(self, factor: Factor) -> Ladders:
        if id(factor) not in self._factors:
            ladders = Ladders(self._terms(factor), self._n_modes, len(self._counts))
            self._factors[id(factor)] = factor, ladders
        return self._factors[id(factor)][1]

    def images(self, expression: object) -> tuple[dict[Counts, scipy.sparse.csr_array], float]:
        """Returns an expression's matrix to each sector that it reaches, and its scale.

        The scale is the largest entry of any one summand, before the summands cancel.
        """
        size = count_determinants(self._n_modes, self._counts)
        unit = scipy.sparse.eye_array(size, format="csr")
        scale = 0.0
        total = {self._counts: 0 * unit}
        for coefficient, factors, _ in summands_of(expression):
            parts = {self._counts: coefficient * unit}
            for factor in factors[::-1]:
                earlier = parts
                parts = {}
                for counts, matrix in earlier.items():
                    for final, step in self._ladders(factor).on(counts).items():
                        parts[final] = step @ matrix + parts.get(final, 0)
            for final, matrix in parts.items():
                total[final] = matrix + total.get(final, 0)
                scale = max(scale, abs(matrix.data).max(initial=0))
        return total, scale

    def matrix(self, expression: object) -> scipy.sparse.csr_array:
        """Returns an expression's matrix among the states with the algebra's electron counts."""
        return self.images(expression)[0][self._counts]

    def observable(self, expression: object) -> ManyBody:
        """Converts an expression. Raises unless it is Hermitian, of few enough bodies."""
        check_many_body_size(harmonics(self._n_modes, self._counts, bodies=1))
        written = [
            sum(self._ladders(factor).bodies for factor in factors) - cancelled
            for _, factors, cancelled in summands_of(expression)
        ]
        bodies = min(max(math.floor(max(written)), 1), MAX_BODIES)
        check_many_body_size(harmonics(self._n_modes, self._counts, bodies))
        images, scale = self.images(expression)
        for final, matrix in images.items():
            large = abs(matrix.data).max(initial=0) > _CANCELLED * scale
            if large and sum(final) != sum(self._counts):
                raise ValueError("the operator does not conserve particle number")
        return self.of_matrix(images[self._counts], scale)

    def of_matrix(self, matrix: scipy.sparse.sparray, scale: float) -> ManyBody:
        """Converts a Hermitian matrix, which was added up from numbers of size `scale`."""
        widest = harmonics(self._n_modes, self._counts, MAX_BODIES)
        constant, coordinates, beyond = widest.coordinates(matrix)
        if max(abs(constant.imag), abs(coordinates.imag).max(initial=0)) > _LEFT_OVER * scale:
            raise ValueError(
                "the operator is not Hermitian; the commutator of two Hermitian operators needs a "
                "factor of 1j"
            )
        if beyond > _LEFT_OVER * scale:
            raise ValueError(f"the operator has more than {MAX_BODIES} bodies")
        real = np.where(abs(coordinates.real) > _CANCELLED * scale / 100, coordinates.real, 0.0)
        present = [a + b for a, b, place, _ in widest.blocks if real[place].any()]
        own = harmonics(self._n_modes, self._counts, max(present, default=1))
        check_many_body_size(own)
        return ManyBody(own, float(constant.real), real[: own.dimension].copy())
