"""Coefficients of low variance for any observable that given bases span, at polynomial cost.

Let N be a basis's occupations, and δN the same less their means in a reference determinant. An
observable's share of basis α is φ·δN + δNᵀJδN, whose variance is about φᵀKφ + 2 tr(JKJK), with K
the covariance of N. The least Σ_α Var_α / m_α is then one linear solve for all the φ and one for
all the J. A poor reference costs shots and never adds bias.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fffcirq._support.checks import memory
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables import monomials
from fffcirq.observables.couplings import Couplings, is_dense
from fffcirq.observables.operators import is_one_body
from fffcirq.proxies.hartree_fock import hartree_fock

Coefficients = Callable[[int], np.ndarray]
"""From a setting's index to each observable's coefficients on its monomials, a row each."""

MAX_BYTES = 8 * 10**9
EXACT = 1e-12  # The relative residual that a solve aims at.

_SPAN_TOLERANCE = 1e-9  # Of an observable's largest integral.
_RANK_CUT = 1e-13
_BASES_AT_ONCE = 8  # More makes longer matrix products, and takes memory.
# Added to each mode's variance in the determinant. Less trusts the determinant more.
_SOFTNESS = 0.05
_CORRELATION = 0.015  # The same, for predictions: about what a molecule near equilibrium has.
# Added evenly to the fractions. More conditions the system better, and heeds the real shots less.
_EVEN_SHARE, _EVEN_SHARE_IF_ITERATIVE = 1e-5, 0.02


class NotSpanned(ValueError):
    """No coefficients in these bases add up to an observable."""


def check_left_over(left_over: np.ndarray, sizes: np.ndarray) -> None:
    """Raises NotSpanned unless what each observable's coefficients miss is round-off."""
    if not (left_over <= _SPAN_TOLERANCE * sizes).all():
        raise NotSpanned(f"integrals of up to {left_over.max():.2g} are left over")


def check_size(space: OneBodySpace, n_bases: int) -> None:
    """Refuses bases whose projectors would not fit in memory."""
    if (needed := 8 * n_bases * space.size * space.dimension) > MAX_BYTES:
        raise ValueError(
            f"other observables from {n_bases} settings on {space.n_modes} qubits need "
            f"{memory(needed)}, past the limit of {memory(MAX_BYTES)}; choose an active space"
        )


def reference_density(integrals: Integrals, counts: tuple[int, ...]) -> np.ndarray:
    """Σ u u† over the Hartree-Fock determinant's spin orbitals u, shape (modes, modes)."""
    space, occupied = integrals.space, np.zeros(integrals.space.n_modes)
    for modes, count in zip(space.species, counts, strict=True):
        occupied[modes][:count] = 1
    orbitals = np.kron(hartree_fock(integrals, counts), np.eye(space.multiplicity))
    return orbitals * occupied @ orbitals.conj().T


def reference_means(density: np.ndarray, space: OneBodySpace) -> np.ndarray:
    """The means of a space's basis operators in that determinant."""
    step = space.multiplicity
    return space.pack(np.sum([density[k::step, k::step] for k in range(step)], axis=0))


