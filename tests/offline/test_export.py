import json

import cirq
import numpy as np
import pytest
from cirq.contrib.qasm_import import circuit_from_qasm

import fffcirq
from fffcirq import read_samples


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
    assert abs(estimate.energy - h2.mean_field.e_tot) < 4 * estimate.std_error < 0.02


def test_export_overwrites_nothing(h2_schedule, tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(FileExistsError):
        fffcirq.export_circuits(h2_schedule, tmp_path, cirq.Circuit(), shots=100)
    assert [file.name for file in tmp_path.iterdir()] == ["notes"]
