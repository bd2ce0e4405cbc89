"""Adds settings for other observables to the energy's schedule, at polynomial cost."""

from collections.abc import Sequence

import numpy as np

from fffcirq._support.error_model import Prediction
from fffcirq.chemistry.fragments.fragment import total
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace, fewest_bases, stable_eigh
from fffcirq.plan.observables.bases import extended, random_bases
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


def extend(
    energy: Schedule, observables: Sequence[Integrals], precisions: np.ndarray, seed: int
) -> tuple[Schedule, np.ndarray]:
    """Adds settings for the observables to the energy's schedule, and shares out the shots anew.

    Returns the new schedule, and roughly the shots that each observable needs.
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
    added = _leading_bases(space, others, precisions, reference_means(density, space))
    if not all(map(is_one_body, others)):
        count = _SPANNING * fewest_bases(space)
    else:
        count = 2 * space.dimension // max(space.size - len(space.blocks), 1)
    added = np.concatenate([added, random_bases(space, count, np.random.default_rng(seed))])
    bases = np.concatenate([[widened(s.fragment.orbitals, own, space) for s in shares], added])

    fixed = np.zeros((2, len(others), len(bases)))
    has_energy = [rest is not None for rest in rests]
    fixed[:, has_energy, : len(shares)] = np.array(energy._inner.forecast.own)[:, None]
    fractions = np.array([share.fraction for share in shares] + [1 / len(added)] * len(added)) / 2
    for _ in range(_ALTERNATIONS):
        solver = LeastSquares(space, bases, fractions, density)
        spreads = fixed.copy()
        one, two = solver.centred(others)
        of_basis = solver.solved(one, two, _PLACING_RESIDUAL).of_basis
        for index in range(len(bases)):
            levels, couplings = of_basis(index)
            means, variances = solver.moments(index, levels, couplings)
            matrix = solver.on_monomials(index, levels, couplings)
            roots = Rows.of(matrix, space, counts).unseen(means)
            spreads[:, :, index] += variances, np.sum(roots**2, axis=0)
        variances, unseen = spreads / precisions[:, None] ** 2
        fractions, shots = Prediction(variances, unseen).balanced(_EVEN_EXTRA_SHARE)
    return with_shares(energy, extended(shares, space, added, fractions)), shots
