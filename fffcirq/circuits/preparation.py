"""Between state vectors and the circuits that prepare them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias, Union, overload

import numpy as np
from numpy.typing import ArrayLike

from fffcirq._support.checks import choice
from fffcirq._support.errors import warn
from fffcirq._support.lazy import cirq
from fffcirq.chemistry.algebra.amplitudes import MAX_AMPLITUDES, Amplitudes, CannotSimulate
from fffcirq.chemistry.proxies.ffsim_states import FfsimState, from_ffsim, is_from_ffsim
from fffcirq.chemistry.proxies.qubit_states import (
    LAYOUTS,
    MAX_VECTOR_QUBITS,
    check_vector_size,
    checked_vector,
    to_amplitudes,
)
from fffcirq.circuits.dynamic import purified
from fffcirq.circuits.evolution import final_amplitudes
from fffcirq.circuits.qubits import (
    check_resolved,
    checked_qubits,
    final_order,
    preparation_and_qubits,
)

Vector: TypeAlias = ArrayLike | Amplitudes
"""A pure state: all of its amplitudes in Cirq's order, or those that are not zero."""
State: TypeAlias = Union["cirq.AbstractCircuit", Vector]
"""A state as a vector, or as the circuit that prepares it."""

SPARSE_FROM = 14  # Qubits. Our ansätze take as long as in Cirq at 12, and half as long at 16.

_LEAST_AMPLITUDE = 1e-7  # Less would count single precision's round-off as a state.
_SPARSE_SHARE = 4  # At such sizes, no number of electrons has a quarter of the states.


def prepare_state(
    state: Vector | FfsimState,
    qubits: Iterable[cirq.Qid] | None = None,
    *,
    layout: str = "interleaved",
    n_orbitals: int | None = None,
    n_electrons: int | tuple[int, int] | None = None,
) -> cirq.Circuit:
    """A circuit that prepares a state vector or an ffsim state, up to its global phase.

    A basis state becomes X gates, which run anywhere. Any other state becomes one large gate for
    `SectorSampler` and Cirq's own simulators; devices and qsim need a real ansatz.

    Args:
        state: Normalised amplitudes in Cirq's big-endian order. Or an `ffsim.StateVector`; or any
            operator of `ffsim.apply_unitary`, which acts on the Hartree-Fock state; or a list of
            operators that act in turn, which may start with a vector.
        qubits: By default LineQubits from 0.
        layout: The schedule's layout. It decides how an ffsim state is put on the qubits.
        n_orbitals: ffsim's `norb`, if the state does not hold it.
        n_electrons: ffsim's `nelec`, if the state does not hold it. If this or `n_orbitals` is
            given, an array is read as a vector in ffsim's order.

    Raises:
        ValueError: If the vector is not normalised, or has the wrong length.

    >>> print(prepare_state([0, 0, 1, 0]))
    0: ───X───
    """
    layout = choice(layout, "layout", LAYOUTS)
    fermionic = is_from_ffsim(state) or n_orbitals is not None or n_electrons is not None
    was_whole = False
    if fermionic:
        amplitudes = to_amplitudes(from_ffsim(state, n_orbitals, n_electrons), layout)
    elif isinstance(state, Amplitudes):
        amplitudes = state
    else:
        n_qubits = max(np.size(state).bit_length() - 1, 1)
        amplitudes = Amplitudes.of_vector(checked_vector(state, n_qubits))
        was_whole = True
    line = checked_qubits(qubits, amplitudes.n_qubits)
    support = amplitudes.outcomes[abs(amplitudes.values) > _LEAST_AMPLITUDE]
    if len(support) == 1:
        bits = cirq.big_endian_int_to_bits(support.item(), bit_count=len(line))
        return cirq.Circuit(cirq.X(qubit) for qubit, bit in zip(line, bits, strict=True) if bit)
    from fffcirq.circuits.reflection import Reflection

    gate = Reflection(amplitudes, was_whole=was_whole, layout=layout if fermionic else None)
    return cirq.Circuit(gate.on(*line))


def check_layout(circuit: cirq.AbstractCircuit, layout: str) -> None:
    """Refuses an ffsim state that `prepare_state` put on the qubits in another layout."""
    from fffcirq.circuits.reflection import Reflection

    for operation in circuit.all_operations():
        gate = operation.gate
        if isinstance(gate, Reflection) and gate.layout not in (None, layout):
            raise ValueError(
                f"the ffsim state was prepared in the {gate.layout} layout, and the schedule's is "
                f"{layout}; give prepare_state layout={layout!r}"
            )


