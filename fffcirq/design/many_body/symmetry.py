"""Symmetries of the operators, which shrink the problem without any claim about the state.

If the operators keep a symmetry, so may their estimator: each basis comes with all its images, its
*orbit*, and these share their coefficients and their number of shots. Every term of another
symmetry then cancels within the orbit, in any state, and needs no constraint.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np
import scipy

from fffcirq.chemistry.hamiltonian.point_group import sign_changes
from fffcirq.design.many_body.harmonics import Harmonics

_ABSENT = 1e-10  # Of an operator's largest coordinate. What is below it counts as zero.
# Past the three of D2h, sign changes come from sparse operators, and leave too few bases to turn.
_MOST_SIGNS = 3


def _labels(harmonics: Harmonics) -> tuple[np.ndarray, np.ndarray]:
    """Returns the orbitals whose parity each coordinate changes, and whether it is imaginary."""
    up, down = harmonics.sides
    moved = [np.zeros(0, int)]
    imaginary = [np.zeros(0, bool)]
    for a, b, _, _ in harmonics.blocks:
        moved.append((up.moved[a][:, None] ^ down.moved[b]).ravel())
        imaginary.append((up.imaginary[a][:, None] ^ down.imaginary[b]).ravel())
    return np.concatenate(moved), np.concatenate(imaginary)


@functools.lru_cache(maxsize=8)
def exchanged(harmonics: Harmonics, *, features: bool) -> np.ndarray:
    """Returns the index that each coordinate, or feature, goes to when the spins are exchanged."""
    places = {(x.up, x.down): x.features if features else x.coordinates for x in harmonics.blocks}
    side = harmonics.sides[0]
    found = [np.zeros(0, int)]
    for a, b in places:
        rows = side.harmonics[b].shape[1] if features else len(side.moved[b])
        found.append(np.r_[places[b, a]].reshape(rows, -1).T.ravel())
    return np.concatenate(found)


@dataclasses.dataclass(frozen=True)
class Symmetry:
    """A group of maps that take bases to bases.

    Attributes:
        signs: Generators of a point group: each changes the signs of some orbitals, given as bits.
        real: Whether it has complex conjugation.
        exchange: Whether it has the exchange of up and down.
    """

    signs: tuple[int, ...] = ()
    real: bool = False
    exchange: bool = False

    @classmethod
    def of(cls, harmonics: Harmonics, coordinates: np.ndarray) -> Symmetry:
        """Returns the symmetry that some operators share. Each is a row of coordinates."""
        moved, imaginary = _labels(harmonics)
        sizes = abs(coordinates)
        present = np.any(sizes > _ABSENT * sizes.max(1, keepdims=True, initial=0), axis=0)
        signs = sign_changes(np.unique(moved[present]).tolist(), harmonics.sides[0].strings.size)
        alike = harmonics.counts == harmonics.counts[:1] * 2
        exchange = alike and cls(exchange=True).keeps(harmonics, coordinates).all()
        return cls(
            tuple(signs[:_MOST_SIGNS]), real=not imaginary[present].any(), exchange=bool(exchange)
        )

    @property
    def order(self) -> int:
        """The number of bases in an orbit."""
        return 2 ** (len(self.signs) + self.real + self.exchange)

    def subgroups(self) -> Iterator[Symmetry]:
        """Yields the group of each subset of its generators."""
        for count in range(len(self.signs) + 1):
            subsets = itertools.combinations(self.signs, count)
            for parts in itertools.product(subsets, {False, self.real}, {False, self.exchange}):
                yield Symmetry(*parts)

    def reduction(self, harmonics: Harmonics) -> scipy.sparse.csr_array:
        """Returns orthonormal rows that span the symmetric coordinates."""
        return _reduction(self, harmonics)

    def keeps(self, harmonics: Harmonics, coordinates: np.ndarray) -> np.ndarray:
        """Tells whether each row of coordinates has this symmetry."""
        reduction = self.reduction(harmonics)
        rest = abs(coordinates - coordinates @ reduction.T @ reduction).max(1, initial=0)
        return rest <= _ABSENT * abs(coordinates).max(1, initial=0)

    def _elements(self, size: int) -> Iterator[tuple[np.ndarray, bool, bool]]:
        """Yields each element's signs, and whether it conjugates and exchanges; identity first."""
        every = [0]
        for bits in self.signs:
            every += [other ^ bits for other in every]
        conjugations = [False, True] if self.real else [False]
        swaps = [False, True] if self.exchange else [False]
        for bits, conjugates, exchanges in itertools.product(every, conjugations, swaps):
            yield (-1.0) ** (bits >> np.arange(size) & 1), conjugates, exchanges

    def exchanges(self, index: int) -> bool:
        """Tells whether the image at this place in a list of orbits has its spins exchanged."""
        return self.exchange and bool(index % 2)

    def orbits(self, harmonics: Harmonics, bases: np.ndarray) -> np.ndarray:
        """Returns all the images of each basis over the modes, one orbit after another."""
        step = len(harmonics.counts)
        images = []
        partner = np.arange(harmonics.n_modes) ^ 1
        for signs, conjugates, exchanges in self._elements(harmonics.n_modes // step):
            image = np.repeat(signs, step)[:, None] * (bases.conj() if conjugates else bases)
            images.append(image[:, partner][:, :, partner] if exchanges else image)
        return np.stack(images, axis=1).reshape(-1, *bases.shape[1:])

    def averaged(self, harmonics: Harmonics, states: np.ndarray) -> np.ndarray:
        """Averages a mixture Σ|ψ⟩⟨ψ| of CI matrices over the group.

        The result has as few CI matrices as it takes.
        """
        images = []
        for signs, conjugates, exchanges in self._elements(harmonics.sides[0].strings.size):
            up, down = (signs[side.strings.occupied].prod(1) for side in harmonics.sides)
            image = np.outer(up, down) * (states.conj() if conjugates else states)
            images.append((image.mT if exchanges else image).reshape(len(states), -1))
        _, sizes, rows = np.linalg.svd(np.vstack(images) / self.order**0.5, full_matrices=False)
        return (sizes[:, None] * rows)[sizes > 1e-3 * sizes[0]].reshape(-1, *harmonics.shape)


@functools.lru_cache(maxsize=8)
def _reduction(symmetry: Symmetry, harmonics: Harmonics) -> scipy.sparse.csr_array:
    moved, imaginary = _labels(harmonics)
    kept = ~(imaginary & symmetry.real)
    unit = scipy.sparse.eye_array(len(moved), format="csr")
    for bits in symmetry.signs:
        kept &= np.bitwise_count(moved & bits) % 2 == 0
    own = np.flatnonzero(kept)
    if not symmetry.exchange:
        return unit[own]
    partners = exchanged(harmonics, features=False)
    own = own[own <= partners[own]]
    norms = scipy.sparse.diags_array(np.where(own == partners[own], 0.5, 0.5**0.5))
    return (norms @ (unit[own] + unit[partners[own]])).tocsr()
