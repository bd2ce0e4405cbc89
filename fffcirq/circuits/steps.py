"""A circuit as steps that keep few amplitudes non-zero, whatever gates it was compiled to.

Compiling wraps a gate that conserves electrons in one-qubit gates that do not. So those wait, and
the gates on a pair are multiplied up until the product is (u ⊗ v) R for a simple R. The step is
then R, and u and v wait in their turn.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fffcirq._support.lazy import cirq
from fffcirq.chemistry.proxies.amplitudes import CannotSimulate
from fffcirq.circuits.faithful import Faithful, gate_text

_ZERO = 1e-10  # Smaller entries of a gate are round-off. A larger bound would alter the gate.
_MATRIX_QUBITS = 3, 8  # Up to the first a gate is its matrix; up to the second, if it has no parts.

_ONES = np.array([0, 1, 1, 2])
_CHANGES_NUMBER = _ONES[:, None] != _ONES
_IDENTITY = np.eye(2)
_FLIP = np.eye(2)[::-1]


class Step(NamedTuple):
    """An `Excitation` or a `Reflection`, with no matrix; or else a unitary on a few qubits.

    Attributes:
        operation: The last of the circuit's that went into it, by which an error names it.
    """

    operation: cirq.Operation
    qubits: tuple[cirq.Qid, ...]
    matrix: np.ndarray | None


def refusal(operation: cirq.Operation, reason: str) -> CannotSimulate:
    """The error that names a gate."""
    return CannotSimulate(f"cannot simulate {gate_text(operation)} among determinants: {reason}")


def conserves(matrix: np.ndarray) -> bool:
    """Whether this is a gate on two qubits that keeps the number of ones."""
    return len(matrix) == 4 and bool(abs(matrix[_CHANGES_NUMBER]).max() < _ZERO)


def permutes(matrix: np.ndarray) -> bool:
    """Whether a unitary takes each basis state to one other."""
    return np.count_nonzero(abs(matrix) > _ZERO) == len(matrix)


def free_hop(step: Step) -> np.ndarray | None:
    """What a step does to one electron, if it does so to each of two; else None."""
    if (matrix := step.matrix) is None:
        return None
    if len(matrix) == 2:
        return None if matrix[0, 1] else matrix[1:, 1:] / matrix[0, 0]
    if not conserves(matrix):
        return None
    hop = matrix[2:0:-1, 2:0:-1] / matrix[0, 0]
    both = hop[0, 0] * hop[1, 1] - hop[0, 1] * hop[1, 0]
    return hop if abs(matrix[3, 3] / matrix[0, 0] - both) < _ZERO else None


def _step(operation: cirq.Operation, qubits: Iterable[cirq.Qid], matrix: np.ndarray) -> Step:
    matrix = np.where(abs(matrix) > _ZERO, matrix, 0)
    return Step(operation, tuple(qubits), matrix.real if abs(matrix.imag).max() < 1e-15 else matrix)


def _kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """As `np.kron` for one qubit each, in a tenth of its time."""
    return (first[:, None, :, None] * second[:, None]).reshape(4, 4)


def _plain_steps(operations: Iterable[cirq.Operation]) -> Iterator[Step]:
    """A step for each gate, or for each of its parts."""
    from fffcirq.circuits.excitation import Excitation
    from fffcirq.circuits.reflection import Reflection

    for operation in operations:
        operation, qubits = operation.untagged, operation.qubits
        if any(qubit.dimension != 2 for qubit in qubits):
            raise refusal(operation, "it acts on a qudit")
        if type(operation.gate) in (Excitation, Reflection):
            yield Step(operation, qubits, None)
        elif not cirq.has_unitary(operation):
            raise refusal(operation, "it is not unitary; Cirq's own simulators take it")
        elif len(qubits) > _MATRIX_QUBITS[0] and (
            (parts := cirq.decompose_once(operation, None)) is not None
        ):
            yield from _plain_steps(parts)
        elif len(qubits) > _MATRIX_QUBITS[1]:
            raise refusal(operation, f"it has over {_MATRIX_QUBITS[1]} qubits, and no parts")
        elif qubits:
            yield Step(operation, qubits, cirq.unitary(operation))


def _starting_with(column: np.ndarray) -> np.ndarray:
    """A unitary on one qubit whose first column is along this one."""
    a, b = column / np.linalg.norm(column)
    return np.array([[a, -np.conj(b)], [b, np.conj(a)]])


def _factored(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """u, v and R, if the matrix is (u ⊗ v) R and R conserves the ones or permutes the states."""
    if conserves(matrix):
        return _IDENTITY, _IDENTITY, matrix
    image = matrix[:, 0].reshape(2, 2)  # R leaves |00⟩ alone, so this is u|0⟩ ⊗ v|0⟩.
    if abs(image[0, 0] * image[1, 1] - image[0, 1] * image[1, 0]) > _ZERO:
        return None
    row, column = divmod(int(abs(image).argmax()), 2)
    u = _starting_with(image[:, column])
    v = _starting_with(image[row])
    rest = _kron(u, v).conj().T @ matrix
    return (u, v, rest) if conserves(rest) or permutes(rest) else None


class _Merger:
    """Takes steps in order. `waiting` holds, for a qubit, the product not yet in `done`."""

    def __init__(self) -> None:
        self.done: list[Step] = []
        self.waiting: dict[cirq.Qid, Step] = {}

    def release(self, qubit: cirq.Qid) -> None:
        """Ends the wait of what is on a qubit."""
        if (step := self.waiting.get(qubit)) is not None and step.matrix is not None:
            for each in step.qubits:
                del self.waiting[each]
            self.done.append(_step(step.operation, step.qubits, step.matrix))

    def _taken(self, qubits: tuple[cirq.Qid, ...]) -> np.ndarray:
        """The product that waits on exactly these qubits, in their order."""
        steps = [self.waiting.pop(qubit, None) for qubit in qubits]
        found = [_IDENTITY if x is None or x.matrix is None else x.matrix for x in steps]
        if len(found[0]) == 2:
            return _kron(*found) if len(found) == 2 else found[0]
        swapped = steps[0] is not None and steps[0].qubits != qubits
        return found[0][np.ix_([0, 2, 1, 3], [0, 2, 1, 3])] if swapped else found[0]

    def _single(self, operation: cirq.Operation, qubit: cirq.Qid, matrix: np.ndarray) -> None:
        if qubit in self.waiting and len(pair := self.waiting[qubit].qubits) == 2:
            wider = _kron(*(matrix if each == qubit else _IDENTITY for each in pair))
            self.waiting |= dict.fromkeys(pair, Step(operation, pair, wider @ self._taken(pair)))
            return
        self.waiting[qubit] = Step(operation, (qubit,), product := matrix @ self._taken((qubit,)))
        if abs(product[0, 0]) < _ZERO:  # It adds or takes an electron, which no later gate undoes.
            self.release(qubit)

    def _double(self, operation: cirq.Operation, pair: tuple, matrix: np.ndarray) -> None:
        for qubit in pair:
            if qubit in self.waiting and not set(self.waiting[qubit].qubits) <= set(pair):
                self.release(qubit)
        product = matrix @ self._taken(pair)
        # The X that fills an orbital may have been compiled into the first gate on its qubit.
        for flipped, order in (
            ((), [0, 1, 2, 3]),
            (pair[:1], [2, 3, 0, 1]),
            (pair[1:], [1, 0, 3, 2]),
        ):
            if (factors := _factored(product[:, order])) is not None:
                self.done += [Step(operation, (qubit,), _FLIP) for qubit in flipped]
                self.done.append(_step(operation, pair, factors[2]))
                for qubit, rest in zip(pair, factors[:2], strict=True):
                    if rest is not _IDENTITY:
                        self._single(operation, qubit, rest)
                return
        self.waiting |= dict.fromkeys(pair, Step(operation, pair, product))

    def add(self, step: Step) -> None:
        """The next one."""
        operation, qubits, matrix = step
        if matrix is not None and len(qubits) == 1:
            self._single(operation, qubits[0], matrix)
        elif matrix is not None and len(qubits) == 2:
            self._double(operation, qubits, matrix)
        else:
            for qubit in qubits:
                self.release(qubit)
            self.done.append(step if matrix is None else _step(operation, qubits, matrix))


def steps_of(operations: Iterable[cirq.Operation]) -> list[Step]:
    """With the same unitary, up to its global phase. Raises at a gate that has none."""
    merger = _Merger()
    for step in _plain_steps(map(Faithful(_MATRIX_QUBITS[0]), operations)):
        merger.add(step)
    for qubit in list(merger.waiting):
        merger.release(qubit)
    return merger.done


def line_for(steps: list[Step], qubits: Iterable[cirq.Qid]) -> list[cirq.Qid]:
    """An order in which the last steps that move electrons act on neighbours.

    The shots have one distribution in every order. This one lets a basis change be fused.
    """
    chains = {qubit: [qubit] for qubit in qubits}
    for step in reversed(steps):
        if len(step.qubits) == 2 and step.matrix is not None and step.matrix[1, 2]:
            a, b = step.qubits
            left = chains[a]
            right = chains[b]
            if left is not right and a in (left[0], left[-1]) and b in (right[0], right[-1]):
                joined = left[:: 1 if left[-1] == a else -1] + right[:: 1 if right[0] == b else -1]
                chains |= dict.fromkeys(joined, joined)
    distinct = {id(chain): min(chain, chain[::-1]) for chain in chains.values()}
    return list(itertools.chain.from_iterable(sorted(distinct.values())))
