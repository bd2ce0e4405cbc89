"""Telling a minimum from a saddle, where no classical model gives the curvature.

Probes along the axes never see how two parameters act together. At a symmetric start, such as all
zeros, that may be the only way down. So before the search stops, the energy must be shown not to
dip along the sum or the difference of any two soft axes.
"""

from __future__ import annotations

import itertools

import numpy as np

from fffcirq.algorithms.vqe.probes import RADIUS, Noise
from fffcirq.algorithms.vqe.surface import Surface

_SOFTEST = 20  # Axes that are mixed in pairs. The time grows as the fourth power of their number.
_SIGMAS = 2.0  # A dip is taken this many standard errors deeper than the surface expects it.
_SCOUTS = 2  # Random directions in each step. Without any, the surface may never expect a dip.


class Dips:
    """How far the energy may fall on both sides of a centre.

    Attributes:
        deepest: In Ha; below zero if it surely rises.
    """

    def __init__(self, surface: Surface, centre: np.ndarray, axes: np.ndarray) -> None:
        soft = axes.T[:_SOFTEST]
        pairs = itertools.combinations(axes.T[:_SOFTEST], 2)
        mixed = [(a + sign * b) / np.sqrt(2) for a, b in pairs for sign in (1, -1)]
        self._shifts = RADIUS * np.array([*soft, *mixed])
        self._rises = surface.rises(centre, self._shifts)
        self._depths = _SIGMAS * surface.rise_errors(centre, self._shifts) - self._rises
        self.deepest = float(self._depths.max())

    def probes(self, goal: float, noise: Noise, fewest: int) -> tuple[np.ndarray, np.ndarray]:
        """For the deepest dips past a goal: their shifts, and the shots a side that settle them."""
        worst = np.argsort(-self._depths)[: self._shifts.shape[1]]
        worst = worst[self._depths[worst] > goal]
        shifts = self._shifts[worst]
        rises = self._rises[worst]
        errors = (abs(rises) + goal) / (_SIGMAS + 1)
        return shifts, np.ceil(noise.of_pairs(rises, shifts) / errors**2).astype(int).clip(fewest)


def scouts(size: int, step: int) -> np.ndarray:
    """Shifts in random directions, which are the same in every run."""
    shifts = np.random.default_rng(step).normal(size=(_SCOUTS, size))
    return RADIUS * shifts / np.linalg.norm(shifts, axis=1, keepdims=True)
