import pickle
import warnings

import chance
import cirq
import noisy
import numpy as np
import pytest
import sympy
import truth

import fffcirq
from fffcirq import Estimator, SamplingError, SamplingWarning

FILLED = cirq.Circuit(cirq.X.on_each(noisy.QUBITS[:2]))
ANSATZ = FILLED + cirq.Circuit(cirq.givens(sympy.Symbol("t"))(*noisy.QUBITS[::2]))


def table(schedule, state, *rates):
    seen = [truth.misread(p, *(rates or (0, 0))) for p in truth.distributions(schedule, state)]
    return truth.TableSampler(seen, 0)


@pytest.mark.parametrize("budget", [{"precision": 4e-3}, {"shots": 5000}])
@pytest.mark.parametrize("name", ["h4_schedule", "h4_auto"])
def test_every_call_on_the_same_shots_gives_one_answer(h4, name, budget, request):
    schedule, rates = request.getfixturevalue(name), fffcirq.ReadoutErrors(0.01, 0.02, 10**6)
    options = {"post_select": "spin", "readout": rates}
    result = Estimator(table(schedule, h4.state, 0.01, 0.02), schedule, **options).run(
        cirq.Circuit(), **budget
    )
    (samples,) = result.samples

    def answer(call, place=()):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = call()
            error = found.std_errors if place else found.std_error
            numbers = found.values if place else found.energy, error, *found.confidence_interval()
        return [np.array(x)[place] for x in numbers], [str(x.message) for x in caught]

    numbers, warned = answer(lambda: result)
    operators = np.eye(4), h4.operator
    for other in [
        answer(lambda: fffcirq.estimate_energy(schedule, samples, **options)),
        answer(lambda: fffcirq.estimate_observable(schedule, samples, h4.operator, **options)),
        answer(lambda: fffcirq.estimate_observables(schedule, samples, operators, **options), 1),
        answer(lambda: fffcirq.Result.from_samples(schedule, samples)),
    ]:
        assert other == (pytest.approx(numbers, abs=1e-9), warned)


def test_every_call_warns_of_reversed_bits(h4, h4_joint):
    rng, seen = np.random.default_rng(0), truth.distributions(h4_joint, h4.determinant)
    backwards = [truth.all_bits(8)[rng.choice(256, 300, p=p), ::-1] for p in seen]
    for call in (
        lambda x: x.energy,
        lambda x: x.one_rdm(),
        lambda x: x.rdms(),
        lambda x: x.forces(h4.mean_field),
    ):
        with pytest.warns(SamplingWarning, match="reverse order"):
            call(fffcirq.Result.from_samples(h4_joint, backwards))


def test_samples_remember_their_corrections(h2, h2_schedule, tmp_path):
    estimator = Estimator(table(h2_schedule, h2.state, 0.05, 0.05), h2_schedule, post_select="spin")
    result = estimator.run(cirq.Circuit(), shots=50_000)
    result.samples[0].save(tmp_path / "samples")
    samples = fffcirq.load_samples(tmp_path / "samples")
    assert (samples + samples).post_select == "spin"
    with pytest.warns(SamplingWarning, match="taken with post_select"):
        raw = fffcirq.estimate_energy(h2_schedule, samples)
    assert raw == fffcirq.estimate_energy(h2_schedule, samples, post_select=False)
    assert raw.energy == result.with_options(post_select=None).energy > result.energy + 0.05


def test_other_observables_gain_from_what_is_learnt(h4, h4_joint):
    result = Estimator(table(h4_joint, h4.determinant), h4_joint).run(
        cirq.Circuit(), precision=2e-3
    )
    other = [fffcirq.from_spatial_integrals(h4.h, 0.9 * h4.g)]
    learnt, compiled = (x.observables(other) for x in (result, result.with_options(refit=False)))
    # The ratio is about 0.7, and falls for a start that suits the determinant less.
    assert learnt.std_errors[0] < 0.85 * compiled.std_errors[0]


def test_a_precision_leaves_the_rdms_bases_their_shots(h2):
    schedule = fffcirq.compile_rdms(h2.mean_field)
    result = Estimator(table(schedule, h2.state), schedule).run(cirq.Circuit(), precision=3e-3)
    shares = np.array(result.samples[0].shots_by_setting) / result.shots
    assert np.all(shares > 0.9 * np.array([setting.fraction for setting in schedule.settings]))


