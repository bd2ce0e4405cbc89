"""Each service's format, written here from its documentation, gives the same samples."""

import base64
import io
import json
import re
import zlib
from pathlib import Path

import chance
import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fffcirq
from fffcirq.cli.main import main

COUNTS = [{"1100": 6, "1010": 2}, {"0111": 8}, {"1010": 5, "0100": 3}, {"1011": 7, "0000": 1}]
SHOTS = [[bits for bits, n in counts.items() for _ in range(n)] for counts in COUNTS]


def number(bits):
    return int(bits[::-1], 2)


def tallied(shots, spell, scale=1):
    return {spell(bits): shots.count(bits) * scale for bits in shots}


def qiskit_result(shots, name):
    header = {"creg_sizes": [["flag", 1], [name, 4], ["mid", 2]], "memory_slots": 7}
    counts = tallied(shots, lambda bits: hex(number("1" + bits + "01")))
    return {"backend_name": "aer", "results": [{"data": {"counts": counts}, "header": header}]}


def runtime(shots, name):
    def typed(kind, value):
        return {"__type__": kind, "__value__": value}

    np.save(file := io.BytesIO(), np.array([[number(bits)] for bits in shots], np.uint8))
    array = typed("ndarray", base64.b64encode(zlib.compress(file.getvalue())).decode())
    data = typed("DataBin", {"fields": {name: typed("BitArray", {"array": array, "num_bits": 4})}})
    return typed("PrimitiveResult", {"pub_results": [typed("SamplerPubResult", {"data": data})]})


def braket(name, **fields):
    return {
        "braketSchemaHeader": {"name": "braket.task_result.gate_model_task_result"},
        "measuredQubits": [4, 3, 2, 1, 0],
        "taskMetadata": {"shots": 8},
        "additionalMetadata": {"action": {"source": f"bit[4] {name};"}},
        **fields,
    }


def pytket(shots, name):
    rows = np.packbits([[1, *map(int, bits[::-1])] for bits in shots], axis=1).tolist()
    bits = [["flag", [0]], *([name, [k]] for k in (3, 2, 1, 0))]
    return {"qubits": [], "bits": bits, "shots": {"width": 5, "array": rows}}


def decimal(bits):
    return str(number(bits))


NAMING = {  # These carry the measurement's key.
    "qiskit": qiskit_result,
    "runtime": runtime,
    "rest": lambda shots, name: {
        "results": [{"data": {name: {"samples": [hex(number(x)) for x in shots], "num_bits": 4}}}]
    },
    "braket": lambda shots, name: braket(
        name, measurements=[[1, *map(int, x[::-1])] for x in shots]
    ),
    "braket shares": lambda shots, name: braket(
        name, measurementProbabilities=tallied(shots, lambda x: "0" + x[::-1], 1 / 8)
    ),
    "braket routed": lambda shots, name: braket(
        name,
        measurements=[[*map(int, x), 1] for x in shots],
        additionalMetadata={
            "action": {"source": "".join(f"{name}[{k}] = measure ${4 - k};" for k in range(4))}
        },
    ),
    "ionq job": lambda shots, name: {
        "name": name,
        "shots": 8,
        "qubits": 5,
        "data": {"histogram": tallied(shots, lambda x: decimal(x + "1"), 1 / 8)},
    },
    "ionq shots": lambda shots, name: {
        "shots": [{"registers": {"output_all": [0] * 4, name: [*map(int, x)]}} for x in shots]
    },
    "quantinuum": lambda shots, name: {
        "status": "completed",
        "results": {"mid": ["0"] * 8, name: [x[::-1] for x in shots]},
    },
    "quantinuum counts": lambda shots, name: {"results": {name: tallied(shots, lambda x: x[::-1])}},
    "pytket": pytket,
}
BARE = {  # With the options that each needs.
    "ionq probabilities": (
        lambda shots: tallied(shots, decimal, 1 / 8),
        {"shots": 8, "bit_order": "little"},
    ),
    "histogram": (lambda shots: {"histogram": tallied(shots, str)}, {"bit_order": "big"}),
    "ionq histogram": (lambda shots: tallied(shots, decimal), {"bit_order": "little"}),
    "ionq list": (lambda shots: [*map(decimal, shots)], {"bit_order": "little"}),
    "ionq registers": (
        lambda shots: {"histogram": {"registers": {"output_all": tallied(shots, str)}}},
        {"bit_order": "big"},
    ),
    "get_counts": (lambda shots: tallied(shots, lambda x: x[::-1]), {"bit_order": "little"}),
}


