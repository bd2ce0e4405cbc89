"""The energy's gradient in a circuit's symbols, as one weighted run over shifted circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fffcirq import Bill, Estimates, Estimator, Result
from fffcirq._support.checks import positive
from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.files import PathLike
from fffcirq._support.lazy import cirq
from fffcirq.algorithms.arguments import RunCheckpoint, check_estimator
from fffcirq.algorithms.vqe.ansatz import Ansatz, ParameterValues, as_ansatz
from fffcirq.algorithms.vqe.estimators import for_ansatz
from fffcirq.algorithms.vqe.quotient import GradientRunOptions, QuotientRun
from fffcirq.algorithms.vqe.shifts import Angle, angles_of, opened, replaced
from fffcirq.chemistry.algebra.amplitudes import Amplitudes, bits_at
from fffcirq.chemistry.proxies.qubit_states import modes_on_qubits
from fffcirq.circuits.preparation import as_mixture
from fffcirq.circuits.sweeps import MAX_STATES
from fffcirq.circuits.symbols import resolved
from fffcirq.plan.methods.options import GivenProxy
from fffcirq.plan.schedule.post_selection import PostSelection
from fffcirq.plan.schedule.schedule import Schedule

_UNSEEN_AMPLITUDE = 1e-7  # An amplitude, whose square no number of shots could show.
_CLEAR_BIAS = 4.0  # Standard errors, by which a bias stands out from its own noise.


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Gradient(Estimates):
    """The energy's derivatives, in Ha, with their covariance, from `estimate_gradient`.

    `shots` counts all the shots that were taken.

    Attributes:
        symbols: The names of the parameters, in the order of the values.
        bias: The finite-difference error of each value (the value minus the true derivative),
            measured from steps twice as long. It is exactly zero where every gate has a shift rule.
        result: The `Result` of the shifted circuits, to save or resume; None if none had to be run.
            If a shift changes the post-selected counts, it has no post-selection, and ends with the
            circuit that is not shifted.
    """

    symbols: tuple[str, ...]
    bias: Estimates
    result: Result | None

    @property
    def bill(self) -> Bill:
        """The jobs and circuits of those shots, and their amount if the estimator had a pricing."""
        return Bill() if self.result is None else self.result.bill


def _stencil(angle: Angle, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns an angle's shifts, and for each its weights in the derivative and in the bias."""
    rule = angle.rule()
    if rule is not None:
        shifts, weights = rule
        return shifts, np.outer(weights, [1, 0])
    frequencies = angle.frequencies()
    if frequencies is not None:
        step /= frequencies.max(initial=1.0)
    # A central difference D(h), whose bias is (D(2h) - D(h))/3 to leading order.
    return np.array([step, 2 * step]), np.array([[6, -2], [0, 1]]) / 12 / step


