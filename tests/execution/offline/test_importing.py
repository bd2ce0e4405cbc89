import json

import chance
import cirq
import noisy
import pytest

import fffcirq
from fffcirq.cli.main import main

FILLED = cirq.Circuit(cirq.X.on_each(noisy.QUBITS[:2]))


def run(folder, seed=0):
    entries = json.loads((folder / "manifest.json").read_text())["settings"]
    circuits = [cirq.read_json(folder / entry["file"]) for entry in entries]
    results = cirq.Simulator(seed=seed).run_batch(circuits, None, [x["shots"] for x in entries])
    cirq.to_json(results, path := folder.with_suffix(".json"))
    return path


def test_results_of_an_earlier_round_never_count_twice(h2_schedule, tmp_path):
    fffcirq.Estimator(None, h2_schedule).export(tmp_path / "a", FILLED, precision=2e-3)
    result = fffcirq.read_results(tmp_path / "a", first := run(tmp_path / "a"))
    result.export_next(tmp_path / "b")
    for files in [first], [first, run(tmp_path / "b")]:
        with pytest.raises(ValueError, match="earlier round"):
            fffcirq.read_results(tmp_path / "b", files)
    with pytest.warns(fffcirq.SamplingWarning, match="were asked for"):
        fffcirq.read_results(tmp_path / "a", tmp_path / "b.json")
    (tmp_path / "b/result.npz").unlink()
    with pytest.raises(FileNotFoundError, match=r"result\.npz"):
        fffcirq.read_results(tmp_path / "b", tmp_path / "b.json")


def test_a_fixed_export_goes_on_to_a_precision(h2, h2_schedule, tmp_path):
    fffcirq.export_circuits(h2_schedule, tmp_path / "0", FILLED, shots=500)
    result = fffcirq.read_results(tmp_path / "0", run(tmp_path / "0"))
    with pytest.raises(ValueError, match="precision is not given"):
        result.export_next(tmp_path / "1")
    result, rounds = result.with_options(precision=3e-3), 1
    promised = result.shots_for()
    while not result.precision_met:
        result.export_next(folder := tmp_path / str(rounds))
        result, rounds = fffcirq.read_results(folder, run(folder, rounds)), rounds + 1
    # The shots and the error bars of this file vary by under 1% with the seed.
    assert rounds <= 4 and promised == pytest.approx(result.shots, rel=0.4)
    assert result.std_error <= 3e-3
    chance.assert_agrees(result.energy, h2.mean_field.e_tot, result.std_error, sees=0.02)
    with pytest.raises(ValueError, match="precision is met"):
        result.export_next(tmp_path / "last")


