"""Shares out observables among the settings of a schedule that may have been made for another."""

from __future__ import annotations

import dataclasses
import weakref
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fffcirq.fragments.fragment import total
from fffcirq.fragments.low_rank import norm_bound
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables import monomials
from fffcirq.observables.joint_bases import JointBases
from fffcirq.observables.least_squares import LeastSquares
from fffcirq.observables.operators import common_space, embedded, is_one_body, one_body, widened
from fffcirq.observables.rows import Rows
from fffcirq.observables.solving import Coefficients, NotSpanned, check_size, reference_density
from fffcirq.schedule.forecast import Forecast
from fffcirq.schedule.schedule import Schedule, counts_of, forecast_of, shares_of, space_of

Solver = JointBases | LeastSquares

_ROUND_OFF = 1e-10  # Larger ignores more of what is truly there; smaller chases noise.
_STEPS_AN_OCTAVE = 4  # Of a setting's share. More follows the shots closer, with more solvers.

# A schedule's operator, and its latest solver for each space. They go when the schedule does.
_kept: weakref.WeakKeyDictionary[Forecast, dict[Any, Any]] = weakref.WeakKeyDictionary()


class Fit(NamedTuple):
    """What decides the coefficients for some shots. None of it has seen those shots.

    Attributes:
        fractions: Each setting's share of them.
        energy: The energy's coefficients, shape (settings, F); None for the schedule's own.
        costs: If the state was learnt: gives each basis's covariances over its share.
    """

    fractions: np.ndarray
    energy: np.ndarray | None = None
    costs: Callable[[], np.ndarray] | None = None


def _operator(schedule: Schedule) -> Integrals:
    """What the schedule's own fragments add up to."""
    kept = _kept.setdefault(forecast_of(schedule), {})
    if "operator" not in kept:
        kept["operator"] = total([share.fragment for share in shares_of(schedule)])
    return kept["operator"]


def solver_for(schedule: Schedule, space: OneBodySpace, fit: Fit) -> Solver:
    """For observables in a space that holds the schedule's own."""
    shares, own = shares_of(schedule), space_of(schedule)
    # Rounded, so that the runs of a VQE can share one solver.
    steps = np.rint(_STEPS_AN_OCTAVE * np.log2(fit.fractions + 1e-12))
    kept, learnt = _kept.setdefault(forecast_of(schedule), {}), fit.costs if space == own else None
    if not learnt and space in kept and np.array_equal(kept[space][0], steps):
        return kept[space][1]
    check_size(space, len(shares))
    bases = np.array([widened(share.fragment.orbitals, own, space) for share in shares])
    if learnt:
        return JointBases(bases, learnt())
    fractions = 2 ** (steps / _STEPS_AN_OCTAVE)
    covariances = [share.feature_covariance for share in shares]
    solver: Solver
    if space == own and all(covariance is not None for covariance in covariances):
        solver = JointBases(bases, np.array(covariances) / fractions[:, None, None])
    else:
        density = reference_density(_operator(schedule), counts_of(schedule))
        solver = LeastSquares(space, bases, fractions, density)
    kept[space] = steps, solver
    return solver


def energy_rows(schedule: Schedule, coefficients: np.ndarray | None) -> list[Rows]:
    """Each setting's share of the energy, with coefficients that may come from a file."""
    forecast, shares = forecast_of(schedule), shares_of(schedule)
    if coefficients is None:
        fragments, pseudocounts = [share.fragment for share in shares], forecast.pseudocounts
    else:
        refitter = forecast.refitter
        fits = refitter is not None and coefficients.shape == refitter.own.shape
        if refitter is None or not fits or not refitter.is_exact(coefficients, slack=100):
            raise ValueError("the samples' coefficients do not measure this schedule's operator")
        fragments = refitter.fragments(coefficients)
        pseudocounts = refitter.pseudocounts(coefficients)
    return list(map(Rows.energy, fragments, pseudocounts, (share.mean for share in shares)))


