import cirq
import noisy
import pytest

import fffcirq
from fffcirq.circuits.native import to_gateset
from fffcirq.execution.mitigation.folding import folded


@pytest.mark.parametrize("gateset", ["cz", "sqrt_iswap"])
def test_folding_multiplies_every_gate_and_changes_nothing(gateset):
    circuit = to_gateset(noisy.ansatz(), gateset)
    longer = folded(circuit, 5)
    assert len(list(longer.all_operations())) == 5 * len(list(circuit.all_operations()))
    cirq.testing.assert_allclose_up_to_global_phase(longer.unitary(), circuit.unitary(), atol=1e-9)
    context = cirq.TransformerContext(tags_to_ignore=("no_compile",))
    again = cirq.optimize_for_target_gateset(
        longer, context=context, gateset=cirq.CZTargetGateset()
    )
    assert len(list(again.all_operations())) == len(list(longer.all_operations()))


@pytest.mark.parametrize("scales", [(1, 2), (1, 1), (), (3,), (1, 101), (1, 2.5), 3, "13"])
def test_bad_scales(schedule, scales):
    with pytest.raises((TypeError, ValueError), match="scale"):
        fffcirq.plan_mitigation(schedule, noisy.ansatz(), scales=scales)


def test_a_reset_cannot_be_folded(schedule):
    with pytest.raises(ValueError, match=r"no inverse|cannot compile"):
        fffcirq.plan_mitigation(schedule, cirq.Circuit(cirq.reset(noisy.QUBITS[0])))
