"""Runs that minimise a bill, as a service sees them."""

import dataclasses
import json

import chance
import cirq
import cirq_google
import noisy
import numpy as np
import openfermion
import pytest
from meter import Meter

import fffcirq
from fffcirq import Estimator, Pricing, SamplingError, SamplingWarning
from fffcirq.cli.main import main

DETERMINANT = cirq.Circuit(cirq.X.on_each(noisy.QUBITS[:2]))
STATE = DETERMINANT + cirq.Circuit(fffcirq.Excitation(2, 0, 0.3).on(*noisy.QUBITS))
SMALL_JOBS = Pricing(job=1.0, circuit=0.2, shot=1e-4, max_circuits=3)


def counts(bill):
    return bill.jobs, bill.circuits, bill.shots


def test_a_round_is_one_job_of_all_states_noise_levels_and_readout_circuits(h2_schedule):
    meter = Meter()
    estimator = Estimator(meter, h2_schedule, zne=(1, 3), readout="measure", pricing="google")
    forecast = estimator.bill_for([STATE, DETERMINANT], shots=20_000)
    result = estimator.run([STATE, DETERMINANT], shots=20_000)
    ((programs, _),) = meter.jobs
    assert len({x.freeze() for x in programs}) == 2 * 2 * len(h2_schedule.settings) + 2
    assert counts(result.bill) == counts(forecast) == meter.counts
    assert 0.95 * 44_000 < result.shots <= 44_000
    # Google's estimator rounds the mean depth down.
    assert result.bill.amount == pytest.approx(meter.google_seconds(), rel=0.01)
    assert forecast.amount == pytest.approx(result.bill.amount)
    exact = [h2_schedule.exact_energy(state) for state in (STATE, DETERMINANT)]
    chance.assert_agrees(result.energy, exact, result.std_error, sees=0.1)


@pytest.mark.parametrize(
    ("pricing", "amount"), [("ibm", Meter.ibm_seconds), ("quantinuum", Meter.quantinuum_credits)]
)
def test_the_bill_is_what_the_service_would_charge(h2_schedule, pricing, amount):
    meter = Meter()
    result = Estimator(meter, h2_schedule, gateset="cz", pricing=pricing).run(STATE, precision=3e-3)
    assert result.precision_met and counts(result.bill) == meter.counts
    assert result.bill.amount == pytest.approx(amount(meter))
    assert str(result.bill) in str(result)


def test_with_no_pricing_the_jobs_are_counted_and_have_no_amount(h2_schedule):
    meter = Meter()
    result = Estimator(meter, h2_schedule, circuits_per_batch=9).run(STATE, precision=5e-3)
    assert counts(result.bill) == meter.counts and result.bill.amount is None
    assert fffcirq.Result.from_samples(h2_schedule, result.samples[0]).bill.shots == result.shots


def test_the_pricing_is_the_estimator_s_or_else_the_schedule_s(h2, tmp_path):
    fffcirq.compile_measurements(h2.operator, 2, pricing=SMALL_JOBS).save(tmp_path / "s.npz")
    schedule = fffcirq.load_schedule(tmp_path / "s.npz")
    assert Estimator(None, schedule).pricing == SMALL_JOBS
    assert Estimator(None, schedule, pricing="IBM").pricing == Pricing.named("ibm")
    assert Estimator(None, schedule).with_options(pricing=False).pricing is None
    assert str(schedule.bill_for(1.6e-3)) in schedule.summary()


def test_what_needs_a_pricing_says_so(h2_schedule):
    estimator = Estimator(cirq.Simulator(), h2_schedule)
    for call in (
        lambda: estimator.run(STATE, shots=100, max_bill=5),
        lambda: estimator.bill_for(STATE, shots=100),
        lambda: estimator.run(STATE, shots=100).bill_for(1e-3),
        lambda: h2_schedule.bill_for(1e-3),
    ):
        with pytest.raises(ValueError, match="pricing"):
            call()
    with pytest.raises(ValueError, match="unknown pricing 'ionq'; choose from google, ibm"):
        Estimator(None, h2_schedule, pricing="ionq")
    with pytest.raises(TypeError, match="must be a Pricing"):
        estimator.with_options(pricing=True)
    with pytest.raises(ValueError, match="this pricing counts gates"):
        large = cirq.Circuit(cirq.MatrixGate(np.eye(16)).on(*noisy.QUBITS))
        estimator.with_options(pricing="quantinuum").run(large, shots=100)


