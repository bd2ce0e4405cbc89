import json
from pathlib import Path
from unittest import mock

import chance
import cirq
import pytest

import fffcirq
from fffcirq.cli.main import main

OWN = "job=2,circuit=0.5,shot=1e-4,unit=EUR"


@pytest.fixture(autouse=True)
def _schedule(run, h2_schedule):
    h2_schedule.save("h2")


def price(bill):
    return 2 * bill["jobs"] + 0.5 * bill["circuits"] + 1e-4 * bill["shots"]


def run_jobs(folder, seed=0):
    """Runs an export's jobs as a service would, and returns their files and their bill."""
    jobs = json.loads(Path(folder, "manifest.json").read_text())["jobs"]
    simulator = cirq.Simulator(seed=seed)
    files = [f"{folder}-{number}.json" for number in range(len(jobs))]
    for job, file in zip(jobs, files, strict=True):
        circuits = [cirq.read_json(Path(folder, name)) for name in job["files"]]
        cirq.to_json(simulator.run_batch(circuits, repetitions=job["repetitions"]), file)
    amount = sum(2 + len(job["files"]) * (0.5 + 1e-4 * job["repetitions"]) for job in jobs)
    return " ".join(files), amount


def test_a_schedule_keeps_its_pricing_and_a_run_may_drop_it(run, capsys):
    Path("prices").write_text(json.dumps(dict(x.split("=") for x in OWN.split(","))))
    compiled = run("compile H3+ --pricing prices --precision 0.01 -o s")
    assert compiled["predicted_bill"]["amount"] == pytest.approx(price(compiled["predicted_bill"]))
    result = run("run s --precision 0.01")
    assert result["bill"]["amount"] == pytest.approx(price(result["bill"]))
    assert (result["bill"]["shots"], result["bill"]["unit"]) == (result["shots"], "EUR")
    assert "your own model" in result["pricing_note"]
    chance.assert_agrees(result["energy"], result["exact_energy"], result["std_error"])
    assert run("run s --shots 1000 --pricing none")["bill"]["amount"] is None
    assert run("show s --shots 9000 --pricing ibm")["predicted_bill"]["amount"] == pytest.approx(
        2 + 0.35e-3 * 9000, rel=0.02
    )
    assert main(["run", "s", "--precision", "0.01", "--pricing", "quantinuum"]) == 0
    said = capsys.readouterr()
    assert "will cost about" in said.err and "a published model" in said.out


def test_a_capped_run_stops_and_resumes(run, capsys):
    command = "run h2 --pricing braket --precision 0.003 --save-result r"
    assert main(f"{command} --max-bill 5".split()) == 1
    assert "max_bill=5" in capsys.readouterr().err
    spent = fffcirq.load_result("r").bill.amount
    assert main(["run", "h2", "--precision", "0.003", "--resume", "r", "--max-bill", "5"]) == 1
    said = capsys.readouterr().err
    assert "finished shots are still in r" in said or "r has" in said
    assert 0 < spent <= 5 < run(f"{command} --resume r")["bill"]["amount"]


