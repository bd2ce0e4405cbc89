"""From the matrix elements to the roots, their errors, and the operators that those rest on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq.algorithms.excited.pencil import Pencil
from fffcirq.algorithms.excited.roots import Roots

_BOOTSTRAP_DRAWS = 200  # Of the matrix elements. They give a correction, so few are needed.
_LOST = 0.025  # The share of draws that may lack a root, or be left out as far from the others.
_OVERLAP_ERRORS = 4.0  # Standard errors that are planned between an overlap and the threshold.


class Root(NamedTuple):
    """A pencil, and a place among its roots."""

    pencil: int
    place: int


class SolvedPencils:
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
            self.chosen += self._lowest(kind, count)

    def _lowest(self, kind: str, count: int) -> list[Root | None]:
        """Returns the lowest roots of a kind, complex ones first, and None for each missing one."""
        every = [
            Root(k, place)
            for k, pencil in enumerate(self._pencils)
            if pencil.kind == kind
            for place in range(len(self._solutions[k].values))
            if Root(k, place) != self._ground
        ]
        every.sort(key=lambda root: np.nan_to_num(self._value(root), nan=-np.inf))
        missing = max(count - len(every), 0)
        return [*every[:count], *[None] * missing]

    def _value(self, root: Root | None) -> float:
        if root is None or root.place >= len(self._solutions[root.pencil].values):
            return np.nan
        return self._solutions[root.pencil].values[root.place]

    def energies(self, chosen: Sequence[Root | None]) -> np.ndarray:
        """Returns the roots above the ground state; NaN for one that is missing or complex."""
        ground = 0 if self._ground is None else self._value(self._ground)
        return np.array([self._value(root) for root in chosen]) - ground

    def _slopes(self, root: Root | None) -> np.ndarray:
        if root is None or np.isnan(self._value(root)):
            return 0 * self._values
        return self._pencils[root.pencil].slopes(
            self._values, self._solutions[root.pencil], root.place
        )

    def slopes(self) -> np.ndarray:
        """Returns each chosen energy's derivatives in the values, as a row: about O†(H - E)O."""
        return np.array([self._slopes(root) for root in self.chosen]) - self._slopes(self._ground)

    def targets(self, precision: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns rows of weights on the values, and the precision that each needs.

        The roots' own come first. The others keep the second order small: each root's couplings to
        the rest of its pencil, and the overlaps, which must stay on their sides of the threshold.
        """
        size = len(self._values)
        threshold = self._roots.threshold
        found = [(row, precision) for row in self.slopes()]
        roots = [root for root in (*self.chosen, self._ground) if root is not None]
        present = [root for root in roots if np.isfinite(self._value(root))]
        for k, place in present:
            couplings = [*self._pencils[k].couplings(self._solutions[k], place, size)]
            share = precision / max(len(couplings), 1) / 3
            found += [(row, np.sqrt(share * max(gap, 9 * precision))) for row, gap in couplings]
        for k in sorted({root.pencil for root in present}):
            overlaps = self._solutions[k].overlaps
            axes = self._solutions[k].axes
            rooms = np.maximum(abs(abs(overlaps) - threshold), threshold / 2) / _OVERLAP_ERRORS
            found += zip(self._pencils[k].overlap_slopes(axes, size), rooms, strict=True)
        rows, precisions = zip(*found, strict=True)
        return np.array(rows), np.array(precisions)

    def errors(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the chosen energies less their bias, their covariance, and which are resolved.

        The first order is exact. What is left over is found by solving again for draws of the
        values: a parametric bootstrap. A root is resolved if that rest is the smaller part.
        """
        slopes = self.slopes()
        energies = self.energies(self.chosen)
        rng = np.random.default_rng(0)
        first = slopes @ covariance @ slopes.T
        sizes, axes = np.linalg.eigh(covariance)
        noise = (
            rng.normal(size=(_BOOTSTRAP_DRAWS // 2, len(sizes))) * np.sqrt(sizes.clip(0)) @ axes.T
        )
        noise = np.vstack([noise, -noise])
        drawn = [SolvedPencils(self._pencils, self._roots, self._values + x) for x in noise]
        rests = np.array([x.energies(self.chosen) for x in drawn]) - energies - noise @ slopes.T
        order = np.argsort(abs(rests), axis=0)[: round((1 - _LOST) * _BOOTSTRAP_DRAWS)]
        rests = np.take_along_axis(rests, order, axis=0)
        squares = np.nan_to_num(np.mean(rests**2, axis=0), nan=np.inf)
        resolved = squares <= first.diagonal() + 1e-20
        bias = np.where(resolved, rests.mean(0), 0)
        return energies - bias, first + np.diag(squares), resolved
