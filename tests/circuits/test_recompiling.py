from unittest import mock

import cirq
import pytest

from fffcirq.circuits.native import to_gateset
from fffcirq.circuits.recompiling import Recompiler

A, B, C = cirq.LineQubit.range(3)


def ansatz(angle, last=cirq.H):
    ladder = cirq.H(A), cirq.CNOT(A, B), cirq.CNOT(B, C)
    return cirq.Circuit(ladder, cirq.rz(angle)(C), cirq.inverse(ladder), last(A))


@pytest.mark.parametrize("gateset", ["cz", "sqrt_iswap", cirq.CZTargetGateset(), None])
def test_the_circuits_are_those_of_a_fresh_compilation(gateset):
    recompile = Recompiler(gateset)
    for angle in 0.3, 0.0, 1.1:
        assert recompile(ansatz(angle)) == to_gateset(ansatz(angle), gateset)


def test_only_the_block_with_a_new_angle_is_synthesised():
    kind = cirq.CZTargetGateset
    original = kind.decompose_to_target_gateset
    with mock.patch.object(kind, original.__name__, autospec=True, side_effect=original) as spy:
        recompile = Recompiler("cz")
        recompile(ansatz(0.3))
        spy.reset_mock()
        recompile(ansatz(0.4))
    assert [call.args[1].qubits for call in spy.call_args_list if not call.args[1].gate] == [(B, C)]


def test_a_gate_that_changes_is_compiled_anew():
    class Dial(cirq.testing.SingleQubitGate):
        def _unitary_(self):
            return cirq.unitary(cirq.rx(self.angle))

    dial, recompile = Dial(), Recompiler("cz")
    for dial.angle in 0.2, 0.9:
        circuit = ansatz(0.3, dial)
        cirq.testing.assert_allclose_up_to_global_phase(
            recompile(circuit).unitary(), circuit.unitary(), atol=1e-7
        )
