"""From samples to an energy with its error bar."""

from __future__ import annotations

import dataclasses
import warnings
import weakref
from typing import Any

import numpy as np
import scipy

from fffcirq._support.checks import positive
from fffcirq._support.errors import SamplingWarning
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import Samples, as_samples, tallies_of
from fffcirq.estimation.statistics import (
    Guard,
    Summary,
    rate_sensitivity,
    stray_variances,
    summarise,
)
from fffcirq.schedule.schedule import Schedule, counts_of

_MAX_FRACTION_WITHOUT_SHOTS = 0.01
_ROUND_OFF = 1e-9

_guards: weakref.WeakKeyDictionary[Any, Guard] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Estimate:
    """An expectation value from shots.

    Attributes:
        energy: The estimate, in Ha.
        std_error: Its standard error: shot noise, and that of measured readout rates. It does not
            cover bias from device noise, or the schedule's truncation bound. With few shots it
            assumes a state near the proxy; for "joint", a warning says when.
        shots: The shots that it rests on, before post-selection.
        kept_fraction: The share of those that were read with the right electron counts; 1 without
            post-selection.
        degrees_of_freedom: How well `std_error` is itself known (Welch-Satterthwaite).
        pilot_shots: Further shots that were spent on planning.
    """

    energy: float
    std_error: float
    shots: int
    kept_fraction: float
    degrees_of_freedom: float
    pilot_shots: int
    _allowance: float = dataclasses.field(default=0.0, repr=False)

    @property
    def value(self) -> float:
        """`energy`, under a name that suits other observables."""
        return self.energy

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The interval that covers the true value with this probability, by Student's t.

        It does not assume that the state is near the proxy.
        """
        if positive(level, "level") >= 1:
            raise ValueError(f"level must be a probability below 1, such as 0.95, not {level}")
        quantile = scipy.special.stdtrit(self.degrees_of_freedom, (1 + level) / 2)
        half = float(quantile * np.hypot(self.std_error, self._allowance))
        return self.energy - half, self.energy + half

    def __str__(self) -> str:
        digits = (
            max(6, 1 - int(np.floor(np.log10(max(self.std_error, 1e-9))))) if self.std_error else 6
        )
        return f"{self.energy:.{digits}f} ± {self.std_error:.{digits}f}"


def guards(schedule: Schedule) -> list[Guard]:
    """Each setting's guard. They are kept, since a VQE estimates thousands of times."""
    for setting in schedule.settings:
        if setting not in _guards:
            _guards[setting] = Guard.of(setting, counts_of(schedule))
    return [_guards[setting] for setting in schedule.settings]


def squared_errors(schedule: Schedule, summaries: list[Summary]) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's squared error, and its allowance for a state unlike the proxy."""
    known = guards(schedule)
    errors = [s.variance_of_mean(guard) for s, guard in zip(summaries, known, strict=True)]
    return np.array(errors), stray_variances(known, [s.weight for s in summaries])


def leans_on_proxy(schedule: Schedule) -> bool:
    """Whether the variance can be orders of magnitude larger a little away from the proxy."""
    return schedule.method == "joint"


