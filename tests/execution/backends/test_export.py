import json

import chance
import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import fffcirq
from fffcirq import read_samples
from fffcirq.cli.main import main


@pytest.mark.parametrize("format", ["cirq-json", "qasm"])
def test_export_run_elsewhere_and_estimate(h2, h2_schedule, tmp_path, format):
    qubits = cirq.LineQubit.range(4)[::-1]
    preparation = cirq.Circuit(cirq.X.on_each(qubits[:2]))
    manifest = fffcirq.export_circuits(
        h2_schedule, tmp_path / "job", preparation, qubits, shots=20_000, format=format
    )
    results = []
    for entry in json.loads(manifest.read_text())["settings"]:
        text = (manifest.parent / entry["file"]).read_text()
        circuit = circuit_from_qasm(text) if format == "qasm" else cirq.read_json(json_text=text)
        result = cirq.Simulator(seed=0).run(circuit, repetitions=entry["shots"])
        if format == "qasm":
            bits = np.hstack([result.measurements[key] for key in sorted(result.measurements)])
            result = ["".join(map(str, row)) for row in bits]
        results.append(result)
    cirq.to_json(results if format == "qasm" else results[::-1], tmp_path / "results.json")
    schedule = fffcirq.load_schedule(manifest.parent / "schedule.npz")
    samples = read_samples(schedule, tmp_path / "results.json", bit_order="big")
    estimate = fffcirq.estimate_energy(schedule, samples)
    assert estimate.shots == 20_000
    chance.assert_agrees(estimate.energy, h2.mean_field.e_tot, estimate.std_error, sees=0.03)


def test_export_overwrites_nothing(h2_schedule, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(FileExistsError):
        fffcirq.export_circuits(h2_schedule, tmp_path, cirq.Circuit(), shots=100)
    assert [file.name for file in tmp_path.iterdir()] == ["notes"]


@pytest.mark.parametrize("format", ["cirq-json", "qasm"])
def test_two_jobs_results_do_not_mix(h2_schedule, tmp_path, format, capsys):
    qubits, runs = cirq.LineQubit.range(4), {}
    states = {"a": cirq.X.on_each(qubits[:2]), "b": cirq.X.on_each(qubits[2:]), "bare": []}
    for name, state in states.items():
        job = fffcirq.export_circuits(h2_schedule, tmp_path / name, state, shots=99, format=format)
        texts = [file.read_text() for file in sorted(job.parent.glob("setting*"))]
        circuits = [
            circuit_from_qasm(text) if format == "qasm" else cirq.read_json(json_text=text)
            for text in texts
        ]
        runs[name] = cirq.Simulator(seed=0).run_batch(circuits, repetitions=50)
        cirq.to_json(runs[name], tmp_path / f"{name}.json")
    first, bare = (read_samples(h2_schedule, tmp_path / f"{name}.json") for name in ("a", "bare"))
    live = fffcirq.EnergySampler(cirq.Simulator(seed=0), h2_schedule).sample(states["a"], shots=100)
    plan = fffcirq.plan_mitigation(h2_schedule, states["a"], scales=(1,))
    assert (first + live + plan.sample(cirq.Simulator(), 100)).preparation == live.preparation
    assert first.preparation == live.preparation and bare.preparation is None

    label = json.loads((tmp_path / "b/manifest.json").read_text())["preparation"]
    (tmp_path / "b.csv").write_text(f"setting,bits,count,preparation\n0,0011,5,{label}\n")
    for other in "b.json", "b.csv":
        with pytest.raises(ValueError, match="different states"):
            read_samples(h2_schedule, [tmp_path / "a.json", tmp_path / other], bit_order="big")
    with pytest.raises(ValueError, match="different states"):
        fffcirq.Samples.from_data(h2_schedule, runs["a"][:2] + runs["b"][2:])
    assert main(["estimate", str(tmp_path / "a"), str(tmp_path / "b.json")]) == 1
    assert "different states" in capsys.readouterr().err
