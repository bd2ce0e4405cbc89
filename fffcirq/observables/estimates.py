"""Other observables from a schedule's shots, alone or with their correlations."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fffcirq._support.checks import choice, finite_array, read_only
from fffcirq._support.errors import SamplingWarning
from fffcirq.estimation.estimate import Estimate, estimate_from
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import Samples, as_samples
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.observables.coefficients import coefficients_for, schedule_for
from fffcirq.observables.frame import Frame
from fffcirq.observables.monomials import unseen_roots
from fffcirq.observables.operators import as_observable, as_observables
from fffcirq.observables.scatter import Scatter, kept_shots
from fffcirq.schedule.schedule import Schedule, counts_of, space_of

_SPIN_WEIGHTS = {"sum": (1, 1), "up": (1, 0), "down": (0, 1), "difference": (1, -1)}
_FEWEST_DEGREES = 8  # With fewer, ±1.96 standard errors cover less than 91%.


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    """Expectation values from the same shots, whose errors are therefore correlated.

    Attributes:
        values: The estimates, in an array of any shape.
        covariance: That of their errors, with a row for each entry of `values.ravel()`.
        shots: The shots that they rest on, before post-selection.
    """

    values: np.ndarray
    covariance: np.ndarray
    shots: int

    def __post_init__(self) -> None:
        for name in "values", "covariance":
            object.__setattr__(self, name, read_only(getattr(self, name)))

    @property
    def std_errors(self) -> np.ndarray:
        """The standard errors, in the shape of `values`."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0)).reshape(self.values.shape)

    def combined(self, weights: Any) -> Estimates:
        """Σ weights·values, with the right error bar: `[1, -1]` gives a difference.

        Args:
            weights: In the shape of `values`. Further leading axes give several combinations.
        """
        array, shape = finite_array(weights, "weights"), self.values.shape
        leading = array.shape[: max(array.ndim - len(shape), 0)]
        if array.shape != leading + shape or np.iscomplexobj(array):
            raise ValueError(f"weights must be real and end in shape {shape}, not {array.shape}")
        rows = array.reshape(-1, self.values.size)
        values = (rows @ self.values.ravel()).reshape(leading)
        return Estimates(values, rows @ self.covariance @ rows.T, self.shots)

    def __str__(self) -> str:
        pairs = zip(self.values.ravel(), self.std_errors.ravel(), strict=True)
        cells = np.array([f"{value:10.6f} ± {error:.6f}" for value, error in pairs])
        rows = cells.reshape(-1, self.values.shape[-1] if self.values.ndim > 1 else 1)
        return "\n".join(map("  ".join, rows)) if self.values.ndim else cells[0].strip()


def correlated(
    schedule: Schedule, samples: Samples, observables: Sequence[Integrals], mitigation: Mitigation
) -> tuple[Estimates, np.ndarray]:
    """The estimates, and the degrees of freedom of each one's error (Welch-Satterthwaite)."""
    coefficients, count = (
        coefficients_for(schedule, observables, samples.shots_by_setting),
        len(observables),
    )
    values = np.array([observable.constant for observable in observables], float)
    covariance, doubt, shifts = np.zeros((count, count)), np.zeros(count), []
    kept = kept_shots(schedule, samples, mitigation)
    for index in range(len(schedule.settings)):
        x = coefficients(index)
        scatter = Scatter.of(
            schedule, samples, index, mitigation, kept, x.shape[1] > schedule.n_qubits
        )
        values += x @ scatter.mean
        if count > x.shape[1]:
            own = x @ sum(rows.T @ rows for rows in scatter.deviations()) @ x.T
        else:
            own = sum(part @ part.T for part in (x @ rows.T for rows in scatter.deviations()))
        roots = unseen_roots(x, x @ scatter.mean, space_of(schedule), counts_of(schedule))
        covariance += own + scatter.stray_weight * roots @ roots.T
        doubt += np.diagonal(own) ** 2 / max(scatter.weight - 1, 1)
        shifts.append(scatter.rate_shifts() @ x.T)
    drift = np.sum(shifts, axis=0)
    covariance += drift.T @ drift
    # An error bar that is all round-off needs no degrees of freedom.
    degrees = (covariance.diagonal() + 1e-20) ** 2 / (doubt + 1e-50)
    return Estimates(values, covariance, samples.shots), degrees


