import chance
import cirq
import cirq_google
import noisy
import numpy as np
import pytest

import fffcirq
from fffcirq.execution.mitigation.folding import folded


@pytest.mark.parametrize("device", ["rainbow", "weber", "willow_pink"])
def test_the_distribution_is_that_of_cirq_with_googles_model(device, h2_schedule):
    line = fffcirq.choose_line(device, 4)
    preparation = noisy.coupled_cluster(0.3)
    circuit = fffcirq.plan_mitigation(h2_schedule, preparation, line=line).circuits()[-2]
    properties = cirq_google.engine.load_device_noise_properties(device)
    circuit = cirq.Circuit.from_moments(*circuit[:12], circuit[-1])
    whole = circuit.with_noise(cirq_google.NoiseModelFromGoogleNoiseProperties(properties))
    simulator = cirq.DensityMatrixSimulator(dtype=np.complex128)
    expected = simulator.simulate(whole[:-1], None, line.qubits).final_density_matrix.diagonal()
    found = fffcirq.virtual_sampler(device).probabilities(circuit)
    np.testing.assert_allclose(found, expected.real, atol=1e-9)


def flipped(qubits):
    flip = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)
    return cirq.Circuit.from_moments(flip.on_each(qubits), cirq.measure(*qubits, key="m"))


@pytest.mark.parametrize("figures", ["parallel", "isolated"])
def test_readout_figures_are_the_users_choice(figures, h2_schedule):
    calibration = cirq_google.engine.load_median_device_calibration("weber")
    qubits = fffcirq.choose_line("weber", 4, figures="isolated").qubits
    metric = "parallel_p11_error" if figures == "parallel" else "single_qubit_p11_error"
    stated = fffcirq.ReadoutErrors.from_calibration(calibration, qubits, figures=figures)
    assert stated.on_1 == tuple(calibration[metric][(qubit,)][0] for qubit in qubits)
    device = fffcirq.virtual_sampler("weber", figures=figures, seed=0)
    sampler = fffcirq.EnergySampler(device, h2_schedule, gateset="sqrt_iswap")
    errors = np.sqrt(np.multiply(stated.on_1, np.subtract(1, stated.on_1)) / 10**7)
    found = sampler.measure_readout(qubits, 10**7).on_1  # The X gates have errors too.
    chance.assert_agrees(found, stated.on_1, errors, sees=5e-3, bias=4e-3)


def test_qsim_takes_few_shots_on_many_qubits():
    qubits, device = fffcirq.choose_line("weber", 14).qubits, fffcirq.virtual_sampler("weber")
    assert device.distribution(flipped(qubits), 300) is None
    # The mean of 4,200 bits is about 0.95 ± 0.004, so either bound is over 7 errors away.
    assert 0.9 < device.run(flipped(qubits), repetitions=300).measurements["m"].mean() < 0.985
    assert device.seconds(flipped(qubits[:12]), 10) < device.seconds(flipped(qubits[:12]), 10**6)


def test_seeded_shots_repeat_and_are_not_sorted():
    circuit = flipped(fffcirq.choose_line("weber", 2).qubits)
    first, second = (
        fffcirq.virtual_sampler("weber", seed=3).run(circuit, repetitions=2000) for _ in range(2)
    )
    assert first == second
    # Some 150 shots are misread. That they all come first has a chance far below 1e-4.
    assert (np.diff(first.data["m"]) < 0).any()


def test_what_the_device_refuses_is_refused():
    a, _, c = fffcirq.choose_line("willow_pink", 3).qubits
    circuit = folded(cirq.Circuit(cirq.CZ(a, c)), 1) + cirq.measure(a, c)
    with pytest.raises(ValueError, match="pair is not valid"):
        fffcirq.virtual_sampler("willow_pink").run(circuit)