def as_densities(
    space: OneBodySpace, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """⟨p†q⟩ and ⟨p†r†sq⟩ as far as a space sees them, from stacks of ⟨B_a⟩ and Re⟨B_a B_b⟩."""
    ones, twos, unit = [], [], np.eye(space.size)
    for means, products in zip(first, second, strict=True):
        ones.append(space.unpack(means).T)
        # E_pq E_rs is p†r†sq plus δ_qr E_ps.
        contraction = space.pack_tensor(np.einsum("qr,sp->pqrs", unit, ones[-1]))
        twos.append(space.unpack_tensor(products - contraction).conj())
    return np.array(ones), np.array(twos)


def _folded(matrices: np.ndarray, space: OneBodySpace) -> np.ndarray:
    """Matrices over modes, summed over the modes of each of the space's rows."""
    return matrices.reshape(-1, *(space.size, space.multiplicity) * 2).sum((2, 4))


class LeastSquares:
    """The map from observables to coefficients, and its transpose from means to densities.

    Args:
        space: It holds the bases and the observables.
        bases: Shape (bases, size, size).
        fractions: Their shares of the shots.
        density: From `reference_density`.

    Attributes:
        is_dense: Whether the two-body system is small enough to be factorised.
    """

    def __init__(
        self, space: OneBodySpace, bases: np.ndarray, fractions: np.ndarray, density: np.ndarray
    ) -> None:
        check_size(space, len(bases))
        self.space, step = space, space.multiplicity
        on_modes = np.kron(bases, np.eye(step))
        turned = on_modes.conj().mT @ density @ on_modes
        self._density = reference_means(density, space)
        spreads = _folded(turned.real * np.eye(space.n_modes), space)
        self._occupations = spreads.diagonal(0, 1, 2)
        self._covariances = spreads - _folded(abs(turned) ** 2, space)
        soft = _SOFTNESS * step * np.eye(space.size)
        # The rows of basis α become Q_α / m^¼, where Σ_α Q_αᵀQ_α is the identity.
        self.is_dense = is_dense(space.dimension)
        even = _EVEN_SHARE if self.is_dense else _EVEN_SHARE_IF_ITERATIVE
        self._scales = (fractions + even / len(bases)) ** 0.25
        self._whiten = np.linalg.inv(np.linalg.cholesky(self._covariances + soft))
        self._whiten *= self._scales[:, None, None]
        rows, system = np.empty((len(bases), space.size, space.dimension)), 0.0
        for row, whiten, basis, scale in zip(rows, self._whiten, bases, self._scales, strict=True):
            row[...] = whiten @ space.projectors(basis).T
            system += scale**2 * row.T @ row
        values, vectors = np.linalg.eigh(system)
        keep = values > _RANK_CUT * values[-1]
        self._inward = vectors[:, keep] / np.sqrt(values[keep])
        self._outward = vectors[:, keep] * np.sqrt(values[keep])
        self._rows = rows[:, :, : keep.sum()]
        for row, kept in zip(rows, self._rows, strict=True):
            kept[...] = row @ self._inward
        self._couplings = Couplings(self._rows)

    def shares(
        self, observables: Sequence[Integrals], accuracy: float = EXACT
    ) -> Callable[[int], tuple[np.ndarray, np.ndarray | None]]:
        """From a basis's index to the φ and J of each observable; no J if all are one-body.

        Raises:
            NotSpanned: If `accuracy` is `EXACT`, and the bases do not span an observable.
        """
        inward, outward = self._inward, self._outward
        one = np.array([observable.one_body for observable in observables])
        sizes, left_over, duals = abs(one).max(1), np.zeros(len(one)), None
        if not all(map(is_one_body, observables)):
            two = np.array([observable.two_body for observable in observables])
            one, sizes = one + 2 * two @ self._density, np.maximum(sizes, abs(two).max((1, 2)))
            duals = self._couplings.solve(inward.T @ two @ inward, accuracy)
            if accuracy <= EXACT:
                two -= outward @ self._couplings.apply(duals) @ outward.T
                left_over = abs(two).max((1, 2))
        levels = one @ inward
        left_over = np.maximum(left_over, abs(one - levels @ outward.T).max(1))
        if accuracy <= EXACT:
            check_left_over(left_over, sizes)

        def of_basis(index: int) -> tuple[np.ndarray, np.ndarray | None]:
            response = self._whiten[index].T @ self._rows[index]
            linear = self._scales[index] ** 2 * levels @ response.T
            return linear, None if duals is None else response @ duals @ response.T

        return of_basis

    def uncentred(self, index: int, levels: np.ndarray, couplings: np.ndarray) -> np.ndarray:
        """The l for which l·N + NᵀJN is φ·δN + δNᵀJδN, less a constant."""
        return levels - 2 * couplings @ self._occupations[index]

    def moments(
        self, index: int, levels: np.ndarray, couplings: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of one basis's `shares`: the means in the determinant, and rough variances near it."""
        space, own, occupations = self.space, self._covariances[index], self._occupations[index]
        free = np.eye(space.size)
        for block in space.blocks:
            free[block, block] -= len(space.blocks) / space.size
        spread = own + _CORRELATION * space.multiplicity * free
        means, variances = levels @ occupations, np.sum(levels @ spread * levels, axis=1)
        if couplings is not None:
            means += np.sum(couplings * (own - np.outer(occupations, occupations)), axis=(1, 2))
            product = couplings @ spread
            variances += 2 * np.sum(product * product.mT, axis=(1, 2))
        return means, np.maximum(variances, 0)

    def on_monomials(
        self, index: int, levels: np.ndarray, couplings: np.ndarray | None
    ) -> np.ndarray:
        """The coefficients of one basis's `shares`."""
        space = self.space
        if couplings is None:
            return space.on_modes(levels)
        linear = space.on_modes(self.uncentred(index, levels, couplings))
        return monomials.from_quadratic(linear, space.on_modes(space.on_modes(couplings).mT))

    def coefficients(self, observables: Sequence[Integrals]) -> Coefficients:
        """Raises NotSpanned unless the bases span every observable."""
        shares = self.shares(observables)
        return lambda index: self.on_monomials(index, *shares(index))

    def _pull(self, index: int, means: np.ndarray) -> tuple[np.ndarray, ...]:
        """The transpose of `on_monomials` and `shares`: one basis's R, Rᵀ N and S R."""
        space, response = self.space, self._whiten[index].T @ self._rows[index]
        singles = means[:, : space.n_modes]
        first = singles.reshape(len(means), space.size, -1).sum(2)
        second = monomials.as_matrix(means, space.n_modes) + singles[:, None] * np.eye(
            space.n_modes
        )
        cross = first[:, :, None] * self._occupations[index]
        second = (_folded(second, space) - cross - cross.mT) @ response
        return response, self._scales[index] ** 2 * (first @ response), second

    def gathered(self, means: Iterable[np.ndarray]) -> np.ndarray:
        """What `densities` takes, from rows of the monomials' means in each basis in turn."""
        pulls, total = itertools.starmap(self._pull, enumerate(means)), None
        while batch := list(itertools.islice(pulls, _BASES_AT_ONCE)):
            responses, firsts, seconds = zip(*batch, strict=True)
            if total is None:
                total = np.zeros((len(firsts[0]), 1 + self._rows.shape[2], self._rows.shape[2]))
            total[:, 0] += np.sum(firsts, axis=0)
            total[:, 1:] += np.vstack(responses).T @ np.concatenate(seconds, axis=1)
        assert total is not None
        return total

    def densities(self, total: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """`as_densities` for each row of `gathered`."""
        space, inward = self.space, self._inward
        first = total[:, 0] @ inward.T
        cross = first[:, :, None] * self._density
        second = (
            inward @ self._couplings.solve(total[:, 1:], accuracy) @ inward.T + cross + cross.mT
        )
        return as_densities(space, first, second)
