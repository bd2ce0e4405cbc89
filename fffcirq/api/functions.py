"""One function for each kind of estimate. All are thin calls to `Result`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fffcirq._support.checks import choice
from fffcirq._support.errors import SamplingWarning
from fffcirq.api.result import Result
from fffcirq.estimation.estimates import Estimate, Estimates, interval_terms
from fffcirq.estimation.experiment import of_samples
from fffcirq.estimation.levels import Levels
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import as_samples
from fffcirq.hamiltonian.alarms import warn
from fffcirq.observables.densities import PARTS, DensityMatrices
from fffcirq.schedule.schedule import Schedule


def result_of(
    levels: Levels, samples: Any, post_select: Any, readout: Any, bit_order: str | None = None
) -> Result:
    """With the corrections that are given, and a warning if the samples remember another."""
    samples = as_samples(levels.stack, samples, bit_order)
    for name, given in {"post_select": post_select, "readout": readout}.items():
        if given is None and getattr(samples, name) is not None:
            message = (
                f"the samples were taken with {name}, which this call does not apply; pass "
                f"{name}=samples.{name}, or {name}=False to leave it out"
            )
            warn(message, SamplingWarning)
    return Result(of_samples(levels, samples).with_corrections(post_select, readout))


def as_estimate(result: Result, found: Estimates | None = None) -> Estimate:
    """One value of a result with one output: by default its energy."""
    found = found or result.energies
    value, error, degrees, skewness, lean = (
        float(np.ravel(x)[0]) for x in (found.values, found.std_errors, *interval_terms(found))
    )
    pilot, kept = sum(samples.pilot_shots for samples in result.samples), result.kept_fraction
    return Estimate(value, error, found.shots, kept, degrees, pilot, skewness, lean)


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
            count of each "spin". If the samples were taken with one, leaving it out gives a
            warning, unless this is False.
        readout: Readout errors to undo. With `post_select`, they are undone first. False is
            as for `post_select`.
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
    result = result_of(Levels(schedule), samples, post_select, readout, bit_order)
    return as_estimate(result.with_options(refit=refit))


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
    result = result_of(Levels(schedule), samples, post_select, readout, bit_order)
    return result.observables(observables, mode_order=mode_order)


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
    result = result_of(Levels(schedule), samples, post_select, readout, bit_order)
    return as_estimate(result, result.observables([observable], mode_order=mode_order))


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
    found = result_of(Levels(schedule), samples, post_select, readout, bit_order).one_rdm(spin)
    return found.values.copy(), found.std_errors


def estimate_rdms(
    schedule: Schedule,
    samples: Any,
    *,
    part: str = "spin-resolved",
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> DensityMatrices:
    """The 1- and 2-RDM, with each entry's standard error.

    Args:
        part: One of those of `DensityMatrices`. A `joint` schedule measures "symmetric" alone;
            `compile_rdms` makes a schedule for any. The other arguments are those of
            `estimate_energy`.

    Raises:
        ValueError: If the schedule does not measure all of the part.

    Warns:
        SamplingWarning: If entries that flip a spin are unmeasured, and the shots show that they
            need not be zero.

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
    return result_of(Levels(schedule), samples, post_select, readout, bit_order).rdms(part)


def estimate_forces(
    schedule: Schedule,
    samples: Any,
    calculation: Any,
    *,
    exact_state: bool = False,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
    check_orbitals: bool = True,
) -> Estimates:
    """The force on each nucleus, -dE/dR in Ha/bohr, in shape (atoms, 3).

    It is the slope of the energy that the same circuit gives at nearby geometries, with the
    orbitals' response included. That is the slope of a VQE's energy if its parameters are optimal.

    Args:
        calculation: A restricted PySCF mean field, CASCI or CASSCF object. Its orbitals are the
            schedule's, but for their signs and order. It is left as it was.
        exact_state: Whether the state is an eigenstate in the active space. Then rotations within
            that space are chosen to save shots, and its orbitals may be natural or localised ones.
            The other arguments are those of `estimate_orbital_gradient`.

    Raises:
        ValueError: If the orbitals' response matters and is not defined; for CASSCF, if the
            shots show that the orbitals are not optimal for the state; or as for
            `estimate_orbital_gradient`.
    """
    result = result_of(Levels(schedule), samples, post_select, readout, bit_order)
    return result.forces(calculation, exact_state=exact_state, check_orbitals=check_orbitals)


def estimate_orbital_gradient(
    schedule: Schedule,
    samples: Any,
    calculation: Any,
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
    check_orbitals: bool = True,
) -> Estimates:
    """The energy's derivative in each orbital rotation, in Ha per radian.

    Entry [p, q] is for orbital q gaining a little of p, and p losing as much of q. Rows are all
    the orbitals, and columns the core and active ones. The circuit stays as it is, so no response
    term enters.

    Args:
        calculation: A restricted PySCF mean field, CASCI or CASSCF object. Its orbitals are the
            schedule's, but for their signs and order, and the result is in its own.
        check_orbitals: False if the schedule was compiled for other integrals, and the state is in
            the calculation's orbitals as they are. The other arguments are those of
            `estimate_energy`.

    Raises:
        ValueError: If the calculation does not fit the schedule, or the bases do not span the
            gradient.
    """
    result = result_of(Levels(schedule), samples, post_select, readout, bit_order)
    return result.orbital_gradient(calculation, check_orbitals=check_orbitals)
