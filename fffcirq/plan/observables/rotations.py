"""Adds to an observable the orbital rotation of the Hamiltonian that lowers its variance most.

The commutator [H, κ] has a mean of zero in an eigenstate, for any one-body κ. Most of a force's
variance comes from the single excitations that it makes, and one κ cancels those.
"""

from collections.abc import Sequence

import numpy as np

from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock

# Of the stiffest rotation. Softer ones would add more variance than they cancel.
_SOFTEST_ROTATION = 1e-3


def quietest(
    observables: Sequence[Integrals], energy: Integrals, counts: tuple[int, ...]
) -> list[Integrals]:
    """Adds to each real spin-free observable the commutator [H, κ] that lowers its variance most.

    H is `energy`, so the means stay the same in each of its eigenstates.
    """
    space = energy.space
    h, g = energy.chemist()
    orbitals = hartree_fock(energy, counts)
    p, q = space.pairs
    densities = np.array([orbitals[:, :count] @ orbitals[:, :count].T for count in counts])

    def singles(one: np.ndarray, two: np.ndarray, densities: np.ndarray) -> np.ndarray:
        """Returns the slope of an operator's mean in a determinant, by each orbital rotation."""
        coulomb = np.tensordot(two, densities.sum(0))
        products = (one + coulomb - np.einsum("prqs,krs->kpq", two, densities)) @ densities
        return (products - products.mT).sum(0)[p, q]

    def generator(angles: np.ndarray) -> np.ndarray:
        upper = np.zeros_like(h)
        upper[p, q] = angles
        return upper - upper.T

    def curvature(angles: np.ndarray) -> np.ndarray:
        """Returns the Hessian times the angles: a difference, exact as `singles` is quadratic."""
        change = generator(angles) @ densities
        change = change + change.mT
        return (singles(h, g, densities + change) - singles(h, g, densities - change)) / 2

    if not len(p):
        return list(observables)
    inverse = np.linalg.pinv(
        np.array([curvature(row) for row in np.eye(len(p))]).T, _SOFTEST_ROTATION
    )
    found = []
    for observable in observables:
        one, two = observable.chemist()
        turn = generator(-inverse @ singles(one, two, densities))
        # Each index turns alike, and `from_chemist` symmetrises.
        one = one + 2 * h @ turn
        two = two + 4 * g @ turn
        found.append(Integrals.from_chemist(space, observable.constant, one, two))
    return found
