"""Carrying an earlier schedule's bases over to the orbitals of a nearby operator.

From one geometry to the next, Hartree-Fock orbitals change sign, cross, and turn within degenerate
sets. The rotation that undoes this is the one under which the two sets of integrals agree best.
"""

from __future__ import annotations

import itertools

import numpy as np
import scipy

from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated

# More of either aligns orbitals more closely, and takes longer.
_PAIR_SWEEPS = 3
_TRIAL_ANGLES = 48


def _own_integrals(h: np.ndarray, g: np.ndarray) -> np.ndarray:
    """Returns a row (h_pp, (pp|pp)) for each orbital, by which it can be recognised."""
    return np.column_stack([h.diagonal(), np.einsum("pppp->p", g)])


def matching_rotation(earlier: Integrals, current: Integrals) -> np.ndarray:
    """Finds the orthogonal R that carries an earlier operator's bases over to the current one.

    A basis U of the earlier operator becomes R U.
    """
    n = current.space.size
    old_h, old_g = earlier.chemist()
    h, g = current.chemist()
    if np.allclose(old_h, h) and np.allclose(old_g, g, atol=1e-6):
        return np.eye(n)

    def agreement(rotation: np.ndarray) -> float:
        new_h, new_g = rotated(old_h, old_g, rotation)
        return round(float(np.vdot(new_h, h) + np.vdot(new_g, g)), 9)

    def turned(rotation: np.ndarray, pair: list[int], angle: float) -> np.ndarray:
        cos = np.cos(angle)
        sin = np.sin(angle)
        result = rotation.copy()
        result[:, pair] = rotation[:, pair] @ [[cos, -sin], [sin, cos]]
        return result

    angles = np.linspace(0, 2 * np.pi, _TRIAL_ANGLES, endpoint=False)
    signs = [np.array([1, *rest]) for rest in itertools.product((1, -1), repeat=n - 1)]
    distances = scipy.spatial.distance.cdist(_own_integrals(h, g), _own_integrals(old_h, old_g))
    order = scipy.optimize.linear_sum_assignment(distances)[1]
    best = max((u * row for u in (np.eye(n), np.eye(n)[:, order]) for row in signs), key=agreement)
    for _ in range(_PAIR_SWEEPS):
        before = best
        for p, q in itertools.combinations(range(n), 2):
            starts = best, best * np.where(np.arange(n) == p, -1, 1)
            best = max((turned(u, [p, q], a) for u in starts for a in angles), key=agreement)
        if np.array_equal(before, best):
            break
    return best.T