def checked_estimates(
    schedule: Schedule,
    samples: Samples,
    observables: Sequence[Integrals],
    post_select: str | None,
    readout: ReadoutErrors | None,
) -> Estimates:
    """`estimate_observables` for observables in canonical form."""
    mitigation = Mitigation.choose(schedule, post_select, readout)
    estimates, degrees = correlated(schedule, samples, observables, mitigation)
    if degrees.min() < _FEWEST_DEGREES:
        message = (
            "an error bar rests on a handful of shots, in settings that this schedule seldom "
            "runs, so it is itself uncertain; take more shots, or use compile_observables"
        )
        warnings.warn(message, SamplingWarning, stacklevel=3)
    return estimates


def estimate_observables(
    schedule: Schedule,
    samples: Any,
    observables: Iterable[Any],
    *,
    mode_order: str | None = None,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> Estimates:
    """Several observables from the same shots, with the covariance of their errors.

    Args:
        observables: A list of those that `estimate_observable` takes. The other arguments are
            also its own.

    Raises:
        ValueError: If the schedule's bases do not span an observable.

    Warns:
        SamplingWarning: If an error bar rests on too few shots to be trusted.

    Example:
        >>> import cirq, numpy as np, fffcirq
        >>> problem = fffcirq.molecule("H3+")
        >>> schedule = fffcirq.compile_measurements(problem)
        >>> state = fffcirq.prepare_state(fffcirq.state_vector(problem))
        >>> sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
        >>> occupations = [np.diag(row) for row in np.eye(3)]
        >>> samples = sampler.sample(state, shots=10_000)
        >>> print(fffcirq.estimate_observables(schedule, samples, occupations).combined([1, 1, 1]))
        2.000000 ± 0.000000
    """
    samples = as_samples(schedule, samples, bit_order)
    checked = as_observables(observables, Frame.of(schedule), mode_order)
    return checked_estimates(schedule, samples, checked, post_select, readout)


def estimate_observable(
    schedule: Schedule,
    samples: Any,
    observable: Any,
    *,
    mode_order: str | None = None,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> Estimate:
    """Another observable's expectation value, from the shots that were taken for the energy.

    Args:
        observable: An operator of any type that `compile_measurements` takes, or a one-body
            one's matrix over spatial or over spin orbitals, in the same orbitals as the
            Hamiltonian. A PySCF object's orbitals are matched to the schedule's.
        mode_order: As in `compile_measurements`. The rest are those of `estimate_energy`.

    Raises:
        ValueError: If the schedule's bases do not span the observable, or a PySCF object is in
            other orbitals.
    """
    samples = as_samples(schedule, samples, bit_order)
    mitigation = Mitigation.choose(schedule, post_select, readout)
    integrals = as_observable(observable, Frame.of(schedule), mode_order)
    other = schedule_for(schedule, integrals, samples.shots_by_setting)
    return estimate_from(other, samples, mitigation)


def estimate_one_rdm(
    schedule: Schedule,
    samples: Any,
    *,
    spin: str = "sum",
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The real part of the 1-RDM Σ_σ ⟨a†_pσ a_qσ⟩, and each entry's standard error.

    The entries' errors are correlated: for a combination of them, use `estimate_observable`.

    Args:
        spin: "sum" over both spins, "up", "down", or their "difference", the spin density. The
            other arguments are those of `estimate_energy`.

    Raises:
        ValueError: If the schedule's bases do not span the one-body operators.
    """
    samples, (n, odd) = as_samples(schedule, samples, bit_order), divmod(schedule.n_qubits, 2)
    spin = choice(spin, "spin", _SPIN_WEIGHTS)
    if odd:
        raise ValueError(f"{schedule.n_qubits} modes do not pair up into spatial orbitals")
    spins = np.eye(1) if spin == "sum" else np.diag(_SPIN_WEIGHTS[spin])
    (p, q), unit = np.triu_indices(n), np.eye(n)
    halves = (np.kron(np.outer(unit[a], unit[b]), spins) / 2 for a, b in zip(p, q, strict=True))
    frame = Frame.of(schedule)
    observables = [as_observable(half + half.T, frame) for half in halves]
    found = checked_estimates(schedule, samples, observables, post_select, readout)
    density, errors = both = np.zeros((2, n, n))
    both[:, p, q] = both[:, q, p] = found.values, found.std_errors
    return density, errors