def degrees_of_freedom(variances: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Of a sum of squared standard errors, along the last axis."""
    shares = variances + 1e-300
    shares = shares / shares.sum(-1, keepdims=True)
    return 1 / np.sum(shares**2 / np.maximum(shots - 1, 1), axis=-1)


def _listed(indices: list[int]) -> str:
    shown = ", ".join(map(str, indices[:8])) + (", ..." if len(indices) > 8 else "")
    return f"setting{'s' * (len(indices) > 1)} {shown}"


def _check_shots_left(schedule: Schedule, summaries: list[Summary]) -> None:
    if unrun := [k for k, summary in enumerate(summaries) if not summary.shots]:
        raise ValueError(f"there are no shots for {_listed(unrun)}; the energy needs every setting")
    if empty := [k for k, summary in enumerate(summaries) if summary.is_empty]:
        message = (
            f"post-selection on {schedule.n_electrons} electrons left no shots for {_listed(empty)}"
        )
        lost = [schedule.settings[k] for k in empty]
        known = all(np.isfinite(setting.predicted_mean) for setting in lost)
        if not known or sum(setting.fraction for setting in lost) > _MAX_FRACTION_WITHOUT_SHOTS:
            raise ValueError(f"{message}; take more shots, and check the layout and the bit order")
        message += "; the proxy's mean stands in, with an error bar as wide as the fragment"
        warnings.warn(message, SamplingWarning, stacklevel=4)
    if single := [k for k, summary in enumerate(summaries) if 0.5 <= summary.weight < 1.5]:
        message = f"one shot is left for {_listed(single)}; the error bar assumes the worst there"
        warnings.warn(message, SamplingWarning, stacklevel=4)


def estimate_from(
    schedule: Schedule, samples: Samples, mitigation: Mitigation, *, near_proxy: bool
) -> Estimate:
    """`estimate_energy`, for samples that are known to fit the schedule's bases.

    With `near_proxy`, the allowance for other states widens the interval and not the error.
    """
    pairs = list(zip(schedule.settings, tallies_of(samples), strict=True))
    summaries = [summarise(setting, tally, mitigation) for setting, tally in pairs]
    _check_shots_left(schedule, summaries)
    energy, drift = schedule.constant, np.zeros((2, schedule.n_qubits))
    for (setting, tally), summary in zip(pairs, summaries, strict=True):
        if summary.is_empty:
            energy += setting.predicted_mean
        else:
            energy += summary.mean
            drift += rate_sensitivity(setting, tally, mitigation, summary.mean)
    variances, strays = squared_errors(schedule, summaries)
    parts = np.array([*variances, np.sum(drift**2)])
    sizes = np.array([*(s.weight for s in summaries), mitigation.calibration_shots or 1])
    std_error, allowance = float(np.sqrt(parts.sum())), float(np.sqrt(strays.sum()))
    if not near_proxy:
        std_error, allowance = float(np.hypot(std_error, allowance)), 0.0
    return Estimate(
        energy=float(energy),
        std_error=std_error,
        shots=samples.shots,
        kept_fraction=sum(summary.kept for summary in summaries) / samples.shots,
        degrees_of_freedom=float(degrees_of_freedom(parts, sizes)),
        pilot_shots=samples.pilot_shots,
        _allowance=allowance,
    )


def estimate_energy(
    schedule: Schedule,
    samples: Any,
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
) -> Estimate:
    """The energy and its error bar.

    Args:
        schedule: The schedule whose circuits were run.
        samples: `Samples`, or for each setting a bit array, a counts dict or a `cirq.Result`.
        post_select: Keep only outcomes with the schedule's electron "number", or with the right
            count of each "spin".
        readout: Readout errors to undo. With `post_select`, they are undone first.

    Raises:
        ValueError: If the samples are of another schedule, malformed, or lack a setting.

    Warns:
        SamplingWarning: If a setting is left with fewer than two shots, or the shots of a
            "joint" schedule are too few to confirm its standard error.
    """
    samples = as_samples(schedule, samples)
    mitigation = Mitigation.choose(schedule, post_select, readout)
    leans = leans_on_proxy(schedule)
    planned = leans and samples.pilot_shots > 0  # The pilot has budgeted for the allowance.
    estimate = estimate_from(schedule, samples, mitigation, near_proxy=not planned)
    if leans and estimate._allowance > max(estimate.std_error, _ROUND_OFF):  # noqa: SLF001
        message = (
            f"{samples.shots:,} shots are too few to confirm that the state is near the proxy, as "
            "std_error assumes. Quote the confidence interval, take more shots, or sample to a "
            "precision"
        )
        warnings.warn(message, SamplingWarning, stacklevel=2)
    return estimate
