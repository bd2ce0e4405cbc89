"""Independent readout errors."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from fffcirq._support.checks import finite_array, integer
from fffcirq._support.lazy import cirq
from fffcirq._support.views import significant
from fffcirq.analysis.tally import Tally
from fffcirq.circuits.devices import DeviceCalibration, readout_metrics

MOST_FOR_RATES = 0.9  # Of a squared precision. More takes ever more shots, rather than give up.


@dataclasses.dataclass(frozen=True)
class ReadoutErrors:
    """How often each qubit is misread. Each rate is one number, or one for each qubit in order.

    Attributes:
        on_0: The probability of reading 1 when the qubit is 0.
        on_1: The probability of reading 0 when the qubit is 1.
        shots: The number of shots from which each rate was measured. If it is given, error bars
            include the rates' uncertainty.
    """

    on_0: float | Sequence[float]
    on_1: float | Sequence[float]
    shots: int | None = None

    def __post_init__(self) -> None:
        for name in "on_0", "on_1":
            rates = finite_array(getattr(self, name), name)
            if rates.ndim > 1 or np.iscomplexobj(rates) or not np.all((rates >= 0) & (rates < 0.5)):
                raise ValueError(f"{name} must hold probabilities from 0 to below 0.5, not {rates}")
            object.__setattr__(self, name, tuple(rates.tolist()) if rates.ndim else float(rates))
        if self.shots is not None:
            object.__setattr__(self, "shots", integer(self.shots, "shots", 1))

    @classmethod
    def from_calibration(
        cls,
        calibration: DeviceCalibration,
        qubits: Iterable[cirq.Qid],
        *,
        figures: str = "parallel",
    ) -> Self:
        """The rates in a `cirq_google.Calibration`.

        Args:
            calibration: The device's calibration.
            qubits: The qubits, in the order in which they are measured.
            figures: "parallel" takes the rates for all qubits read at once, which is how fffcirq
                reads them, if the calibration has those. "isolated" takes the rates for each qubit
                read alone, which Google's virtual machine simulates.

        Raises:
            ValueError: If a qubit has no rate.
        """
        line = list(qubits)
        try:
            on_0, on_1 = (
                [calibration[metric][(qubit,)][0] for qubit in line]
                for metric in readout_metrics(calibration, figures)
            )
        except KeyError as error:
            raise ValueError(f"the calibration has no readout error for {error}") from error
        return cls(on_0, on_1)


def measured_rates(zeros: Tally, ones: Tally) -> ReadoutErrors:
    """Returns the readout errors that shots of all zeros and of all ones show."""
    shots = integer(min(zeros.shots, ones.shots), "the rows that the sampler returned", 1)
    on_0, on_1 = (tally.counts @ tally.bits() / tally.shots for tally in (zeros, ones))
    if wrong := np.flatnonzero(np.maximum(on_0, 1 - on_1) >= 0.5).tolist():
        raise ValueError(f"qubits[{wrong[0]}] is misread half the time or more; choose another")
    return ReadoutErrors(on_0.tolist(), (1 - on_1).tolist(), shots)


def rate_table(errors: ReadoutErrors, n_qubits: int) -> np.ndarray:
    """Returns the rates on 0 and on 1, shape (2, n_qubits). Raises if they do not fit."""
    if not isinstance(errors, ReadoutErrors):
        raise TypeError(f"readout must be a ReadoutErrors, not {type(errors).__name__}")
    for rates in errors.on_0, errors.on_1:
        if np.ndim(rates) and np.size(rates) != n_qubits:
            raise ValueError(f"there are {np.size(rates)} readout rates for {n_qubits} qubits")
    return np.array([np.broadcast_to(rates, n_qubits) for rates in (errors.on_0, errors.on_1)])


def check_rates(from_rates: np.ndarray, from_shots: np.ndarray) -> None:
    """Raises if given readout rates use up a precision. The arrays are shares of its square."""
    # Rates are judged only once the shots have made their effect clear.
    hopeless = (from_rates > MOST_FOR_RATES) & (from_shots < from_rates)
    if hopeless.any():
        raise ValueError(too_uncertain(from_rates.max()))


def too_uncertain(share: float) -> str:
    """Words the complaint that the rates take this share of a squared precision."""
    return (
        f"the readout rates alone leave an error of {significant(share**0.5, 2)} times the "
        "precision; measure them with more shots"
    )