@pytest.fixture
def engine():
    """A processor's sampler, as users get it; and the jobs that reach the processor."""
    service = cirq_google.engine.create_noiseless_virtual_engine_from_latest_templates()
    processor = service.get_processor("weber")
    return service.get_sampler("weber"), lambda: len(processor.list_programs())


def test_a_processor_s_sampler_gets_one_job_a_round_by_default(h2_schedule, engine):
    sampler, count_jobs = engine
    line = fffcirq.choose_line("weber", 4)
    estimator = Estimator(sampler, h2_schedule, line=line, zne=(1, 3), readout="measure")
    result = estimator.run([STATE, DETERMINANT], shots=4000)
    assert result.pricing.name == "google" and result.bill.jobs == count_jobs()
    if estimator.pricing.max_circuits == result.pricing.max_circuits:  # From cirq-google 1.7.
        assert count_jobs() == 1
    exact = [h2_schedule.exact_energy(state) for state in (STATE, DETERMINANT)]
    chance.assert_agrees(result.energy, exact, result.std_error, sees=0.2)
    apart = Estimator(sampler, h2_schedule, line=line, pricing=False).run(STATE, shots=100)
    assert count_jobs() - result.bill.jobs == len(h2_schedule.settings) == apart.bill.jobs


def test_a_user_s_limits_bind_a_priced_job(h2_schedule):
    meter = Meter()
    options = {"circuits_per_batch": 3, "max_repetitions": 900, "pricing": "ibm"}
    result = Estimator(meter, h2_schedule, **options).run(STATE, shots=4000)
    assert all(len(x) <= 3 and len(x) * shots <= 900 for x, shots in meter.jobs)
    assert result.bill.amount == pytest.approx(meter.ibm_seconds())


@pytest.mark.parametrize("goal", [{"shots": 6000}, {"precision": 4e-3}, {"budget": 6000}])
def test_a_failed_job_loses_only_itself(h2_schedule, goal, tmp_path):
    broken = Meter(fails_at=1)
    path = tmp_path / "run.npz"
    with pytest.raises(SamplingError, match="queue closed") as caught:
        Estimator(broken, h2_schedule, pricing=SMALL_JOBS).run(STATE, checkpoint=path, **goal)
    assert counts(caught.value.result.bill) == broken.counts
    assert fffcirq.load_result(path).bill == caught.value.result.bill
    meter = Meter(cirq.Simulator(seed=1))
    estimator = Estimator(meter, h2_schedule, pricing=SMALL_JOBS)
    result = estimator.run(STATE, resume=path, **goal)
    assert counts(result.bill) == tuple(np.add(broken.counts, meter.counts))
    assert result.precision_met or 0.95 * 6000 <= result.shots <= 6000
    assert estimator.run(STATE, resume=result, **goal).bill == result.bill


@pytest.mark.parametrize("pricing", ["google", "ibm", "braket", "quantinuum"])
def test_a_run_stops_before_its_bill_or_its_shots_pass_their_caps(h2_schedule, pricing):
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule, pricing=pricing, remember=False)
    forecast = estimator.bill_for(DETERMINANT, precision=2e-4)
    for share in 0.1, 0.3:
        with pytest.raises(SamplingError, match="max_bill") as caught:
            estimator.run(DETERMINANT, precision=2e-4, max_bill=share * forecast.amount)
        assert 0.6 < caught.value.result.bill.amount / (share * forecast.amount) <= 1
    with pytest.raises(SamplingError, match="max_shots") as caught:
        estimator.run(DETERMINANT, precision=2e-4, max_shots=5000)
    assert 4000 < caught.value.result.shots <= 5000
    with pytest.raises(SamplingError, match="max_bill") as caught:
        estimator.run(DETERMINANT, shots=10**6, max_bill=4)
    assert caught.value.result.shots == 0


