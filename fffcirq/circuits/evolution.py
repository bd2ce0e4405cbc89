"""Simulating a circuit on its non-zero amplitudes, which are few if it conserves electrons."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.chemistry.algebra.amplitudes import (
    MAX_AMPLITUDES,
    Amplitudes,
    bits_at,
    check_qubit_count,
)
from fffcirq.chemistry.algebra.terms import parity_signs
from fffcirq.circuits.fused import Fused
from fffcirq.circuits.steps import GateStep, conserves, free_hop, permutes, refusal, steps_of

if TYPE_CHECKING:
    from fffcirq.circuits.excitation import Excitation

_FUSE_FROM = 12  # Gates that mix two orbitals. Fewer take less time one by one than as matrices.

QubitPlaces = Mapping["cirq.Qid", int]
"""Each qubit's place."""


class GateStage(NamedTuple):
    """Steps in a row, and their unitary on one electron if they are to be applied as one."""

    steps: list[GateStep]
    unitary: np.ndarray | None


def _stage(pairs: list[tuple[GateStep, np.ndarray | None]], line: QubitPlaces) -> GateStage:
    """Makes a stage of steps, each given with its action on one electron if it is free."""
    steps = [step for step, _ in pairs]
    if sum(hop is not None and np.count_nonzero(hop) == 4 for _, hop in pairs) < _FUSE_FROM:
        return GateStage(steps, None)
    unitary = np.eye(len(line), dtype=complex)
    for step, hop in pairs:
        rows = [line[qubit] for qubit in step.qubits]
        unitary[rows] = hop @ unitary[rows]
    return GateStage(steps, unitary)


def stages_of(steps: Sequence[GateStep], line: QubitPlaces) -> list[GateStage]:
    """Groups steps into free-fermion stages and others, each step as late as it can be.

    The two kinds take turns, and the last stage is free.
    """
    check_qubit_count(len(line))
    levels: list[list[tuple[GateStep, np.ndarray | None]]] = [[]]
    reached = [0] * len(line)
    for step in reversed(steps):
        places = [line[qubit] for qubit in step.qubits]
        # Between distant qubits a hop lacks the Jordan-Wigner string, so it is not free.
        hop = free_hop(step) if max(places) - min(places) < 2 else None
        level = max(reached[place] for place in places)
        is_free_level = level % 2 == 0
        if is_free_level != (hop is not None):
            level += 1
        levels += [[] for _ in range(level + 1 - len(levels))]
        levels[level].append((step, hop))
        for place in places:
            reached[place] = level
    return [_stage(level[::-1], line) for level in reversed(levels)]


def _check_growth(step: GateStep, size: int, limit: int) -> None:
    if size > limit:
        raise refusal(
            step.operation,
            f"it would spread the state over more than {limit:,} of them. Keep to gates that "
            "conserve electrons, or choose an active space",
        )


def _mixed(state: Amplitudes, ends: Sequence[int], matrix: np.ndarray, string: int) -> Amplitudes:
    """Applies a 2 by 2 unitary between two patterns of bits, with the signs of the `string`."""
    outcomes = state.outcomes
    values = state.values
    mask = ends[0] | ends[1]
    patterns = outcomes & mask
    where = [np.flatnonzero(patterns == end) for end in ends]
    first = outcomes[where[0]]
    second = outcomes[where[1]] ^ mask
    if not np.array_equal(first, second):  # Otherwise the two lists pair up in order already.
        lacking_first = np.setdiff1d(second, first, assume_unique=True)
        lacking_second = np.setdiff1d(first, second, assume_unique=True) ^ mask
        new = np.sort(np.concatenate([lacking_first, lacking_second]))
        at = np.searchsorted(outcomes, new)
        wider = Amplitudes(state.n_qubits, np.insert(outcomes, at, new), np.insert(values, at, 0))
        return _mixed(wider, ends, matrix, string)
    signs = parity_signs(first & string)
    a = values[where[0]]
    b = values[where[1]]
    values = values.astype(np.result_type(values, matrix))
    values[where[0]] = matrix[0, 0] * a + matrix[0, 1] * signs * b
    values[where[1]] = matrix[1, 1] * b + matrix[1, 0] * signs * a
    return Amplitudes(state.n_qubits, outcomes, values)