@pytest.mark.filterwarnings("ignore:.*handful")
def test_shapes_and_combinations(h2_schedule):
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule)
    result = estimator.run([ANSATZ, ANSATZ + ANSATZ[1:]], {"t": [0.1, 0.2, 0.4]}, shots=2000)
    assert result.shape == result.energy.shape == (2, 3) and result.shots == 12_000
    assert result.one_rdm().values.shape == (2, 3, 2, 2) and len(result.samples) == 6
    assert [point.energy for point in result[1]] == list(result.energy[1])
    assert result[0, 2].shots == 2000 and "energy 1,2" in result._repr_html_()
    same = result.combined([[0, 0, 1], [0, -1, 0]])  # Both have an angle of 0.4.
    assert same.std_error == pytest.approx(np.hypot(result.std_error[0, 2], result.std_error[1, 1]))
    chance.assert_agrees(same.energy, 0, same.std_error)
    each = estimator.run(ANSATZ, cirq.Points("t", [0.1, 0.2]), precision=[0.01, 0.003])
    # Each is 0.97 ± 0.015 of its target, far from any chance failure.
    assert np.all(each.std_error / [0.01, 0.003] > 0.8) and each.precision_met
    assert pickle.loads(pickle.dumps(estimator)).run(FILLED, shots=100).shots == 100


def test_a_rotation_may_follow_the_parameters(h2_schedule):
    def rotation(point):
        cos, sin = np.cos(point["a"]), np.sin(point["a"])
        return [[cos, -sin], [sin, cos]]

    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule)
    result = estimator.run(FILLED, {"a": [0.0, 0.7]}, shots=20_000, rotation=rotation)
    exact = [h2_schedule.with_rotation(rotation({"a": a})).exact_energy(FILLED) for a in (0, 0.7)]
    chance.assert_agrees(result.energy, exact, result.std_error, sees=np.ptp(exact) / 4)


def test_uncertain_rates_are_shared_by_the_points(h2, h2_schedule):
    rates, device = fffcirq.ReadoutErrors(0.02, 0.02, 300), table(h2_schedule, h2.state, 0.02, 0.02)
    estimator = Estimator(device, h2_schedule, readout=rates)
    both = estimator.run([cirq.Circuit()] * 2, shots=10**6)
    assert both.combined([1, -1]).std_error < both.std_error[0] / 3
    assert both.combined([1, 1]).std_error == pytest.approx(2 * both.std_error[0], rel=0.05)
    with pytest.raises(SamplingError, match="readout rates alone") as stopped:
        estimator.run(cirq.Circuit(), precision=3e-3)
    assert stopped.value.result.precision_met is False


def test_the_readout_gets_the_shots_that_it_needs_and_they_are_forecast(h2):
    schedule = fffcirq.compile_measurements(h2.operator, 2, layout="blocked", mixing=0.05)
    line, found = fffcirq.choose_line("willow_pink", 4), {}
    for reference in False, True:
        device = fffcirq.virtual_sampler("willow_pink", seed=0)
        estimator = Estimator(device, schedule, line=line, readout="measure", reference=reference)
        promised = estimator.shots_for(noisy.ansatz(), precision=5e-4)
        found[reference] = result = estimator.run(noisy.ansatz(), precision=5e-4)
        # These vary by about 1% with the seed, so each bound is at least 8 such errors away.
        assert 4.5e-4 < result.std_error <= 5e-4
        assert 0.85 < promised / result.shots < 1.2
        assert result.shots_for(2.5e-4) == pytest.approx(4 * result.shots, rel=0.15)
    shares = {key: result.readout_shots / result.shots for key, result in found.items()}
    assert shares[True] < shares[False] / 3  # A reference cancels the rates' error.