@pytest.mark.filterwarnings("ignore::fffcirq.SamplingWarning")
def test_a_run_resumes_to_another_precision_and_under_another_pricing(run, capsys):
    first = run("run H3+ --pricing google --precision 0.02 --save-result r")
    command = "run H3+ --precision 0.002 --resume r"
    for flag, unit in ("", "s"), ("--pricing braket", "USD"), ("--pricing none", ""):
        result = run(f"{command} {flag}")
        assert result["shots"] > first["shots"] and (result["bill"]["unit"] or "") == unit
        chance.assert_agrees(result["energy"], result["exact_energy"], result["std_error"])
    run("run H3+ --shots 500 --save-result plain")
    assert run("run H3+ --shots 2000 --resume plain --pricing ibm")["bill"]["amount"]
    Path("other.xyz").write_text("3\n\nH 0 0 0\nH 0 0 1.001\nH 0 0 2")
    for source, cause in [
        ("other.xyz --charge 1", "another Hamiltonian"),
        ("H3+ --electrons 2,1", "other electrons"),
        ("H3+ --layout blocked", "--layout interleaved"),
    ]:
        assert main(f"run {source} --resume r".split()) == 1
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize("commutators", ["--commutators", "--no-commutators"])
@pytest.mark.filterwarnings("default:resume was run with another pricing")
def test_a_vqe_resumes_with_its_pricing_or_with_another(run, commutators):
    command = f"vqe H3+ {commutators} --tolerance 0.02 -q"
    run(f"{command} --pricing {OWN} --export step0")
    files, amount = run_jobs("step0")
    command += f" --resume step0 --results {files}"
    assert run(f"{command} --export same")["bill"]["amount"] == pytest.approx(amount)
    other = run(f"{command} --pricing shot=1,unit=EUR --export other")
    assert (other["pricing"]["shot"], other["bill"]["amount"]) == (1, 0)


def test_a_vqe_saved_between_steps_keeps_its_pricing(run):
    command = "vqe H3+ --ansatz puccd --tolerance 0.02 -q"
    first = run(f"{command} --pricing {OWN} --save-result r")
    record = fffcirq.load_vqe("r")._inner
    fffcirq.VqeResult(record.with_new_plan(record.plan)).save("r")
    second = run(f"{command} --resume r")
    assert second["pricing"] == first["pricing"]
    assert second["bill"]["amount"] > first["bill"]["amount"]


def test_a_spectrum_is_compiled_for_its_precision_and_resumes_to_another(run):
    Path("h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74")
    command = "spectrum h2.xyz --excitations 1 --save-result r"
    with mock.patch("fffcirq.cli.spectrum.compile_spectrum", wraps=fffcirq.compile_spectrum) as spy:
        first = run(f"{command} --pricing google --precision 0.03")
        second = run(f"{command} --precision 0.002 --resume r")
    assert [call.kwargs["precision"] for call in spy.call_args_list] == [0.03]
    assert second["bill"]["amount"] > first["bill"]["amount"]


def test_a_priced_export_overshoots_as_a_run_does(run):
    command = "--preparation 1100 --precision 0.005 --pricing"
    priced = run(f"export h2 priced {command} google")
    assert priced["bill"] == run(f"export h2 adaptive {command} google --adaptive")["bill"]
    assert priced["shots"] > 1.5 * run(f"export h2 plain {command} none")["shots"]


def test_too_few_shots_are_forecast_as_the_fewest(run):
    facts = run("compile H3+ --method lr --pricing google --shots 5 -o five")
    assert facts["predicted_bill"]["shots"] == fffcirq.load_schedule("five").min_shots


def test_a_study_s_text_has_no_exponents(capsys):
    command = "study H3+ --methods qwc --pricing google --precisions 1e-2 1e-4"
    assert main(command.split()) == 0
    text = capsys.readouterr().out
    assert "e+" not in text and "0,000" in text


def test_an_export_lists_its_jobs_and_its_results_are_billed(run):
    written = run(f"export h2 job --preparation 1100 --pricing {OWN},max_circuits=2 --shots 2000")
    files, amount = run_jobs("job")
    assert len(written["jobs"]) == len(files.split()) > 1
    assert written["bill"]["amount"] == pytest.approx(amount)
    result = run(f"estimate job {files} --precision 1e-3 --next more")
    assert result["bill"] == pytest.approx(written["bill"])
    assert result["next"]["jobs"] and result["predicted_bill"]["amount"] > amount
    elsewhere = run(f"estimate job {files} --pricing braket")
    assert (elsewhere["bill"]["unit"], elsewhere["predicted_bill"]["unit"]) == ("EUR", "USD")


