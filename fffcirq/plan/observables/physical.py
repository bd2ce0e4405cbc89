"""The nearest density matrices that have the right traces and are positive.

Positivity alone is a clipping of eigenvalues. The traces are linear, and enter by Lagrange
multipliers, whose dual function is smooth and concave.
"""

import numpy as np
import scipy

_TRACE_TOLERANCE = 1e-5  # Looser accepts states with more weight on other electron counts.
_PROJECTION_STEPS = 5000  # More lets a slow projection converge, and takes longer.


def _clipped(matrix: np.ndarray, most: float) -> np.ndarray:
    """Returns the Hermitian part of a matrix, with its eigenvalues clipped to [0, most]."""
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    return vectors * values.clip(0, most) @ vectors.conj().T


def _allowed(one: np.ndarray, two: np.ndarray, part: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns the nearest ⟨p†q⟩ and ⟨p†r†sq⟩ that have their symmetries and allowed eigenvalues."""
    two = (two + two.transpose(2, 3, 0, 1)) / 2
    size = len(one)
    if part == "symmetric":
        two = (two + two.swapaxes(0, 1)) / 2
        return _clipped(one, 2), (two + two.swapaxes(2, 3)) / 2
    if part == "spin-resolved":
        two = (two - two.swapaxes(1, 3)) / 2
    pairs = _clipped(two.swapaxes(1, 2).reshape(size**2, -1), np.inf)
    one = _clipped(one, 1 if part == "spin-resolved" else 2)
    return one, pairs.reshape(two.shape).swapaxes(1, 2)


def nearest_physical(
    one: np.ndarray, two: np.ndarray, part: str, counts: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Finds the nearest ⟨p†q⟩ and ⟨p†r†sq⟩ that have the right traces and are positive.

    The distance is the sum of the squared changes of their entries.
    """
    size = len(one)
    dtype = np.result_type(one, two)
    totals = np.array(counts if part == "spin-resolved" else [sum(counts)])
    members = (np.arange(size) % len(totals) == np.arange(len(totals))[:, None]).astype(float)
    # The electrons of each species that one in mode p has beside it.
    others = (totals[:, None] - members)[:, :, None]
    diagonals = members[:, None] * np.eye(size)
    # Rows of about unit length let the multipliers move at one pace.
    pair_scale = 1 / np.sqrt(size / 2 + others**2)
    total_scale = 1 / np.sqrt(size)

    def lagrangian(flat: np.ndarray) -> tuple[float, np.ndarray, tuple[np.ndarray, ...]]:
        """Returns minus the dual function, its gradient, and the matrices for these multipliers."""
        by_total, by_pairs = np.split(flat, [len(totals)])
        pull = pair_scale * by_pairs.view(dtype).reshape(-1, size, size)
        new_one, new_two = _allowed(
            one - np.sum(others * pull, 0) + np.diag(total_scale * by_total @ members),
            two + np.tensordot(pull, diagonals, (0, 0)),
            part,
        )
        contraction = np.tensordot(diagonals, new_two, ((1, 2), (2, 3)))
        excess = np.concatenate(
            [
                total_scale * (members @ new_one.diagonal().real - totals),
                (pair_scale * (contraction - others * new_one)).ravel().view(float),
            ]
        )
        distance = np.sum(abs(new_one - one) ** 2) + np.sum(abs(new_two - two) ** 2)
        return flat @ excess - distance / 2, excess, (new_one, new_two)

    found = scipy.optimize.minimize(
        lambda flat: lagrangian(flat)[:2],
        np.zeros(len(totals) * (1 + size**2 * dtype.itemsize // 8)),
        jac=True,
        method="L-BFGS-B",
        options={"ftol": 0, "gtol": 1e-10, "maxiter": _PROJECTION_STEPS, "maxcor": 30},
    )
    _, excess, (one, two) = lagrangian(found.x)
    if abs(excess).max() > _TRACE_TOLERANCE:
        raise ArithmeticError(f"the projection still misses a trace by {abs(excess).max():.2g}")
    return one, two
