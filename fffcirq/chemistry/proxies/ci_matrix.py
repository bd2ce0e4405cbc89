"""States held as full CI matrices: exact for any state, at exponential cost."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
import scipy

from fffcirq._support.checks import memory
from fffcirq.chemistry.algebra.strings import Strings, count_determinants, strings
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.protocol import Moments, Proxy

MAX_CI_BYTES = 4 * 10**9

_SOLVER_VECTORS = 40  # PySCF's Davidson holds 24, and a product and its preconditioner some more.
_IMAGES_AT_ONCE = 2**24  # Amplitudes: more makes larger matrix products, and takes memory.


def normalised(amplitudes: np.ndarray) -> np.ndarray:
    """Returns a copy of norm 1. Raises unless the norm was near that already."""
    norm = np.linalg.norm(amplitudes)
    if not abs(norm - 1) <= 1e-4:
        raise ValueError(f"the state vector must be normalised; its norm is {norm:.6g}")
    return amplitudes / norm


def sector_dimension(space: OneBodySpace, counts: tuple[int, ...]) -> int:
    """Returns the number of determinants with these electron counts."""
    return count_determinants(space.n_modes, counts)


def bytes_needed(space: OneBodySpace, counts: tuple[int, ...]) -> int:
    """Estimates the bytes needed to hold a CI matrix's image under each one-body basis operator."""
    return 32 * (space.dimension + 8) * sector_dimension(space, counts)


def suits_pyscf(space: OneBodySpace, counts: tuple[int, ...]) -> bool:
    """Tells whether PySCF's solvers can take an operator of this space, with these counts.

    The operator must be real and spin-free, with filled and empty orbitals of each spin.
    """
    return space.is_real_spin_free and all(0 < count < space.size for count in counts)


def solver_bytes(space: OneBodySpace, counts: tuple[int, ...]) -> int:
    """Estimates the bytes of working memory needed to find a CI matrix and use it.

    PySCF's solver holds none of the matrix's images under the basis operators.
    """
    needed = bytes_needed(space, counts)
    if not suits_pyscf(space, counts):
        return needed
    hops = sum(math.comb(space.size, k) * k * (space.size - k + 1) for k in counts)
    return min(needed, 8 * _SOLVER_VECTORS * sector_dimension(space, counts) + 100 * hops)