def test_a_cap_cuts_the_overshoot_and_the_run_still_ends(h2_schedule):
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule, pricing=Pricing(job=100, shot=1e-6))
    forecast = estimator.bill_for(DETERMINANT, precision=2e-3)
    cap = 100 + 0.5e-6 * forecast.shots
    result = estimator.run(DETERMINANT, precision=2e-3, max_bill=cap)
    assert result.bill.jobs == 1 and result.bill.amount <= cap


@pytest.mark.parametrize("pricing", ["google", "ibm", "braket"])
def test_the_forecast_is_near_the_bill_in_the_proxy_s_state(h4, h4_schedule, pricing):
    estimator = Estimator(cirq.Simulator(seed=0), h4_schedule, pricing=pricing, remember=False)
    state = fffcirq.prepare_state(fffcirq.state_vector(h4.operator, 4, state="cisd"))
    result = estimator.run(state, precision=1e-3)
    for forecast in (
        estimator.bill_for(state, precision=1e-3),
        h4_schedule.bill_for(1e-3, pricing=pricing),
    ):
        assert forecast.amount == pytest.approx(result.bill.amount, rel=0.3)


def test_a_short_run_forecasts_a_state_unlike_the_proxy_and_the_next_run_learns_from_it(h4_auto):
    determinant = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(4)))
    estimator = Estimator(cirq.Simulator(seed=0), h4_auto, pricing="ibm")
    blind = estimator.bill_for(determinant, precision=1e-3)
    forecast = estimator.run(determinant, shots=20_000, remember=False).bill_for(1e-3)
    result = estimator.run(determinant, precision=1e-3)
    unpriced = estimator.with_options(pricing=False).run(determinant, shots=20_000, remember=False)
    assert unpriced.bill_for(1e-3, pricing="ibm").amount == pytest.approx(forecast.amount, rel=0.3)
    assert blind.amount < 0.5 * result.bill.amount
    assert forecast.amount == pytest.approx(result.bill.amount, rel=0.3)
    assert estimator.bill_for(determinant, precision=1e-3).amount > 0.7 * result.bill.amount


@pytest.mark.slow
@pytest.mark.parametrize("job", [1e3, 1.0])
def test_one_round_or_two_state_an_honest_error(h3, job):
    schedule = fffcirq.compile_measurements(h3.operator, 2, method="auto", pricing="google")
    state = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))
    pricing = Pricing(job=job, circuit=0.05, shot=1e-4)
    estimator = Estimator(cirq.Simulator(seed=0), schedule, pricing=pricing, remember=False)
    results = [estimator.run(state, precision=4e-3) for _ in range(250)]
    assert np.median([result.bill.jobs for result in results]) <= 2
    misses = [(x.energy - h3.mean_field.e_tot) / x.std_error for x in results]
    chance.assert_mean(misses, sees=0.5)
    chance.assert_spread(misses, low=0.7, high=1.05, sees=1.4)


def run_jobs(folder, seed, skipped=None, named=True):
    """Runs an export's jobs as its manifest lists them, and writes a file for each."""
    meter = Meter(cirq.Simulator(seed=seed))
    files = []
    for k, job in enumerate(json.loads((folder / "manifest.json").read_text())["jobs"]):
        if k == skipped:
            continue
        circuits = [cirq.read_json(folder / name) for name in job["files"]]
        results = meter.run_batch(circuits, repetitions=[job["repetitions"]] * len(circuits))
        if not named:
            rows = [next(iter(result.measurements.values())) for (result,) in results]
            results = [["".join(map(str, shot)) for shot in bits] for bits in rows]
        files.append(folder.with_name(f"{folder.name}_{k}.json"))
        cirq.to_json(results, files[-1])
    return files, meter