@pytest.fixture(scope="module")
def job(h2_schedule, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "job"
    manifest = fffcirq.export_circuits(
        h2_schedule, folder, fffcirq.prepare_state(np.eye(16)[12]), shots=32
    )
    return folder, json.loads(manifest.read_text())


def saved(folder, documents, name="{}.json"):
    paths = [folder / name.format(k) for k in range(len(documents))]
    for path, document in zip(paths, documents, strict=True):
        path.write_text(json.dumps(document))
    return paths


@pytest.mark.parametrize("form", NAMING)
def test_a_key_names_the_setting_and_the_state(h2_schedule, job, tmp_path, form):
    keys = [f"m_{entry['key']}" for entry in job[1]["settings"]]
    documents = list(map(NAMING[form], SHOTS, keys))[::-1]
    for files in documents, [documents]:
        samples = fffcirq.read_samples(h2_schedule, saved(tmp_path, files))
        assert list(samples.counts) == COUNTS and samples.preparation == job[1]["preparation"]


@pytest.mark.parametrize("form", NAMING)
def test_without_a_key_the_place_or_the_files_name_does(h2_schedule, tmp_path, form):
    documents = [NAMING[form](shots, "c") for shots in SHOTS]
    for paths in (
        saved(tmp_path, documents, "setting_{:04}.result.json"),
        saved(tmp_path, [documents]),
    ):
        assert list(fffcirq.read_samples(h2_schedule, paths).counts) == COUNTS
    with pytest.raises(ValueError, match="do not name their settings"):
        fffcirq.read_samples(h2_schedule, saved(tmp_path, documents))


@pytest.mark.parametrize("form", BARE)
def test_what_a_format_leaves_open_must_be_given(h2_schedule, tmp_path, form):
    write, options = BARE[form]
    paths = saved(tmp_path, list(map(write, SHOTS)), "setting_{:04}.json")
    assert list(fffcirq.read_samples(h2_schedule, paths, **options).counts) == COUNTS
    with pytest.raises(ValueError, match="give shots" if "shots" in options else "bit order must"):
        fffcirq.read_samples(h2_schedule, paths)


def test_probabilities_must_be_whole_shots(h2_schedule, job, tmp_path, capsys):
    paths = saved(tmp_path, [{"3": 0.7371, "12": 0.2629}], "setting_{}.json")
    with pytest.raises(ValueError, match="not whole numbers out of 100"):
        fffcirq.read_samples(h2_schedule, paths, shots=100)
    shares = [
        {"3": 1 - 1 / entry["shots"], "12": 1 / entry["shots"]} for entry in job[1]["settings"]
    ]
    paths = map(str, saved(tmp_path, shares, "setting_{}.json"))
    assert (
        main(
            [
                "estimate",
                str(job[0]),
                *paths,
                "--shots",
                "manifest",
                "--bit-order",
                "little",
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["shots"] == 32


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"results": [{"data": {"evs": 0.5}}]}, "Qiskit result is damaged, or has no shots"),
        ({"results": [{"data": {}, "success": False, "status": "ERROR"}]}, "failed: ERROR"),
        ({"results": {"c": ["0101"]}, "status": "failed"}, "status is 'failed'"),
        (braket("c", measurements=[[0, 1]], measuredQubits=[0, 1]), "expected qubits"),
        ({"data": {"histogram": {"17": 1.0}}, "shots": 5}, "does not fit in 4 bits"),
        ({"11": 5, "10": 2}, "has 2 bits"),
    ],
)
def test_other_results_are_refused(h2_schedule, tmp_path, document, cause):
    with pytest.raises(ValueError, match=cause):
        fffcirq.read_samples(h2_schedule, saved(tmp_path, [document], "setting_0.json"))