@pytest.mark.parametrize("failure", [KeyboardInterrupt, KeyError])
def test_a_sweep_that_is_stopped_anywhere_resumes(h2_schedule, failure):
    def progress(stage, done, total):
        if (stage, done) == ("sweep", 2):
            raise failure

    job = {"circuits": ANSATZ, "params": {"t": [0.1, 0.2, 0.3]}, "precision": 0.01}
    with pytest.raises((KeyboardInterrupt, SamplingError)) as stopped:
        Estimator(cirq.Simulator(seed=0), h2_schedule, progress=progress).run(**job)
    so_far, estimator = stopped.value.result, Estimator(cirq.Simulator(seed=1), h2_schedule)
    assert [point.precision_met for point in so_far] == [True, True, False]
    result = estimator.run(**job, resume=so_far)
    assert result.precision_met and list(result.energy[:2]) == list(so_far[:2].energy)
    with pytest.raises(ValueError, match="different states"):
        estimator.run(**{**job, "params": {"t": [0.1, 0.2, 0.4]}}, resume=so_far)


def test_max_shots_gives_the_best_that_they_buy(h2, h2_schedule):
    device = table(h2_schedule, h2.state)
    with pytest.raises(SamplingError, match=r"needs about \d+ shots, past max_shots=3000") as stop:
        Estimator(device, h2_schedule).run(cirq.Circuit(), precision=1e-3, max_shots=3000)
    result = stop.value.result
    assert result.shots == device.shots == 3000
    chance.assert_agrees(result.energy, h2.energy, result.std_error)
    # The ratio is 1.00 ± 0.04, so this fails by chance below 1e-6.
    assert result.std_error < 1.25 * h2_schedule.predicted_error(3000)


def test_a_plans_observables_follow_another_schedules_orbitals():
    field = truth.molecule("H 0 0 0; H 0 0 1; H 0 0.3 2.1; H 0 0.2 3").mean_field
    flipped = field.copy()
    flipped.mo_coeff = field.mo_coeff * [1, -1, 1, 1]
    plan, values = fffcirq.compile_observables(field, [np.ones((4, 4))], 0.1), []
    for each in field, flipped:
        estimator = Estimator(cirq.Simulator(seed=0), fffcirq.compile_measurements(each))
        result = estimator.run(fffcirq.prepare_state(fffcirq.state_vector(each)), shots=10**9)
        values.append(result.observables([*plan.observables, np.ones((4, 4))]).values)
    # The errors of 1e9 shots are far below this bound.
    assert (abs(values[0] - values[1]) < 2e-3).tolist() == [True, False]


def test_a_plan_saves_and_runs(h2, tmp_path):
    wanted = [h2.operator, np.array([[0, 1], [1, 0.0]])]
    fffcirq.compile_observables(h2.mean_field, wanted, [5e-3, 2e-2]).save(tmp_path / "plan")
    plan = fffcirq.load_plan(tmp_path / "plan")
    estimator = Estimator(table(plan.schedule, h2.state), plan.schedule)
    found = estimator.run(
        cirq.Circuit(), observables=plan.observables, observable_precision=plan.precisions
    )
    chance.assert_agrees(found.observables().values, [h2.energy, 0], plan.precisions)
    assert found.precision_met


@pytest.mark.parametrize(
    ("options", "job", "cause"),
    [
        ({"zne": (1, 2)}, {}, "odd"),
        ({"zne": (3,)}, {}, "two noise scales"),
        ({"zne": (1, 3), "gateset": cirq.CZTargetGateset()}, {}, "need gateset"),
        ({"readout": "guess"}, {}, "unknown readout"),
        ({"post_select": "charge"}, {}, "unknown post_select"),
        ({"reference": True}, {"circuits": FILLED + cirq.reset(noisy.QUBITS[3])}, "unitary"),
        ({}, {"precision": 0.1}, "exactly one of"),
        ({}, {"shots": None, "precision": [0.1, 0.1]}, "do not fit"),
        ({}, {"shots": None, "observable_precision": 0.1}, "needs observables"),
        ({}, {"circuits": [FILLED] * 2, "weights": [1, 2, 3]}, r"shape \(2,\)"),
        ({}, {"circuits": [FILLED] * 2, "weights": [0, 0]}, "not zero"),
        ({}, {"params": cirq.Linspace("t", 0, 1, 10**9)}, "from 1 to 4096"),
        ({}, {"observables": [truth.random_operator("complex", 4, 0)]}, "do not span"),
        ({}, {"precison": 0.1}, "precison"),
    ],
)
def test_what_cannot_be_run_is_refused_before_any_shot(h2, h2_schedule, options, job, cause):
    device = table(h2_schedule, h2.state)
    with pytest.raises((ValueError, TypeError), match=cause):
        Estimator(device, h2_schedule, **options).run(**{"circuits": FILLED, "shots": 900, **job})
    assert not device.shots


