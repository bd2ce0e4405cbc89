import json
import shutil
from pathlib import Path

import cirq
import noisy
import pytest
import truth

import fffcirq
from fffcirq.circuits.files.reading import read_circuit

SAVED = Path(__file__).parents[2] / "data" / "export-v2"


def run(folder, results):
    """Writes the exact counts of an export's circuits, with no noise."""
    manifest = json.loads((folder / "manifest.json").read_text())
    circuits = [read_circuit(folder / entry["file"], 4) for entry in manifest["settings"]]
    counts = truth.exact_counts(noisy.ideal(circuit, noisy.QUBITS) for circuit in circuits)
    counts = [{f"{outcome:04b}": n for outcome, n in entry.items()} for entry in counts]
    results.write_text(json.dumps({"schedule": manifest["schedule"], "counts": counts}))


def test_an_export_v2_opens(h2, tmp_path):
    run(SAVED, tmp_path / "counts.json")
    plan, samples = fffcirq.read_mitigation(SAVED, tmp_path / "counts.json", bit_order="big")
    assert (plan.scales, plan.reference_energy) == ((1, 3), pytest.approx(h2.mean_field.e_tot))
    state = noisy.coupled_cluster(-0.11).final_state_vector(dtype=complex)
    expected = state.conj() @ truth.sparse(h2.operator, 4, "blocked") @ state
    assert plan.estimate(samples).energy == pytest.approx(expected.real, abs=1e-6)
    with pytest.raises(ValueError, match="read from an export"):
        plan.sample(cirq.Simulator(), 100)


def test_openqasm_has_barriers_and_the_same_energy(h2_schedule, tmp_path):
    preparation = cirq.Circuit(cirq.X.on_each(noisy.QUBITS[:2]))
    plan = fffcirq.plan_mitigation(h2_schedule, preparation)
    fffcirq.export_mitigation(plan, tmp_path / "job", shots=1000, format="qasm")
    for file, circuit in zip(sorted(tmp_path.glob("job/*.qasm")), plan.circuits(), strict=True):
        assert file.read_text().count("barrier q;") == len(circuit) - 1
    run(tmp_path / "job", tmp_path / "counts.json")
    plan, samples = fffcirq.read_mitigation(
        tmp_path / "job", tmp_path / "counts.json", bit_order="big"
    )
    assert plan.estimate(samples).energy == pytest.approx(h2_schedule.exact_energy(preparation))


@pytest.mark.parametrize(
    "change",
    [{"scales": [1, 5]}, {"reference_energy": -1.0}, {"reference_energy": "x"}, {"scales": 0}],
)
def test_a_changed_manifest_is_refused(tmp_path, change):
    shutil.copy(SAVED / "schedule.npz", tmp_path)
    manifest = json.loads((SAVED / "manifest.json").read_text())
    manifest["mitigation"].update(change)
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="is damaged"):
        fffcirq.read_mitigation(tmp_path, [])
