"""One function for each kind of estimate. All are thin calls to `Result`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fffcirq._support.checks import choice
from fffcirq.analysis.estimates import Estimate, Estimates
from fffcirq.analysis.levels import Levels
from fffcirq.analysis.raw import RawShots
from fffcirq.analysis.readout import ReadoutErrors
from fffcirq.analysis.samples import Samples
from fffcirq.execution.result import PyscfObject, Result
from fffcirq.execution.single_state import as_estimate, result_of
from fffcirq.plan.observables.densities import PARTS, DensityMatrices
from fffcirq.plan.schedule.schedule import Schedule


def _result(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    post_select: str | None,
    readout: ReadoutErrors | None,
    bit_order: str | None,
) -> Result:
    levels = Levels(schedule)
    return result_of(levels, samples, post_select=post_select, readout=readout, bit_order=bit_order)


def estimate_energy(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
    refit: bool = True,
) -> Estimate:
    """Estimates the energy and its error bar from shots that were already taken.

    The `Result` of `Estimator.run` or `Result.from_samples` has the same as `energy` and
    `std_error`.

    Args:
        schedule: The schedule whose circuits were run.
        samples: `Samples`, or anything that `Samples.from_data` takes: for each setting a bit
            array, a counts dict or a `cirq.Result`.
        post_select: Symmetry verification, by "number" or "spin", as in `Estimator`. If the samples
            were taken for a post-selection, omitting it gives a warning; pass False to go without
            it.
        readout: The `ReadoutErrors` to undo, which is done before any post-selection. Omitting it,
            or passing False, works as for `post_select`.
        bit_order: For raw data, as in `Samples.from_data`: "big" by default, "little" for Qiskit.
        refit: As in `Result.with_options`.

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
    result = _result(schedule, samples, post_select, readout, bit_order)
    return as_estimate(result.with_options(refit=refit))


def estimate_observables(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    observables: Iterable[object],
    *,
    mode_order: str | None = None,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> Estimates:
    """Estimates several observables from the same shots, with the covariance of their errors.

    `Estimator.run(...).observables(observables)` does the same.

    Args:
        observables: A list of observables. Each, like the other arguments, is as in
            `estimate_observable`.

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
    result = _result(schedule, samples, post_select, readout, bit_order)
    return result.observables(observables, mode_order=mode_order)


def estimate_observable(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    observable: object,
    *,
    mode_order: str | None = None,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> Estimate:
    """Estimates another observable from the shots that were taken for the energy.

    `Result.observables` does the same for a list, and describes it. The arguments that it lacks
    are those of `estimate_energy`.
    """
    result = _result(schedule, samples, post_select, readout, bit_order)
    return as_estimate(result, result.observables([observable], mode_order=mode_order))


def estimate_one_rdm(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    *,
    spin: str = "sum",
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Estimates the one-particle reduced density matrix (1-RDM), and each entry's standard error.

    `Result.one_rdm` does the same, and describes it. The arguments that it lacks
    are those of `estimate_energy`.
    """
    found = _result(schedule, samples, post_select, readout, bit_order).one_rdm(spin)
    return found.values.copy(), found.std_errors


def estimate_rdms(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    *,
    part: str = "spin-resolved",
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> DensityMatrices:
    """Estimates the one- and two-particle reduced density matrices, with each entry's error.

    `Result.rdms` does the same, and describes it. The arguments that it lacks
    are those of `estimate_energy`.

    Example:
        >>> import cirq, fffcirq
        >>> problem = fffcirq.molecule("H3+")
        >>> schedule = fffcirq.compile_rdms(problem)
        >>> state = fffcirq.prepare_state(fffcirq.state_vector(problem))
        >>> sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
        >>> rdms = fffcirq.estimate_rdms(schedule, sampler.sample(state, shots=10_000))
        >>> rdms.interaction_rdm().two_body_tensor.shape
        (6, 6, 6, 6)
    """
    part = choice(part, "part", PARTS)
    return _result(schedule, samples, post_select, readout, bit_order).rdms(part)


def estimate_forces(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    calculation: PyscfObject,
    *,
    exact_state: bool = False,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
    check_orbitals: bool = True,
) -> Estimates:
    """Estimates the force on each nucleus, -dE/dR in Ha/bohr, in shape (atoms, 3).

    `Result.forces` does the same, and describes it. The arguments that it lacks
    are those of `estimate_energy`.
    """
    result = _result(schedule, samples, post_select, readout, bit_order)
    return result.forces(calculation, exact_state=exact_state, check_orbitals=check_orbitals)


def estimate_orbital_gradient(
    schedule: Schedule,
    samples: Samples | Iterable[RawShots],
    calculation: PyscfObject,
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
    check_orbitals: bool = True,
) -> Estimates:
    """Estimates the energy's derivative with respect to each orbital rotation, in Ha per radian.

    `Result.orbital_gradient` does the same, and describes it. The arguments that it lacks
    are those of `estimate_energy`.
    """
    result = _result(schedule, samples, post_select, readout, bit_order)
    return result.orbital_gradient(calculation, check_orbitals=check_orbitals)
