import inspect

import chance
import cirq
import noisy
import pytest

import fffcirq


def test_folds_from_outside_survive_and_the_mark_folds_everything(schedule):
    circuit, gates = noisy.ansatz(), []

    def distribution(whole):
        gates.append(sum(op.gate == cirq.CZ for op in whole.all_operations()))
        return noisy.ideal(whole, noisy.QUBITS)

    executor = fffcirq.EnergyExecutor(noisy.Drawing(distribution), schedule, shots=20_000)
    changes = [setting.gate_counts("cz").two_qubit for setting in schedule.settings]
    for preparation, expected in [
        (circuit, [10 + change for change in changes]),
        (circuit + cirq.inverse(circuit) + circuit, [30 + change for change in changes]),
        (executor.scale_noise(circuit, 3.0), [30 + 3 * change for change in changes]),
    ]:
        gates.clear()
        energy = executor(preparation)
        error = executor.estimates[-1].std_error
        chance.assert_agrees(energy, schedule.exact_energy(circuit), error, sees=0.06)
        assert gates == expected
    assert inspect.getfullargspec(executor).annotations["return"] is float  # As Mitiq asks.
    with pytest.raises(ValueError, match="odd"):
        executor.scale_noise(circuit, 2.0)
