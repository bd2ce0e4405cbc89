import cirq
import pytest

from fffcirq.circuits.qubits import checked_preparation

Q, A = tuple(cirq.LineQubit.range(4)), cirq.NamedQubit("ancilla")
M = cirq.measure(Q[0], key="m")


def block(*operations, **options):
    return cirq.CircuitOperation(cirq.FrozenCircuit(operations), **options)


@pytest.mark.parametrize(
    "operations",
    [
        [cirq.measure(*Q[:3]), cirq.measure(A)],
        [cirq.measure(*Q[::-1])],
        [block(cirq.measure(*Q))],
        [cirq.measure(Q[0], A)],
        [M, cirq.X(Q[0]), M],
        [M, cirq.depolarize(0.1)(Q[0]), cirq.I(Q[0])],
        [block(M, cirq.X(Q[1]), repetitions=2)],
        [M, block(cirq.X(Q[1]))],
    ],
)
def test_ending_by_measuring_the_system_is_a_mistake(operations):
    with pytest.raises(ValueError, match="already measures"):
        checked_preparation(operations, Q)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "operations",
    [
        [M, cirq.reset(Q[0])],
        [M, cirq.X(Q[1]).with_classical_controls("m")],
        [block(cirq.H(Q[0]), M, repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m")))],
        [cirq.X(Q[0]), cirq.measure(A)],
        [cirq.X(Q[0]), cirq.CNOT(Q[0], cirq.LineQubit(4))],
    ],
)
def test_other_measurements_and_ancillas_are_accepted(operations):
    assert checked_preparation(operations, Q) == cirq.Circuit(operations)


def test_a_circuit_on_the_wrong_qubits_is_not_taken_for_ancillas():
    with pytest.raises(ValueError, match="not among"):
        checked_preparation(cirq.X.on_each(cirq.GridQubit.rect(1, 4)), Q)
    with pytest.warns(UserWarning, match="has 4 qubits"):
        checked_preparation([cirq.CZ(q, q + 1) for q in Q[1:]], Q)
    with pytest.warns(UserWarning, match="no gate links"):
        checked_preparation(cirq.X.on_each(Q[0], cirq.LineQubit(4)), Q)
