"""From samples to an energy with its error bar."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
import scipy

from fffcirq._support.checks import positive
from fffcirq._support.errors import SamplingWarning
from fffcirq._support.threads import single_threaded_blas
from fffcirq._support.views import html_table
from fffcirq.estimation.bit_order import warn_if_misordered
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.parts import Part, fragments_for, score, split
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.record import Tallies, total_shots
from fffcirq.estimation.samples import Samples, as_samples, record_of, tallies_of
from fffcirq.estimation.statistics import Summary, rate_sensitivity, summarise
from fffcirq.optimization.error_model import squared_error
from fffcirq.schedule.schedule import Schedule, forecast_of

_MAX_FRACTION_WITHOUT_SHOTS = 0.01  # More saves more runs, and leans harder on the proxy.


@dataclasses.dataclass(frozen=True)
class Estimate:
    """An expectation value from shots.

    Attributes:
        energy: The estimate, in Ha.
        std_error: Its standard error: shot noise, an allowance for rare outcomes that have not yet
            occurred, and the noise of measured readout rates. It does not cover bias from device
            noise, or the schedule's truncation bound.
        shots: The shots that it rests on, before post-selection.
        kept_fraction: The share of those that were read with the right electron counts; 1 without
            post-selection.
        degrees_of_freedom: How well `std_error` is itself known (Welch-Satterthwaite).
        pilot_shots: Further shots that only planned the run: 0, except from files of version 1.
    """

    energy: float
    std_error: float
    shots: int
    kept_fraction: float
    degrees_of_freedom: float
    pilot_shots: int

    @property
    def value(self) -> float:
        """`energy`, under a name that suits other observables."""
        return self.energy

    def confidence_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The interval that covers the true value with this probability, by Student's t."""
        if positive(level, "level") >= 1:
            raise ValueError(f"level must be a probability below 1, such as 0.95, not {level}")
        quantile = scipy.special.stdtrit(self.degrees_of_freedom, (1 + level) / 2)
        half = float(quantile * self.std_error)
        return self.energy - half, self.energy + half

    def __str__(self) -> str:
        digits = (
            max(6, 1 - int(np.floor(np.log10(max(self.std_error, 1e-9))))) if self.std_error else 6
        )
        return f"{self.energy:.{digits}f} ± {self.std_error:.{digits}f}"

    def _repr_html_(self) -> str:
        low, high = self.confidence_interval()
        rows = {
            "value": str(self),
            "95% interval": f"{low:.6f} to {high:.6f}",
            "shots": f"{self.shots:,}",
            "kept": f"{self.kept_fraction:.1%}",
        }
        return html_table("Estimate", rows)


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


def _readout_variance(
    schedule: Schedule, parts: list[Part], pooled: Tallies, mitigation: Mitigation
) -> float:
    """What the noise of measured readout rates adds. It is linear in the coefficients."""
    if mitigation.calibration_shots is None:
        return 0.0
    average = None
    if any(part.coefficients is not None for part in parts):
        own = getattr(forecast_of(schedule).refitter, "own", None)
        rows = [own if part.coefficients is None else part.coefficients for part in parts]
        average = np.tensordot([part.weight for part in parts], np.array(rows), 1)
    each = zip(schedule.settings, pooled, fragments_for(schedule, average), strict=True)
    drift = sum(rate_sensitivity(s, tally, mitigation, fragment) for s, tally, fragment in each)
    return float(np.sum(np.square(drift)))


def estimate_from(
    schedule: Schedule, samples: Samples, mitigation: Mitigation, *, refit: bool = False
) -> Estimate:
    """`estimate_energy`, for samples that are known to fit the schedule's bases."""
    record = record_of(samples)
    pairs = zip(schedule.settings, record.pooled, strict=True)
    summaries = [summarise(setting, tally, mitigation) for setting, tally in pairs]
    _check_shots_left(schedule, summaries)
    # The proxy's mean stands in for an empty setting, and is known for its own fragment only.
    refit = refit and not any(summary.is_empty for summary in summaries)
    with single_threaded_blas():
        parts = split(schedule, record, mitigation, refit)
        scores = [score(schedule, part, record.pooled, mitigation) for part in parts]
    weights, kept = np.array([part.weight for part in parts]), max(sum(s.weight for s in scores), 1)
    errors = [squared_error(s.variances, s.unseen, s.sizes, kept) for s in scores]
    drift = _readout_variance(schedule, parts, record.pooled, mitigation)
    variances = np.append(weights[:, None] ** 2 * np.array(errors), drift)
    sizes = np.append([s.sizes for s in scores], mitigation.calibration_shots or 1)
    shots = sum(total_shots(part.tallies) for part in parts)
    return Estimate(
        energy=float(schedule.constant + weights @ [s.means.sum() for s in scores]),
        std_error=float(np.sqrt(variances.sum())),
        shots=shots,
        kept_fraction=sum(s.kept for s in scores) / shots,
        degrees_of_freedom=float(degrees_of_freedom(variances, sizes)),
        pilot_shots=samples.pilot_shots,
    )


def estimate_energy(
    schedule: Schedule,
    samples: Any,
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
    refit: bool = True,
) -> Estimate:
    """The energy and its error bar.

    Args:
        schedule: The schedule whose circuits were run.
        samples: `Samples`, or anything that `Samples.from_data` takes: for each setting a bit
            array, a counts dict or a `cirq.Result`.
        post_select: Keep only outcomes with the schedule's electron "number", or with the right
            count of each "spin".
        readout: Readout errors to undo. With `post_select`, they are undone first.
        bit_order: For raw data, as in `Samples.from_data`: "big" by default, "little" for Qiskit.
        refit: For a jointly optimised schedule: use coefficients that are fitted to the state, each
            from other shots than it is applied to. This lowers the error, and adds no bias. False
            averages each `Setting.values`, which is quicker.

    Raises:
        ValueError: If the samples are of another schedule, malformed, or lack a setting.

    Warns:
        SamplingWarning: If a setting is left with fewer than two shots, or the bits seem to be in
            another order.

    Example:
        >>> import cirq, fffcirq
        >>> schedule = fffcirq.compile_measurements(fffcirq.molecule("H3+"))
        >>> qubits = cirq.LineQubit.range(6)
        >>> start, end = cirq.Circuit(cirq.X.on_each(qubits[:2])), cirq.measure(*qubits)
        >>> circuits = [start + setting.circuit() + end for setting in schedule.settings]
        >>> results = cirq.Simulator(seed=0).run_batch(circuits, repetitions=5000)
        >>> round(fffcirq.estimate_energy(schedule, results).energy, 1)
        -1.2
    """
    samples = as_samples(schedule, samples, bit_order)
    mitigation = Mitigation.choose(schedule, post_select, readout)
    warn_if_misordered(schedule, tallies_of(samples), own_bits=samples.preparation is not None)
    return estimate_from(schedule, samples, mitigation, refit=refit)
