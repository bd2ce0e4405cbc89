"""Samples as weighted subsamples, each an unbiased estimate whose coefficients never saw it.

The subsamples are the rounds of a run, each fitted to the rounds before it; or two halves of a
fixed number of shots, each fitted to the other.
"""

import functools
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.shots import EVEN_SHARE, MIN_SHOTS
from fffcirq.analysis.learner import Learner
from fffcirq.analysis.levels import Levels
from fffcirq.analysis.record import (
    Record,
    Round,
    Tallies,
    efficiency,
    emptied,
    is_whole,
    pool,
    total_shots,
)
from fffcirq.analysis.tally import Tally
from fffcirq.plan.observables.solvers import Fit

_MOST_TO_DEAL = 10**9  # NumPy deals fewer shots than this into exact halves.


class Subsample(NamedTuple):
    """Shots of every circuit, their weight, what decides their coefficients, and any `boosts`."""

    weight: float
    tallies: Tallies
    fit: Fit
    boosts: tuple[np.ndarray, ...] = ()


def _halves(tallies: Tallies) -> tuple[Tallies, Tallies]:
    """Deals the shots at random into two. The same shots are always dealt in the same way."""
    digest = hashlib.sha256(b"".join(t.counts.astype("<i8").tobytes() for t in tallies)).digest()
    rng = np.random.default_rng(list(digest))
    pairs = []
    for tally in tallies:
        if tally.shots < _MOST_TO_DEAL:
            first = rng.multivariate_hypergeometric(tally.counts, tally.shots // 2)
        else:
            first = rng.binomial(tally.counts, 0.5)
        dealt = first, tally.counts - first
        pairs.append([Tally(tally.n_qubits, tally.packed[c > 0], c[c > 0]) for c in dealt])
    return tuple(a for a, _ in pairs), tuple(b for _, b in pairs)


def compiled_fit(levels: Levels) -> Fit:
    """Returns the fit for the schedule's own shares, which depends on no round's outcomes."""
    fractions = levels.schedule._inner.forecast.fractions
    return Fit((1 - EVEN_SHARE) * fractions + EVEN_SHARE / len(fractions))


def of_round(levels: Levels, rounds: Sequence[Round], learner: Learner | None) -> Subsample:
    """Returns the last round as a subsample. Other observables are fitted only on request."""
    last = rounds[-1]
    fit = compiled_fit(levels)
    if learner is None or last.coefficients is None:
        return Subsample(last.weight, last.tallies, fit, last.boosts)

    @functools.cache
    def costs() -> np.ndarray:
        seen = pool([emptied(last.tallies), *(x.tallies for x in rounds[:-1])])
        planned = np.array(last.planned)
        return learner(seen).costs(planned / planned.sum(), 2 * (total_shots(seen) + planned.sum()))

    return Subsample(
        last.weight, last.tallies, Fit(fit.fractions, last.coefficients, costs), last.boosts
    )


def _of_fixed(levels: Levels, tallies: Tallies, learner: Learner | None) -> list[Subsample]:
    shots = np.array([tally.shots for tally in tallies], float)
    fractions = shots.reshape(len(levels.levels), -1).sum(0) / shots.sum()
    # Shots that crowd into a few circuits are worth less than their number.
    planned = levels.allocate(max(total_shots(tallies), levels.catalogue.min_shots))
    weight = shots.sum() * efficiency(planned, shots.clip(MIN_SHOTS))
    if learner is None or learner.refitter is None or shots.min() < 2:
        return [Subsample(weight, tallies, Fit(fractions))]
    halves = _halves(tallies)
    found = []
    for own, other in halves, halves[::-1]:
        costs = learner(other).costs(shots / shots.sum(), shots.sum())
        fit = Fit(fractions, learner.refitter.solve(costs), costs.copy)
        found.append(Subsample(weight / 2, own, fit))
    return found


def subsamples(levels: Levels, record: Record, learner: Learner | None) -> list[Subsample]:
    """Splits shots into subsamples whose weights add up to 1. A round cut short stays out.

    With no `learner`, all have the coefficients that the schedule was compiled with.
    """
    rounds = record.whole_rounds
    plain = record.plain
    if not rounds or (total_shots(plain) and not is_whole(plain)):
        rounds = []
        plain = record.pooled
    scale = sum(total_shots(x.tallies) for x in rounds) / (sum(x.weight for x in rounds) or 1)
    found = [of_round(levels, rounds[: k + 1], learner) for k in range(len(rounds))]
    found = [x._replace(weight=scale * x.weight) for x in found]
    found += _of_fixed(levels, plain, learner) if total_shots(plain) else []
    return [x._replace(weight=x.weight / sum(x.weight for x in found)) for x in found]


def in_rounds(levels: Levels, record: Record, learner: Learner | None) -> Record:
    """Turns any plain shots into rounds, from which a run to a precision can go on."""
    halves = _of_fixed(levels, record.plain, learner) if total_shots(record.plain) else []
    return record.in_rounds((x.weight, x.tallies, x.fit.energy) for x in halves)
