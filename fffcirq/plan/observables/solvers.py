"""Chooses the solver for a schedule's coefficients, and keeps it while the schedule lasts."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.selection import solve_proxy
from fffcirq.design.many_body.model import ManyBodyModel
from fffcirq.design.many_body.symmetry import Symmetry
from fffcirq.plan.observables.joint_bases import JointSolver
from fffcirq.plan.observables.least_squares import LeastSquares
from fffcirq.plan.observables.many_body import Algebra, ManyBody, integral_terms
from fffcirq.plan.observables.many_body_solver import ManyBodySolver
from fffcirq.plan.observables.operators import Observable, widened
from fffcirq.plan.observables.solving import Solver, check_size, reference_density
from fffcirq.plan.schedule.blueprint import Blueprint
from fffcirq.plan.schedule.schedule import Schedule

_STEPS_AN_OCTAVE = 4  # Of a setting's share. More follows the shots closer, with more solvers.
# The weight of all determinants, beside Hartree-Fock's: about what correlation takes from it.
_HARTREE_FOCK_MIXING = 0.05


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


class _Latest(NamedTuple):
    """The latest solver for a space, and the rounded shares that it was weighted for."""

    steps: np.ndarray
    solver: Solver


def _bases_in(blueprint: Blueprint, space: OneBodySpace) -> np.ndarray:
    """Returns the settings' bases in a space that holds their own, if they fit in memory."""
    check_size(space, len(blueprint.shares))
    own = blueprint.space
    return np.array([widened(share.fragment.orbitals, own, space) for share in blueprint.shares])


def solver_for(schedule: Schedule, space: OneBodySpace, fit: Fit) -> Solver:
    """Returns the solver for observables in a space that holds the schedule's own."""
    blueprint = schedule._inner
    cache = blueprint.shares_cache
    covariances = [share.feature_covariance for share in blueprint.shares]
    is_joint = space == blueprint.space and all(x is not None for x in covariances)
    if is_joint and fit.costs is not None:
        return JointSolver(_bases_in(blueprint, space), fit.costs())

    # Rounded, so that the runs of a VQE can share one solver.
    steps = np.rint(_STEPS_AN_OCTAVE * np.log2(fit.fractions + 1e-12))
    latest = cache.get("solvers", dict[OneBodySpace, _Latest])
    if space in latest and np.array_equal(latest[space].steps, steps):
        return latest[space].solver
    bases = _bases_in(blueprint, space)
    fractions = 2 ** (steps / _STEPS_AN_OCTAVE)
    solver: Solver
    if is_joint:
        solver = JointSolver(bases, np.array(covariances) / fractions[:, None, None])
    else:
        density = reference_density(blueprint.operator, blueprint.counts)
        solver = LeastSquares(space, bases, fractions, density)
    latest[space] = _Latest(steps, solver)
    return solver


def _hartree_fock_model(blueprint: Blueprint) -> ManyBodyModel:
    """Returns a model in which every setting serves, weighted for Hartree-Fock."""
    state = solve_proxy("hf", blueprint.operator, blueprint.counts).ci_matrix(blueprint.counts)
    return ManyBodyModel(
        bodies=1, symmetry=Symmetry(), first=0, states=state[None], mixing=_HARTREE_FOCK_MIXING
    )


def many_body_solver(schedule: Schedule) -> ManyBodySolver:
    """Returns the solver over the bases made for many-body observables, or else over all."""
    blueprint = schedule._inner

    def build() -> ManyBodySolver:
        model = blueprint.model or _hartree_fock_model(blueprint)
        shares = blueprint.shares[model.first :]
        unit = np.eye(blueprint.space.multiplicity)
        bases = np.array([np.kron(share.fragment.orbitals, unit) for share in shares])
        fractions = np.array([share.fraction for share in shares])
        return ManyBodySolver(model, bases, fractions + 1e-3 * fractions.mean())

    cache = blueprint.shares_cache if blueprint.model is None else blueprint.model.cache
    return cache.get("many-body solver", build)


def as_many_body(schedule: Schedule, observable: Observable) -> ManyBody:
    """Returns an observable as it acts among the states with the schedule's electron counts."""
    if isinstance(observable, ManyBody):
        return observable
    n_modes = schedule.n_qubits
    counts = schedule._inner.counts
    return observable.cache.get(
        ("many-body", n_modes, counts),
        lambda: Algebra(n_modes, counts, integral_terms).observable(observable),
    )