def sparse_state(circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid]) -> Amplitudes | None:
    """Simulates a circuit by its non-zero amplitudes; returns None if Cirq would do it better.

    The state is on `qubits`, and then on any ancillas.

    Raises:
        CannotSimulate: If it is too large for Cirq, too.
    """
    order = *qubits, *sorted(circuit.all_qubits() - set(qubits))
    if len(order) > MAX_VECTOR_QUBITS:
        return final_amplitudes(circuit, order)
    if len(qubits) < SPARSE_FROM:
        return None
    limit = min(2 ** len(order) // _SPARSE_SHARE, MAX_AMPLITUDES)
    try:
        return final_amplitudes(circuit, order, limit)
    except CannotSimulate:
        return None


def _as_many(circuit: cirq.AbstractCircuit, n_qubits: int) -> list[cirq.Qid] | None:
    """Returns the circuit's sorted qubits if they are N of one kind, none measured; else None."""
    used = sorted(circuit.all_qubits())
    alike = len(used) == n_qubits and len({type(qubit) for qubit in used}) == 1
    return used if alike and not circuit.has_measurements() else None


def _unstated_qubits(circuit: cirq.AbstractCircuit, n_qubits: int) -> list[cirq.Qid] | None:
    """Chooses the system's qubits when the user gave none.

    They are the circuit's own in sorted order, if it neither uses a sampler's default ones nor
    ends by measuring the system. None leaves the choice to `preparation_and_qubits`.
    """
    used = circuit.all_qubits()
    default = cirq.LineQubit.range(n_qubits)
    if used.isdisjoint(default):
        if final_order(circuit, tuple(default), stated=False) or not used:
            return None
        return sorted(used)
    if _as_many(circuit, n_qubits) not in (None, default):
        warn(
            f"the circuit has {n_qubits} qubits, but {max(used - set(default))!r} is taken as an "
            "ancilla, since the default is LineQubits from 0, as for a sampler; give `qubits`"
        )
    return None


@overload
def as_mixture(
    state: cirq.AbstractCircuit, n_qubits: int, qubits: Iterable[cirq.Qid] | None
) -> list[tuple[float, np.ndarray]]: ...
@overload
def as_mixture(
    state: cirq.AbstractCircuit, n_qubits: int, qubits: Iterable[cirq.Qid] | None, sparse: bool
) -> list[tuple[float, np.ndarray | Amplitudes]]: ...
@overload
def as_mixture(
    state: State, n_qubits: int, qubits: Iterable[cirq.Qid] | None, sparse: bool = False
) -> list[tuple[float, Vector]]: ...
def as_mixture(
    state: State, n_qubits: int, qubits: Iterable[cirq.Qid] | None, sparse: bool = False
) -> Sequence[tuple[float, Vector]]:
    """Simulates a circuit, and returns the mixture that it leaves on `qubits`.

    The mixture is pairs of a probability and a vector, likeliest first. Anything but a circuit
    comes back as it is, with probability 1. The default `qubits` are a sampler's. A circuit that
    has none of those must use N, which are taken in sorted order. With `sparse`, the vectors are
    `Amplitudes` wherever those are quicker to find.
    """
    if not isinstance(state, cirq.AbstractCircuit):
        return [(1.0, state)]
    if not sparse:
        check_vector_size(n_qubits)
    qubits = _unstated_qubits(state, n_qubits) if qubits is None else qubits
    circuit, line = preparation_and_qubits(state, qubits, n_qubits)
    check_resolved(circuit)
    circuit = purified(circuit)
    if sparse:
        amplitudes = sparse_state(circuit, line)
        if amplitudes is not None:
            return list(amplitudes.branches(n_qubits))
    order = *line, *sorted(circuit.all_qubits() - set(line))
    check_vector_size(len(order))
    simulator = cirq.Simulator(dtype=np.complex128)
    vector = simulator.simulate(circuit, qubit_order=order).final_state_vector
    if len(order) == n_qubits:
        return [(1.0, vector)]
    branches = vector.reshape(2**n_qubits, -1)
    branches = branches[:, np.linalg.norm(branches, axis=0) > _LEAST_AMPLITUDE]
    vectors, roots, _ = np.linalg.svd(branches, full_matrices=False)
    return [
        (float(root**2), branch)
        for root, branch in zip(roots, vectors.T, strict=True)
        if root > _LEAST_AMPLITUDE
    ]


def as_proxy(state: State, n_qubits: int, qubits: Iterable[cirq.Qid] | None) -> Vector:
    """Returns the state vector of a proxy, which may be given as a circuit.

    No sampler runs that circuit, so it may use any N qubits of one kind.
    """
    if qubits is None and isinstance(state, cirq.AbstractCircuit):
        qubits = _as_many(state, n_qubits)
    return as_vector(state, n_qubits, qubits)


@overload
def as_vector(
    state: cirq.AbstractCircuit, n_qubits: int, qubits: Iterable[cirq.Qid] | None
) -> np.ndarray: ...
@overload
def as_vector(
    state: State, n_qubits: int, qubits: Iterable[cirq.Qid] | None, sparse: bool = False
) -> Vector: ...
def as_vector(
    state: State, n_qubits: int, qubits: Iterable[cirq.Qid] | None, sparse: bool = False
) -> Vector:
    """Returns the one vector that `as_mixture` finds. Raises ValueError for a mixed state."""
    (probability, vector), *others = as_mixture(state, n_qubits, qubits, sparse)
    if others:
        raise ValueError(
            "the circuit has no one state vector: its ancillas, measurements or resets leave a "
            f"mixture, whose likeliest state has probability {probability:.6g}"
        )
    return vector
