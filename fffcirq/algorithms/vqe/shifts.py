"""Parameter-shift rules, for each angle of each gate.

If a gate's matrix is Σ C_j exp(iλ_j x) in an angle x, the energy is a sum of waves with the
frequencies λ_j - λ_k, and a few shifted energies give its slope exactly (Wierichs et al., Quantum
6, 677, 2022). The λ are found from the matrix itself, so a user's own gate needs no declaration.
A shared symbol or an expression then follows by the chain rule. A gate in a subcircuit is shifted
where it stands, so that the shifted circuits differ from the user's in nothing else.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import scipy

from fffcirq._support.lazy import cirq, sympy
from fffcirq.circuits.symbols import (
    flattened,
    subcircuit_in,
    symbols_of,
    with_subcircuit,
    without_resolver,
)

Place = tuple[tuple[int, int], ...]
"""An operation's moment and its index there: in the circuit, and then in each subcircuit."""

_MOST_QUBITS = 20  # Of a gate that is examined. Each look holds a vector on its qubits.
_WINDOW = 12  # A gate may have one λ fewer than this.
_LOOK_STEPS = 0.37, 0.019, 7.3  # Between looks: for λ near π, larger ones, and small ones.
_CHECKS = np.array([-17.31, 0.41, 311.87])  # Further looks, in steps, which the λ must explain.
_EXACT_MISFIT = 1e-7  # A misfit that counts as round-off.


def _spectrum(looks: np.ndarray, times: np.ndarray) -> np.ndarray | None:
    """Finds the λ, by ESPRIT, of signals in columns that begin with evenly spaced times."""
    hankel = np.hstack([looks[k : k + _WINDOW] for k in range(_WINDOW)])
    vectors, sizes, _ = np.linalg.svd(hankel, full_matrices=False)
    vectors = vectors[:, sizes > _EXACT_MISFIT**1.5 * sizes[0]]
    turns = np.linalg.eigvals(np.linalg.lstsq(vectors[:-1], vectors[1:])[0])
    spectrum = np.angle(turns) / times[1]
    waves = np.exp(1j * np.outer(times, spectrum))
    misfit = abs(waves @ np.linalg.lstsq(waves, looks)[0] - looks).max()
    return (
        spectrum if len(spectrum) < _WINDOW and misfit < _EXACT_MISFIT * abs(looks).max() else None
    )


