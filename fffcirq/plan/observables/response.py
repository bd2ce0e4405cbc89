"""How a mean field's canonical orbitals turn as the nuclei move: the coupled-perturbed equations.

The orbitals C become C(1 + xU), with U = κ - S'/2, where S' is the overlap's derivative and κ is
antisymmetric. The Fock matrix must stay diagonal, which fixes κ_pq = Z_pq / (ε_q - ε_p), with Z the
change that it would have without that rotation. Z depends on κ through the density, so the
equations are solved iteratively, for all coordinates at once. For ROHF the Fock matrix is
Roothaan's. See Pople, Krishnan, Schlegel and Binkley, Int. J. Quantum Chem. 16 (S13), 225 (1979).
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import scipy

from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.orbitals import PyscfObject

DEGENERATE_GAP = 1e-5  # In Ha: orbitals this close have no canonical orientation.

_CONVERGED = 1e-4  # In Ha: three times the orbital gradient at which PySCF stops by default.
_DEPENDENT = 1e-9  # An eigenvalue of the overlap: below it, a function is round-off.
_DENSITY_STEP = 1e-4  # Shorter magnifies the potential's round-off, and longer its curvature.
_SAME_RESPONSE = 1e-4  # Relative: passes a kernel on a coarser grid, and no missing term.
_GMRES_ITERATIONS = 100  # A stable field takes under 30. Each keeps a vector for every coordinate.
_AIMED_RESIDUAL = 1e-6  # In Ha/bohr.
_LARGEST_RESIDUAL = 1e-4  # In Ha/bohr: the most that is accepted.


def _occupation_slopes(field: PyscfObject, filling: np.ndarray) -> np.ndarray:
    """Returns each occupation's derivative in its orbital's energy, under PySCF's smearing."""
    if not getattr(field, "sigma", None) or not getattr(field, "smearing_method", None):
        return np.zeros_like(filling)
    if isinstance(field, pyscf.scf.rohf.ROHF):
        raise ValueError("the response of a smeared open shell is not known; use CASSCF")
    if field.smearing_method.lower() == "fermi":
        return -filling * (1 - filling / 2) / field.sigma
    return -2 / np.sqrt(np.pi) * np.exp(-(scipy.special.erfcinv(filling) ** 2)) / field.sigma