def test_released_calls_warn_if_the_rates_put_a_precision_out_of_reach(h2, h2_schedule):
    rates, sampler = fffcirq.ReadoutErrors(0.02, 0.03, 500), cirq.Simulator(seed=0)
    plan = fffcirq.compile_observables(h2.mean_field, [h2.mean_field], 3e-3, iterations=5)
    with pytest.warns(SamplingWarning, match="rates alone"):
        plan.sample(sampler, FILLED, readout=rates)
    with pytest.warns(SamplingWarning, match="rates alone"):
        wrapper = fffcirq.EnergySampler(sampler, h2_schedule, readout=rates)
        result = fffcirq.Result.from_samples(h2_schedule, wrapper.sample(FILLED, precision=3e-3))
    trusted = result.with_options(readout=fffcirq.ReadoutErrors(0.02, 0.03))
    assert 2.5e-3 < trusted.std_error <= 3e-3 < result.std_error
    with pytest.raises(ValueError, match="rates alone"):
        result.shots_for(3e-3)


def test_a_resumed_run_of_fixed_shots_keeps_its_total(h2_schedule, tmp_path):
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule, zne=(1, 3))
    first = estimator.run(FILLED, precision=0.02, checkpoint=tmp_path / "run")
    for resume, more in (first, 0), (tmp_path / "run", 7), (list(first.samples), 5000):
        assert (
            estimator.run(FILLED, shots=first.shots + more, resume=resume).shots
            == first.shots + more
        )
    with pytest.raises(TypeError, match="True to keep"):
        first.with_options(zne=(1,))


def test_a_resumed_run_is_on_the_same_qubits_with_the_same_corrections(h2_schedule):
    def on(row, **options):
        line = fffcirq.DeviceLine(tuple(cirq.GridQubit.rect(1, 4, top=row)), "cz", 0.0)
        return Estimator(cirq.Simulator(seed=0), h2_schedule, line=line, **options)

    first = on(0, readout="measure").run(FILLED, shots=1000)
    with pytest.raises(ValueError, match=r"readout of q\(0, 0\)"):
        on(1, readout="measure").run(FILLED, shots=2000, resume=first)
    for readout in None, fffcirq.ReadoutErrors(0.01, 0.01):
        with pytest.warns(SamplingWarning, match="same device"):
            on(0, readout=readout).run(FILLED, shots=2000, resume=first)


def test_samples_for_different_readout_errors_remember_neither(h2_schedule):
    a, b = (
        Estimator(cirq.Simulator(seed=0), h2_schedule, readout=fffcirq.ReadoutErrors([x] * 4, 0))
        .run(FILLED, shots=100)
        .samples[0]
        for x in (0.01, 0.02)
    )
    assert (a + a).readout == a.readout
    with pytest.warns(SamplingWarning, match="different readout"):
        assert (a + b).readout is (a + b + a).readout is None


def test_an_unfinished_sweep_shows_itself_and_gives_its_finished_points(h2_schedule):
    def turn(point):
        return [[0, 1], [1, 0]] if point["t"] else np.eye(2)

    with pytest.raises(SamplingError) as stopped:
        estimator = Estimator(cirq.Simulator(seed=0), h2_schedule)
        estimator.run(ANSATZ, {"t": [1, 0, 2]}, shots=5000, max_shots=11_000, rotation=turn)
    result = stopped.value.result
    assert "2 of 3" in str(result)
    exact = result[1].schedule.exact_energy(FILLED)
    chance.assert_agrees(result[1].energy, exact, result[1].std_error)
    again = estimator.run(ANSATZ, {"t": 0}, shots=5000, rotation=turn, resume=result[1])
    assert again.energy == result[1].energy
    with pytest.raises(ValueError, match="from 1 to"):
        estimator.run([], shots=5000)


