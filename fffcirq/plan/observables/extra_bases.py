"""Adds settings for other observables to the energy's schedule, at polynomial cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.error_model import Prediction
from fffcirq.chemistry.fragments.fragment import total
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace, fewest_bases, stable_eigh
from fffcirq.design.priced import PricedRun
from fffcirq.plan.observables.bases import extended, for_a_job, random_bases
from fffcirq.plan.observables.coefficients import rest_beside
from fffcirq.plan.observables.least_squares import LeastSquares
from fffcirq.plan.observables.operators import common_space, embedded, is_one_body, widened
from fffcirq.plan.observables.rows import Rows
from fffcirq.plan.observables.solving import reference_density, reference_means
from fffcirq.plan.schedule.schedule import Schedule, with_shares

_BASES_AN_OPERATOR = 2  # For each one-body operator. More saves shots, for more circuits and time.
_SPANNING = 2  # Random bases, times the fewest that span. Fewer slows the solves down.
_EVEN_EXTRA_SHARE = 0.03  # Of the shots, so that no setting's variance rests on a handful.
_ALTERNATIONS = 4  # Of coefficients and shares. More gains a few percent, for a solve each.
_PLACING_RESIDUAL = 1e-2  # The residual of those solves, which only have to place the shots.
# The shares of the leading and of the random bases that a pricing tries, until its bill rises. The
# random ones alone always span.
_THINNINGS = (0.5, 0.8), (0.25, 0.65), (0.1, 0.6)


def _leading_bases(
    space: OneBodySpace, observables: Sequence[Integrals], precisions: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Returns the bases of the largest one-body parts and low-rank factors, for their precision."""
    candidates = []
    most = _BASES_AN_OPERATOR * space.dimension
    for observable, precision in zip(observables, precisions, strict=True):
        field = observable.one_body + 2 * observable.two_body @ means
        candidates.append((np.linalg.norm(field) / precision, field))
        if not is_one_body(observable):
            weights, factors = stable_eigh(observable.two_body)
            candidates += zip(abs(weights) / precision, factors.T, strict=True)
        candidates = sorted(candidates, key=lambda candidate: -candidate[0])[:most]
    bases = [space.eigenbasis(x)[1] for size, x in candidates if size > 1e-9 * candidates[0][0]]
    return np.reshape(bases, (-1, space.size, space.size))


class _Extension(NamedTuple):
    """The added bases, every setting's share, and the shots that each observable then needs."""

    added: np.ndarray
    fractions: np.ndarray
    shots: np.ndarray

    def expense(self, priced: PricedRun) -> float:
        """Returns the expected bill of a run."""
        return priced.expense(self.shots.max(), self.fractions)


def _spreads(
    solver: LeastSquares, count: int, observables: Sequence[Integrals], counts: tuple[int, ...]
) -> np.ndarray:
    """Returns each observable's s² and g in `count` bases: shape (2, observables, bases)."""
    spreads = np.zeros((2, len(observables), count))
    one, two = solver.centred(observables)
    of_basis = solver.solved(one, two, _PLACING_RESIDUAL).of_basis
    for index in range(count):
        levels, couplings = of_basis(index)
        means, variances = solver.moments(index, levels, couplings)
        matrix = solver.on_monomials(index, levels, couplings)
        roots = Rows.of(matrix, solver.space, counts).unseen(means)
        spreads[:, :, index] = variances, np.sum(roots**2, axis=0)
    return spreads


def extend(
    energy: Schedule,
    observables: Sequence[Integrals],
    precisions: np.ndarray,
    seed: int,
    priced: PricedRun | None = None,
) -> tuple[Schedule, np.ndarray]:
    """Adds settings for the observables to the energy's schedule, and shares out the shots anew.

    Returns the new schedule, and roughly the shots that each observable needs. With a run from
    `priced_observables`, it adds as many as lower the bill.
    """
    own = energy._inner.space
    counts = energy._inner.counts
    shares = energy._inner.shares
    space = common_space(own, *(observable.space for observable in observables))
    if len(space.species) != len(own.species):
        raise ValueError(
            "an observable flips spins, and the operator does not; compile that one by itself, "
            "with compile_measurements"
        )
    operator = total([share.fragment for share in shares])
    rests = [rest_beside(x, operator, energy.truncation_bound) for x in observables]
    others = [
        embedded(whole if rest is None else rest, space)
        for rest, whole in zip(rests, observables, strict=True)
    ]
    density = reference_density(operator, counts)
    leading = _leading_bases(space, others, precisions, reference_means(density, space))
    if not all(map(is_one_body, others)):
        count = _SPANNING * fewest_bases(space)
    else:
        count = 2 * space.dimension // max(space.size - len(space.blocks), 1)
    random = random_bases(space, count, np.random.default_rng(seed))
    first = [widened(share.fragment.orbitals, own, space) for share in shares]
    has_energy = [rest is not None for rest in rests]

    def shared_out(added: np.ndarray) -> _Extension:
        """Finds the coefficients and the shares in turn, with these bases after the energy's."""
        bases = np.concatenate([first, added])
        fixed = np.zeros((2, len(others), len(bases)))
        fixed[:, has_energy, : len(shares)] = np.array(energy._inner.forecast.own)[:, None]
        fractions = np.append(energy._inner.forecast.fractions, [1 / len(added)] * len(added)) / 2
        for _ in range(_ALTERNATIONS):
            solver = LeastSquares(space, bases, fractions, density)
            spreads = fixed + _spreads(solver, len(bases), others, counts)
            prediction = Prediction(*(spreads / precisions[:, None] ** 2))
            fractions, shots = prediction.balanced(_EVEN_EXTRA_SHARE)
            if priced is not None:
                fractions = for_a_job(priced, fractions, shots.max())
                shots = prediction.shots(fractions, 1.0) + 1
        return _Extension(added, fractions, shots)

    best = shared_out(np.concatenate([leading, random]))
    if priced is not None:
        for of_leading, of_random in _THINNINGS:
            fewer_leading = leading[: math.ceil(of_leading * len(leading))]
            fewer_random = random[: math.ceil(of_random * count)]
            trial = shared_out(np.concatenate([fewer_leading, fewer_random]))
            if trial.expense(priced) >= best.expense(priced):
                break
            best = trial
    return with_shares(energy, extended(shares, space, best.added, best.fractions)), best.shots