def test_a_queue_gets_the_jobs_and_the_bill_counts_those_that_ran(h2_schedule, tmp_path):
    estimator = Estimator(None, h2_schedule, pricing=SMALL_JOBS, readout="measure")
    folder = tmp_path / "0"
    manifest = json.loads(estimator.export(folder, STATE, precision=4e-3).read_text())
    assert manifest["bill"]["jobs"] == len(manifest["jobs"]) > 1
    files, meter = run_jobs(folder, seed=0, skipped=len(manifest["jobs"]) - 1)
    with pytest.warns(SamplingWarning, match="no results|rows"):
        result = fffcirq.read_results(folder, files)
    seen = np.array(meter.counts)
    with pytest.raises(SamplingError, match="max_bill"):
        result.export_next(tmp_path / "capped", max_bill=result.bill.amount + 1)
    assert not (tmp_path / "capped").exists()
    for k in range(1, 8):
        if result.precision_met:
            break
        folder = result.export_next(tmp_path / str(k)).parent
        files, meter = run_jobs(folder, seed=k)
        seen += meter.counts
        result = fffcirq.read_results(folder, files)
    assert result.precision_met and counts(result.bill) == tuple(seen)
    assert result.bill.amount == pytest.approx(seen @ [1, 0.2, 1e-4])
    chance.assert_agrees(
        result.energy, h2_schedule.exact_energy(STATE), result.std_error, sees=0.03
    )


def test_results_with_no_names_are_read_in_the_order_of_the_job(h2_schedule, tmp_path):
    Estimator(None, h2_schedule, pricing="ibm").export(tmp_path / "out", STATE, shots=20_000)
    files, meter = run_jobs(tmp_path / "out", seed=0, named=False)
    assert meter.counts[1] > len(h2_schedule.settings)
    result = fffcirq.read_results(tmp_path / "out", files, bit_order="big")
    assert counts(result.bill) == meter.counts
    chance.assert_agrees(
        result.energy, h2_schedule.exact_energy(STATE), result.std_error, sees=0.03
    )


def test_one_job_with_no_names_is_not_taken_for_all_the_settings(h2_schedule, tmp_path):
    pricing = dataclasses.replace(
        Pricing.named("ibm"), job=0.0, max_circuits=len(h2_schedule.settings)
    )
    Estimator(None, h2_schedule, pricing=pricing).export(tmp_path / "out", STATE, shots=20_000)
    files, _ = run_jobs(tmp_path / "out", seed=0, named=False)
    with pytest.raises(ValueError, match="do not name their settings"):
        fffcirq.read_results(tmp_path / "out", files[0], bit_order="big")


def test_a_priced_plan_measures_its_hamiltonian_in_the_energy_s_own_settings(h3):
    double = openfermion.FermionOperator("2^ 3^ 1 0") - openfermion.FermionOperator("0^ 1^ 3 2")
    wanted = [h3.operator, fffcirq.commutator(h3.operator, double)]
    plan = fffcirq.compile_observables(
        h3.operator, wanted, [1.6e-3, 5e-2], 2, pricing="ibm", iterations=20
    )
    result = Estimator(cirq.Simulator(seed=0), plan.schedule).run(
        fffcirq.prepare_state(h3.state),
        observables=plan.observables,
        observable_precision=plan.precisions,
    )
    found = result.observables()
    assert result.shots < 30_000  # F³ alone takes 58,000 for the energy.
    chance.assert_agrees(found.values, [h3.energy, 0], found.std_errors)


def test_a_resumed_bill_goes_on_only_at_the_same_prices(h2_schedule):
    meter = Meter()
    estimator = Estimator(meter, h2_schedule, pricing="ibm", remember=False)
    first = estimator.run(STATE, precision=5e-3)
    assert estimator.bill_for(STATE, precision=5e-3, resume=first) == first.bill
    forecast = estimator.bill_for(STATE, precision=2e-3, resume=first)
    finer = estimator.run(STATE, precision=2e-3, resume=first)
    assert finer.bill.amount == pytest.approx(meter.ibm_seconds())
    assert forecast.amount == pytest.approx(finer.bill.amount, rel=0.3)

    unpriced = estimator.with_options(pricing=False).run(STATE, precision=4e-3, resume=first)
    assert unpriced.bill.amount is None and unpriced.bill.shots == unpriced.shots
    meter.jobs.clear()
    again = estimator.run(STATE, precision=3e-3, resume=unpriced)
    assert again.bill.amount == pytest.approx(meter.ibm_seconds())
    assert f"without {unpriced.shots:,} other shots" in str(again)
    with pytest.warns(SamplingWarning, match="another pricing"):
        other = estimator.with_options(pricing="braket").run(STATE, precision=3e-3, resume=first)
    assert other.bill.shots == other.shots - first.shots


