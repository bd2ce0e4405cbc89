"""What one state's shots so far say about the best coefficients and shares for the next ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fffcirq._support.error_model import Prediction
from fffcirq._support.shots import EVEN_SHARE
from fffcirq.analysis.cross_fitting import compiled_fit
from fffcirq.analysis.learner import Learner, Learnt
from fffcirq.analysis.linear import Analysis
from fffcirq.analysis.record import total_shots
from fffcirq.analysis.scores import Scored
from fffcirq.plan.observables.coefficients import Targets
from fffcirq.plan.observables.solvers import Fit

# The shots that the proxy's variance counts as, beside a setting's own. More steadies the shares
# when the proxy is right, and is slower to follow a state unlike it.
_PROXY_WORTH = 20
_REFIT_EVEN_SHARE = 0.05  # Spread evenly before each refit, so that a starved basis can come back.


class Advice(NamedTuple):
    """A design for further shots.

    Attributes:
        fit: Their coefficients.
        fractions: Each circuit's share of them.
        prediction: For each operator and circuit, with the level's weight and its discards.
    """

    fit: Fit
    fractions: np.ndarray
    prediction: Prediction


def _counted(analysis: Analysis, targets: Targets, fit: Fit) -> np.ndarray:
    """Finds Σ (score - mean)² and g from all shots: shape (2, operators, levels, settings)."""
    levels = analysis.levels
    rows_of = targets.rows(fit)
    found = np.zeros((2, len(targets.constants), *analysis.left.shape))
    for index, setting in enumerate(levels.schedule.settings):
        rows = rows_of(index)
        for level, tally in enumerate(analysis.record.pooled[index :: found.shape[3]]):
            scored = Scored(setting, tally, analysis.correction, rows)
            found[0, :, level, index] = sum(np.sum(x**2, 0) for x in scored.deviations(1.0))
            mean = scored.mean if scored.weight >= 0.5 else rows.stand_in
            roots, _ = analysis.allowance(level, index, rows, mean)
            found[1, :, level, index] = np.sum(roots**2, 0)
    return found


def _predicted(analysis: Analysis, targets: Targets, fit: Fit, learnt: Learnt | None) -> Prediction:
    """Predicts each circuit's s² and g: by a model of the state, or else from the counts."""
    left = analysis.left.clip(0)
    energy = (targets.has_energy & ~targets.has_rest)[:, None, None]
    shots = np.reshape([tally.shots for tally in analysis.record.pooled], left.shape)
    undone = analysis.correction.rates is not None  # That adds variance of its own.
    needs_counts = learnt is None or undone or not energy.all()
    squares, unseen = _counted(analysis, targets, fit) if needs_counts else np.zeros((2, 1, 1, 1))
    if learnt is None:
        own = np.outer(targets.has_energy, analysis.levels.schedule._inner.forecast.own.variances)
        proxy = (own + targets.modelled()[1])[:, None]
        worth = _PROXY_WORTH * (energy | targets.is_many_body[:, None, None])
        variances = (squares + worth * proxy) / np.maximum(worth + (left - 1).clip(0), 1)
    else:
        x = learnt.refitter.own if fit.energy is None else fit.energy
        model = np.stack([learnt.refitter.prediction(s, x) for s in learnt.statistics], axis=1)
        variances = squares / np.maximum(left, 1)
        variances = np.where(energy, np.maximum(model[0], undone * variances), variances)
        unseen = np.where(energy, model[1], unseen)
    losses = (shots + 1) / (left + 1)
    squared = analysis.weights[:, None] ** 2
    return Prediction(
        variances=(squared * losses * variances).reshape(len(energy), -1),
        unseen=(squared * losses**2 * len(left) * unseen).reshape(len(energy), -1),
    )


def in_units(prediction: Prediction, precisions: np.ndarray) -> Prediction:
    """Rescales a prediction, so that each operator's precision is 1."""
    squares = precisions[:, None] ** 2
    return Prediction(prediction.variances / squares, prediction.unseen / squares)


def advise(
    analysis: Analysis,
    targets: Targets,
    precisions: np.ndarray,
    earlier: Advice | None,
    packed: Callable[[np.ndarray, float], np.ndarray] = lambda fractions, shots: fractions,
) -> Advice:
    """Designs further shots, for a run in which the operators are to reach these precisions.

    `packed` gives the shares that a round really gets, for which the coefficients are fitted.
    """
    levels = analysis.levels
    seen = analysis.record.pooled
    learner = Learner(levels, analysis.correction, analysis.record.start)
    taken = total_shots(seen)
    fit = compiled = compiled_fit(levels)
    learnt = learner(seen) if learner.refitter else None
    if learnt is not None:
        prediction = _predicted(analysis, targets, earlier.fit if earlier else fit, learnt)
        fractions, shots = in_units(prediction, precisions).balanced(_REFIT_EVEN_SHARE)
        size = max(shots.max(), taken, len(fractions))
        # From the earlier shares, coefficients would only creep toward bases that have had none.
        guess = learnt.refitter.guess(learnt.costs(np.ones_like(fractions), size))
        if guess is not None:
            prediction = _predicted(analysis, targets, Fit(compiled.fractions, guess), learnt)
            fractions = in_units(prediction, precisions).balanced(EVEN_SHARE)[0]
        costs = learnt.costs(packed(fractions, size), size)
        fit = Fit(compiled.fractions, learnt.refitter.solve(costs), costs.copy)
    prediction = _predicted(analysis, targets, fit, learnt)
    known = taken if learnt is None or targets.has_rest.any() else np.inf
    fractions = in_units(prediction, precisions).balanced(EVEN_SHARE, known or np.inf)[0]
    # Bases that were added for other observables keep their shots, though the energy needs none.
    spare = any(share.fragment.is_zero for share in levels.schedule._inner.shares)
    if (spare and not targets.has_rest.any()) or (not taken and learnt is None):
        by_level = fractions.reshape(len(levels.levels), -1).sum(1)
        fractions = np.outer(by_level, compiled.fractions).ravel()
    return Advice(fit, fractions, prediction)
