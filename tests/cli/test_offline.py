import json

import chance
import cirq


def test_the_offline_route(run, h3, tmp_path):
    run("compile H3+ -o s")
    cirq.to_json(cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2))), "hf.json")
    run("export s job --preparation hf.json --device weber --shots 20000")
    for entry in json.loads((tmp_path / "job/manifest.json").read_text())["settings"]:
        circuit = cirq.read_json(f"job/{entry['file']}")
        cirq.to_json(cirq.Simulator(seed=0).run(circuit, None, entry["shots"]), entry["file"])
    files = " ".join(file.name for file in tmp_path.glob("setting_*"))
    result = run(f"estimate s {files} --post-select spin --readout 0,0")
    chance.assert_agrees(result["energy"], h3.mean_field.e_tot, result["std_error"])