def test_some_of_the_jobs_with_no_names_are_not_taken_for_all_the_settings(h2_schedule, tmp_path):
    pricing = Pricing(shot=1.0, max_circuits=1, max_repetitions=5000)
    Estimator(None, h2_schedule, pricing=pricing).export(tmp_path / "out", STATE, shots=20_000)
    files, _ = run_jobs(tmp_path / "out", seed=0, named=False)
    entries = [entry for file in files for entry in json.loads(file.read_text())]
    assert len(entries) > len(h2_schedule.settings)
    (tmp_path / "some.json").write_text(json.dumps(entries[: len(h2_schedule.settings)]))
    with pytest.raises(ValueError, match="do not name their settings"):
        fffcirq.read_results(tmp_path / "out", tmp_path / "some.json", bit_order="big")


def test_probabilities_count_as_the_shots_of_one_copy(h2_schedule, tmp_path, capsys):
    folder = tmp_path / "out"
    manifest = Estimator(None, h2_schedule, pricing="ibm").export(folder, STATE, shots=4000)
    (file,), _ = run_jobs(folder, seed=0, named=False)
    shares = [
        {"histogram": {int(x[::-1], 2): shots.count(x) / len(shots) for x in set(shots)}}
        for shots in json.loads(file.read_text())
    ]
    file.write_text(json.dumps(shares))
    command = ["estimate", str(folder), str(file), "--shots", "manifest", "--bit-order", "little"]
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["shots"] == 4000
    sums = [entry["shots"] for entry in json.loads(manifest.read_text())["settings"]]
    with pytest.raises(ValueError, match="each job's repetitions"):
        fffcirq.read_results(folder, file, shots=sums, bit_order="little")


def test_a_job_is_billed_even_if_its_copies_were_lost(h2_schedule, tmp_path):
    folder = tmp_path / "out"
    manifest = Estimator(None, h2_schedule, pricing="ibm").export(folder, STATE, shots=4000)
    (file,), meter = run_jobs(folder, seed=0, named=False)
    (job,) = json.loads(manifest.read_text())["jobs"]
    file.write_text(json.dumps(dict(zip(job["files"], json.loads(file.read_text()), strict=True))))
    with pytest.warns(SamplingWarning, match="4000 were asked for"):
        result = fffcirq.read_results(folder, file, bit_order="big")
    assert result.shots < 4000 and result.bill.amount == pytest.approx(meter.ibm_seconds())


def test_a_run_that_resumes_half_of_its_readout_can_be_saved(h2_schedule, tmp_path):
    options = {"pricing": "quantinuum", "readout": "measure"}
    with pytest.raises(SamplingError) as caught:
        Estimator(Meter(fails_at=1), h2_schedule, **options).run(STATE, shots=2000)
    estimator = Estimator(cirq.Simulator(seed=1), h2_schedule, **options)
    estimator.run(STATE, shots=2000, resume=caught.value.result).save(tmp_path / "run.npz")
    assert fffcirq.load_result(tmp_path / "run.npz").readout_shots == 2000


def test_a_round_that_keeps_no_shot_is_the_last(h2_schedule):
    estimator = Estimator(cirq.Simulator(), h2_schedule, pricing="google", post_select="number")
    with pytest.raises(SamplingError, match="keeps no shot") as caught:
        estimator.run(cirq.Circuit(cirq.X(noisy.QUBITS[0])), precision=2e-3)
    assert caught.value.result.bill.jobs == 1