def rest_beside(observable: Integrals, operator: Integrals, bound: float) -> Integrals | None:
    """The observable less the operator, if their two-body parts agree to within `bound`."""
    if observable.space != operator.space or is_one_body(observable):
        return None
    difference = observable.two_body - operator.two_body
    bound = bound * (1 + 1e-6) + _ROUND_OFF * np.linalg.norm(operator.two_body)
    if abs(difference).max() > bound or norm_bound(operator.space, difference) > bound:
        return None
    rest = observable.one_body - operator.one_body
    negligible = abs(rest).max() <= _ROUND_OFF * abs(operator.one_body).max()
    return one_body(operator.space, 0 * rest if negligible else rest)


class Targets:
    """Operators to estimate, where None stands for the energy.

    The schedule's own operator keeps the energy's coefficients, however it is given.

    Attributes:
        constants: Each one's constant term.
        has_energy: Whether each is the energy plus a rest.
        has_rest: Whether each has more than the energy and a constant.
    """

    def __init__(self, schedule: Schedule, operators: Sequence[Integrals | None] = (None,)) -> None:
        self._schedule, own = schedule, space_of(schedule)
        self.constants = np.array([(x or schedule).constant for x in operators], float)
        self.has_energy = np.array([operator is None for operator in operators])
        self.has_rest = np.zeros(len(operators), bool)
        self._groups: dict[tuple[OneBodySpace, bool], dict[int, Integrals]] = defaultdict(dict)
        self._latest: dict[int, tuple[Solver, Coefficients]] = {}
        for index, operator in enumerate(operators):
            if operator is None:
                continue
            operator = embedded(operator, common_space(own, operator.space))
            if not is_one_body(operator):
                rest = rest_beside(operator, _operator(schedule), schedule.truncation_bound)
                self.has_energy[index], operator = rest is not None, rest or operator
            if operator.one_body.any() or not is_one_body(operator):
                self.has_rest[index] = True
                self._groups[operator.space, is_one_body(operator)][index] = operator

    def _solved(self, group: dict[int, Integrals], fit: Fit) -> Coefficients:
        own, (first, operator) = space_of(self._schedule), next(iter(group.items()))
        solver = solver_for(self._schedule, operator.space, fit)
        if first not in self._latest or self._latest[first][0] is not solver:
            try:
                self._latest[first] = solver, solver.coefficients(list(group.values()))
            except NotSpanned as error:
                kind = "real and spin-free" if own.is_real_spin_free else "more symmetric"
                cause = error if operator.space == own else f"they are {kind}, and it is not"
                raise ValueError(
                    f"the schedule's bases do not span this observable: {cause}. Make a schedule "
                    "for it with compile_observables"
                ) from error
        return self._latest[first][1]

    def rows(self, fit: Fit) -> Callable[[int], Rows]:
        """For each setting. Over all of them the rows add up to the operators, in any state.

        Raises:
            ValueError: If the bases do not span an operator.
        """
        schedule, has_energy = self._schedule, self.has_energy
        energies = energy_rows(schedule, fit.energy) if has_energy.any() else []
        if has_energy.tolist() == [True] and not self._groups:
            return energies.__getitem__
        solved = [(list(group), self._solved(group, fit)) for group in self._groups.values()]

        def of_setting(index: int) -> Rows:
            blocks: list[tuple[Any, np.ndarray]] = [(rows, x(index)) for rows, x in solved]
            shift = np.zeros(1)
            if energies and (fragment := energies[index].fragment):
                row = monomials.from_quadratic(fragment.linear, fragment.quadratic)
                blocks.append((has_energy, row[None]))
                shift = energies[index].stand_in - energies[index].centre
            width = max([schedule.n_qubits, *(block.shape[1] for _, block in blocks)])
            matrix = np.zeros((len(has_energy), width))
            for rows, block in blocks:
                matrix[rows, : block.shape[1]] += block
            found = Rows.of(matrix, space_of(schedule), counts_of(schedule))
            return dataclasses.replace(found, stand_in=found.centre + has_energy * shift)

        return of_setting
