"""A short label for what a circuit prepares, so that shots of different states never mix.

Each qubit carries a hash of all that has led up to it. A gate mixes its qubits' hashes with what
it does, and a condition also those of the measurements that it reads.
"""

from __future__ import annotations

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fffcirq._support.errors import SamplingWarning, warn
from fffcirq._support.lazy import cirq
from fffcirq.chemistry.algebra.amplitudes import Amplitudes
from fffcirq.circuits.faithful import Faithful, probe
from fffcirq.circuits.moment_cache import MomentCache

_HASHED_MATRIX_QUBITS = 3  # Larger gates are known by their parts, or by their effect on a vector.
_PROBED_QUBITS = 20  # A state given without its zeros is not written out whole past this.
_HASHED_DIGITS = 9  # More tells closer angles apart, and may tell machines' round-off apart too.


class Label(NamedTuple):
    """The labels that identify a prepared state, by two rules. Either may be None.

    Attributes:
        current: Its label.
        former: Its label by the rule of samples files of version 2, which have only this one. That
            rule told neither ancillas nor measurements apart, and heeded the order in CZ(a, b).
    """

    current: str | None = None
    former: str | None = None

    @property
    def shown(self) -> str | None:
        """The label that users see: the current one, if it is known."""
        return self.current if self.current else self.former

    def merged(self, other: Label) -> Label:
        """Merges the labels of two sets of shots. Raises if they are of different states."""
        by_one_rule = [pair for pair in zip(self, other, strict=True) if all(pair)]
        mine, theirs = by_one_rule[0] if by_one_rule else (self.shown, other.shown)
        if by_one_rule and mine != theirs:
            raise ValueError(
                f"the samples are of different states: their preparations, {mine!s:.40} and "
                f"{theirs!s:.40}, differ in a gate, a parameter or the order of the qubits. If "
                "both give one state, drop the label: Samples.from_data(schedule, samples.counts)"
            )
        if mine and theirs and mine != theirs:
            warn(
                "samples from an earlier release are merged with results whose label is another. "
                "The two rules for labels differ, so check that both are of one state",
                SamplingWarning,
            )
        return Label(
            current=self.current if self.current else other.current,
            former=self.former if self.former else other.former,
        )


class _Action(NamedTuple):
    """What an operation does, whatever its name.

    Attributes:
        what: Its matrix, or else a description.
        qubits: Those that it acts on.
        matrices: Its Kraus operators, if it is small, by which its symmetries are found.
        extra: What the former rule did not see.
        reads: The keys of the measurements that decide whether it acts.
        writes: The keys that it measures into.
    """

    what: bytes
    qubits: Sequence[cirq.Qid]
    matrices: np.ndarray | None = None
    extra: bytes = b""
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()


def _rounded(numbers: ArrayLike) -> bytes:
    """Rounds numbers, and encodes them as bytes that are the same on every machine.

    Adding zero turns -0.0 into 0.0.
    """
    return (
        (np.asarray(numbers, complex).round(_HASHED_DIGITS) + (0.0 + 0.0j)).astype("<c16").tobytes()
    )


