"""What a grown ansatz's own state says of the energy's curvature. The slopes come from shots.

The pool's generators G_k move the state ψ along the vectors G_kψ. Among those the curvature is
about 2(H - E), which is the Gauss-Newton model. In coordinates that make it the identity, a
gradient y leaves the energy |y|²/2 above the lowest that the pool can reach.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq.algorithms.vqe.excitations import Matrix
from fffcirq.algorithms.vqe.probes import TRUST_RADIUS, distance
from fffcirq.algorithms.vqe.surface import within_radius

# These were chosen on H4, LiH and water, and on stretched H4 and H6. Directions whose squared norm
# is below the first are left out: 0.001 takes twice the shots, and 0.01 may miss a few mHa.
_SHORTEST = 3e-3
_LEAST_CURVATURE = 0.2  # In Ha: the least curvature, for a state of norm 1.
_SOFTEST_GENERATOR = 0.02  # Added to each generator's, so that one that does nothing gains nothing.
# In Ha, added to the parameters' curvatures: the first, plus the second times the distance's root.
_NEWTON_DAMPING = 3e-3
_NEWTON_DAMPING_SLOPE = 0.3


def tangents(
    first: np.ndarray, generators: Sequence[Sequence[Matrix]], angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the state, and its derivative in each angle as a row. The terms act in turn."""
    columns = np.zeros((len(first), 1 + len(angles)))
    columns[:, 0] = first
    for k, (terms, angle) in enumerate(zip(generators, angles, strict=True), 1):
        for term in terms:  # Its cube is its negative.
            moved = term @ columns[:, : k + 1]
            columns[:, : k + 1] += np.sin(angle) * moved + (1 - np.cos(angle)) * (term @ moved)
            columns[:, k] += term @ columns[:, 0]
    return columns[:, 0], columns[:, 1:].T


class NewtonStep(NamedTuple):
    """A move within the trust radius; what the whole step should gain; and the y that it leaves."""

    move: np.ndarray
    gain: float
    left: np.ndarray


class Curvature:
    """The Gauss-Newton model of the energy at one state.

    Attributes:
        moves: The G_kψ, as rows.
        whitening: From the pool's slopes to y.
        gains: From y to each generator's slope, over the root of its own curvature. By way of
            y, a generator that hardly moves the state brings hardly any noise.
    """

    def __init__(self, hamiltonian: Matrix, pool: Sequence[Matrix], state: np.ndarray) -> None:
        self._hamiltonian = hamiltonian
        self._energy = state @ (hamiltonian @ state)
        self.moves = np.array([generator @ state for generator in pool])
        norms, axes = np.linalg.eigh(self.moves @ self.moves.T)
        rows = (axes[:, norms > _SHORTEST] / np.sqrt(norms[norms > _SHORTEST])).T
        self._span = rows @ self.moves
        curvatures, axes = self._among(self._span)
        roots = np.sqrt(curvatures.clip(_LEAST_CURVATURE))
        self.whitening = (axes / roots).T @ rows
        self._back = self._span.T @ axes * roots
        inside = self.moves @ self._back
        self.gains = inside / np.sqrt(np.sum(inside**2, axis=1) + _SOFTEST_GENERATOR)[:, None]

    def _among(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the sizes of the curvatures among these vectors, and their axes."""
        matrix = 2 * rows @ (self._hamiltonian @ rows.T - self._energy * rows.T)
        curvatures, axes = np.linalg.eigh(matrix)
        return abs(curvatures), axes

    def estimate(
        self, slopes: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, float, float]:
        """Returns y, shrunk as its noise calls for; the distance; and a 95% bound on that."""
        y = self.whitening @ slopes
        noise = self.whitening @ covariance @ self.whitening.T
        signal = max(y @ y - noise.trace(), 0.0)
        # The bound is what the measured |y|²/2 may be for this distance, less the noise's share.
        bound = distance(y * np.sqrt(signal / (y @ y + 1e-300)), noise) - noise.trace() / 2
        prior = max(signal, 1e-3 * noise.trace()) / len(y) + 1e-300
        shrunk = prior * np.linalg.solve(prior * np.eye(len(y)) + noise, y)
        return shrunk, float(signal / 2), float(bound)

    def newton_step(self, rows: np.ndarray, y: np.ndarray, away: float) -> NewtonStep:
        """Returns the damped step of parameters with these derivatives."""
        inside = rows @ self._back
        curvatures, axes = self._among(rows - rows @ self._span.T @ self._span)
        hessian = inside @ inside.T + axes * curvatures @ axes.T
        hessian += (_NEWTON_DAMPING + _NEWTON_DAMPING_SLOPE * away**0.5) * np.eye(len(rows))
        step = -np.linalg.solve(hessian, inside @ y)
        gain = -step @ inside @ y / 2
        return NewtonStep(within_radius(step, TRUST_RADIUS), gain, y + step @ inside)
