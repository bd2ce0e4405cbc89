"""Shares out observables among the settings of a schedule that may have been made for another."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fffcirq.fragments.fragment import total
from fffcirq.fragments.low_rank import norm_bound
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables import monomials
from fffcirq.observables.joint_bases import JointBases
from fffcirq.observables.least_squares import LeastSquares
from fffcirq.observables.operators import common_space, embedded, is_one_body, one_body, widened
from fffcirq.observables.solving import (
    Coefficients,
    NotSpanned,
    check_size,
    reference_density,
)
from fffcirq.schedule.schedule import Schedule, counts_of, shares_of, space_of

_ROUND_OFF = 1e-10  # Larger ignores more of what is truly there; smaller chases noise.
_STEPS_AN_OCTAVE = 4  # Of a setting's share. More follows the shots closer, with more solvers.


@functools.lru_cache(maxsize=1)
def _operator(schedule: Schedule) -> tuple[Integrals, np.ndarray]:
    """What the schedule's own fragments add up to, and its determinant's density."""
    integrals = total([share.fragment for share in shares_of(schedule)])
    return integrals, reference_density(integrals, counts_of(schedule))


def solver_for(
    schedule: Schedule, space: OneBodySpace, shots: Sequence[int]
) -> JointBases | LeastSquares:
    """For observables in a space that holds the schedule's own, given each setting's shots."""
    # Rounded, so that the runs of a VQE can share one solver.
    steps = np.rint(_STEPS_AN_OCTAVE * np.log2((np.array(shots) + 0.5) / (sum(shots) + 1)))
    return _solver(schedule, space, tuple(steps))


@functools.lru_cache(maxsize=2)
def _solver(
    schedule: Schedule, space: OneBodySpace, steps: tuple[float, ...]
) -> JointBases | LeastSquares:
    shares, own = shares_of(schedule), space_of(schedule)
    check_size(space, len(shares))
    bases = np.array([widened(share.fragment.orbitals, own, space) for share in shares])
    fractions = 2 ** (np.array(steps) / _STEPS_AN_OCTAVE)
    covariances = [share.feature_covariance for share in shares]
    if space == own and all(covariance is not None for covariance in covariances):
        return JointBases(bases, np.array(covariances) / (fractions + 1e-6)[:, None, None])
    return LeastSquares(space, bases, fractions, _operator(schedule)[1])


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


def coefficients_for(
    schedule: Schedule, observables: Sequence[Integrals], shots: Sequence[int]
) -> Coefficients:
    """Coefficients that add up to each observable, less its constant, in any state.

    The schedule's own operator keeps the fragments that were optimised for it, so its estimate
    is that of `estimate_energy`.

    Raises:
        ValueError: If the bases do not span an observable.
    """
    own, shares = space_of(schedule), shares_of(schedule)
    groups: dict[tuple[OneBodySpace, bool], dict[int, Integrals]] = defaultdict(dict)
    with_own = []
    for index, observable in enumerate(observables):
        observable = embedded(observable, common_space(own, observable.space))
        if not is_one_body(observable):
            rest = rest_beside(observable, _operator(schedule)[0], schedule.truncation_bound)
            with_own += [index] * (rest is not None)
            observable = rest or observable
        if observable.one_body.any() or not is_one_body(observable):
            groups[observable.space, is_one_body(observable)][index] = observable
    parts = [(list(group), _solved(schedule, group, shots)) for group in groups.values()]

    def of_setting(index: int) -> np.ndarray:
        blocks = [(rows, coefficients(index)) for rows, coefficients in parts]
        if with_own:
            fragment = shares[index].fragment
            row = monomials.from_quadratic(fragment.linear, fragment.quadratic)
            blocks.append((with_own, row[None]))
        width = max([own.n_modes, *(block.shape[1] for _, block in blocks)])
        whole = np.zeros((len(observables), width))
        for rows, block in blocks:
            whole[rows, : block.shape[1]] += block
        return whole

    return of_setting


def _solved(schedule: Schedule, group: dict[int, Integrals], shots: Sequence[int]) -> Coefficients:
    own, space = space_of(schedule), next(iter(group.values())).space
    try:
        return solver_for(schedule, space, shots).coefficients(list(group.values()))
    except NotSpanned as error:
        kind = "real and spin-free" if own.is_real_spin_free else "more symmetric"
        cause = error if space == own else f"they are {kind}, and it is not"
        raise ValueError(
            f"the schedule's bases do not span this observable: {cause}. Make a schedule for it "
            "with compile_observables"
        ) from error


def schedule_for(schedule: Schedule, observable: Integrals, shots: Sequence[int]) -> Schedule:
    """The same settings with an observable's fragments. Their proxy means are not known: NaN."""
    coefficients, space = coefficients_for(schedule, [observable], shots), space_of(schedule)
    shares = tuple(
        dataclasses.replace(
            share,
            fragment=monomials.as_fragment(space, share.fragment.orbitals, coefficients(index)[0]),
            mean=np.nan,
            variance=0.0,
        )
        for index, share in enumerate(shares_of(schedule))
    )
    return dataclasses.replace(schedule, constant=observable.constant, _shares=shares, _prior=None)
