import cirq
import cirq_google
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements

DEVICES = "rainbow", "weber", "willow_pink"


@pytest.mark.parametrize("name", ["H4", "LiH"])
@pytest.mark.parametrize("processor", DEVICES)
def test_devices_accept_the_circuits_and_give_the_exact_energy(processor, name):
    case = truth.paper_molecule(name)
    schedule = compile_measurements(case.operator, case.counts)
    line = fffcirq.choose_line(processor, schedule.n_qubits)
    device = cirq_google.engine.create_device_from_processor_id(processor)
    assert line.gateset == ("cz" if processor == "willow_pink" else "sqrt_iswap")
    for setting in schedule.settings:
        circuit = setting.circuit(line.qubits, gateset=line.gateset)
        device.validate_circuit(circuit + cirq.measure(*line.qubits))
    energy, _ = truth.energy_and_cost(schedule, case.state, line.qubits, line.gateset)
    assert energy == pytest.approx(case.energy, abs=1e-6)


def test_the_line_avoids_a_bad_qubit():
    device = cirq_google.engine.create_device_from_processor_id("weber")
    median = cirq_google.engine.load_median_device_calibration("weber")
    bad = fffcirq.choose_line(device, 8, median).qubits[3]
    metrics = {name: dict(median[name]) for name in median}
    metrics["single_qubit_p11_error"][(bad,)] = [0.9]
    worse = cirq_google.Calibration(metrics=metrics)
    assert bad not in fffcirq.choose_line(device, 8, worse).qubits


def test_impossible_lines_are_refused():
    with pytest.raises(ValueError, match="no line of 30"):
        fffcirq.choose_line("rainbow", 30)
    with pytest.raises(ValueError, match="no two-qubit errors for cz"):
        fffcirq.choose_line("rainbow", 4, gateset="cz")
