"""Any fragment's mean and variance in one determinant, by Wick's theorem."""

import numpy as np

from fffcirq.chemistry.fragments.fragment import Fragment


def determinant_moments(
    fragment: Fragment, orbitals: np.ndarray, counts: tuple[int, ...]
) -> tuple[float, float]:
    """Returns a fragment's mean and variance, with each species' first orbitals filled.

    Each factor of the fragment is its mean, plus a part X that excites, plus the rest. The variance
    is the squared norm of the singles, and of the doubles Σ w X X.
    """
    space = fragment.space
    weights = fragment.weights
    factors = fragment.factors
    overlaps = space.by_species(orbitals.conj().T @ fragment.orbitals)
    parts = [
        (u[:k], u[k:], modes) for u, k, modes in zip(overlaps, counts, space.species, strict=True)
    ]
    occupations = np.zeros(space.n_modes)
    for holes, _, modes in parts:
        occupations[modes] = np.sum(abs(holes) ** 2, axis=0)
    centres = factors @ occupations
    levels = fragment.linear + 2 * (weights * centres) @ factors
    variance = 0.0
    direct = np.zeros((len(weights),) * 2)
    for holes, particles, modes in parts:
        own = factors[:, modes]
        density = holes.conj().T @ holes
        coupling = own.T * weights @ own
        fock = np.diag(levels[modes] + coupling.diagonal()) - 2 * coupling * density
        variance += np.sum(abs(particles @ fock @ holes.conj().T) ** 2)
        excited = (holes.conj() * own[:, None]) @ particles.T
        rank, o, v = excited.shape
        crossed = excited.reshape(rank * o, v) @ excited.reshape(rank * o, v).conj().T
        crossed = crossed.reshape(rank, o, rank, o)
        direct += np.einsum("kili->kl", crossed).real
        variance -= 2 * weights @ np.einsum("kilj,kjli->kl", crossed, crossed).real @ weights
    mean = fragment.linear @ occupations + weights @ (centres**2 + direct.diagonal())
    return float(mean), max(float(variance + 2 * weights @ direct**2 @ weights), 0.0)