class Shifts:
    """The ways to shift an ansatz from its start.

    Attributes:
        centre: The circuit that is not shifted.
        angles: Those in it that some symbol moves.
    """

    def __init__(self, ansatz: Ansatz) -> None:
        values = ansatz.params()
        circuit = opened(ansatz.circuit)
        self.centre = resolved(circuit, values)
        self._ansatz = ansatz
        self.angles = [x for x in angles_of(circuit, values) if any(x.slopes.values())]

    def circuits(self, step: float) -> tuple[list[cirq.Circuit], np.ndarray]:
        """Returns the shifted circuits, and their weights in each derivative and then each bias."""
        symbols = self._ansatz.symbols
        circuits = []
        columns = []
        for angle in self.angles:
            slopes = [angle.slopes.get(name, 0.0) for name in symbols]
            shifts, weights = _stencil(angle, step)
            for shift, pair in zip(shifts.tolist(), weights, strict=True):
                for sign in 1, -1:
                    circuits.append(replaced(self.centre, angle.place, angle.shifted(sign * shift)))
                    columns.append(sign * np.outer(pair, slopes).ravel())
            if len(circuits) > MAX_STATES:
                raise ValueError(
                    f"this gradient needs over {MAX_STATES} circuits; resolve some symbols"
                )
        return circuits, np.reshape(columns, (len(circuits), 2 * len(symbols))).T

    def are_all_kept(self, schedule: Schedule, selection: PostSelection) -> bool:
        """Whether no shift gives the state electron counts that post-selection discards.

        Amplitudes are analytic in the angles, so one state with every angle moved at random tells.
        The answer is False if that state cannot be simulated.
        """
        circuit = self.centre
        rng = np.random.default_rng(0)
        n = schedule.n_qubits
        try:
            for angle in self.angles:
                values = {name: x + rng.uniform(0.2, 0.8) for name, x in angle.values.items()}
                moved = dataclasses.replace(angle, values=values).shifted(0.0)
                circuit = replaced(circuit, angle.place, moved)
            mixture = as_mixture(circuit, n, self._ansatz.qubits, sparse=True)
        except ValueError:
            return False
        masks = bits_at(n, np.argsort(modes_on_qubits(n, schedule.layout)))
        for _, state in mixture:
            state = state if isinstance(state, Amplitudes) else Amplitudes.of_vector(state)
            outcomes = state.outcomes[abs(state.values) > _UNSEEN_AMPLITUDE]
            if not selection.kept(outcomes[:, None] & masks > 0).all():
                return False
        return True


def _measured(
    estimator: Estimator,
    shifts: Shifts,
    circuits: list[cirq.Circuit],
    weights: np.ndarray,
    options: GradientRunOptions,
    *,
    precision: ArrayLike | None,
    shots: int | None,
    resume: Result | PathLike | None,
) -> tuple[Estimates, Result]:
    """Returns the weighted sums over the shifted circuits, and their run."""
    selection = PostSelection.choose(estimator.schedule, estimator.post_select)
    if selection.keeps_all or shifts.are_all_kept(estimator.schedule, selection):
        result = estimator.run(
            circuits, weights=weights, precision=precision, budget=shots, resume=resume, **options
        )
        return result.energies, result
    run = QuotientRun(estimator, [*circuits, shifts.centre], weights, options)
    if shots is not None:
        return run.with_shots(shots, resume)
    assert precision is not None
    return run.to_precision(precision, resume)


def _among_zeros(found: Estimates, rows: np.ndarray, wanted: np.ndarray) -> Estimates:
    """Returns the `wanted` entries of a vector that is `found` in `rows`, and elsewhere 0."""
    is_measured = np.isin(wanted, rows)
    places = np.searchsorted(rows, wanted[is_measured])

    def filled(measured: ArrayLike, elsewhere: float) -> np.ndarray:
        entries = np.full(len(wanted), elsewhere)
        entries[is_measured] = np.broadcast_to(measured, len(rows))[places]
        return entries

    covariance = np.zeros((len(wanted), len(wanted)))
    covariance[np.ix_(is_measured, is_measured)] = found.covariance[np.ix_(places, places)]
    return Estimates(
        values=filled(found.values, elsewhere=0.0),
        covariance=covariance,
        shots=found.shots,
        degrees_of_freedom=filled(found.degrees_of_freedom, elsewhere=np.inf),
        skewness=filled(found.skewness, elsewhere=0.0),
        lean=filled(found.lean, elsewhere=0.0),
    )


def _warn_of_bias(gradient: Gradient) -> None:
    sizes = abs(gradient.bias.values)
    clear = sizes > np.maximum(gradient.std_errors, _CLEAR_BIAS * gradient.bias.std_errors)
    if clear.any():
        first = clear.argmax()
        message = (
            f"the derivative in {gradient.symbols[first]} is a finite difference, whose bias of "
            f"about {sizes[first]:.2g} exceeds its error bar; subtract `bias`, or lower `step`"
        )
        warn(message, SamplingWarning)