class CanonicalField:
    """A restricted mean field, in its canonical orbitals.

    Attributes:
        orbitals: Shape (AOs, m), with any that the user cut off restored.
        fillings: Shape (1, m) for both spins together, or (2, m) for ROHF.
        densities: One matrix over the AOs for each row of `fillings`.
        energies: The orbital energies, shape (m,).
        converged: Whether no rotation would change the energy. If not, there is no response.
    """

    def __init__(self, field: PyscfObject) -> None:
        self._field = field = field.remove_soscf()
        # PySCF may solve one electron without iterating, and its empty orbitals then feel no field.
        self._bare = any(kind.__name__ == "HF1e" for kind in type(field).__mro__)
        filling = np.asarray(field.mo_occ, float)[: field.mo_coeff.shape[1]]
        self.orbitals = np.array(field.mo_coeff, float)
        self.fillings = filling[None]
        if isinstance(field, pyscf.scf.rohf.ROHF):
            self.fillings = np.array([np.minimum(filling, 1), np.maximum(filling - 1, 0)])
        self.densities = self.orbitals * self.fillings[:, None] @ self.orbitals.T
        self._over_aos = self.focks_of(field)
        stated = field.conv_tol_grad or np.sqrt(field.conv_tol)
        self._tolerance = max(_CONVERGED, 3 * stated) if field.converged else _CONVERGED
        self._complete()
        apart = abs(self.fillings[:, :, None] - self.fillings[:, None])
        self._unequal = apart.sum(0) > 1e-10
        self._weights = np.where(self._unequal, apart, 1.0)
        self._weights /= self._weights.sum(0)
        fock = self._effective(self._focks)
        self.converged = abs(fock[self._unequal]).max(initial=0) <= self._tolerance
        self._canonicalise(fock)
        self.energies = self._effective(self._focks).diagonal()

    def potentials(self, field: PyscfObject, densities: np.ndarray) -> np.ndarray:
        """Returns a mean field's potentials for these densities, in the same shape."""
        found = field.get_veff(field.mol, densities[0] if len(densities) == 1 else densities)
        return np.asarray(found).reshape(densities.shape)

    def focks_of(self, field: PyscfObject) -> np.ndarray:
        """Builds the Fock matrices of this reference's densities in a field at any geometry."""
        field = field.remove_soscf()
        # Even a bare field is asked, since it then keeps the integrals that later steps read.
        potentials = self.potentials(field, self.densities)
        if self._bare:
            potentials = np.zeros_like(potentials)
        return field.get_hcore() + potentials

    @property
    def _focks(self) -> np.ndarray:
        return self.orbitals.T @ self._over_aos @ self.orbitals

    def _effective(self, focks: np.ndarray) -> np.ndarray:
        """Averages each orbital pair's Fock entry over spins.

        Only the spins in which the two orbitals' occupations differ count.
        """
        return (self._weights * focks).sum(-3)

    def _complete(self) -> None:
        """Adds the empty orbitals that were cut off, unless that was for linear dependence."""
        overlap = self._field.get_ovlp()
        rest = scipy.linalg.null_space(self.orbitals.T @ overlap, rcond=0)
        values, vectors = np.linalg.eigh(rest.T @ overlap @ rest)
        rest = rest @ vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])
        fock = self._over_aos.mean(0)
        closed = self.orbitals[:, self.fillings.all(0)]
        if rest.size and abs(closed.T @ fock @ rest).max(initial=0) <= self._tolerance:
            rest = rest @ np.linalg.eigh(rest.T @ fock @ rest)[1]
            self.orbitals = np.hstack([self.orbitals, rest])
            self.fillings = np.pad(self.fillings, ((0, 0), (0, rest.shape[1])))

    def _canonicalise(self, fock: np.ndarray) -> None:
        """Undoes a user's rotations among equally filled orbitals, but keeps mere round-off."""
        for shell in np.unique(~self._unequal, axis=0):
            block = fock[np.ix_(shell, shell)]
            if abs(np.triu(block, 1)).max() > self._tolerance:
                self.orbitals[:, shell] = self.orbitals[:, shell] @ np.linalg.eigh(block)[1]

    @functools.cached_property
    def _induced(self) -> Callable[[np.ndarray], np.ndarray]:
        """From changes of the densities to those of the potentials, shape (k, spins, AOs, AOs)."""
        field = self._field
        spins = len(self.fillings)
        if self._bare:
            return np.zeros_like
        # Given one set of orbitals, PySCF's ROKS takes the kernel of an unpolarised density.
        orbitals = np.array([self.orbitals] * spins)
        if spins == 2:
            kernel = field.gen_response(orbitals, self.fillings, hermi=1)
        else:
            kernel = field.gen_response(orbitals[0], self.fillings[0], hermi=1)

        def analytic(changes: np.ndarray) -> np.ndarray:
            by_spin = np.ascontiguousarray(changes.swapaxes(0, 1))
            found = kernel(by_spin[0] if spins == 1 else by_spin)
            return np.reshape(found, by_spin.shape).swapaxes(0, 1)

        def differenced(changes: np.ndarray) -> np.ndarray:
            ahead, behind = (
                np.array([self.potentials(field, self.densities + x) for x in step * changes])
                for step in (_DENSITY_STEP, -_DENSITY_STEP)
            )
            return (ahead - behind) / (2 * _DENSITY_STEP)

        # PySCF's kernel knows nothing of a term that a subclass adds, such as a Hubbard U.
        fast = analytic(self.densities[None])
        own = differenced(self.densities[None])
        return analytic if abs(fast - own).max() <= _SAME_RESPONSE * abs(own).max() else differenced

    def rotations(self, overlaps: np.ndarray, focks: np.ndarray) -> np.ndarray:
        """Solves for the rotation κ of each coordinate, which is 0 between degenerate orbitals.

        Args:
            overlaps: The overlap's derivatives over the AOs, shape (coordinates, AOs, AOs).
            focks: The Fock matrices' skeleton derivatives, shape (coordinates, spins, AOs, AOs).
        """
        orbitals = self.orbitals
        fock = self._focks
        m = len(self.energies)
        diagonals = np.einsum("spp->sp", fock)
        gaps = self._effective(diagonals[:, None] - diagonals[:, :, None])
        turns = abs(gaps) > np.where(self._unequal, 1e-3 * DEGENERATE_GAP, DEGENERATE_GAP)
        inverse = np.divide(1, gaps, out=np.zeros((m, m)), where=turns)
        slopes = _occupation_slopes(self._field, self.fillings.sum(0))
        refills = slopes[:, None] * ~turns
        p, q = np.nonzero(np.triu(self._unequal | (refills != 0)))

        def change(turn: np.ndarray, refill: np.ndarray | float = 0.0) -> np.ndarray:
            """Returns the effective Fock matrix's change, as the orbitals become C(1 + turn)."""
            half = turn[:, None] * self.fillings[:, None] + refill / 2
            induced = self._induced(orbitals @ (half + half.mT) @ orbitals.T)
            turned = fock @ turn[:, None]
            return self._effective(turned + turned.mT + orbitals.T @ induced @ orbitals)

        def effect(unknowns: np.ndarray) -> np.ndarray:
            """Returns the left side of the coupled-perturbed equations, for these entries of Z."""
            z = np.zeros((len(overlaps), m, m))
            z[:, p, q] = z[:, q, p] = unknowns.reshape(len(z), -1)
            refill = refills * z
            if slopes.any() and self._field.mu0 is None:  # The Fermi level keeps the count.
                refill -= np.einsum("kpp,qr->kqr", refill, np.diag(slopes / slopes.sum()))
            return change(inverse * z, refill[:, None]) - z * ~turns

        fixed = change(-orbitals.T @ overlaps @ orbitals / 2)
        fixed += self._effective(orbitals.T @ focks @ orbitals)
        solution = wanted = -fixed[:, p, q].ravel()
        if wanted.size:
            operator = scipy.sparse.linalg.LinearOperator(
                (wanted.size,) * 2, lambda x: effect(x)[:, p, q].ravel(), dtype=float
            )
            solution, _ = scipy.sparse.linalg.gmres(
                operator, wanted, rtol=0, atol=_AIMED_RESIDUAL, restart=_GMRES_ITERATIONS, maxiter=1
            )
        z = fixed + effect(solution)  # What is left is Z for the pairs that move no density.
        if abs(z[:, p, q]).max(initial=0) > _LARGEST_RESIDUAL:
            raise ValueError(
                "the mean field is close to an instability, so its orbitals' response is not "
                "known; use CASSCF, whose forces need none"
            )
        z[:, p, q] = z[:, q, p] = solution.reshape(len(z), -1)
        return inverse * z
