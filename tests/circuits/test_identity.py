import cirq
import numpy as np
import pytest
import sympy
import truth
from hypothesis import given
from hypothesis import strategies as st

import fffcirq
from fffcirq.circuits import identity

LINE = a, b, c, d = cirq.LineQubit.range(4)
x, y = cirq.NamedQubit.range(2, prefix="ancilla")


def preparation_label(circuit, qubits=LINE):
    return identity.preparation_label(cirq.Circuit(circuit), qubits).current


def test_spelling_does_not_change_the_label():
    plain = cirq.Circuit(cirq.H(a), cirq.X(c), cirq.CNOT(a, b))
    grid = cirq.GridQubit.rect(1, 4)[::-1]
    moved = plain.transform_qubits(dict(zip(LINE, grid, strict=True)))
    assert preparation_label(moved, grid) == preparation_label(plain, LINE)
    for same in (
        cirq.Circuit.from_moments(cirq.X(c).with_tags("note"), cirq.H(a), cirq.CNOT(a, b)),
        cirq.Circuit(cirq.CircuitOperation(plain.freeze())),
        cirq.read_json(json_text=cirq.to_json(plain)),
        cirq.Circuit(cirq.MatrixGate(cirq.unitary(cirq.H))(a), cirq.X(c), cirq.CNOT(a, b)),
    ):
        assert preparation_label(same, LINE) == preparation_label(plain, LINE)


def test_different_states_get_different_labels():
    extra = cirq.NamedQubit("ancilla")
    state = truth.random_state(4, 0)
    nudged = state + 1e-5 * np.eye(16)[9]
    circuits = [
        cirq.Circuit(operations)
        for operations in (
            [],
            [cirq.X(a)],
            [cirq.X(b)],
            [cirq.X(a), cirq.CNOT(a, b)],
            [cirq.X(a), cirq.CNOT(b, a)],
            [cirq.CNOT(a, b), cirq.X(a)],
            [cirq.rx(0.1)(a)],
            [cirq.rx(0.100001)(a)],
            [cirq.X(a), cirq.reset(a)],
            [cirq.bit_flip(0.1)(a)],
            [cirq.bit_flip(0.2)(a)],
            [cirq.X(extra), cirq.CNOT(extra, a)],
            [cirq.X(extra), cirq.measure(extra, key="m"), cirq.X(a).with_classical_controls("m")],
            [cirq.measure(extra, key="m"), cirq.X(a).with_classical_controls("m")],
            fffcirq.prepare_state(state),
            fffcirq.prepare_state(nudged / np.linalg.norm(nudged)),
        )
    ]
    assert len({preparation_label(circuit, LINE) for circuit in circuits}) == len(circuits)
    assert preparation_label(circuits[1], LINE[::-1]) != preparation_label(circuits[1], LINE)


def looped(value, *steps):
    until = cirq.SympyCondition(sympy.Eq(sympy.Symbol("m"), value))
    body = cirq.FrozenCircuit(cirq.H(x), *steps, cirq.measure(x, key="m"))
    return [cirq.CircuitOperation(body, repeat_until=until), cirq.CNOT(x, a)]


def read(first, second, condition="m"):
    measures = [cirq.X(x), cirq.measure(x, key=first), cirq.measure(y, key=second)]
    return [*measures, cirq.X(a).with_classical_controls(condition)]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (read("m", "m"), [*read("m", "m")[:2], read("m", "m")[3], read("m", "m")[2]]),
        (read("m", "m"), read("m", "m", cirq.KeyCondition(cirq.MeasurementKey("m"), 0))),
        (read("m", "k"), read("k", "m")),
        (looped(0), looped(1)),
        (looped(1), looped(1, cirq.H(b))),
        ([cirq.wait(a, nanos=10)], [cirq.wait(a, nanos=20_000)]),
        # Two Bell pairs of like ancillas: a and b copy one pair, or one qubit of each.
        tuple(
            [cirq.H(p), cirq.CNOT(p, q), cirq.H(r), cirq.CNOT(r, s), *map(cirq.CNOT, wired, LINE)]
            for p, q, r, s in [cirq.LineQubit.range(4, 8)]
            for wired in ((p, q, r, s), (p, s, r, q))
        ),
    ],
)
def test_other_conditions_and_wirings_are_other_states(one, other):
    assert preparation_label(one) != preparation_label(other)


@given(st.integers(0, 10**6), st.permutations(range(4, 7)))
def test_symmetric_gates_and_ancillas_may_be_written_either_way(seed, places):
    qubits = cirq.LineQubit.range(7)
    gates = {cirq.CZ: 2, cirq.SQRT_ISWAP: 2, cirq.CCZ: 3, cirq.CNOT: 2, cirq.H: 1}
    circuit = cirq.Circuit(cirq.rx(0.1 * q.x + 0.1)(q) for q in qubits)
    circuit += cirq.testing.random_circuit(qubits, 6, 0.9, gates, seed)
    turned = cirq.Circuit(
        op if op.gate == cirq.CNOT else op.gate.on(*op.qubits[::-1])
        for op in circuit.all_operations()
    )
    renamed = circuit.transform_qubits(
        dict(zip(qubits[4:], map(cirq.LineQubit, places), strict=True))
    )
    assert preparation_label(turned) == preparation_label(renamed) == preparation_label(circuit)