def test_the_command_runs_a_mitigated_sweep_in_rounds(h2_schedule, tmp_path, monkeypatch, capsys):
    def command(text):
        assert main([*text.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    h2_schedule.save("h2")
    options = "--mitigate fold --post-select spin --readout measure --adaptive --precision 0.02"
    command(f"export h2 job0 --preparation 1100 --sweep 0110 --weights=-1,1 {options}")
    for k in range(6):
        found = command(
            f"estimate job{k} {run(tmp_path / f'job{k}', k)} --next job{k + 1} --save-result r"
        )
        if found["precision_met"]:
            break
    assert k and "next" not in found and found["readout_shots"]
    gap = h2_schedule.exact_energy(cirq.Circuit(cirq.X.on_each(noisy.QUBITS[1:3])))
    gap -= h2_schedule.exact_energy(FILLED)
    chance.assert_agrees(found["energy"], gap, found["std_error"], sees=0.13)
    assert command("estimate r")["energy"] == found["energy"]


def test_saved_samples_do_not_repeat_earlier_rounds(h2_schedule, tmp_path):
    first = fffcirq.Estimator(cirq.Simulator(seed=5), h2_schedule).run(FILLED, shots=4000)
    fffcirq.Estimator(None, h2_schedule).export(tmp_path / "a", FILLED, shots=5000, resume=first)
    result = fffcirq.read_results(tmp_path / "a", run(tmp_path / "a"))
    result.samples[0].save(tmp_path / "all")
    with pytest.raises(ValueError, match="may repeat"):
        fffcirq.read_results(tmp_path / "a", tmp_path / "all")


def test_a_short_round_weighs_less_and_is_topped_up(h2_schedule, tmp_path):
    fffcirq.Estimator(None, h2_schedule).export(tmp_path / "a", FILLED, precision=2e-3)
    first = fffcirq.read_results(tmp_path / "a", run(tmp_path / "a"))
    first.export_next(tmp_path / "b")
    circuits = map(cirq.read_json, sorted(tmp_path.glob("b/setting*")))
    results = cirq.Simulator(seed=1).run_batch(list(circuits), None, 50)
    for given, cause in (results[1:], "no results"), (results, "were asked for"):
        cirq.to_json(given, tmp_path / "short")
        with pytest.warns(fffcirq.SamplingWarning, match=cause):
            short = fffcirq.read_results(tmp_path / "b", tmp_path / "short")
        assert short.std_error < 1.05 * first.std_error
    short.export_next(tmp_path / "c")
    assert (
        fffcirq.read_results(tmp_path / "c", run(tmp_path / "c", 2)).std_error
        < first.std_error / 1.5
    )


@pytest.mark.filterwarnings("always:the samples were taken")
def test_the_command_applies_no_remembered_correction_unasked(
    h2_schedule, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    fffcirq.export_circuits(h2_schedule, "job", FILLED, shots=500)
    rates = fffcirq.ReadoutErrors(0.05, 0.05)
    result = fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule, readout=rates).run(
        FILLED, shots=500
    )
    result.samples[0].save("samples")
    for source in "job", "job/schedule.npz":
        assert main(["estimate", source, "--json", "samples"]) == 0
        out, err = capsys.readouterr()
        assert json.loads(out)["energy"] == result.with_options(readout=None).energy
        assert "taken with --readout" in err


def test_a_resumed_command_draws_new_shots(h2_schedule, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    h2_schedule.save("h2")
    assert main(["run", "h2", "--shots", "200000", "--save-result", "a"]) == 0
    assert main(["run", "h2", "--shots", "400000", "--resume", "a", "--save-result", "b"]) == 0
    a, b = (fffcirq.load_result(name) for name in "ab")
    # Repeated shots would leave a distance near 0. New ones come within 12 in all below 1e-4.
    once, twice = (result.samples[0].counts for result in (a, b))
    pairs = zip(once, twice, strict=True)
    assert sum(abs(2 * x.get(bits, 0) - n) for x, y in pairs for bits, n in y.items()) > 12


def test_a_round_with_more_shots_than_it_asked_for_weighs_more(h2_schedule, tmp_path):
    fffcirq.Estimator(None, h2_schedule).export(tmp_path / "a", FILLED, precision=2e-3)
    fffcirq.read_results(tmp_path / "a", run(tmp_path / "a")).export_next(tmp_path / "b")
    circuits = list(map(cirq.read_json, sorted(tmp_path.glob("b/setting*"))))
    text = cirq.to_json(cirq.Simulator(seed=1).run_batch(circuits, None, 2 * 10**4))
    for name in "many", "copy":
        (tmp_path / name).write_text(text)
    with pytest.warns(fffcirq.SamplingWarning, match="were asked for"):
        result = fffcirq.read_results(tmp_path / "b", tmp_path / "many")
    pooled = fffcirq.Result.from_samples(h2_schedule, result.samples[0].counts)
    assert result.std_error < 1.1 * pooled.std_error
    with pytest.warns(fffcirq.SamplingWarning, match=r"same content|asked for") as caught:
        fffcirq.read_results(tmp_path / "b", [tmp_path / "many", tmp_path / "copy"])
    assert len(caught) == 2
