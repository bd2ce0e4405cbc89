"""A short cut gives what the long way gives, on random circuits."""

import chance
import cirq
import cirq_google
import numpy as np
import pytest
import qsimcirq
import random_circuits
import truth
from hypothesis import given, settings
from hypothesis import strategies as st
from random_circuits import ANCILLAS, SYSTEM

import fffcirq

SEEDS = st.integers(0, 10**6)
SHOTS = 10**11
SIMULATORS = {
    "cirq": cirq.Simulator(seed=0),
    "density": cirq.DensityMatrixSimulator(seed=0),
    "qsim": qsimcirq.QSimSimulator(seed=0, circuit_memoization_size=50),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*taken as an ancilla")


def energy(h2, circuit, system=SYSTEM):
    return np.trace(truth.sparse(h2.operator, 4) @ random_circuits.density(circuit, system)).real


def assert_nearly_exact(estimate, expected):
    """The simulators work in single precision."""
    chance.assert_agrees(estimate.energy, expected, estimate.std_error, bias=1e-5, sees=3e-4)


@pytest.mark.filterwarnings("ignore::fffcirq.SamplingWarning")
@pytest.mark.parametrize("name", SIMULATORS)
@settings(max_examples=6)
@given(SEEDS, st.permutations(SYSTEM))
def test_one_simulation_for_all_settings_in_any_order(h2, h2_schedule, name, seed, other):
    circuit, sampler = (
        random_circuits.unitary(seed),
        fffcirq.EnergySampler(SIMULATORS[name], h2_schedule, max_repetitions=SHOTS),
    )
    for order in SYSTEM, other, SYSTEM:
        assert_nearly_exact(sampler.estimate(circuit, order, SHOTS), energy(h2, circuit, order))


@pytest.mark.filterwarnings("ignore::fffcirq.SamplingWarning")
@settings(max_examples=10)
@given(SEEDS, st.sets(st.integers(0, 7), min_size=3, max_size=5).filter(lambda s: min(s) < 4))
def test_exact_energy_and_the_sampler_choose_the_same_qubits(h2, h2_schedule, seed, places):
    qubits = [cirq.LineQubit(k) for k in sorted(places)]
    circuit = cirq.Circuit(cirq.H.on_each(qubits)) + random_circuits.unitary(seed, qubits)
    sampler = fffcirq.EnergySampler(SIMULATORS["cirq"], h2_schedule, max_repetitions=SHOTS)
    sampled = sampler.estimate(circuit, shots=SHOTS)
    assert h2_schedule.exact_energy(circuit) == pytest.approx(energy(h2, circuit))
    assert_nearly_exact(sampled, energy(h2, circuit))


@settings(max_examples=8)
@given(SEEDS)
def test_deferred_measurements_follow_every_condition(h2, h2_schedule, seed):
    circuit = random_circuits.branching(seed)
    assert h2_schedule.exact_energy(circuit) == pytest.approx(energy(h2, circuit))


def test_a_condition_that_cirq_would_change_is_refused(h2_schedule):
    nested = cirq.Circuit(cirq.CircuitOperation(random_circuits.branching(0).freeze()))
    with pytest.raises(ValueError, match="drops the index"):
        h2_schedule.exact_energy(nested)


@pytest.mark.parametrize("gateset", [None, "cz"])
def test_repeat_until(h2, h2_schedule, gateset):
    x = ANCILLAS[0]
    body = cirq.FrozenCircuit(cirq.H(x), cirq.measure(x, key="m"))
    loop = cirq.CircuitOperation(body, repeat_until=cirq.KeyCondition(cirq.MeasurementKey("m")))
    circuit = cirq.Circuit(loop, cirq.CNOT(x, SYSTEM[0]), cirq.CNOT(x, SYSTEM[1]))
    sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), h2_schedule, gateset=gateset)
    found = sampler.estimate(circuit, shots=150)
    chance.assert_agrees(found.energy, h2.mean_field.e_tot, found.std_error, sees=0.45)


@pytest.fixture(scope="module", params=["rainbow", "weber", "willow_pink"])
def device(request):
    """One sampler for all circuits, so that whatever it remembers is tested too."""
    properties = cirq_google.engine.load_device_noise_properties(request.param)
    model = cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    return fffcirq.virtual_sampler(request.param), model, fffcirq.choose_line(request.param, 3)


@settings(max_examples=3)
@given(SEEDS)
def test_the_density_matrix_is_that_of_cirq_with_googles_model(device, seed):
    (sampler, model, line), rng = device, np.random.default_rng(seed)
    entangler = cirq.CZ if line.gateset == "cz" else cirq.SQRT_ISWAP
    turns = [
        cirq.Moment(
            cirq.PhasedXZGate.from_matrix(truth.haar(2, seed + k + j))(q)
            for j, q in enumerate(line.qubits)
        )
        for k in range(4)
    ]
    pairs = [line.qubits[k : k + 2] for k in rng.integers(2, size=3)]
    for _ in range(2):  # Cirq holds these two equal, but for the waits.
        moments = [turns[0]]
        for turn, pair in zip(turns[1:], pairs, strict=True):
            wait = cirq.wait(pair[0], nanos=int(rng.choice([10, 5000])))
            moments += [entangler(*pair[:: rng.choice([1, -1])]), wait, turn]
        circuit = cirq.Circuit.from_moments(*moments, cirq.measure(*line.qubits, key="m"))
        whole = circuit.with_noise(model)[:-1]
        final = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(whole, None, line.qubits)
        expected = final.final_density_matrix.diagonal().real
        np.testing.assert_allclose(sampler.probabilities(circuit), expected, atol=1e-8)


@pytest.mark.slow
def test_quantum_engines_limit_on_moments_is_checked_before_any_shot(h2_schedule, tmp_path):
    assert cirq_google.engine.engine_validator.MAX_MOMENTS == 10_000
    line, virtual = fffcirq.choose_line("willow_pink", 4), fffcirq.virtual_sampler("willow_pink")
    long = cirq.Circuit.from_moments(*[cirq.X(line.qubits[0])] * 9_999)
    engine = cirq_google.engine.ProcessorSampler(processor=None)
    for sampler in virtual, engine:
        with pytest.raises(ValueError, match="at most 10,000 moments"):
            fffcirq.EnergySampler(sampler, h2_schedule).sample(long, line.qubits, 100)
    with pytest.raises(ValueError, match="at most 10,000 moments"):
        virtual.run(long + long[:1] + cirq.measure(line.qubits[0]))
    deep = [[cirq.H(SYSTEM[1]), cirq.CZ(*SYSTEM[:2]), cirq.CZ(*SYSTEM[1:3])]] * 40
    plan = fffcirq.plan_mitigation(h2_schedule, deep, scales=(1, 99), line=line)
    with pytest.raises(ValueError, match="fold it less"):
        plan.sample(engine, 100)
    with pytest.warns(UserWarning, match="at most 10,000 moments"):
        fffcirq.export_circuits(h2_schedule, tmp_path / "job", long, line.qubits, shots=100)