def _spread(numbers: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Rewrites outcomes of a gate's own qubits as outcomes of the line."""
    found = np.zeros_like(numbers)
    for k, bit in enumerate(bits[::-1]):
        found |= (numbers >> k & 1) * bit
    return found


def _multiplied(state: Amplitudes, step: GateStep, bits: np.ndarray, limit: int) -> Amplitudes:
    """Applies a step's matrix to the qubits that have these bits."""
    matrix = np.asarray(step.matrix)
    n = state.n_qubits
    outcomes = state.outcomes
    values = state.values
    own = np.zeros(len(state), np.intp)
    for bit in bits:
        own = 2 * own + (outcomes & bit != 0)
    others = outcomes & ~bits.sum()
    patterns = _spread(np.arange(len(matrix)), bits)
    if permutes(matrix):
        images = abs(matrix).argmax(0)
        values = values * matrix[images, np.arange(len(matrix))][own]
        if matrix.diagonal().all():
            return Amplitudes(n, outcomes, values)
        return Amplitudes.of(n, others | patterns[images][own], values)
    if conserves(matrix):
        values = values * np.array([matrix[0, 0], 1, 1, matrix[3, 3]])[own]
        phased = Amplitudes(n, outcomes, values)
        return _mixed(phased, patterns[1:3].tolist(), matrix[1:3, 1:3], string=0)
    others, rows = np.unique(others, return_inverse=True)
    _check_growth(step, len(others) * len(matrix), limit)
    table = np.zeros((len(others), len(matrix)), values.dtype)
    table[rows, own] = values
    return Amplitudes.of(n, others[:, None] | patterns, table @ matrix.T)


def _loaded(state: Amplitudes, step: GateStep, bits: np.ndarray, limit: int) -> Amplitudes:
    """Applies a `Reflection`, which loads its state on qubits that are all still zero."""
    loaded: Amplitudes = step.operation.gate.state  # type: ignore[union-attr]
    if (state.outcomes & bits.sum()).any():
        raise refusal(step.operation, "it must come before any other gate on its qubits")
    _check_growth(step, len(state) * len(loaded), limit)
    in_order = np.array_equal(bits, bits_at(state.n_qubits, range(loaded.n_qubits)))
    shift = state.n_qubits - loaded.n_qubits
    outcomes = loaded.outcomes << shift if in_order else _spread(loaded.outcomes, bits)
    values = np.outer(state.values, loaded.values)
    return Amplitudes.of(state.n_qubits, state.outcomes[:, None] | outcomes, values)


def _excited(state: Amplitudes, gate: Excitation, bits: np.ndarray) -> Amplitudes:
    """Applies an `Excitation` to the qubits that have these bits."""
    cos = math.cos(gate.angle)
    sin = math.sin(gate.angle)
    if cos == 1 and sin == 0:
        return state
    rank = gate.rank
    emptied = int(bits[:rank].sum())
    filled = int(bits[rank : 2 * rank].sum())
    string = int(bits[2 * rank :].sum())
    return _mixed(state, (emptied, filled), np.array([[cos, -sin], [sin, cos]]), string)


def _after(state: Amplitudes, step: GateStep, line: QubitPlaces, limit: int) -> Amplitudes:
    """Applies one step of any kind."""
    bits = bits_at(state.n_qubits, [line[qubit] for qubit in step.qubits])
    if step.matrix is not None:
        return _multiplied(state, step, bits, limit)
    if hasattr(step.operation.gate, "state"):
        return _loaded(state, step, bits, limit)
    return _excited(state, cast("Excitation", step.operation.gate), bits)


def evolved(
    stages: Sequence[GateStage],
    line: QubitPlaces,
    state: Amplitudes | None = None,
    limit: int = MAX_AMPLITUDES,
) -> Amplitudes:
    """Applies the stages, by default to all zeros. No step may pass `limit` amplitudes."""
    if state is None:
        state = Amplitudes(len(line), np.zeros(1, np.int64), np.ones(1))
    for steps, unitary in stages:
        if unitary is not None:
            state = Fused.cheapest(unitary, state).applied(state)
            continue
        for step in steps:
            state = _after(state, step, line, limit)
            _check_growth(step, len(state), limit)
    return state


def final_amplitudes(
    circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], limit: int = MAX_AMPLITUDES
) -> Amplitudes:
    """Simulates a unitary circuit, and returns the state on all its `qubits`, up to global phase.

    Raises:
        CannotSimulate: At a gate that is not unitary, or that makes the state too large.
    """
    line = {qubit: place for place, qubit in enumerate(qubits)}
    stages = stages_of(steps_of(circuit.all_operations()), line)
    return evolved(stages, line, limit=limit)
