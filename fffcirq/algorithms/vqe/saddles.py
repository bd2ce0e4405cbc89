"""Telling a minimum from a saddle, where no classical model gives the curvature.

Probes along the axes never see how two parameters act together. At a symmetric start, such as all
zeros, that may be the only way down. So before the search stops, the energy must be shown not to
dip along the sum or the difference of any two soft axes.
"""

from __future__ import annotations

import itertools

import numpy as np

from fffcirq.algorithms.vqe.probes import TRUST_RADIUS, ShotNoise
from fffcirq.algorithms.vqe.surface import Surface

_MIXED_AXES = 20  # The softest, mixed in pairs. The time grows as their number's fourth power.
_DIP_SIGMAS = 2.0  # A dip is taken this many standard errors deeper than the surface expects it.
_RANDOM_SHIFTS = 2  # In each step. Without any, the surface may never expect a dip.


class Dips:
    """How far the energy may fall on both sides of a centre.

    Attributes:
        deepest: In Ha; below zero if it surely rises.
    """

    def __init__(self, surface: Surface, centre: np.ndarray, axes: np.ndarray) -> None:
        soft = axes.T[:_MIXED_AXES]
        pairs = itertools.combinations(soft, 2)
        mixed = [(a + sign * b) / np.sqrt(2) for a, b in pairs for sign in (1, -1)]
        self._shifts = TRUST_RADIUS * np.array([*soft, *mixed])
        self._rises = surface.rises(centre, self._shifts)
        self._depths = _DIP_SIGMAS * surface.rise_errors(centre, self._shifts) - self._rises
        self.deepest = float(self._depths.max())

    def probes(
        self, goal: float, noise: ShotNoise, min_shots: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the shifts of the deepest dips past a goal, and the shots a side to test them."""
        worst = np.argsort(-self._depths)[: self._shifts.shape[1]]
        worst = worst[self._depths[worst] > goal]
        shifts = self._shifts[worst]
        rises = self._rises[worst]
        errors = (abs(rises) + goal) / (_DIP_SIGMAS + 1)
        shots = np.ceil(noise.of_pairs(rises, shifts) / errors**2).astype(int)
        return shifts, shots.clip(min_shots)


def random_shifts(size: int, seed: int) -> np.ndarray:
    """Returns a few shifts of the trust radius, in random directions, as rows."""
    shifts = np.random.default_rng(seed).normal(size=(_RANDOM_SHIFTS, size))
    return TRUST_RADIUS * shifts / np.linalg.norm(shifts, axis=1, keepdims=True)
