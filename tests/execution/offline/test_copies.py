import dataclasses
import json
import warnings

import cirq
import numpy as np
import pytest

import fffcirq
from fffcirq.analysis.result_file import read_experiment, write_experiment
from fffcirq.analysis.tally import Tally
from fffcirq.execution.offline.copies import UNLIKELY, Known, best_match, mark_of

Q = cirq.LineQubit.range(4)
SPREAD = cirq.Circuit(cirq.X.on_each(Q[:2]), cirq.givens(0.6)(Q[0], Q[2]))
EMPTY = cirq.Circuit(cirq.Z(Q[0]))  # With no electrons, every setting's outcome is certain.


def counts_for(folder, seed=0, shots=None):
    simulator, counts = cirq.Simulator(seed=seed), {}
    for entry in json.loads((folder / "manifest.json").read_text())["settings"]:
        found = simulator.run(cirq.read_json(folder / entry["file"]), None, shots or entry["shots"])
        histogram = found.histogram(key=entry["key"])
        counts[str(entry["setting"])] = {f"{k:04b}": n for k, n in histogram.items()}
    return counts


def read(folder, *texts, encoding="utf-8", bit_order="big"):
    paths = [folder.with_suffix(f".{k}") for k in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding=encoding)
    return fffcirq.read_results(folder, paths, bit_order=bit_order)


def as_csv(counts):
    rows = [f"{k};{bits};{n}" for k, own in counts.items() for bits, n in own.items()]
    return "\n".join(["setting;bitstring;count", *rows[::-1]])


def reversed_bits(counts):
    return {k: {bits[::-1]: n for bits, n in own.items()} for k, own in counts.items()}


COPIES = {
    "spaces": lambda folder, x: read(folder, json.dumps(x, indent=2)),
    "order": lambda folder, x: read(folder, json.dumps(dict(reversed(x.items())))),
    "encoding": lambda folder, x: read(folder, json.dumps(x), encoding="utf-16"),
    "csv": lambda folder, x: read(folder, as_csv(x)),
    "other end": lambda folder, x: read(folder, json.dumps(reversed_bits(x)), bit_order="little"),
    "misread": lambda folder, x: read(folder, json.dumps(x), bit_order="little"),
    "split": lambda folder, x: read(folder, *(json.dumps({k: x[k]}) for k in x)),
    "with new": lambda folder, x: read(folder, json.dumps(counts_for(folder, 1)), as_csv(x)),
}


@pytest.fixture(scope="module", params=["rounds", "fixed", "earlier release"])
def second(request, h2_schedule, tmp_path_factory):
    """A second export, and the counts of the first."""
    first, folder = (tmp_path_factory.mktemp("job") / name for name in "ab")
    estimator = fffcirq.Estimator(None, h2_schedule)
    goal = {"shots": 2000} if request.param == "fixed" else {"precision": 4e-3}
    estimator.export(first, SPREAD, **goal)
    result = read(first, json.dumps(counts := counts_for(first)))
    if request.param == "fixed":  # It asks for the very same shots again.
        estimator.export(folder, SPREAD, shots=4000, resume=result)
    else:
        result.export_next(folder)
    if request.param == "earlier release":  # That kept only the hashes of files' bytes.
        held = read_experiment(folder / "result.npz")
        write_experiment(folder / "result.npz", dataclasses.replace(held, files=held.files[:1]))
    return folder, counts


@pytest.mark.parametrize("copy", COPIES)
def test_counts_are_known_in_any_file(second, copy):
    with pytest.raises(ValueError, match=r"earlier round.* already"):
        COPIES[copy](*second)


def test_copies_that_are_read_together_are_warned_of(h2_schedule, tmp_path):
    fffcirq.export_circuits(h2_schedule, job := tmp_path / "job", SPREAD, shots=2000)
    counts = counts_for(job)
    with pytest.warns(fffcirq.SamplingWarning, match="count twice"):
        read(job, json.dumps(counts), as_csv(counts))
    with pytest.warns(fffcirq.SamplingWarning, match=r"job\.1.*count twice"):
        fffcirq.read_samples(h2_schedule, sorted(tmp_path.glob("job.*")), bit_order="big")


def test_certain_outcomes_may_come_again(h2_schedule, tmp_path):
    estimator = fffcirq.Estimator(None, h2_schedule)
    estimator.export(first := tmp_path / "a", EMPTY, shots=400)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*electrons")
        result = read(first, text := json.dumps(counts_for(first)))
        estimator.export(tmp_path / "b", EMPTY, shots=800, resume=result)
        assert read(tmp_path / "b", json.dumps(counts_for(tmp_path / "b"))).shots == 800
        estimator.export(tmp_path / "c", EMPTY, shots=4000, resume=result)
        with pytest.warns(fffcirq.SamplingWarning) as caught:
            assert read(tmp_path / "c", text).shots == 800
    assert any("count twice" in str(warning.message) for warning in caught)


def test_new_counts_are_seldom_taken_for_copies():
    """Many small circuits, each in a file of its own, of which a third match by chance."""
    rng = np.random.default_rng(0)

    def entries():
        draws = rng.multinomial(6, [0.8, 0.15, 0.05], size=30)
        return [(k, Tally.from_numbers(2, np.arange(3), x)) for k, x in enumerate(draws)]

    known = Known(map(mark_of, earlier := entries()))

    def chance_of(new):
        match = best_match([[x] for x in new], [[known.log_chance(x)] for x in new])
        return match.chance if match else 1

    # Three groupings, 20 trials and a bound of 1e-7 each: this fails by chance below 1e-5.
    assert min(chance_of(entries()) for _ in range(20)) > 1e-7
    assert chance_of(earlier) < UNLIKELY
