"""Carrying an earlier schedule's bases over to the orbitals of a nearby operator.

From one geometry to the next, Hartree-Fock orbitals change sign, cross, and turn within degenerate
sets. The rotation that undoes this is the one under which the two sets of integrals agree best.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy

from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated

_SWEEPS, _ANGLES = 3, 48  # More of either aligns orbitals more closely, and takes longer.


def matching_rotation(earlier: Integrals, current: Integrals) -> np.ndarray:
    """An orthogonal R for which a basis U of the earlier operator stands for R U."""
    n = current.space.size
    old = earlier.chemist()
    h, g = current.chemist()
    if np.allclose(old[0], h) and np.allclose(old[1], g, atol=1e-6):
        return np.eye(n)

    def agreement(rotation: np.ndarray) -> float:
        old_h, old_g = rotated(*old, rotation)
        return round(float(np.vdot(old_h, h) + np.vdot(old_g, g)), 9)

    def turned(rotation: np.ndarray, pair: list[int], angle: float) -> np.ndarray:
        cos = np.cos(angle)
        sin = np.sin(angle)
        result = rotation.copy()
        result[:, pair] = rotation[:, pair] @ [[cos, -sin], [sin, cos]]
        return result

    angles = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)
    signs = [np.array([1, *rest]) for rest in itertools.product((1, -1), repeat=n - 1)]
    own = [np.column_stack([x.diagonal(), np.einsum("pppp->p", y)]) for x, y in ((h, g), old)]
    order = scipy.optimize.linear_sum_assignment(scipy.spatial.distance.cdist(*own))[1]
    best = max((u * row for u in (np.eye(n), np.eye(n)[:, order]) for row in signs), key=agreement)
    for _ in range(_SWEEPS):
        before = best
        for p, q in itertools.combinations(range(n), 2):
            starts = best, best * np.where(np.arange(n) == p, -1, 1)
            best = max((turned(u, [p, q], a) for u in starts for a in angles), key=agreement)
        if np.array_equal(before, best):
            break
    return best.T
