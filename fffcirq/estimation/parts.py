"""Samples as weighted parts, each an unbiased estimate whose coefficients never saw its shots."""

import dataclasses
import hashlib

import numpy as np

from fffcirq.estimation.learner import Learner
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.record import Record, Tallies, total_shots
from fffcirq.estimation.statistics import Summary, summarise
from fffcirq.estimation.tally import Tally
from fffcirq.fragments.fragment import Fragment
from fffcirq.optimization.joint.refit import Refitter
from fffcirq.schedule.schedule import Schedule, forecast_of, shares_of

_MOST_TO_DEAL = 10**9  # NumPy deals fewer shots than this into exact halves.


@dataclasses.dataclass(frozen=True, eq=False)
class Part:
    """Shots of every setting, their weight, and their coefficients; None for the schedule's own."""

    weight: float
    coefficients: np.ndarray | None
    tallies: Tallies


@dataclasses.dataclass(frozen=True)
class Scores:
    """One part's statistics, each of shape (settings,).

    Attributes:
        means: The mean of each setting.
        variances: The s² of the rule in `optimization.error_model`.
        unseen: Its g.
        sizes: Its n: the shots that post-selection left, or 1 if it left none.
    """

    means: np.ndarray
    variances: np.ndarray
    unseen: np.ndarray
    sizes: np.ndarray
    kept: int
    weight: float


def fragments_for(schedule: Schedule, coefficients: np.ndarray | None) -> list[Fragment]:
    """What each setting measures with these coefficients, which may come from a file."""
    if coefficients is None:
        return [share.fragment for share in shares_of(schedule)]
    refitter = forecast_of(schedule).refitter
    fits = refitter is not None and coefficients.shape == refitter.own.shape
    if refitter is None or not fits or not refitter.is_exact(coefficients, slack=100):
        raise ValueError("the samples' coefficients do not measure this schedule's operator")
    return refitter.fragments(coefficients)


def score(schedule: Schedule, part: Part, pooled: Tallies, mitigation: Mitigation) -> Scores:
    """A part's statistics. A setting with under two shots left borrows from its `pooled` ones."""
    forecast, fragments = forecast_of(schedule), fragments_for(schedule, part.coefficients)
    if part.coefficients is None or forecast.refitter is None:
        pseudocounts = forecast.pseudocounts
    else:
        pseudocounts = forecast.refitter.pseudocounts(part.coefficients)
    rows, kept, weight = [], 0, 0.0
    for setting, fragment, pseudocount, tally, everything in zip(
        schedule.settings, fragments, pseudocounts, part.tallies, pooled, strict=True
    ):
        own = wider = summarise(setting, tally, mitigation, fragment)
        if own.weight < 1.5 and everything.shots > tally.shots:
            wider = summarise(setting, everything, mitigation, fragment)
        mean = _mean(own, wider, setting.predicted_mean)
        worst = max(pseudocount.variance, setting.predicted_variance)
        variance = wider.squares / (wider.weight - 1) if wider.weight >= 1.5 else worst
        rows.append((mean, variance, pseudocount.unseen(mean), max(own.weight, 1.0)))
        kept, weight = kept + own.kept, weight + max(own.weight, 0)
    means, variances, unseen, sizes = np.array(rows).T
    return Scores(means, variances, unseen, sizes, kept, weight)


def _mean(own: Summary, wider: Summary, predicted: float) -> float:
    return next((summary.mean for summary in (own, wider) if not summary.is_empty), predicted)


def _halves(tallies: Tallies) -> tuple[Tallies, Tallies]:
    """The shots dealt at random into two. The same shots are always dealt in the same way."""
    digest = hashlib.sha256(b"".join(t.counts.astype("<i8").tobytes() for t in tallies)).digest()
    rng, pairs = np.random.default_rng(list(digest)), []
    for tally in tallies:
        if tally.shots < _MOST_TO_DEAL:
            first = rng.multivariate_hypergeometric(tally.counts, tally.shots // 2)
        else:
            first = rng.binomial(tally.counts, 0.5)
        dealt = first, tally.counts - first
        pairs.append([Tally(tally.n_qubits, tally.packed[c > 0], c[c > 0]) for c in dealt])
    return tuple(a for a, _ in pairs), tuple(b for _, b in pairs)


def _cross_fitted(learner: Learner, refitter: Refitter, tallies: Tallies) -> list[Part]:
    """Each half of the shots, with the coefficients that are best for the other half."""
    halves, shots, parts = _halves(tallies), total_shots(tallies), []
    fractions = np.array([tally.shots for tally in tallies]) / shots
    for own, other in halves, halves[::-1]:
        statistics, losses = learner.statistics(refitter, other)
        parts.append(Part(shots / 2, refitter.solve(statistics, fractions / losses, shots), own))
    return parts


def _is_whole(tallies: Tallies, fewest: int = 1) -> bool:
    return all(tally.shots >= fewest for tally in tallies)


def split(schedule: Schedule, record: Record, mitigation: Mitigation, refit: bool) -> list[Part]:
    """The record's parts, with weights that add up to 1. A round that was cut short stays out."""
    rounds = [part for part in record.rounds if _is_whole(part.tallies)]
    plain, refitter = record.plain, forecast_of(schedule).refitter if refit else None
    if not rounds or (total_shots(plain) and not _is_whole(plain)):
        rounds, plain = [], record.pooled
    scale = sum(total_shots(r.tallies) for r in rounds) / (sum(r.weight for r in rounds) or 1)
    parts = [Part(scale * r.weight, r.coefficients if refit else None, r.tallies) for r in rounds]
    if refitter is not None and _is_whole(plain, 2):
        start = record.start
        start = start if start is not None and start.shape == refitter.model.shape else None
        parts += _cross_fitted(Learner(schedule, mitigation, start), refitter, plain)
    elif total_shots(plain):
        parts.append(Part(total_shots(plain), None, plain))
    total = sum(part.weight for part in parts)
    return [dataclasses.replace(part, weight=part.weight / total) for part in parts]