def test_a_device_s_run_is_one_job_with_its_folds_and_readout(run):
    result = run("run h2 --device weber --pricing google --shots 20000")
    assert result["bill"]["jobs"] == 1 and result["bill"] == pytest.approx(result["predicted_bill"])
    assert result["bill"]["shots"] == result["shots"] + result["readout_shots"]


def test_a_study_shows_and_draws_its_bills(run, tmp_path):
    found = run("study H3+ --methods lr --pricing google none --repeats 0 -o out")
    assert [row["pricing"] for row in found["rows"]] == ["google", None]
    assert "published model" in found["pricing_notes"][0]
    assert {"bills.png", "cheapest.png"} <= {file.name for file in (tmp_path / "out").iterdir()}


def through_a_queue(run, command):
    """Repeats a command until it is finished. Returns its last facts, and the jobs' price."""
    facts = run(f"{command} --export step0")
    total = 0
    for step in range(30):
        files, amount = run_jobs(f"step{step}", seed=step)
        assert facts["next"]["bill"]["amount"] == pytest.approx(amount)
        total += amount
        facts = run(f"{command} --resume step{step} --results {files} --export step{step + 1}")
        if facts["finished"]:
            assert not Path(f"step{step + 1}").exists()
            return facts, total
    raise AssertionError("the queue does not end")


@pytest.mark.parametrize("ansatz", ["uccsd", "adapt"])
def test_a_vqe_through_a_queue(run, h2, ansatz):
    facts, total = through_a_queue(run, f"vqe h2 --ansatz {ansatz} --pricing {OWN} -q")
    assert facts["bill"]["amount"] == pytest.approx(total)
    chance.assert_agrees(facts["energy"], h2.energy, facts["std_error"], bias=6.2 * 1.6e-3)


def test_a_spectrum_through_a_queue(run, h2, capsys):
    roots = fffcirq.Roots(excitations=1)
    fffcirq.compile_spectrum(h2.operator, roots, 2, pricing="google").schedule.save("roots")
    ansatz = fffcirq.uccsd(h2.operator, 2, start="ccsd")
    cirq.to_json(cirq.Circuit(cirq.decompose(ansatz.resolved())), "ground.json")
    command = f"spectrum roots --excitations 1 --preparation ground.json --pricing {OWN}"
    assert main(f"{command} --export capped --max-bill 1".split()) == 1
    assert capsys.readouterr().err.endswith("past max_bill=1; nothing was exported\n")
    facts, total = through_a_queue(run, f"{command} --precision 0.01")
    assert facts["bill"]["amount"] == pytest.approx(total)
    (exact,) = fffcirq.exact_spectrum(fffcirq.load_schedule("roots"), ansatz.resolved(), roots)
    chance.assert_agrees(facts["roots"][0]["energy"], exact, facts["roots"][0]["std_error"])


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("run h2 --max-bill 5", "--max-bill needs a --pricing"),
        ("run h2 --pricing rigetti", "neither a file"),
        ("run h2 --pricing shot=0,001", "no comma in a number"),
        ("export h2 job --preparation 1100 --pricing ibm --max-bill 1", "nothing was exported"),
        ("estimate h2 out --max-bill 5", "needs --next"),
        ("estimate h2 out --next more --pricing ibm", "keeps the export's pricing"),
        ("vqe h2 --resume . --results out", "--results needs --export"),
        ("vqe h2 --resume . --export next", "needs the --results"),
        ("vqe h2 --results out --export next", "as --resume"),
        ("spectrum h2 --export next", "--preparation"),
    ],
)
def test_refusals(capsys, command, cause):
    with pytest.raises(SystemExit) as stop:
        raise SystemExit(main(command.split()))
    assert stop.value.code and cause in capsys.readouterr().err


def test_a_truncated_schedule_is_not_kept_for_a_tighter_tolerance(run, capsys):
    command = "run H4 --pricing ibm --preparation 11110000 --shots 2000"
    run(f"{command} --tolerance 0.01 --save-result r")
    assert main(f"{command} --resume r".split()) == 1
    assert "different schedule" in capsys.readouterr().err
