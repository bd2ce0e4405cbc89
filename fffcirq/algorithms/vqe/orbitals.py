"""The orbitals that an ansatz is built in, as columns in the operator's own, occupied first."""

import numpy as np
import scipy

from fffcirq._support.checks import finite_array
from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.hartree_fock import (
    determinant_energy,
    fock_matrix,
    hartree_fock,
    standard_hartree_fock,
)

NAMED_ORBITALS = ("hf", "own")

_SETTLED = 1e-3  # A slope in Ha, or a mixing of orbitals, that a converged calculation may leave.
_LOWER = 1e-4  # In Ha: more than such a slope can gain, so the determinant is another one.
# Orbitals that were printed to six decimals are orthonormal to the first, and are mended. Those
# that are so to the second are kept to the last bit, so that they build the same circuit.
_NEARLY_ORTHONORMAL = 1e-4
_EXACTLY_ORTHONORMAL = 1e-11


def _filling(orbitals: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
    """Returns the electrons that a determinant puts in each of the operator's own orbitals."""
    return np.sum([np.sum(orbitals[:, :count] ** 2, axis=1) for count in counts], axis=0)


def stationary_orbitals(
    integrals: Integrals, counts: tuple[int, ...], lowest: np.ndarray
) -> np.ndarray:
    """Returns the operator's own orbitals if they solve Hartree-Fock at all, or else `lowest`."""
    own = np.eye(integrals.space.size)
    filled = _filling(lowest, counts)
    if abs(filled - np.round(filled)).max() < _SETTLED**2:
        ordered = own[:, np.argsort(-np.round(filled), kind="stable")]
        if fock_matrix(integrals, counts, ordered)[1] < _SETTLED:
            return ordered
    return own if fock_matrix(integrals, counts, own)[1] < _SETTLED else lowest


def lowest_orbitals(integrals: Integrals, counts: tuple[int, ...]) -> np.ndarray:
    """Returns Hartree-Fock's orbitals: the operator's own, unless another determinant is lower."""
    lowest = standard_hartree_fock(integrals, counts)
    own = stationary_orbitals(integrals, counts, lowest)
    gain = determinant_energy(integrals, counts, own)
    gain -= determinant_energy(integrals, counts, lowest)
    if gain < _LOWER:
        return own
    warn(
        "the operator's own orbitals are a saddle point of Hartree-Fock, or an unstable or higher "
        f"solution. The ansatz starts from a determinant that is {1000 * gain:.1f} mHa lower, and "
        "ends with a rotation from its orbitals. uccsd, puccd and lucj stay with orbitals='own'"
    )
    return lowest


def own_orbitals(integrals: Integrals, counts: tuple[int, ...]) -> np.ndarray:
    """Returns the operator's own orbitals, with Hartree-Fock's fullest first if that is lower."""
    own = np.eye(integrals.space.size)
    filled = _filling(hartree_fock(integrals, counts), counts)
    ranks = np.argsort(np.argsort(-filled.round(4), kind="stable"))
    holes = np.sum([ranks >= count for count in counts], axis=0)
    ordered = own[:, np.argsort(holes, kind="stable")]
    gain = determinant_energy(integrals, counts, own)
    gain -= determinant_energy(integrals, counts, ordered)
    return own if gain < _LOWER else ordered


def checked_orbitals(given: np.ndarray, size: int) -> np.ndarray:
    """Checks a user's orbitals, and returns them as a real orthogonal matrix."""
    matrix = finite_array(given, "orbitals")
    if matrix.shape != (size, size) or matrix.imag.any():
        raise ValueError(
            f"orbitals must be one of {NAMED_ORBITALS}, or a real matrix of shape {size, size} "
            f"whose columns are in the operator's own orbitals, not {matrix.dtype} of "
            f"{matrix.shape}"
        )
    matrix = np.array(matrix.real, float, order="C")
    error = abs(matrix.T @ matrix - np.eye(size)).max()
    if error > _NEARLY_ORTHONORMAL:
        raise ValueError(
            f"the columns of orbitals are {error:.1g} from orthonormal; give them in the "
            "operator's own orbitals, and not in atomic ones"
        )
    return matrix if error < _EXACTLY_ORTHONORMAL else scipy.linalg.polar(matrix)[0]
