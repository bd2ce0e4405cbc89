"""Estimates as values: one number, or several with their correlations."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import scipy

from fffcirq._support.checks import finite_array, positive, read_only
from fffcirq._support.views import html_table


def degrees_of_freedom(variance: np.ndarray, welch: np.ndarray, shots: float) -> np.ndarray:
    """Of squared errors, by Welch and Satterthwaite. `welch` is Σ (s²/n)²/(n - 1)."""
    # An error bar that is all round-off needs no degrees of freedom.
    return np.minimum((variance + 1e-20) ** 2 / (welch + 1e-70), max(shots, 1))


def half_width(error: Any, degrees: Any, level: float) -> np.ndarray:
    """Half of the interval that covers the true value with this probability, by Student's t."""
    if positive(level, "level") >= 1:
        raise ValueError(f"level must be a probability below 1, such as 0.95, not {level}")
    return error * scipy.special.stdtrit(np.minimum(degrees, 1e15), (1 + level) / 2)


def with_error(value: Any, error: Any) -> str:
    """A value and its error, to two digits of that or more."""
    digits = max(6, 1 - int(np.floor(np.log10(max(error, 1e-9))))) if error else 6
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def weight_rows(weights: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, tuple[int, ...]]:
    """Weights over values of this shape, with a row for each combination; and their own shape."""
    array = finite_array(weights, "weights")
    leading = array.shape[: max(array.ndim - len(shape), 0)]
    if array.shape != leading + shape or np.iscomplexobj(array):
        raise ValueError(f"weights must be real and end in shape {shape}, not {array.shape}")
    return array.reshape(-1, int(np.prod(shape))), leading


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
        half = float(half_width(self.std_error, self.degrees_of_freedom, level))
        return self.energy - half, self.energy + half

    def __str__(self) -> str:
        return with_error(self.energy, self.std_error)

    def _repr_html_(self) -> str:
        low, high = self.confidence_interval()
        rows = {
            "value": str(self),
            "95% interval": f"{low:.6f} to {high:.6f}",
            "shots": f"{self.shots:,}",
            "kept": f"{self.kept_fraction:.1%}",
        }
        return html_table("Estimate", rows)


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    """Expectation values from the same shots, whose errors are therefore correlated.

    Attributes:
        values: The estimates, in an array of any shape.
        covariance: That of their errors, with a row for each entry of `values.ravel()`.
        shots: The shots that they rest on, before post-selection.
        degrees_of_freedom: How well each standard error is itself known.
    """

    values: np.ndarray
    covariance: np.ndarray
    shots: int
    degrees_of_freedom: np.ndarray | float = np.inf

    def __post_init__(self) -> None:
        for name in "values", "covariance":
            object.__setattr__(self, name, read_only(getattr(self, name)))

    @property
    def std_errors(self) -> np.ndarray:
        """The standard errors, in the shape of `values`."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0)).reshape(self.values.shape)

    def confidence_interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends of each value's interval, as for `Estimate`."""
        half = half_width(self.std_errors, self.degrees_of_freedom, level)
        return self.values - half, self.values + half

    def combined(self, weights: Any) -> Estimates:
        """Σ weights·values, with the right error bar: `[1, -1]` gives a difference.

        Args:
            weights: In the shape of `values`. Further leading axes give several combinations.
        """
        rows, leading = weight_rows(weights, self.values.shape)
        values, degrees = rows @ self.values.ravel(), float(np.min(self.degrees_of_freedom))
        return Estimates(
            values.reshape(leading), rows @ self.covariance @ rows.T, self.shots, degrees
        )

    def __str__(self) -> str:
        pairs = zip(self.values.ravel(), self.std_errors.ravel(), strict=True)
        cells = np.array([f"{value:10.6f} ± {error:.6f}" for value, error in pairs])
        rows = cells.reshape(-1, self.values.shape[-1] if self.values.ndim > 1 else 1)
        return "\n".join(map("  ".join, rows)) if self.values.ndim else cells[0].strip()
