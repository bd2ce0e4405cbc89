"""Other observables from the energy's shots."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np

from fffcirq._support.lazy import openfermion
from fffcirq.estimation.estimate import Estimate, estimate_from
from fffcirq.estimation.mitigation import Mitigation
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import as_samples
from fffcirq.hamiltonian.problem import canonical_form, from_spatial_integrals
from fffcirq.optimization.joint.reweighting import Reweighting
from fffcirq.schedule.schedule import Schedule, counts_of, shares_of


@functools.lru_cache(maxsize=1)
def _reweighting(schedule: Schedule) -> Reweighting:
    return Reweighting(shares_of(schedule), counts_of(schedule))


def estimate_observable(
    schedule: Schedule,
    samples: Any,
    observable: Any,
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
) -> Estimate:
    """Another observable's expectation value, from the shots that were taken for the energy.

    Args:
        observable: A real spin-free one- or two-body operator of any type that
            `compile_measurements` takes, or the (n, n) matrix of a one-body one, in the same
            orbitals as the Hamiltonian. The other arguments are those of `estimate_energy`.

    Raises:
        ValueError: If the schedule's bases do not span the observable.
    """
    samples, n = as_samples(schedule, samples), schedule.n_qubits // 2
    reweighting = _reweighting(schedule)
    if isinstance(observable, np.ndarray):
        if observable.shape != (n, n):
            raise ValueError(f"a one-body observable has shape {(n, n)}, not {observable.shape}")
        observable = from_spatial_integrals(observable, np.zeros((n,) * 4))
    elif isinstance(observable, openfermion.FermionOperator):
        observable = observable * 1  # A copy, which a zero term stretches over all the modes.
        observable.terms.setdefault(((2 * n - 1, 1), (2 * n - 1, 0)), 0.0)
    integrals = canonical_form(observable)
    other = dataclasses.replace(
        schedule, constant=integrals.constant, _shares=reweighting.shares(integrals)
    )
    mitigation = Mitigation.choose(schedule, post_select, readout)
    return estimate_from(other, samples, mitigation)


def estimate_one_rdm(
    schedule: Schedule,
    samples: Any,
    *,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The real part of the spin-summed 1-RDM Σ_σ ⟨a†_pσ a_qσ⟩, and each entry's standard error.

    The arguments are those of `estimate_energy`. The entries' errors are correlated: for the
    error of a combination of them, use `estimate_observable`.
    """
    samples, n = as_samples(schedule, samples), schedule.n_qubits // 2
    density, errors = np.zeros((2, n, n))
    for p, q in itertools.combinations_with_replacement(range(n), 2):
        matrix = np.zeros((n, n))
        matrix[p, q] = 0.5
        estimate = estimate_observable(
            schedule, samples, matrix + matrix.T, post_select=post_select, readout=readout
        )
        density[p, q] = density[q, p] = estimate.value
        errors[p, q] = errors[q, p] = estimate.std_error
    return density, errors
