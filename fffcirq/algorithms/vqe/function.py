"""The energy as a plain function of an array, for SciPy and other optimisers."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fffcirq import Bill, Estimator, Result
from fffcirq._support.lazy import cirq
from fffcirq.algorithms.arguments import check_estimator
from fffcirq.algorithms.vqe.ansatz import Ansatz, ParameterValues, as_ansatz
from fffcirq.algorithms.vqe.estimators import for_ansatz
from fffcirq.algorithms.vqe.gradients import estimate_gradient


class EnergyFunction:
    """A circuit's measured energy as a function of its parameters, for your own optimiser.

    Call it with the symbols' values, and it returns the energy as a float.

    Args:
        estimator: The `Estimator` whose sampler, device, mitigation and pricing are used.
        circuit: An `Ansatz`, or any circuit with symbols, which are taken in sorted order.
        precision: The standard error of each energy, and of each derivative.
        shots: Instead of `precision`: the total shots for each energy, and for each gradient.
        qubits: As in `Estimator.run`.

    Attributes:
        symbols: The symbols' names, in the order of the arrays of values.
        start: The ansatz's starting values, or zeros.
        precision: As given. It may be changed between calls, and so may `shots`.
        total_shots: The shots that all calls have taken so far.
        bill: Their jobs and circuits, and their amount if the estimator has a pricing.
        latest: The `Result` of the last energy, with its error bar. The lowest of many noisy
            energies is biased, so call once more at the end.

    >>> import cirq, fffcirq
    >>> problem = fffcirq.molecule("H3+")
    >>> estimator = fffcirq.Estimator(cirq.Simulator(seed=0), fffcirq.compile_measurements(problem))
    >>> energy = fffcirq.EnergyFunction(estimator, fffcirq.puccd(problem), shots=2000)
    >>> round(energy(energy.start), 1), energy.total_shots
    (-1.2, 2000)
    """

    def __init__(
        self,
        estimator: Estimator,
        circuit: Ansatz | cirq.AbstractCircuit,
        *,
        precision: float | None = None,
        shots: int | None = None,
        qubits: Iterable[cirq.Qid] | None = None,
    ) -> None:
        check_estimator(estimator)
        if (shots is None) == (precision is None):
            raise ValueError("give exactly one of shots and precision")
        self._ansatz = as_ansatz(circuit, start=None, qubits=qubits, schedule=estimator.schedule)
        self._estimator = for_ansatz(estimator, self._ansatz)
        self.symbols = self._ansatz.symbols
        self.start = self._ansatz.start.copy()
        self.precision = precision
        self.shots = shots
        self.total_shots = 0
        self.bill = Bill()
        self.latest: Result | None = None

    def __call__(self, values: ParameterValues) -> float:
        """The energy, in Ha."""
        ansatz = self._ansatz
        self.latest = self._estimator.run(
            ansatz.circuit,
            ansatz.params(values),
            precision=self.precision,
            shots=self.shots,
            qubits=ansatz.qubits,
            proxy=ansatz._inner.proxy(ansatz.symbols),
        )
        self.total_shots += self.latest.shots
        self.bill += self.latest.bill
        return self.latest.energy

    def gradient(self, values: ParameterValues) -> np.ndarray:
        """Measures the gradient with `estimate_gradient`, as an array for SciPy's `jac`."""
        found = estimate_gradient(
            self._estimator, self._ansatz, values, precision=self.precision, shots=self.shots
        )
        self.total_shots += found.shots
        self.bill += found.bill
        return found.values.copy()
