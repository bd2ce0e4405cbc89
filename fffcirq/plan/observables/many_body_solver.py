"""Shares out many-body observables among a schedule's settings."""

from __future__ import annotations

import dataclasses
import functools
import weakref
from collections.abc import Sequence

import numpy as np

from fffcirq._support.checks import memory
from fffcirq._support.threads import single_threaded_blas
from fffcirq.design.many_body.harmonics import Harmonics, harmonics
from fffcirq.design.many_body.model import ManyBodyModel, moments, precision_roots
from fffcirq.design.many_body.solve import Tables, WeightedSolve
from fffcirq.design.many_body.symmetry import Symmetry, exchanged
from fffcirq.plan.observables.many_body import ManyBody
from fffcirq.plan.observables.solving import EXACT, MAX_BYTES, ROUGH, check_left_over


class _OrbitSolver:
    """Solves for one number of bodies and one symmetry, and keeps each observable's result."""

    def __init__(
        self, own: Harmonics, model: ManyBodyModel, bases: np.ndarray, shares: np.ndarray
    ) -> None:
        self.harmonics = own
        self.symmetry = model.symmetry
        order = model.symmetry.order
        minors = own.minors(bases[::order])
        shares = shares.reshape(-1, order).sum(1)
        self._tables = Tables(own, model.symmetry, minors)
        self.chances = model.chances(minors)
        roots = precision_roots(own, model.mixed(self.chances), shares / shares.sum())
        self._weighted = WeightedSolve(self._tables, roots)
        self._kept: weakref.WeakKeyDictionary[ManyBody, np.ndarray] = weakref.WeakKeyDictionary()

    def _solved(self, targets: np.ndarray) -> np.ndarray:
        """Returns exact coefficients for rows of symmetric coordinates, or raises NotSpanned.

        Weights slow iteration down, so what a rough solve misses is made up without them.
        """
        weighted = self._weighted
        tables = self._tables
        accuracy = EXACT if weighted.is_dense else ROUGH
        found = weighted.coefficients(weighted.duals(targets, accuracy))
        if not weighted.is_dense:
            rest = targets - tables.operators(found)
            found += self._even.coefficients(self._even.duals(rest, 10 * EXACT / ROUGH))
        check_left_over(abs(targets - tables.operators(found)).max(1), abs(targets).max(1))
        return found

    @functools.cached_property
    def _even(self) -> WeightedSolve:
        return WeightedSolve(self._tables, roots=None)

    def coefficients(self, observables: Sequence[ManyBody]) -> np.ndarray:
        """Returns each orbit's coefficients before any exchange: (orbits, rows, features)."""
        size = 8 * len(observables) * self._tables.count * self.harmonics.width
        if 3 * size > MAX_BYTES:
            raise ValueError(
                f"{len(observables)} many-body observables need {memory(3 * size)}, past the limit "
                f"of {memory(MAX_BYTES)}; ask for fewer at a time"
            )
        new = [x for x in observables if x not in self._kept]
        for chunk in self._weighted.chunks(len(new)):
            targets = np.array([x.padded(self.harmonics) for x in new[chunk]])
            found = self._solved(targets @ self._tables.reduction.T) / self.symmetry.order
            self._kept.update(zip(new[chunk], found.swapaxes(0, 1), strict=True))
        return np.stack([self._kept[x] for x in observables], axis=1)


@dataclasses.dataclass(eq=False)
class _Part:
    """Some of the observables: their places among all, and their coefficients."""

    rows: np.ndarray
    solver: _OrbitSolver
    coefficients: np.ndarray


@dataclasses.dataclass(eq=False)
class ManyBodyCoefficients:
    """`count` observables' coefficients on the features of `harmonics`, from setting `first` on."""

    harmonics: Harmonics
    first: int
    count: int
    _parts: list[_Part]

    def __call__(self, index: int) -> np.ndarray:
        """Returns one setting's coefficients, a row for each observable."""
        found = np.zeros((self.count, self.harmonics.width))
        for part in self._parts:
            symmetry = part.solver.symmetry
            own = part.solver.harmonics
            block = part.coefficients[(index - self.first) // symmetry.order]
            if symmetry.exchanges(index - self.first):
                block = block[:, exchanged(own, features=True)]
            found[part.rows, : own.width] = block
        return found

    @functools.cached_property
    def moments(self) -> np.ndarray:
        """The means and the variances in the model's states: shape (2, observables, bases)."""
        found = []
        for part in self._parts:
            solver = part.solver
            each = moments(solver.harmonics, solver.chances, part.coefficients)
            found.append(np.repeat(each, solver.symmetry.order, axis=2))
        order = np.argsort(np.concatenate([part.rows for part in self._parts]))
        return np.concatenate(found, axis=1)[:, order]


class ManyBodySolver:
    """Shares out many-body observables among a model's bases, given over all modes."""

    def __init__(self, model: ManyBodyModel, bases: np.ndarray, shares: np.ndarray) -> None:
        # A copy has a cache of its own, so that no cycle keeps the large tables alive.
        self._model = dataclasses.replace(model)
        self._bases = bases
        self._shares = shares
        self._solvers: dict[bool, _OrbitSolver] = {}

    def _solver(self, own: Harmonics, symmetric: bool) -> _OrbitSolver:
        if symmetric not in self._solvers or self._solvers[symmetric].harmonics != own:
            model = self._model
            if not symmetric:
                model = dataclasses.replace(model, symmetry=Symmetry())
            self._solvers[symmetric] = _OrbitSolver(own, model, self._bases, self._shares)
        return self._solvers[symmetric]

    def shared(self, observables: Sequence[ManyBody]) -> ManyBodyCoefficients:
        """Returns the observables' coefficients. It is slower for any that lack the symmetry.

        Raises:
            NotSpanned: If the bases do not span them.
        """
        model = self._model
        sector = observables[0].harmonics
        symmetric = np.array(
            [model.symmetry.keeps(x.harmonics, x.coordinates[None])[0] for x in observables]
        )
        parts = []
        for is_symmetric in set(symmetric.tolist()):
            rows = np.flatnonzero(symmetric == is_symmetric)
            some = [observables[k] for k in rows.tolist()]
            bodies = max(x.harmonics.bodies for x in some)
            if is_symmetric:
                bodies = max(bodies, model.bodies)
            with single_threaded_blas():
                solver = self._solver(
                    harmonics(sector.n_modes, sector.counts, bodies), is_symmetric
                )
                parts.append(_Part(rows, solver, solver.coefficients(some)))
        widest = max((part.solver.harmonics for part in parts), key=lambda x: x.bodies)
        return ManyBodyCoefficients(widest, model.first, len(observables), parts)
