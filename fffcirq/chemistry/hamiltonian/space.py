"""The real vector space of Hermitian one-body operators that keep an operator's symmetries."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math

import numpy as np
import scipy

from fffcirq._support.descent import cayley

SPINS = ("shared", "separate", "mixed")

_ROUND_OFF_GAP = 1e-12  # A relative gap: mixing eigenvectors this close costs only round-off.
_LARGE_FROM_DIMENSION = 400  # Below this, threads cost more time than they save.


@dataclasses.dataclass(frozen=True)
class OneBodySpace:
    """One-body operators Σ X_pq E_pq, as matrices X or as coordinates in an orthonormal basis.

    Attributes:
        n_modes: The number of spin orbitals.
        spin: "shared" if one matrix over spatial orbitals acts on both spins. Otherwise X is over
            all modes: "separate" if it keeps each spin's count, and "mixed" if it need not.
        real: Whether X is real.
    """

    n_modes: int
    spin: str
    real: bool

    @property
    def multiplicity(self) -> int:
        """The number of modes that one row of X stands for."""
        return 2 if self.spin == "shared" else 1

    @property
    def size(self) -> int:
        """The number of rows of X."""
        return self.n_modes // self.multiplicity

    @property
    def is_real_spin_free(self) -> bool:
        """Whether this is the space of molecules in real, restricted orbitals."""
        return self.real and self.spin == "shared"

    @property
    def species(self) -> tuple[slice, ...]:
        """The sets of modes whose electron counts are each conserved."""
        return (slice(None),) if self.spin == "mixed" else (slice(0, None, 2), slice(1, None, 2))

    @property
    def blocks(self) -> tuple[slice, ...]:
        """The diagonal blocks of X."""
        return self.species if self.spin == "separate" else (slice(None),)

    @functools.cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries above the diagonal that X may have."""
        p, q = np.triu_indices(self.size, 1)
        keep = (p - q) % len(self.blocks) == 0
        return p[keep], q[keep]

    @property
    def n_angles(self) -> int:
        """The number of parameters of an orbital rotation, without its phases."""
        return len(self.pairs[0]) * (1 if self.real else 2)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self.size + self.n_angles

    @property
    def is_large(self) -> bool:
        """Whether to use threads, and shortcuts that change the last digits of a schedule.

        In smaller spaces the arithmetic is fixed, since samples know their schedule by its bits.
        """
        return self.dimension >= _LARGE_FROM_DIMENSION

    @functools.cached_property
    def basis(self) -> scipy.sparse.csr_array:
        """The basis matrices as rows, shape (dimension, size²): diagonal, real, then imaginary."""
        p, q = self.pairs
        unit = scipy.sparse.eye_array(self.size**2, format="csr")
        upper = unit[p * self.size + q]
        lower = unit[q * self.size + p]
        parts = [unit[:: self.size + 1], (upper + lower) / math.sqrt(2)]
        if not self.real:
            parts.append(1j * (upper - lower) / math.sqrt(2))
        return scipy.sparse.vstack(parts, format="csr")

    def _coordinates(self, diagonal: np.ndarray, upper: np.ndarray) -> np.ndarray:
        upper = math.sqrt(2) * upper
        parts = [diagonal.real, upper.real]
        if not self.real:
            parts.append(upper.imag)
        return np.concatenate(parts)

    def pack(self, matrix: np.ndarray) -> np.ndarray:
        """Projects a matrix on the space, and returns its coordinates."""
        p, q = self.pairs
        return self._coordinates(matrix.diagonal(), (matrix[p, q] + matrix[q, p].conj()) / 2)

    @functools.cached_property
    def _basis_columns(self) -> scipy.sparse.csr_array:
        return self.basis.T.tocsr()

    def unpack(self, coordinates: np.ndarray) -> np.ndarray:
        """Converts coordinates, shape (dimension, ...), to matrices, shape (size, size, ...)."""
        shape = (self.size, self.size, *coordinates.shape[1:])
        return (self._basis_columns @ coordinates).reshape(shape)

    def pack_tensor(self, tensor: np.ndarray) -> np.ndarray:
        """Finds the symmetric G for which Σ G_ab B_a ⊗ B_b is closest to a tensor [p, q, r, s]."""
        dual = self.basis.conj()
        matrix = (dual @ (dual @ tensor.reshape(self.size**2, -1)).T).real
        return (matrix + matrix.T) / 2

    def unpack_tensor(self, matrix: np.ndarray) -> np.ndarray:
        """Returns Σ G_ab B_a ⊗ B_b for a matrix G, as a tensor [p, q, r, s]."""
        tensor = np.empty((self.size,) * 4, np.result_type(self.basis.dtype, matrix))
        for r, row in enumerate(self._basis_by_row):
            tensor[:, :, r] = self.unpack((row @ matrix).T)
        return tensor

    def contraction(self, matrix: np.ndarray) -> np.ndarray:
        """Computes Σ_r tensor[p, r, r, q] for `unpack_tensor(matrix)`, without building it."""
        # The basis is Hermitian, so its entries in column r are the conjugates of those in row r.
        terms = ((row @ (row @ matrix).T.conj()).conj() for row in self._basis_by_row)
        return sum(terms, np.zeros(()))

    @functools.cached_property
    def _basis_by_row(self) -> list[scipy.sparse.csr_array]:
        """For each r, row r of every basis matrix, shape (size, dimension)."""
        return [self._basis_columns[r * self.size : (r + 1) * self.size] for r in range(self.size)]

    def projectors(self, orbitals: np.ndarray) -> np.ndarray:
        """Returns the coordinates of each orbital's occupation, shape (dimension, size)."""
        p, q = self.pairs
        return self._coordinates(abs(orbitals) ** 2, orbitals[p] * orbitals[q].conj())

    def on_modes(self, values: np.ndarray) -> np.ndarray:
        """Repeats the value for each row of X, along the last axis, for each of its modes."""
        return np.repeat(values, self.multiplicity, axis=-1)

    def fold(self, values: np.ndarray) -> np.ndarray:
        """Sums values for each mode over the modes of each row of X."""
        return values.reshape(self.size, self.multiplicity).sum(1)

    def by_species(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        """Splits a matrix into the block that acts on each species."""
        return tuple(matrix[block, block] for block in self.blocks) * self.multiplicity

    def norm(self, coordinates: np.ndarray) -> float:
        """Returns an operator's largest eigenvalue in magnitude, over all electron counts."""
        values = np.linalg.eigvalsh(self.unpack(coordinates))
        return self.multiplicity * float(max(values[values > 0].sum(), -values[values < 0].sum()))

    def eigenbasis(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the eigenvalues and eigenvectors of the operator with these coordinates.

        The eigenvectors are the columns of a unitary close to the identity.
        """
        matrix = self.unpack(coordinates)
        values = np.zeros(self.size)
        orbitals = np.zeros_like(matrix)
        for block in self.blocks:
            block_values, vectors = stable_eigh(matrix[block, block])
            _, order = scipy.optimize.linear_sum_assignment(abs(vectors) ** 2, maximize=True)
            values[block] = block_values[order]
            orbitals[block, block] = vectors[:, order]
        return values, orbitals

    def turn(self, orbitals: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Rotates the orbitals U to U(1 + K + ...), by the Cayley transform of a generator K.

        K is the anti-Hermitian matrix whose `n_angles` entries are `angles`.
        """
        p, q = self.pairs
        generator = np.zeros((self.size, self.size), float if self.real else complex)
        generator[p, q] = angles if self.real else angles[: len(p)] + 1j * angles[len(p) :]
        return orbitals @ cayley(generator - generator.conj().T)

    def angle_gradient(self, slope: np.ndarray) -> np.ndarray:
        """Returns the gradient in `turn`'s angles of a function that changes by Re Σ slope* K."""
        upper = (slope - slope.conj().T)[self.pairs]
        return upper.real if self.real else np.concatenate([upper.real, upper.imag])


def fewest_bases(space: OneBodySpace) -> int:
    """Returns how many generic bases are needed to span products of two of a space's operators."""
    blocks = len(space.blocks)
    operators = space.dimension // blocks - 1
    occupations = space.size // blocks - 1
    if not occupations:
        return 1
    if blocks == 2:
        return math.ceil((operators / occupations) ** 2)
    return math.ceil(operators * (operators + 1) / (occupations * (occupations + 1)))


def stable_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns eigenvalues, and eigenvectors that do not depend on the solver's choices.

    Degenerate eigenvectors are made as local in the index as they can be, and each vector's
    largest entry is positive.
    """
    values, vectors = np.linalg.eigh(matrix)
    position = np.sqrt(np.arange(1, len(values) + 1))
    gaps = np.flatnonzero(np.diff(values) > _ROUND_OFF_GAP * abs(values).max()) + 1
    for start, stop in itertools.pairwise([0, *gaps.tolist(), len(values)]):
        if stop - start > 1:
            group = np.arange(start, stop)
            part = vectors[:, group]
            vectors[:, group] = part @ np.linalg.eigh(part.conj().T * position @ part)[1]
    leading = vectors[abs(vectors).round(9).argmax(0), np.arange(len(values))]
    return values, vectors * (abs(leading) / leading)