def _probed(operation: cirq.Operation) -> np.ndarray:
    """Computes a fingerprint of a large unitary: a few numbers that depend on all of it."""
    image = cirq.apply_unitary(operation, probe(cirq.qid_shape(operation))).ravel()
    return np.fft.fft(image)[:: image.size // 16 + 1]


def _overlaps(state: Amplitudes) -> list[float]:
    """Computes a few numbers that depend on all of a state, but not on its global phase."""
    found = []
    mixed = state.outcomes.astype(np.uint64)
    for _ in range(4):
        # The factor is 2⁶⁴ over the golden ratio.
        mixed = (mixed ^ (mixed >> 31)) * np.uint64(0x9E3779B97F4A7C15)
        turns = np.exp(2j * np.pi * np.arange(1024) / 1024)[mixed >> 54]
        found.append(abs(turns @ state.values))
    return found


def _under(conditions: Iterable[cirq.Condition], action: _Action) -> _Action:
    """Returns the action, made to depend on these classical conditions."""
    conditions = list(conditions)
    keys = sorted({str(key) for condition in conditions for key in condition.keys})
    return action._replace(
        what=repr(sorted(map(str, conditions))).encode() + action.what,
        extra=repr(sorted(map(repr, conditions))).encode() + action.extra,
        reads=(*action.reads, *keys),
    )


def _loop(operation: cirq.CircuitOperation) -> Iterator[_Action]:
    """Yields the actions of one pass through a loop, between marks of its start and its end.

    The marks of its end record the condition that ends it.
    """
    once = operation.replace(repeat_until=None)
    keys = sorted(map(str, cirq.measurement_key_objs(once) | cirq.control_keys(operation)))
    until = repr((operation.repeat_until, sorted(operation.measurement_key_map.items()))).encode()
    yield from (_Action(b"repeat", [qubit]) for qubit in operation.qubits)
    yield from _actions(once)
    yield from (_Action(until, [qubit], reads=tuple(keys)) for qubit in operation.qubits)


def _actions(operation: cirq.Operation) -> Iterator[_Action]:
    """Yields the actions of an operation, by the first kind of description that suits it.

    Saved labels depend on these descriptions.
    """
    from fffcirq.circuits.excitation import Excitation
    from fffcirq.circuits.reflection import Reflection

    qubits = operation.qubits
    gate = operation.gate
    operation = operation.untagged
    small = len(qubits) <= _HASHED_MATRIX_QUBITS
    if isinstance(operation, cirq.CircuitOperation):
        if operation.repeat_until:
            yield from _loop(operation)
        else:
            for part in operation.mapped_circuit().all_operations():
                yield from _actions(part)
    elif isinstance(operation, cirq.ClassicallyControlledOperation):
        for action in _actions(operation.without_classical_controls()):
            yield _under(operation.classical_controls, action)
    elif isinstance(gate, cirq.MeasurementGate):
        yield _Action(repr(gate).encode(), qubits, writes=(gate.key,))
    elif small and (matrix := cirq.unitary(operation, default=None)) is not None:
        waits = repr(gate.duration).encode() if isinstance(gate, cirq.WaitGate) else b""
        yield _Action(_rounded(matrix), qubits, matrices=matrix[None], extra=waits)
    elif small and (matrices := cirq.kraus(operation, default=None)) is not None:
        keys = tuple(sorted(cirq.measurement_key_names(operation)))
        yield _Action(_rounded(matrices), qubits, matrices=np.array(matrices), writes=keys)
    elif isinstance(gate, Excitation):  # Its many parts would take longer than its simulation.
        yield _Action(b"excitation" + _rounded([gate.rank, gate.angle]), qubits)
    elif isinstance(gate, Reflection) and not gate.was_whole and len(qubits) > _PROBED_QUBITS:
        yield _Action(b"state" + _rounded(_overlaps(gate.state)), qubits)
    elif (parts := cirq.decompose_once(operation, default=None)) is not None:
        for part in parts:
            yield from _actions(part)
    elif cirq.has_unitary(operation):
        yield _Action(_rounded(_probed(operation)), qubits)
    else:
        keys = tuple(sorted(cirq.measurement_key_names(operation)))
        yield _Action(repr(gate if gate else operation).encode(), qubits, writes=keys)


def _in_order(action: _Action, ranks: Mapping[cirq.Qid, int]) -> _Action:
    """Reorders an action's qubits by ascending rank, as far as its symmetries allow."""
    qubits = action.qubits
    n = len(action.qubits)
    if action.matrices is None or all(ranks[a] < ranks[b] for a, b in itertools.pairwise(qubits)):
        return action
    shape = cirq.qid_shape(qubits)
    tensor = action.matrices.reshape(-1, *shape, *shape)
    orders = itertools.permutations(range(n))
    for order in sorted(orders, key=lambda order: [ranks[qubits[k]] for k in order]):
        row_axes = [1 + k for k in order]
        column_axes = [1 + n + k for k in order]
        moved = tensor.transpose(0, *row_axes, *column_axes)
        if moved.shape == tensor.shape and abs(moved - tensor).max() < 10.0**-_HASHED_DIGITS:
            return action._replace(qubits=[qubits[k] for k in order])
    return action


def _histories(
    actions: Iterable[_Action], start: Mapping[cirq.Qid, bytes]
) -> dict[cirq.Qid, bytes]:
    """Hashes, for each qubit, its `start` and all the actions that lead up to its end."""
    history = dict(start)
    results: dict[str, bytes] = defaultdict(bytes)
    for action in actions:
        past = b"|".join(history[qubit] for qubit in action.qubits)
        read = b"".join(b"|" + results[key] for key in action.reads)
        digest = hashlib.sha256(action.what + past + action.extra + read).digest()
        history.update((qubit, digest + bytes([k % 256])) for k, qubit in enumerate(action.qubits))
        for key in action.writes:
            results[key] = hashlib.sha256(results[key] + digest).digest()
    return history


def _roles(actions: Iterable[_Action], start: Mapping[cirq.Qid, bytes]) -> dict[cirq.Qid, bytes]:
    """Hashes, for each qubit, the actions that lead to its end, ignoring their qubits' order."""
    roles = dict(start)
    for action in actions:
        shared = action.what + b"".join(sorted(roles[qubit] for qubit in action.qubits))
        roles |= {qubit: hashlib.sha256(shared + roles[qubit]).digest() for qubit in action.qubits}
    return roles


def _ranked(
    ancillas: set[cirq.Qid], actions: list[_Action], start: dict[cirq.Qid, bytes]
) -> list[cirq.Qid]:
    """Sorts ancillas by what they go on to do, then by what is done to them, then by name."""
    if len(ancillas) < 2:
        return list(ancillas)
    future = _roles(actions[::-1], start)
    past = _roles(actions, start)
    return sorted(ancillas, key=lambda qubit: (future[qubit], past[qubit], qubit))


def _actions_in(moment: cirq.Moment) -> list[_Action]:
    operations = map(Faithful(_HASHED_MATRIX_QUBITS, may_allocate=True), moment)
    return [action for operation in operations for action in _actions(operation)]


def preparation_label(
    circuit: cirq.AbstractCircuit,
    qubits: Sequence[cirq.Qid],
    suffix: str = "",
    cache: MomentCache[list[_Action]] | None = None,
) -> Label:
    """Labels a preparation by a hash of its gates, followed by `suffix`.

    The hash covers the gates that lead up to each of `qubits`, in order. It depends on what the
    gates do, and not on their names, their moments or the qubits' names.
    """
    if cache is None:
        cache = MomentCache()
    actions = list(itertools.chain.from_iterable(cache.map(_actions_in, circuit)))
    ancillas = {qubit for action in actions for qubit in action.qubits} - set(qubits)
    start = {qubit: str(k).encode() for k, qubit in enumerate(qubits)}
    start |= dict.fromkeys(ancillas, b"ancilla")

    def label(steps: Iterable[_Action], seeds: Mapping[cirq.Qid, bytes]) -> str:
        history = _histories(steps, seeds)
        ends = [history[qubit] for qubit in qubits]
        ends += sorted(history[qubit] for qubit in ancillas)
        return hashlib.sha256(b"|".join(ends)).hexdigest()[:16] + suffix

    ranked = _ranked(ancillas, actions, start)
    ranks = {qubit: k for k, qubit in enumerate([*qubits, *ranked])}
    numbered = {qubit: b"ancilla %d" % k for k, qubit in enumerate(ranked) if k}
    return Label(
        current=label((_in_order(action, ranks) for action in actions), start | numbered),
        former=label((action._replace(extra=b"", reads=()) for action in actions), start),
    )
