"""Chooses the solver for a schedule's coefficients, and keeps it while the schedule lasts."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fffcirq.chemistry.fragments.fragment import total
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.selection import solve_proxy
from fffcirq.design.many_body.model import Model
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.plan.observables.joint_bases import JointBases
from fffcirq.plan.observables.least_squares import LeastSquares
from fffcirq.plan.observables.many_body import Algebra, ManyBody, integral_terms
from fffcirq.plan.observables.many_body_solver import ManyBodySolver
from fffcirq.plan.observables.operators import Observable, widened
from fffcirq.plan.observables.solving import check_size, reference_density
from fffcirq.plan.schedule.schedule import Schedule

Solver = JointBases | LeastSquares

_STEPS_AN_OCTAVE = 4  # Of a setting's share. More follows the shots closer, with more solvers.
_MIXING = 0.05  # Of all determinants, beside Hartree-Fock's: about what correlation takes from it.

# A schedule's operator and its latest solvers, and an observable's many-body form. Each goes when
# its owner does.
_kept: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()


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


def operator_of(schedule: Schedule) -> Integrals:
    """What the schedule's own fragments add up to."""
    kept = _kept.setdefault(schedule._inner.forecast, {})
    if "operator" not in kept:
        kept["operator"] = total([share.fragment for share in schedule._inner.shares])
    return kept["operator"]


def solver_for(schedule: Schedule, space: OneBodySpace, fit: Fit) -> Solver:
    """For observables in a space that holds the schedule's own."""
    shares = schedule._inner.shares
    own = schedule._inner.space
    # Rounded, so that the runs of a VQE can share one solver.
    steps = np.rint(_STEPS_AN_OCTAVE * np.log2(fit.fractions + 1e-12))
    is_joint = space == own and all(share.feature_covariance is not None for share in shares)
    kept = _kept.setdefault(schedule._inner.forecast, {})
    learnt = fit.costs if is_joint else None
    if not learnt and space in kept and np.array_equal(kept[space][0], steps):
        return kept[space][1]
    check_size(space, len(shares))
    bases = np.array([widened(share.fragment.orbitals, own, space) for share in shares])
    if learnt:
        return JointBases(bases, learnt())
    fractions = 2 ** (steps / _STEPS_AN_OCTAVE)
    covariances = [share.feature_covariance for share in shares]
    solver: Solver
    if is_joint:
        solver = JointBases(bases, np.array(covariances) / fractions[:, None, None])
    else:
        density = reference_density(operator_of(schedule), schedule._inner.counts)
        solver = LeastSquares(space, bases, fractions, density)
    kept[space] = steps, solver
    return solver


def many_body_solver(schedule: Schedule) -> ManyBodySolver:
    """Over the bases that were made for it; or else over all, weighted for Hartree-Fock."""
    model = schedule._inner.model
    own = schedule._inner.space
    counts = schedule._inner.counts
    kept = _kept.setdefault(model or schedule._inner.forecast, {})
    if "many-body" not in kept:
        if model is None:
            state = solve_proxy("hf", operator_of(schedule), counts).ci_matrix(counts)
            model = Model(1, Symmetry(), 0, state[None], _MIXING)
        shares = schedule._inner.shares[model.first :]
        unit = np.eye(own.multiplicity)
        bases = np.array([np.kron(share.fragment.orbitals, unit) for share in shares])
        fractions = np.array([share.fraction for share in shares])
        kept["many-body"] = ManyBodySolver(model, bases, fractions + 1e-3 * fractions.mean())
    return kept["many-body"]


def as_many_body(schedule: Schedule, observable: Observable) -> ManyBody:
    """The same operator, among the states with the schedule's electron counts."""
    if isinstance(observable, ManyBody):
        return observable
    known = _kept.setdefault(observable, {})
    if (sector := (schedule.n_qubits, schedule._inner.counts)) not in known:
        known[sector] = Algebra(*sector, integral_terms).observable(observable)
    return known[sector]
