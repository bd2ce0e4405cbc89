import chance
import cirq
import cirq_google
import numpy as np
import openfermion
import pytest
import qsimcirq
import sympy
import truth

import fffcirq
from fffcirq import EnergySampler, SamplingError, SamplingWarning

QUBITS = cirq.LineQubit.range(4)
THETA = sympy.Symbol("theta")


def ansatz(qubits=QUBITS, angle=THETA):
    """cos|1100⟩ + sin|0011⟩."""
    a, b, c, d = qubits
    return cirq.Circuit(
        cirq.ry(2 * angle)(c), cirq.CX(c, d), cirq.X(b), cirq.CX(c, b), cirq.CX(b, a)
    )


def exact(h2, angle):
    state = ansatz(angle=angle).final_state_vector()
    return openfermion.expectation(truth.sparse(h2.operator), state).real


def assert_near(estimate, energy):
    chance.assert_agrees(estimate.energy, energy, estimate.std_error, sees=0.06)


class Faulty(cirq.Sampler):
    """Notes each call, fails at one of them, and may return fewer rows than asked."""

    def __init__(self, fail_at=None, missing=0):
        self.calls, self.fail_at, self.missing = [], fail_at, missing
        self.simulator = cirq.Simulator(seed=0)

    def run_batch(self, programs, params_list=None, repetitions=1):
        if len(self.calls) == self.fail_at:
            raise ConnectionError("the device went away")
        self.calls.append(repetitions)
        return self.simulator.run_batch(programs, None, [r - self.missing for r in repetitions])

    def run_sweep(self, program, params, repetitions=1):
        raise NotImplementedError


@pytest.mark.parametrize("gateset", [None, "cz", "sqrt_iswap"])
@pytest.mark.parametrize(
    "simulator", [cirq.Simulator, cirq.DensityMatrixSimulator, qsimcirq.QSimSimulator]
)
def test_any_sampler_with_unsorted_qubits(h2, h2_schedule, simulator, gateset):
    qubits = [cirq.GridQubit(0, k) for k in (2, 0, 3, 1)]
    sampler = EnergySampler(simulator(seed=1), h2_schedule, gateset=gateset)
    estimate = sampler.estimate(ansatz(qubits), qubits, 20_000, param_resolver={"theta": -0.4})
    assert estimate.shots == 20_000
    assert_near(estimate, exact(h2, -0.4))


def test_idle_qubits(h2, h2_schedule):
    sampler = EnergySampler(cirq.Simulator(seed=0), h2_schedule)
    estimate = sampler.estimate(cirq.Circuit(cirq.X.on_each(QUBITS[:2])), QUBITS, shots=20_000)
    assert_near(estimate, h2.mean_field.e_tot)


def test_sweeps(h2, h2_schedule):
    sampler, angles = EnergySampler(cirq.Simulator(seed=0), h2_schedule), [-0.1, 0.5, 1.2]
    estimates = sampler.estimate_sweep(ansatz(), QUBITS, cirq.Points("theta", angles), 20_000)
    for estimate, angle in zip(estimates, angles, strict=True):
        assert_near(estimate, exact(h2, angle))


def test_batches_respect_the_limits_and_report_progress(h2_schedule):
    device, steps = Faulty(), []
    options = {"max_repetitions": 300, "circuits_per_batch": 2}
    sampler = EnergySampler(device, h2_schedule, progress=lambda *s: steps.append(s), **options)
    samples = sampler.sample(ansatz(angle=0.1), QUBITS, np.int64(1000))
    assert samples.shots_by_setting == h2_schedule.allocate(1000)
    for call in device.calls:
        assert sum(call) <= 300 and len(call) <= 2
        assert all(type(count) is int and count > 0 for count in call)
    assert steps[-1] == ("sampling", 1000, 1000)


def test_googles_validator_accepts_a_whole_run(h2, h2_schedule):
    line = fffcirq.choose_line("weber", 4)
    device = cirq_google.ValidatingSampler(
        device=cirq_google.engine.create_device_from_processor_id("weber"),
        validator=cirq_google.engine.engine_validator.create_engine_validator(max_repetitions=4000),
        sampler=cirq.Simulator(seed=0),
    )
    sampler = EnergySampler(device, h2_schedule, gateset=line.gateset, max_repetitions=4000)
    assert_near(sampler.estimate(ansatz(line.qubits, 0.2), line.qubits, 20_000), exact(h2, 0.2))


