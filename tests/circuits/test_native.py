import cirq
import cirq_google
import pytest
import truth

from fffcirq import compile_measurements


def pairs(circuit):
    return [operation for operation in circuit.all_operations() if len(operation.qubits) == 2]


@pytest.mark.parametrize("kind", ["real", "complex", "general"])
@pytest.mark.parametrize(("gateset", "gate"), [("cz", cirq.CZ), ("sqrt_iswap", cirq.SQRT_ISWAP)])
def test_two_native_gates_a_rotation(kind, gateset, gate):
    operator = truth.random_operator(kind, 4 if kind == "general" else 6, 0)
    schedule = compile_measurements(operator, 2)
    truth.assert_measures(schedule, operator, gateset)
    for setting in schedule.settings:
        circuit = setting.circuit(gateset=gateset)
        assert [op.gate for op in pairs(circuit)] == [gate] * 2 * len(pairs(setting.circuit()))
        for qubit in circuit.all_qubits():
            widths = [len(op.qubits) for op in circuit.all_operations() if qubit in op.qubits]
            assert "11" not in "".join(map(str, widths))


@pytest.mark.parametrize(
    "gateset",
    [
        cirq.CZTargetGateset(),
        cirq.SqrtIswapTargetGateset(use_sqrt_iswap_inv=True),
        cirq_google.SycamoreTargetGateset(),
    ],
)
def test_cirq_target_gatesets(h2, h2_schedule, gateset):
    truth.assert_measures(h2_schedule, h2.operator, gateset)
    assert all(gateset.validate(s.circuit(gateset=gateset)) for s in h2_schedule.settings)