def shift_rule(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns shifts x and weights c, of the least Σ|c|, for which f'(0) = Σ c (f(x) - f(-x))."""
    if not len(frequencies):
        return np.zeros(0), np.zeros(0)
    rates = frequencies / frequencies.max()
    odd = 2 * np.arange(4 * len(frequencies)) + 1
    sines = 2 * np.sin(np.outer(rates, odd * np.pi / 2))
    prices = np.tile(1 + 1e-3 * odd, 2)  # Among equal rules, the one with the smallest shifts.
    best = scipy.optimize.linprog(prices, A_eq=np.hstack([sines, -sines]), b_eq=rates)
    if not best.success:
        return None
    used = best.x.reshape(2, -1).sum(0) > _EXACT_MISFIT
    weights = np.linalg.lstsq(sines[:, used], rates)[0]
    if abs(sines[:, used] @ weights - rates).max() > _EXACT_MISFIT:
        return None
    return odd[used] * np.pi / 2 / frequencies.max(), weights * frequencies.max()


@functools.lru_cache(maxsize=256)
def _known_rule(frequencies: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray] | None:
    return shift_rule(np.array(frequencies))


@dataclasses.dataclass(frozen=True, eq=False)
class Angle:
    """One expression in one operation, at some values of the symbols.

    Attributes:
        place: Where the operation is.
        operation: The operation, with a symbol of its own for each expression.
        name: This expression's symbol.
        values: The values of all such symbols.
        slopes: This expression's derivative in each of the circuit's symbols that it has.
        is_controlled: Whether it is in a controlled subcircuit, which makes its phase matter.
        is_looped: Whether it is in a subcircuit that repeats until a measurement.
        like: An earlier angle that turns the same gate, and so has the same frequencies.
    """

    place: Place
    operation: cirq.Operation
    name: str
    values: dict[str, float]
    slopes: dict[str, float]
    is_controlled: bool = False
    is_looped: bool = False
    like: Angle | None = None

    def shifted(self, shift: float) -> cirq.Operation:
        """Returns the resolved operation, with this angle moved."""
        values: cirq.ParamDictType = {**self.values, self.name: self.values[self.name] + shift}
        return cirq.resolve_parameters(self.operation, values)

    def _looks(self, shifts: np.ndarray) -> np.ndarray:
        """Returns a few random matrix elements of the gate, in a row for each shift."""
        shape = cirq.qid_shape(self.operation)
        rng = np.random.default_rng(0)
        rows = []
        state, *probes = rng.normal(size=(4, math.prod(shape), 2)) @ [1, 1j]
        for shift in shifts.tolist():
            vector = state.reshape(shape).copy()
            moved = self.shifted(shift)
            arguments = cirq.ApplyUnitaryArgs(vector, np.empty_like(vector), range(len(shape)))
            image = cirq.apply_unitary(moved.without_classical_controls(), arguments)
            rows.append(np.dot(probes, image.ravel()))
        if self.is_controlled:
            return np.array(rows) + np.dot(probes, state.conj())  # Where the control is off.
        return np.array(rows)

    def frequencies(self) -> np.ndarray | None:
        """Returns the energy's frequencies above zero; None unless the gate has only a few.

        In a loop they are those of one pass.
        """
        return self._frequencies if self.like is None else self.like.frequencies()

    @functools.cached_property
    def _frequencies(self) -> np.ndarray | None:
        gate = self.shifted(0.0).without_classical_controls()
        if len(gate.qubits) > _MOST_QUBITS or not cirq.has_unitary(gate):
            return None
        for step in _LOOK_STEPS:
            times = step * np.concatenate([np.arange(2 * _WINDOW - 1), _CHECKS])
            with contextlib.suppress(TypeError, ValueError, ArithmeticError):
                # A gate may take only some values.
                spectrum = _spectrum(self._looks(times), times)
                if spectrum is not None:
                    gaps = np.sort(abs(spectrum[:, None] - spectrum), axis=None)
                    return gaps[1:][np.diff(gaps) > _EXACT_MISFIT / step]
        return None

    def rule(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Returns the angle's `shift_rule`; None unless it differentiates the gate's own action.

        A loop has none: it applies the gate any number of times, so no frequency is the highest.
        """
        frequencies = None if self.is_looped else self.frequencies()
        if frequencies is None:
            return None
        rule = _known_rule(tuple(frequencies))
        if rule is None:
            return None
        fastest = frequencies.max() if len(frequencies) else 1.0
        shifts = np.append(rule[0], 1e-4 / fastest)
        weights = np.append(rule[1], -fastest / 2e-4)
        ahead = self._looks(shifts)
        behind = self._looks(-shifts)
        misfit = ahead.T * weights @ ahead.conj() - behind.T * weights @ behind.conj()
        return (
            rule
            if abs(misfit).max() < 10 * _EXACT_MISFIT * fastest * abs(ahead).max() ** 2
            else None
        )


def _evaluated(
    expression: sympy.Expr, values: Mapping[str, float]
) -> tuple[float, dict[str, float]]:
    """Returns an expression's value, and its derivative in each symbol."""
    real = {x: sympy.Symbol(x.name, real=True) for x in expression.free_symbols}
    formula = expression.xreplace(real)
    at = {x: values[x.name] for x in real.values()}
    try:
        value = float(formula.subs(at))
        slopes = [float(formula.diff(x).subs(at)) for x in at]
    except TypeError:
        value = np.nan
        slopes = []
    if not np.isfinite([value, *slopes]).all():
        raise ValueError(f"{expression} has no real value and derivative at these parameters")
    return value, {x.name: slope for x, slope in zip(at, slopes, strict=True)}


def _opened_operation(operation: cirq.Operation) -> cirq.Operation:
    """Writes out the repetitions of a subcircuit that has symbols. Other operations stay."""
    block = subcircuit_in(operation)
    if block is None or not symbols_of([block]):
        return operation
    if counts := cirq.parameter_names(block.repetitions):
        raise ValueError(
            f"the symbol {min(counts)} counts a subcircuit's repetitions, so it cannot vary "
            "smoothly; resolve it first"
        )
    block = without_resolver(block)
    if abs(block.repetitions) != 1:
        block = block.mapped_op()
    return with_subcircuit(operation, block.replace(circuit=opened(block.circuit).freeze()))


def opened(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Returns the circuit with each repetition written out in any subcircuit that has symbols."""
    return cirq.Circuit.from_moments(*(cirq.Moment(map(_opened_operation, x)) for x in circuit))


def replaced(circuit: cirq.AbstractCircuit, place: Place, new: cirq.Operation) -> cirq.Circuit:
    """Returns the circuit with another operation in one place. The other moments are shared."""
    row, column = place[0]
    operations = [*circuit[row]]
    if (block := subcircuit_in(operations[column])) is not None:
        inner = replaced(block.circuit, place[1:], new)
        new = with_subcircuit(operations[column], block.replace(circuit=inner.freeze()))
    operations[column] = new
    changed = circuit.unfreeze(copy=True)
    changed[row] = cirq.Moment(operations)
    return changed


def _angles(
    circuit: cirq.AbstractCircuit,
    values: Mapping[str, float],
    outer: Place = (),
    is_controlled: bool = False,
    is_looped: bool = False,
) -> Iterator[Angle]:
    """Yields the angles of a circuit, which is itself at `outer`, and of its subcircuits."""
    for row, moment in enumerate(circuit):
        for column, operation in enumerate(moment):
            place = *outer, (row, column)
            if (block := subcircuit_in(operation)) is not None:
                has_controls = len(operation.qubits) > len(block.qubits)
                yield from _angles(
                    without_resolver(block).circuit,
                    values,
                    place,
                    is_controlled=is_controlled or has_controls,
                    is_looped=is_looped or block.repeat_until is not None,
                )
            elif cirq.is_parameterized(operation):
                flat, formulas = flattened(operation)
                found = {name: _evaluated(formula, values) for name, formula in formulas.items()}
                own = {name: value for name, (value, _) in found.items()}
                for name, (_, slopes) in found.items():
                    yield Angle(place, flat, name, own, slopes, is_controlled, is_looped)


def _kind(angle: Angle) -> Hashable:
    """Returns what decides an angle's frequencies: its gate, with the other angles resolved."""
    with contextlib.suppress(TypeError, ValueError):  # A gate may take no symbol, or no hash.
        values: cirq.ParamDictType = {**angle.values, angle.name: sympy.Symbol("angle")}
        gate = cirq.resolve_parameters_once(angle.operation, values).gate
        if cirq.is_parameterized(gate):
            hash(gate)
            return gate, angle.is_controlled
    return angle


def angles_of(circuit: cirq.Circuit, values: Mapping[str, float]) -> Iterator[Angle]:
    """Yields every angle of a circuit that has been `opened`."""
    first: dict[Hashable, Angle] = {}
    for angle in _angles(circuit, values):
        like = first.setdefault(_kind(angle), angle)
        yield dataclasses.replace(angle, like=like)