@pytest.mark.parametrize("budget", [{"shots": 10_000}, {"precision": 5e-3}])
def test_a_failed_run_resumes_with_no_shot_lost(h2, h2_schedule, tmp_path, budget):
    first, second, circuit = Faulty(fail_at=2), Faulty(), ansatz(angle=-0.1)
    with pytest.raises(SamplingError, match="went away") as failure:
        EnergySampler(first, h2_schedule).sample(circuit, checkpoint=tmp_path / "s", **budget)
    saved = fffcirq.load_samples(tmp_path / "s")
    assert saved == failure.value.samples
    estimate = EnergySampler(second, h2_schedule).estimate(circuit, resume=saved, **budget)
    assert estimate.shots + estimate.pilot_shots == np.sum(first.calls + second.calls)
    assert_near(estimate, exact(h2, -0.1))


def test_a_failed_sweep_resumes(h2_schedule):
    job, second = (ansatz(), QUBITS, cirq.Points("theta", [0, 1, 2]), 100), Faulty()
    with pytest.raises(SamplingError) as failure:
        EnergySampler(Faulty(fail_at=6), h2_schedule).sample_sweep(*job)
    sweep = EnergySampler(second, h2_schedule).sample_sweep(*job, resume=failure.value.sweep)
    assert [samples.shots for samples in sweep] == [100] * 3
    assert len(second.calls) == 3 * len(h2_schedule.settings) - 6


def test_missing_rows_are_counted_and_reported(h2_schedule):
    with pytest.warns(SamplingWarning, match="9996 rows where 10000"):
        estimate = EnergySampler(Faulty(missing=1), h2_schedule).estimate(
            ansatz(angle=0), shots=1e4
        )
    assert estimate.shots == 9996


def test_max_shots_is_never_passed(h2_schedule):
    device = Faulty()
    with pytest.raises(SamplingError, match="max_shots=5000"):
        EnergySampler(device, h2_schedule).sample(ansatz(angle=1), precision=2e-3, max_shots=5000)
    assert np.sum(device.calls) <= 5000


@pytest.mark.slow
@pytest.mark.parametrize("name", ["h4_schedule", "h4_joint"])
def test_adaptive_sampling_far_from_the_proxy(h4, name, request):
    schedule, target = request.getfixturevalue(name), 0.01
    state = np.zeros(256)
    state[truth.sector(8, (2, 2))] = np.random.default_rng(0).normal(size=36)
    state /= np.linalg.norm(state)
    energy = openfermion.expectation(truth.sparse(h4.operator), state).real
    sampler = EnergySampler(truth.TableSampler(truth.distributions(schedule, state), 0), schedule)
    estimates = [sampler.estimate(cirq.Circuit(), precision=target) for _ in range(200)]
    misses = np.array([estimate.energy for estimate in estimates]) - energy
    assert schedule.exact_cost(state) > 3 * schedule.predicted_cost
    assert max(estimate.std_error for estimate in estimates) <= target
    chance.assert_mean(misses / target, sees=0.55)
    chance.assert_spread(misses / target, low=0.8, sees=1.35)


def test_measured_readout_rates(h2_schedule):
    class Misreading(cirq.Sampler):
        rng = np.random.default_rng(0)

        def run_sweep(self, program, params, repetitions=1):
            (result,) = cirq.Simulator().run_sweep(program, params, repetitions)
            ((key, bits),) = result.measurements.items()
            flips = self.rng.random(bits.shape) < np.where(bits, 0.08, [0.01, 0.02, 0.03, 0.04])
            return [cirq.ResultDict(measurements={key: bits ^ flips})]

    rates = EnergySampler(Misreading(), h2_schedule).measure_readout(QUBITS, 400_000)
    true = np.array([[0.01, 0.02, 0.03, 0.04], [0.08] * 4])
    errors = np.sqrt(true * (1 - true) / rates.shots)
    chance.assert_agrees([rates.on_0, rates.on_1], true, errors, sees=0.005)


@pytest.mark.parametrize(
    ("circuit", "qubits", "budget", "cause"),
    [
        (cirq.Circuit(cirq.measure(QUBITS[0])), QUBITS, {"shots": 100}, "already measures"),
        (cirq.Circuit(), QUBITS[:3], {"shots": 100}, "wrong number of qubits"),
        (cirq.Circuit(), QUBITS[:2] * 2, {"shots": 100}, "distinct"),
        (cirq.Circuit(), set(QUBITS), {"shots": 100}, "in order"),
        (cirq.Circuit(cirq.X(cirq.LineQubit(9))), QUBITS, {"shots": 100}, "not among"),
        (ansatz(), QUBITS, {"shots": 100}, "unresolved parameters: theta"),
        (np.eye(16)[3], QUBITS, {"shots": 100}, "prepare_state"),
        (cirq.Circuit(), QUBITS, {}, "exactly one of"),
        (cirq.Circuit(), QUBITS, {"shots": 3}, "minimum of 8"),
        (cirq.Circuit(), QUBITS, {"precision": 0}, "precision"),
    ],
)
def test_bad_runs_name_the_cause(h2_schedule, circuit, qubits, budget, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        EnergySampler(cirq.Simulator(), h2_schedule).estimate(circuit, qubits, **budget)
