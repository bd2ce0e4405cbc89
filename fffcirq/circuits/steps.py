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
from fffcirq.chemistry.algebra.amplitudes import CannotSimulate
from fffcirq.circuits.faithful import Faithful, gate_text
from fffcirq.circuits.measured import Qubits
from fffcirq.circuits.native import IDENTITY

_LEAST_ENTRY = 1e-10  # Smaller entries of a gate are round-off. A larger bound would alter it.
_WHOLE_GATE_QUBITS = 3  # A gate on more is taken as its parts, if it has any.
_PARTLESS_GATE_QUBITS = 8  # A gate on more that has no parts is refused.

_ONES = np.array([0, 1, 1, 2])
_CHANGES_NUMBER = _ONES[:, None] != _ONES
_FLIP = np.eye(2)[::-1]
# A two-qubit matrix's entries, with its qubits swapped.
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])


class GateStep(NamedTuple):
    """An `Excitation` or a `Reflection`, with no matrix; or else a unitary on a few qubits.

    Attributes:
        operation: The circuit's last operation that went into the step. An error names it.
        qubits: The qubits that it acts on, in the order of the matrix.
        matrix: Its unitary.
    """

    operation: cirq.Operation
    qubits: Qubits
    matrix: np.ndarray | None


def refusal(operation: cirq.Operation, reason: str) -> CannotSimulate:
    """Returns the error to raise for a gate that cannot be simulated among determinants."""
    return CannotSimulate(f"cannot simulate {gate_text(operation)} among determinants: {reason}")


def conserves(matrix: np.ndarray) -> bool:
    """Tells whether a matrix is that of a two-qubit gate that keeps the number of ones."""
    return len(matrix) == 4 and bool(abs(matrix[_CHANGES_NUMBER]).max() < _LEAST_ENTRY)


def permutes(matrix: np.ndarray) -> bool:
    """Tells whether a unitary takes each basis state to a single basis state."""
    return np.count_nonzero(abs(matrix) > _LEAST_ENTRY) == len(matrix)


def free_hop(step: GateStep) -> np.ndarray | None:
    """Returns the step's matrix on one electron if it is a free-fermion gate, or else None."""
    matrix = step.matrix
    if matrix is None:
        return None
    if len(matrix) == 2:
        return None if matrix[0, 1] else matrix[1:, 1:] / matrix[0, 0]
    if not conserves(matrix):
        return None
    hop = matrix[2:0:-1, 2:0:-1] / matrix[0, 0]
    both = hop[0, 0] * hop[1, 1] - hop[0, 1] * hop[1, 0]
    return hop if abs(matrix[3, 3] / matrix[0, 0] - both) < _LEAST_ENTRY else None


def _step(operation: cirq.Operation, qubits: Iterable[cirq.Qid], matrix: np.ndarray) -> GateStep:
    """Makes a step whose matrix is cleared of round-off, and is real if it can be."""
    matrix = np.where(abs(matrix) > _LEAST_ENTRY, matrix, 0)
    if abs(matrix.imag).max() < 1e-15:
        matrix = matrix.real
    return GateStep(operation, tuple(qubits), matrix)


