"""Observables of up to four bodies, as they act among the states with given electron counts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy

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

_MAX_QUBITS, _MAX_STRINGS = 40, 70  # A basis's tables take the cube of one species' strings.
_MAX_BYTES = 3 * 10**9  # For the tables and weights of all bases. A solve takes as much again.
_ROUND_OFF = 1e-12  # Of the size of what was added up. What is left below it counts as zero.
_HERMITIAN = 1e-8  # In the same way, and as for two bodies.


def check_many_body_size(own: Harmonics) -> None:
    """Refuses, from the sizes alone, what would not fit in memory or take hours."""
    what = f"many-body observables of {own.counts} electrons on {own.n_modes} qubits"
    advice = "Three bodies reach 16 qubits and four reach 12; choose an active space"
    if own.n_modes > _MAX_QUBITS or max(own.shape) > _MAX_STRINGS:
        raise ValueError(
            f"{what} are past the limit of {_MAX_STRINGS} ways to place each conserved spin's "
            f"electrons, or of {_MAX_QUBITS} qubits. {advice}"
        )
    if (
        needed := 8 * REDUNDANCY * own.fewest_bases * (own.table_entries + own.width**2)
    ) > _MAX_BYTES:
        raise ValueError(
            f"{what} need {memory(needed)} for {own.bodies} bodies, past the limit of "
            f"{memory(_MAX_BYTES)}. {advice}"
        )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ManyBody:
    """A constant, and coordinates in the `harmonics` of the fewest bodies that hold them."""

    harmonics: Harmonics
    constant: float
    coordinates: np.ndarray

    def padded(self, wider: Harmonics) -> np.ndarray:
        """The coordinates for as many bodies or more."""
        return np.pad(self.coordinates, (0, wider.dimension - len(self.coordinates)))

    def __repr__(self) -> str:
        return f"<Observable of {self.harmonics.bodies} bodies on {self.harmonics.n_modes} qubits>"


def stacked(observables: Sequence[ManyBody]) -> tuple[Harmonics, np.ndarray]:
    """The harmonics that hold them all, and each one's coordinates in those, as a row."""
    own = max((x.harmonics for x in observables), key=lambda x: x.bodies)
    return own, np.array([x.padded(own) for x in observables])


def combinations(weights: np.ndarray, observables: Sequence[ManyBody]) -> list[ManyBody]:
    """Σ weights·observables, for each row of weights."""
    own, coordinates = stacked(observables)
    constants = weights @ [x.constant for x in observables]
    rows = weights @ coordinates
    return [ManyBody(own, float(c), row) for c, row in zip(constants, rows, strict=True)]


def means_in(observables: Sequence[ManyBody], states: np.ndarray) -> np.ndarray:
    """The exact ones, in the mixture Σ|ψ⟩⟨ψ| of CI matrices."""
    own, rows = stacked(observables)
    vectors = states.reshape(len(states), -1)
    density = own.coordinates(vectors.shape[1] * vectors.T @ vectors.conj())[1].real
    return np.array([x.constant + row @ density for x, row in zip(observables, rows, strict=True)])


def tensor_terms(tensors: dict[tuple[int, ...], Any]) -> Iterator[tuple[Term, complex]]:
    """Those of a `PolynomialTensor`'s tensors. OpenFermion's own conversion drops small ones."""
    for actions, tensor in tensors.items():
        array = np.asarray(tensor)
        for modes in np.argwhere(array).tolist():
            yield tuple(zip(modes, actions, strict=True)), array[*modes].item()


def integral_terms(integrals: Integrals) -> Terms:
    """Those of an operator of up to two bodies."""
    return tensor_terms(integrals.interaction_operator().n_body_tensors)


class Algebra:
    """Multiplies operators out among the determinants. Each factor's matrices are found once.

    Args:
        terms: Gives those of a factor.
    """

    def __init__(self, n_modes: int, counts: Counts, terms: Callable[[Any], Terms]) -> None:
        self._n_modes = n_modes
        self._counts = counts
        self._terms = terms
        self._factors: dict[int, tuple[Any, Ladders]] = {}

    def _ladders(self, factor: Any) -> Ladders:
        if id(factor) not in self._factors:
            ladders = Ladders(self._terms(factor), self._n_modes, len(self._counts))
            self._factors[id(factor)] = factor, ladders
        return self._factors[id(factor)][1]

    def images(self, expression: Any) -> tuple[dict[Counts, scipy.sparse.csr_array], float]:
        """Its matrix to each sector that it reaches; and the size of its largest summand."""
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

    def matrix(self, expression: Any) -> scipy.sparse.csr_array:
        """Among the states with the electron counts."""
        return self.images(expression)[0][self._counts]

    def observable(self, expression: Any) -> ManyBody:
        """Raises ValueError unless it is Hermitian, and of few enough bodies for its size."""
        check_many_body_size(harmonics(self._n_modes, self._counts, 1))
        written = [
            sum(self._ladders(factor).bodies for factor in factors) - cancelled
            for _, factors, cancelled in summands_of(expression)
        ]
        bodies = min(max(math.floor(max(written)), 1), MAX_BODIES)
        check_many_body_size(harmonics(self._n_modes, self._counts, bodies))
        images, scale = self.images(expression)
        for final, matrix in images.items():
            large = abs(matrix.data).max(initial=0) > _ROUND_OFF * scale
            if large and sum(final) != sum(self._counts):
                raise ValueError("the operator does not conserve particle number")
        return self.of_matrix(images[self._counts], scale)

    def of_matrix(self, matrix: scipy.sparse.sparray, scale: float) -> ManyBody:
        """The same for a matrix, which was added up from numbers of this size."""
        widest = harmonics(self._n_modes, self._counts, MAX_BODIES)
        constant, coordinates, beyond = widest.coordinates(matrix)
        if max(abs(constant.imag), abs(coordinates.imag).max(initial=0)) > _HERMITIAN * scale:
            raise ValueError(
                "the operator is not Hermitian; the commutator of two Hermitian operators needs a "
                "factor of 1j"
            )
        if beyond > _HERMITIAN * scale:
            raise ValueError(f"the operator has more than {MAX_BODIES} bodies")
        real = np.where(abs(coordinates.real) > _ROUND_OFF * scale / 100, coordinates.real, 0.0)
        present = [a + b for a, b, place, _ in widest.blocks if real[place].any()]
        own = harmonics(self._n_modes, self._counts, max(present, default=1))
        check_many_body_size(own)
        return ManyBody(own, float(constant.real), real[: own.dimension].copy())