@pytest.mark.parametrize("form", NAMING)
@given(place=st.integers(0, 400), junk=st.sampled_from(["null", "[]", "{}", "-1", '"x"', "1e99"]))
def test_damage_is_read_or_refused_by_name(h2_schedule, job, form, place, junk):
    def damaged(value, countdown):
        if next(countdown) == 0:
            return json.loads(junk)
        if isinstance(value, dict):
            return {key: damaged(x, countdown) for key, x in value.items()}
        return [damaged(x, countdown) for x in value] if isinstance(value, list) else value

    document = damaged(NAMING[form](SHOTS[0], "c"), iter(range(place % 25, -999, -1)))
    try:
        samples = fffcirq.read_samples(
            h2_schedule, saved(job[0].parent, [document], "setting_0.json")
        )
    except ValueError as error:
        assert "setting_0.json" in str(error)
    else:
        assert all(len(bits) == 4 for bits in samples.counts[0])


@pytest.mark.parametrize("form", ["job", "newer job", "by hand", "braket"])
def test_debiased_probabilities_are_rounded_to_shots(h2_schedule, tmp_path, form):
    """They are the mean over 25 variants, of which some had 20 shots and some 21."""
    outcomes, variants = ["1100", "0011", "1000"], np.array([[16, 4, 1]] * 12 + [[13, 7, 0]] * 13)
    shares = (variants / variants.sum(1, keepdims=True)).mean(0)
    table = {decimal(bits): share for bits, share in zip(outcomes, shares, strict=True)}
    job, flag = {"shots": 512, "data": {"histogram": table}}, {"debiasing": True}
    document = {
        "job": job | {"error_mitigation": {"debias": True}},
        "newer job": job | {"settings": {"error_mitigation": flag}},
        "by hand": {"probabilities": table, "error_mitigation": flag},
        "braket": braket(
            "c",
            measuredQubits=[0, 1, 2, 3],
            measurementProbabilities=dict(zip(outcomes, shares, strict=True)),
            taskMetadata={"shots": 512},
            additionalMetadata={"ionqMetadata": {"sharpenedProbabilities": {"1100": 1.0}}},
        ),
    }[form]

    def read(document):
        paths = saved(tmp_path, [document], "setting_0.json")
        return fffcirq.read_samples(h2_schedule, paths, shots=512, bit_order="little").counts[0]

    with pytest.warns(fffcirq.SamplingWarning, match="debiased"):
        counts = read(document)
    assert sum(counts.values()) == 512
    assert abs([counts[bits] for bits in outcomes] - 512 * shares).max() < 1
    with pytest.raises(ValueError, match=r'"debiasing": true.* debiasing off'):
        read(job)
    with pytest.raises(ValueError, match="ideal simulator"):
        read({"probabilities": {"3": 0.9997, "12": 0.0003}, "error_mitigation": flag})


def test_the_guides_recipe_for_a_sampler_takes_a_measured_ancilla(
    h2_schedule, tmp_path, monkeypatch
):
    qiskit = pytest.importorskip("qiskit")
    guide = (Path(__file__).parents[3] / "docs/how-to/export-circuits.md").read_text()
    (recipe,) = [x for x in re.findall("```python\n(.*?)```", guide, re.S) if "Statevector" in x]
    monkeypatch.chdir(tmp_path)
    q, ancilla = cirq.LineQubit.range(4), cirq.NamedQubit("a")
    circuit = cirq.Circuit(cirq.X.on_each(q[0], q[1], ancilla), cirq.measure(ancilla, key="flag"))
    manifest = fffcirq.export_circuits(h2_schedule, "round-1", circuit, shots=4000, format="qasm")
    exec(
        recipe, names := {"json": json, "qiskit": qiskit, "fffcirq": fffcirq, "manifest": manifest}
    )
    result = fffcirq.read_results("round-1", "counts.json", bit_order="little")
    chance.assert_agrees(result.energy, h2_schedule.exact_energy(circuit), result.std_error, 0.05)
    joined = [found.join_data().get_counts() for found in names["results"]]
    with pytest.raises(ValueError, match="only the register of the final measurement"):
        fffcirq.read_results("round-1", saved(tmp_path, [joined]), bit_order="little")