def estimate_gradient(
    estimator: Estimator,
    circuit: Ansatz | cirq.AbstractCircuit,
    params: ParameterValues | None = None,
    *,
    precision: ArrayLike | None = None,
    shots: int | None = None,
    step: float = 0.1,
    qubits: Iterable[cirq.Qid] | None = None,
    max_shots: int | None = None,
    max_bill: float | None = None,
    checkpoint: RunCheckpoint | None = None,
    resume: Gradient | Result | PathLike | None = None,
    rotation: ArrayLike | None = None,
    proxy: GivenProxy = None,
    adaptive: bool = True,
    schedules: Sequence[Schedule] | None = None,
    observables: Iterable[object] | None = None,
    observable_precision: ArrayLike | None = None,
    remember: bool | None = None,
) -> Gradient:
    """Measures the energy's gradient, by exact parameter-shift rules where the gates have one.

    With post-selection, it is the gradient of the post-selected energy. If a shift would change the
    electron counts, that also takes shots of the circuit as it is.

    Args:
        estimator: The `Estimator` whose sampler, device, mitigation and pricing are used.
        circuit: An `Ansatz`, or any circuit with symbols, which are taken in sorted order.
        params: The symbols' values, as a mapping or an array. For an `Ansatz` the default is its
            `start`.
        precision: The standard error to reach: one for all derivatives, or one for each.
        shots: Instead of `precision`: the total shots, divided to minimise the sum of squared
            errors.
        step: The step of the central finite difference, for an angle that has no shift rule, such
            as one in a subcircuit that repeats until a measurement.
        qubits: As in `Estimator.run`, as are `max_shots`, `max_bill`, `checkpoint`, `proxy` and
            `adaptive`.
        resume: An earlier `Gradient` at the same point, its `result`, or that result's file.
        rotation: An orbital rotation after the circuit, as a matrix.
        schedules: As in `Estimator.run`, with one for each shifted circuit.
        observables: Further operators, whose derivatives `Gradient.result` then gives. They and
            `observable_precision` are as in `Estimator.run`.
        remember: Has no effect: the shifted states never start from an earlier run.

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
    if callable(rotation):
        raise ValueError("a rotation that depends on the symbols must be part of the circuit")
    ansatz = as_ansatz(circuit, params, qubits, estimator.schedule)
    estimator = for_ansatz(estimator, ansatz)
    shifts = Shifts(ansatz)
    circuits, weights = shifts.circuits(positive(step, "step"))
    size = len(ansatz.symbols)
    rows = np.flatnonzero(weights.any(1))
    if precision is not None and np.ndim(precision):
        if np.shape(precision) != (size,):
            raise ValueError(f"give one precision, or one for each of the {size} symbols")
        precision = np.tile(precision, 2)[rows]
    found = Estimates(values=np.zeros(0), covariance=np.zeros((0, 0)), shots=0)
    result = None
    if circuits:
        options = GradientRunOptions(
            params=ansatz.params(),
            qubits=ansatz.qubits,
            remember=False,
            max_shots=max_shots,
            max_bill=max_bill,
            checkpoint=checkpoint,
            rotation=rotation,
            proxy=proxy,
            adaptive=adaptive,
            schedules=schedules,
            observables=observables,
            observable_precision=observable_precision,
        )
        found, result = _measured(
            estimator,
            shifts,
            circuits,
            weights[rows],
            options,
            precision=precision,
            shots=shots,
            resume=resume.result if isinstance(resume, Gradient) else resume,
        )
        found = dataclasses.replace(found, shots=result.shots)
    slopes = _among_zeros(found, rows, wanted=np.arange(size))
    bias = _among_zeros(found, rows, wanted=np.arange(size, 2 * size))
    gradient = Gradient(**vars(slopes), symbols=ansatz.symbols, bias=bias, result=result)
    _warn_of_bias(gradient)
    return gradient