def kron(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns the Kronecker product of two small square matrices.

    It is several times faster than `np.kron`.
    """
    size = len(first) * len(second)
    return (first[:, None, :, None] * second[:, None]).reshape(size, size)


def _plain_steps(operations: Iterable[cirq.Operation]) -> Iterator[GateStep]:
    """Yields a step for each gate, or for each part of a large gate."""
    from fffcirq.circuits.excitation import Excitation
    from fffcirq.circuits.reflection import Reflection

    for operation in operations:
        operation = operation.untagged
        qubits = operation.qubits
        if any(qubit.dimension != 2 for qubit in qubits):
            raise refusal(operation, "it acts on a qudit")
        if type(operation.gate) in (Excitation, Reflection):
            yield GateStep(operation, qubits, None)
            continue
        if not cirq.has_unitary(operation):
            raise refusal(operation, "it is not unitary; Cirq's own simulators take it")
        parts = None
        if len(qubits) > _WHOLE_GATE_QUBITS:
            parts = cirq.decompose_once(operation, default=None)
        if parts is not None:
            yield from _plain_steps(parts)
        elif len(qubits) > _PARTLESS_GATE_QUBITS:
            raise refusal(operation, f"it has over {_PARTLESS_GATE_QUBITS} qubits, and no parts")
        elif qubits:
            yield GateStep(operation, qubits, cirq.unitary(operation))


def _starting_with(column: np.ndarray) -> np.ndarray:
    """Builds a unitary on one qubit whose first column is along `column`."""
    a, b = column / np.linalg.norm(column)
    return np.array([[a, -np.conj(b)], [b, np.conj(a)]])


def _factored(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Factors a two-qubit matrix as (u ⊗ v) R, where R conserves the ones or permutes the states.

    Returns u, v and R, or None if it finds no such factors.
    """
    if conserves(matrix):
        return IDENTITY, IDENTITY, matrix
    image = matrix[:, 0].reshape(2, 2)  # R leaves |00⟩ alone, so this is u|0⟩ ⊗ v|0⟩.
    if abs(image[0, 0] * image[1, 1] - image[0, 1] * image[1, 0]) > _LEAST_ENTRY:
        return None
    row, column = divmod(int(abs(image).argmax()), 2)
    u = _starting_with(image[:, column])
    v = _starting_with(image[row])
    rest = kron(u, v).conj().T @ matrix
    return (u, v, rest) if conserves(rest) or permutes(rest) else None


class _Merger:
    """Multiplies steps together as they come, until their product keeps few amplitudes.

    Attributes:
        done: The finished steps, in order.
        waiting: For a qubit, the product of its gates that are not yet in `done`.
    """

    def __init__(self) -> None:
        self.done: list[GateStep] = []
        self.waiting: dict[cirq.Qid, GateStep] = {}

    def release(self, qubit: cirq.Qid) -> None:
        """Moves the product that waits on a qubit, if any, to `done`."""
        step = self.waiting.get(qubit)
        if step is not None and step.matrix is not None:
            for each in step.qubits:
                del self.waiting[each]
            self.done.append(_step(step.operation, step.qubits, step.matrix))

    def _taken(self, qubits: Qubits) -> np.ndarray:
        """Removes the product that waits on exactly these qubits, and returns it in their order."""
        steps = [self.waiting.pop(qubit, None) for qubit in qubits]
        found = [IDENTITY if x is None or x.matrix is None else x.matrix for x in steps]
        if len(qubits) == 2 and len(found[0]) == 2:
            return kron(found[0], found[1])
        if steps[0] is not None and steps[0].qubits != qubits:
            return found[0][_SWAPPED]
        return found[0]

    def _wait(self, step: GateStep) -> None:
        for qubit in step.qubits:
            self.waiting[qubit] = step

    def _single(self, operation: cirq.Operation, qubit: cirq.Qid, matrix: np.ndarray) -> None:
        """Multiplies a one-qubit gate into what waits on its qubit."""
        if qubit in self.waiting and len(self.waiting[qubit].qubits) == 2:
            pair = self.waiting[qubit].qubits
            wider = kron(matrix, IDENTITY) if qubit == pair[0] else kron(IDENTITY, matrix)
            self._wait(GateStep(operation, pair, wider @ self._taken(pair)))
            return
        product = matrix @ self._taken((qubit,))
        self._wait(GateStep(operation, (qubit,), product))
        # It adds or takes an electron, which no later gate undoes.
        if abs(product[0, 0]) < _LEAST_ENTRY:
            self.release(qubit)

    def _double(self, operation: cirq.Operation, pair: Qubits, matrix: np.ndarray) -> None:
        """Multiplies a two-qubit gate into what waits, and finishes R if that is (u ⊗ v) R."""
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
            factors = _factored(product[:, order])
            if factors is None:
                continue
            u, v, simple = factors
            self.done += [GateStep(operation, (qubit,), _FLIP) for qubit in flipped]
            self.done.append(_step(operation, pair, simple))
            for qubit, rest in zip(pair, (u, v), strict=True):
                if rest is not IDENTITY:
                    self._single(operation, qubit, rest)
            return
        self._wait(GateStep(operation, pair, product))

    def add(self, step: GateStep) -> None:
        """Takes the circuit's next step."""
        operation, qubits, matrix = step
        if matrix is not None and len(qubits) == 1:
            self._single(operation, qubits[0], matrix)
        elif matrix is not None and len(qubits) == 2:
            self._double(operation, qubits, matrix)
        else:
            for qubit in qubits:
                self.release(qubit)
            self.done.append(step if matrix is None else _step(operation, qubits, matrix))


def steps_of(operations: Iterable[cirq.Operation]) -> list[GateStep]:
    """Converts operations to steps that have the same unitary, up to a global phase.

    Raises at a gate that has no unitary.
    """
    merger = _Merger()
    for step in _plain_steps(map(Faithful(_WHOLE_GATE_QUBITS), operations)):
        merger.add(step)
    for qubit in list(merger.waiting):
        merger.release(qubit)
    return merger.done


def line_for(steps: list[GateStep], qubits: Iterable[cirq.Qid]) -> list[cirq.Qid]:
    """Orders the qubits so that the last steps that move electrons act on neighbours.

    The shots have one distribution in every order. This one lets a basis change be fused.
    """
    chains = {qubit: [qubit] for qubit in qubits}
    for step in reversed(steps):
        if len(step.qubits) == 2 and step.matrix is not None and step.matrix[1, 2]:
            a, b = step.qubits
            left = chains[a]
            right = chains[b]
            if left is not right and a in (left[0], left[-1]) and b in (right[0], right[-1]):
                up_to_a = left if left[-1] == a else left[::-1]
                from_b = right if right[0] == b else right[::-1]
                joined = up_to_a + from_b
                chains |= dict.fromkeys(joined, joined)
    distinct = {id(chain): min(chain, chain[::-1]) for chain in chains.values()}
    return list(itertools.chain.from_iterable(sorted(distinct.values())))
