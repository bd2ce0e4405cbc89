"""The energy's gradient in a circuit's symbols, as one weighted run over shifted circuits."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from fffcirq._support.checks import positive
from fffcirq._support.lazy import cirq
from fffcirq.api.estimator import Estimator, check_estimator
from fffcirq.api.result import Result
from fffcirq.circuits.symbols import resolved
from fffcirq.estimation.estimates import Estimates, interval_terms, taken
from fffcirq.sampling.builder import MAX_STATES
from fffcirq.vqe.ansatz import Ansatz, as_ansatz
from fffcirq.vqe.instruments import for_ansatz
from fffcirq.vqe.shifts import angles_of, opened, replaced


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Gradient(Estimates):
    """The energy's derivatives, in Ha, with their covariance, from `estimate_gradient`.

    `shots` counts all the shots that were taken.

    Attributes:
        symbols: The names of the parameters, in the order of the values.
        bias: The finite-difference error of each value (the value minus the true derivative),
            measured from steps twice as long. It is exactly zero where every gate has a shift rule.
        result: The `Result` of the shifted circuits, to save or resume; None if none had to be run.
    """

    symbols: tuple[str, ...]
    bias: Estimates
    result: Result | None


def shifted_circuits(ansatz: Ansatz, step: float) -> tuple[list[cirq.Circuit], np.ndarray]:
    """At the ansatz's start. The weights have a row for each derivative, and then each bias."""
    values, circuit = ansatz.params(), opened(ansatz.circuit)
    angles, centre = list(angles_of(circuit, values)), resolved(circuit, values)
    circuits, columns = [], []
    for angle in angles:
        slopes = [angle.slopes.get(x, 0.0) for x in ansatz.symbols]
        if not any(slopes):
            continue
        if (rule := angle.rule()) is not None:
            shifts, weights = rule[0], np.outer(rule[1], [1, 0])
        else:  # A central difference D(h), whose bias is (D(2h) - D(h))/3 to leading order.
            shifts, weights = np.array([step, 2 * step]), np.array([[6, -2], [0, 1]]) / 12 / step
        for shift, pair in zip(shifts.tolist(), weights, strict=True):
            for sign in 1, -1:
                circuits.append(replaced(centre, angle.place, angle.shifted(sign * shift)))
                columns.append(sign * np.outer(pair, slopes).ravel())
        if len(circuits) > MAX_STATES:
            raise ValueError(
                f"this gradient needs over {MAX_STATES} circuits; resolve some symbols"
            )
    return circuits, np.reshape(columns, (len(circuits), 2 * len(values))).T


def estimate_gradient(
    estimator: Estimator,
    circuit: Any,
    params: Any = None,
    *,
    precision: Any = None,
    shots: int | None = None,
    step: float = 0.1,
    qubits: Any = None,
    **options: Any,
) -> Gradient:
    """Measures the energy's gradient, by exact parameter-shift rules where the gates have one.

    Args:
        estimator: The `Estimator` whose sampler, device and mitigation are used.
        circuit: An `Ansatz`, or any circuit with symbols, which are taken in sorted order.
        params: The symbols' values, as a mapping or an array. For an `Ansatz` the default is its
            `start`.
        precision: The standard error to reach: one for all derivatives, or one for each.
        shots: Instead of `precision`: the total shots, divided to minimise the sum of squared
            errors.
        step: The step of the central finite difference, for an angle that has no shift rule.
        qubits: As in `Estimator.run`, as are `max_shots`, `checkpoint` and `resume`.

    >>> import cirq, fffcirq
    >>> problem = fffcirq.molecule("H3+")
    >>> estimator = fffcirq.Estimator(cirq.Simulator(seed=0), fffcirq.compile_measurements(problem))
    >>> gradient = fffcirq.estimate_gradient(estimator, fffcirq.puccd(problem), shots=4000)
    >>> gradient.symbols, gradient.shots
    (('t_0_0_1_1', 't_0_0_2_2'), 4000)
    """
    check_estimator(estimator)
    if (shots is None) == (precision is None):
        raise ValueError("give exactly one of shots and precision")
    if params is None and not isinstance(circuit, Ansatz):
        raise ValueError("give the values of the circuit's symbols as params")
    if callable(options.get("rotation")):
        raise ValueError("a rotation that depends on the symbols must be part of the circuit")
    ansatz = as_ansatz(circuit, params, qubits, estimator.schedule)
    estimator = for_ansatz(estimator, ansatz)
    circuits, weights = shifted_circuits(ansatz, positive(step, "step"))
    size, rows, result = len(ansatz.symbols), np.flatnonzero(weights.any(1)), None
    if np.ndim(precision):
        if np.shape(precision) != (size,):
            raise ValueError(f"give one precision, or one for each of the {size} symbols")
        precision = np.tile(precision, 2)[rows]
    values, covariance = np.zeros(2 * size), np.zeros((2 * size, 2 * size))
    terms = np.repeat([[np.inf], [0], [0]], 2 * size, 1)
    if circuits:
        resume = options.pop("resume", None)
        options.update(resume=resume.result if isinstance(resume, Gradient) else resume)
        options.update(weights=weights[rows], qubits=ansatz.qubits, budget=shots, remember=False)
        result = estimator.run(circuits, ansatz.params(), precision=precision, **options)
        values[rows], terms[:, rows] = result.energy, interval_terms(result.energies)
        covariance[np.ix_(rows, rows)] = result.energies.covariance
    both = Estimates(values, covariance, result.shots if result else 0, *terms)
    slopes, bias = (taken(both, places) for places in np.arange(2 * size).reshape(2, size))
    return Gradient(**vars(slopes), symbols=ansatz.symbols, bias=bias, result=result)
