"""One file of each released format opens, whole. The files in data/ are never regenerated."""

import json
from pathlib import Path

import cirq
import pandas as pd
import pytest
import truth

import fffcirq
from fffcirq import studies

DATA = Path(__file__).with_name("data")


def test_a_complex_schedule_v1():
    schedule = fffcirq.load_schedule(DATA / "schedule-v1.npz")
    assert (schedule.method, schedule.layout, schedule.n_electrons) == ("f3-lr-full", "blocked", 2)
    truth.assert_measures(schedule, truth.random_operator("general", 3, 0))


def test_an_export_and_its_samples_v1(h2):
    folder = DATA / "export-v1"
    schedule = fffcirq.load_schedule(folder / "schedule.npz")
    assert schedule.method == "joint"
    assert schedule.exact_energy(h2.determinant) == pytest.approx(h2.mean_field.e_tot)

    entries = json.loads((folder / "manifest.json").read_text())["settings"]
    circuits = [cirq.read_json(folder / entry["file"]) for entry in entries]
    results = [cirq.Simulator(seed=0).run(circuit, repetitions=5000) for circuit in circuits]
    saved = fffcirq.load_samples(DATA / "samples-v1.npz")
    assert (saved.shots, saved.pilot_shots) == (6172, 790)
    for samples in results, saved:
        estimate = fffcirq.estimate_energy(schedule, samples)
        assert abs(estimate.energy - h2.mean_field.e_tot) < 4 * estimate.std_error < 0.03


def test_a_study_v1(tmp_path):
    table = studies.load_table(DATA / "study-v1.json")
    assert table["exact_cost"].tolist() == pytest.approx([0.458, 0.142], rel=0.01)
    studies.save_table(table, tmp_path / "study.csv")
    old = pd.read_csv(DATA / "study-v1.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "study.csv")[old.columns], old)