def check_ci_size(space: OneBodySpace, counts: tuple[int, ...]) -> None:
    """Refuses a CI matrix that is too large."""
    needed = solver_bytes(space, counts)
    if needed > MAX_CI_BYTES:
        raise ValueError(
            f"a full CI matrix on {space.n_modes} qubits needs {memory(needed)}, past the limit "
            f"of {memory(MAX_CI_BYTES)}. Use proxy='cisd' or 'hf' with the automatic back end and "
            "method 'f3-lr-full', or an active space"
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Sector:
    """The determinants with given electron counts, as a matrix of up by down strings.

    If the space mixes spins, the rows are strings of all modes and there is one column.
    """

    space: OneBodySpace
    counts: tuple[int, ...]

    @property
    def sides(self) -> tuple[Strings, ...]:
        """The strings of each species."""
        return tuple(strings(self.space.n_modes // len(self.counts), k) for k in self.counts)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a CI matrix."""
        columns = len(self.sides[1]) if len(self.counts) == 2 else 1
        return len(self.sides[0]), columns

    def occupations(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the occupations of all modes that each row, and each column, contributes."""
        parts = [np.zeros((length, self.space.n_modes)) for length in self.shape]
        for part, modes, side in zip(parts, self.space.species, self.sides, strict=False):
            part[:, modes] = side.bits
        return parts[0], parts[1]

    def values(self, fragment: Fragment) -> np.ndarray:
        """Returns the fragment's eigenvalue on each determinant of the fragment's own basis."""
        rows, columns = self.occupations()
        cross = 2 * rows @ fragment.quadratic @ columns.T
        return cross + fragment.values(rows)[:, None] + fragment.values(columns)

    def rotate(self, matrix: np.ndarray, orbitals: tuple[np.ndarray, ...]) -> np.ndarray:
        """Rewrites a CI matrix in other orbitals, given as columns for each species."""
        matrix = self.sides[0].rotate(matrix, orbitals[0])
        return self.sides[1].rotate(matrix.T, orbitals[1]).T if len(orbitals) == 2 else matrix

    def basis_operators(self) -> list[scipy.sparse.csr_array]:
        """Builds, for each species, the sparse matrix ⟨I|B_a|J⟩ with rows (a, I) and columns J."""
        space = self.space
        stacked = []
        entries = np.arange(space.size**2).reshape(space.size, space.size)
        for side, block in zip(self.sides, space.by_species(entries), strict=True):
            operators = (space.basis[:, block.ravel()] @ side.excitations).tocoo()
            stacked.append(operators.reshape((-1, len(side))).tocsr())
        return stacked


def apply_basis(operators: list[scipy.sparse.csr_array], matrix: np.ndarray) -> np.ndarray:
    """Applies each operator B_a of `Sector.basis_operators` to a CI matrix.

    The images B_a|ψ⟩ have shape (dimension, *matrix.shape).
    """
    images = (operators[0] @ matrix).reshape(-1, *matrix.shape)
    if len(operators) == 2:
        images += (operators[1] @ matrix.T).reshape(-1, *matrix.T.shape).swapaxes(1, 2)
    return images


def _images_by_rows(sector: Sector, matrix: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields some rows of the matrix at a time, with the same rows of each B_a|ψ⟩."""
    operators = sector.basis_operators()
    dimension = sector.space.dimension
    if bytes_needed(sector.space, sector.counts) <= MAX_CI_BYTES:
        yield matrix, apply_basis(operators, matrix)
        return
    step = max(_IMAGES_AT_ONCE // (dimension * matrix.shape[1]), 1)
    for rows in np.split(np.arange(len(matrix)), range(step, len(matrix), step)):
        own = (len(matrix) * np.arange(dimension)[:, None] + rows).ravel()
        images = (operators[0][own] @ matrix).reshape(dimension, len(rows), -1)
        images += (operators[1] @ matrix[rows].T).reshape(dimension, -1, len(rows)).swapaxes(1, 2)
        yield matrix[rows], images


@dataclasses.dataclass(frozen=True, eq=False)
class CiProxy(Proxy):
    """A normalised state, as one CI matrix for each sector in which it has weight."""

    space: OneBodySpace
    parts: tuple[tuple[Sector, np.ndarray], ...]

    def _outcomes(self, fragment: Fragment) -> Iterator[tuple[Sector, np.ndarray, np.ndarray]]:
        """Yields each sector, with the chance and the value of its outcomes for a fragment."""
        orbitals = self.space.by_species(fragment.orbitals)
        for sector, matrix in self.parts:
            yield sector, abs(sector.rotate(matrix, orbitals)) ** 2, sector.values(fragment)

    def distribution(self, fragment: Fragment) -> tuple[np.ndarray, np.ndarray]:
        """Returns the probability and the value of each outcome of measuring the fragment."""
        _, probabilities, values = zip(*self._outcomes(fragment), strict=True)
        return np.concatenate(probabilities, axis=None), np.concatenate(values, axis=None)

    def chances(self, fragment: Fragment, outcomes: np.ndarray) -> np.ndarray:
        """Returns the probability of each row of occupations, in the fragment's basis."""
        found = np.zeros(len(outcomes))
        for sector, chances, _ in self._outcomes(fragment):
            sides = list(zip(sector.sides, self.space.species, strict=True))
            inside = np.all([outcomes[:, s].sum(1) == side.count for side, s in sides], axis=0)
            places = []
            for side, modes in sides:
                occupied = np.nonzero(outcomes[inside, modes])[1]
                places.append(side.address(occupied.reshape(inside.sum(), side.count)))
            found[inside] = chances.reshape([len(side) for side, _ in sides])[tuple(places)]
        return found

    def occupation_products(self, fragment: Fragment) -> np.ndarray:
        """Returns the expectations ⟨n_p n_q⟩ in the fragment's basis, shape (modes, modes)."""
        total = np.zeros((self.space.n_modes,) * 2)
        for sector, chances, _ in self._outcomes(fragment):
            rows, columns = sector.occupations()
            cross = rows.T @ chances @ columns
            total += rows.T * chances.sum(1) @ rows + columns.T * chances.sum(0) @ columns
            total += cross + cross.T
        return total

    def moments(self, fragment: Fragment) -> Moments:
        """Returns a fragment's statistics, from the distribution of its outcomes."""
        outcomes = list(self._outcomes(fragment))
        mean = sum(np.sum(probabilities * values) for _, probabilities, values in outcomes)
        variance = 0.0
        covariance = np.zeros(self.space.n_modes)
        for sector, probabilities, values in outcomes:
            weighted = probabilities * (values - mean)
            rows, columns = sector.occupations()
            variance += np.sum(weighted * (values - mean))
            covariance += weighted.sum(1) @ rows + weighted.sum(0) @ columns
        return Moments(float(mean), float(variance), self.space.fold(covariance))

    def one_body_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the means and the symmetrised covariance of the space's basis operators."""
        for sector, _ in self.parts:  # Only this needs more memory than the matrices themselves.
            check_ci_size(self.space, sector.counts)
        dimension = self.space.dimension
        means = np.zeros(dimension)
        products = np.zeros((dimension, dimension))
        for sector, matrix in self.parts:
            for rows, images in _images_by_rows(sector, matrix):
                images = images.reshape(dimension, -1)
                means += (images @ rows.ravel().conj()).real
                products += (images.conj() @ images.T).real
        return means, products - np.outer(means, means)
