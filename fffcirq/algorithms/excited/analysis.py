"""From the matrix elements to the roots, their errors, and the operators that those rest on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq.algorithms.excited.pencil import Pencil
from fffcirq.algorithms.excited.roots import Roots

_DRAWS = 200  # Of the matrix elements. They give a correction, so few are needed.
_LOST = 0.025  # The share of draws that may lack a root, or be left out as far from the others.
_OVERLAP_ERRORS = 4.0  # Standard errors that are planned between an overlap and the threshold.


class Root(NamedTuple):
    """A pencil, and a place among its roots."""

    pencil: int
    place: int


class Solved:
    """All pencils at some values of the matrix elements, with or without their covariance.

    Attributes:
        chosen: The lowest excitations, and then ionisations; None where there are too few.
    """

    def __init__(
        self,
        pencils: Sequence[Pencil],
        roots: Roots,
        values: np.ndarray,
        covariance: np.ndarray | None = None,
    ) -> None:
        self._pencils = pencils
        self._roots = roots
        self._values = values
        self._solutions = [x.solve(values, roots.threshold, covariance) for x in pencils]
        self._ground = Root(0, 0) if roots.method == "qse" else None
        self.chosen: list[Root | None] = []
        for kind, count in ("excitation", roots.excitations), ("ionisation", roots.ionisations):
            own = (k for k, pencil in enumerate(pencils) if pencil.kind == kind)
            every = [Root(k, i) for k in own for i in range(len(self._solutions[k].values))]
            every = [root for root in every if root != self._ground]
            every.sort(key=lambda root: np.nan_to_num(self._value(root), nan=-np.inf))
            self.chosen += [*every, *[None] * count][:count]

    def _value(self, root: Root | None) -> float:
        if root is None or root.place >= len(self._solutions[root.pencil].values):
            return np.nan
        return self._solutions[root.pencil].values[root.place]

    def energies(self, chosen: Sequence[Root | None]) -> np.ndarray:
        """Above the ground state; NaN for one that is missing or complex."""
        return np.array([*map(self._value, chosen)]) - (
            self._value(self._ground) if self._ground else 0
        )

    def _slopes(self, root: Root | None) -> np.ndarray:
        if root is None or np.isnan(self._value(root)):
            return 0 * self._values
        return self._pencils[root.pencil].slopes(
            self._values, self._solutions[root.pencil], root.place
        )

    def slopes(self) -> np.ndarray:
        """Those of the chosen energies in the values, as rows. Each is about O†(H - E)O."""
        return np.array([*map(self._slopes, self.chosen)]) - self._slopes(self._ground)

    def targets(self, precision: float) -> tuple[np.ndarray, np.ndarray]:
        """Rows of weights on the values, and the precision that each needs.

        The roots' own come first. The others keep the second order small: each root's couplings to
        the rest of its pencil, and the overlaps, which must stay on their sides of the threshold.
        """
        size = len(self._values)
        threshold = self._roots.threshold
        found = [(row, precision) for row in self.slopes()]
        present = [x for x in (*self.chosen, self._ground) if x and np.isfinite(self._value(x))]
        for k, place in present:
            couplings = [*self._pencils[k].couplings(self._solutions[k], place, size)]
            share = precision / max(len(couplings), 1) / 3
            found += [(row, np.sqrt(share * max(gap, 9 * precision))) for row, gap in couplings]
        for k in sorted({root.pencil for root in present}):
            overlaps, axes, *_ = self._solutions[k]
            rooms = np.maximum(abs(abs(overlaps) - threshold), threshold / 2) / _OVERLAP_ERRORS
            found += zip(self._pencils[k].overlap_slopes(axes, size), rooms, strict=True)
        rows, precisions = zip(*found, strict=True)
        return np.array(rows), np.array(precisions)

    def errors(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The chosen energies less their bias, their covariance, and whether each is resolved.

        The first order is exact. What is left over is found by solving again for draws of the
        values: a parametric bootstrap. A root is resolved if that rest is the smaller part.
        """
        slopes = self.slopes()
        energies = self.energies(self.chosen)
        rng = np.random.default_rng(0)
        first = slopes @ covariance @ slopes.T
        sizes, axes = np.linalg.eigh(covariance)
        noise = rng.normal(size=(_DRAWS // 2, len(sizes))) * np.sqrt(sizes.clip(0)) @ axes.T
        noise = np.vstack([noise, -noise])
        drawn = [Solved(self._pencils, self._roots, self._values + x) for x in noise]
        rests = np.array([x.energies(self.chosen) for x in drawn]) - energies - noise @ slopes.T
        order = np.argsort(abs(rests), axis=0)[: round((1 - _LOST) * _DRAWS)]
        rests = np.take_along_axis(rests, order, axis=0)
        squares = np.nan_to_num(np.mean(rests**2, axis=0), nan=np.inf)
        resolved = squares <= first.diagonal() + 1e-20
        return energies - np.where(resolved, rests.mean(0), 0), first + np.diag(squares), resolved