def test_the_readout_is_measured_though_the_resumed_shots_are_enough(h2_schedule):
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule, readout="measure")
    (samples,) = estimator.run(FILLED, precision=5e-3).samples
    with pytest.warns(SamplingWarning, match="another readout"):
        result = estimator.run(FILLED, precision=0.02, resume=samples)
    assert result.readout_shots >= 2000 and result.shots == samples.shots + result.readout_shots


def test_a_qubit_that_cannot_be_read_stops_a_run_at_once(h2_schedule):
    stuck = noisy.Drawing(lambda circuit: np.eye(16)[0])
    with pytest.raises(SamplingError, match=r"qubits\[0\] is misread") as stopped:
        Estimator(stuck, h2_schedule, readout="measure").run(FILLED, shots=5000)
    assert stopped.value.result.shots == stuck.shots == 2000


def test_shots_that_crowd_into_one_circuit_weigh_little(h2, h2_schedule):
    rng, seen = np.random.default_rng(0), truth.distributions(h2_schedule, h2.state)
    estimator = Estimator(table(h2_schedule, h2.state), h2_schedule)
    (good,) = estimator.run(cirq.Circuit(), precision=3e-3).samples
    for _ in range(8):
        sizes = [10_000] + [2] * (len(seen) - 1)
        bits = [truth.all_bits(4)[rng.choice(16, n, p=p)] for n, p in zip(sizes, seen, strict=True)]
        crowded = fffcirq.Samples.from_data(h2_schedule, bits)
        resumed = estimator.run(cirq.Circuit(), precision=3e-3, resume=crowded)
        assert resumed.shots < 10_000 + 2 * good.shots
        for result in resumed, fffcirq.Result.from_samples(h2_schedule, good + crowded):
            chance.assert_agrees(result.energy, h2.energy, result.std_error, sees=0.025)


def test_a_difference_is_no_state_and_a_light_point_still_runs(h2):
    estimator = Estimator(cirq.Simulator(seed=0), fffcirq.compile_rdms(h2.mean_field))
    with warnings.catch_warnings(action="ignore"):
        rdms = estimator.run(ANSATZ, {"t": [0, 1]}, weights=[2, -1e-6], shots=3000).rdms()
    assert np.trace(rdms.one_body).real == pytest.approx(4, abs=1e-4)
    for form in rdms.projected, rdms.interaction_rdm:
        with pytest.raises(ValueError, match="add up to 1"):
            form()


def test_final_measurements_order_a_circuit_on_the_line(h2, h2_schedule):
    line = fffcirq.DeviceLine(tuple(cirq.GridQubit.rect(1, 4)), "cz", 0.0)
    circuit = cirq.Circuit(cirq.X.on_each(line.qubits[2:]), cirq.measure(*line.qubits[::-1]))
    result = Estimator(cirq.Simulator(seed=0), h2_schedule, line=line).run(circuit, shots=5000)
    chance.assert_agrees(result.energy, h2.mean_field.e_tot, result.std_error)


@pytest.mark.parametrize("budget", [{"shots": 20_000}, {"precision": 3e-3, "adaptive": False}])
def test_a_smaller_run_after_an_interrupted_one_gives_each_circuit_its_share(
    h2, h2_schedule, budget
):
    bits = [np.tile([1, 1, 0, 0], (10**5, 1))] + [{}] * (len(h2_schedule.settings) - 1)
    resume = fffcirq.Samples.from_data(h2_schedule, bits)
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule)
    fresh, resumed = (estimator.run(FILLED, resume=x, **budget).samples[0] for x in (None, resume))
    assert resumed.shots_by_setting[1:] == fresh.shots_by_setting[1:]


def test_a_result_s_contents_give_it_back(h2_schedule):
    result = Estimator(cirq.Simulator(seed=0), h2_schedule).run(cirq.Circuit(), shots=100)
    header, arrays = result.contents()
    assert fffcirq.Result.from_contents(header, arrays).samples == result.samples
    with pytest.raises(ValueError, match="damaged"):
        fffcirq.Result.from_contents(header, {})
    with pytest.raises(ValueError, match="newer"):
        fffcirq.Result.from_contents({**header, "version": 99}, arrays)
