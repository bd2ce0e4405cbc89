"""One file of each released format opens, whole. The files in data/ are never regenerated."""

import json
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import pytest
import truth

import fffcirq
from fffcirq import studies

DATA = Path(__file__).with_name("data")
HARTREE_FOCK = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))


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


def test_samples_v1_merge_with_new_ones_and_resume(h2):
    schedule = fffcirq.load_schedule(DATA / "export-v1/schedule.npz")
    saved = fffcirq.load_samples(DATA / "samples-v1.npz")
    sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
    merged = saved + sampler.sample(HARTREE_FOCK, precision=5e-3)
    resumed = sampler.sample(HARTREE_FOCK, precision=2e-3, resume=saved)
    for samples in merged, resumed:
        estimate = fffcirq.estimate_energy(schedule, samples)
        assert estimate.shots > 6172 and estimate.pilot_shots == 790
        assert abs(estimate.energy - h2.mean_field.e_tot) < 4 * estimate.std_error < 0.02


def test_a_rotated_auto_schedule_and_its_rounds_v2(h2):
    schedule = fffcirq.load_schedule(DATA / "schedule-v2.npz")
    samples = fffcirq.load_samples(DATA / "samples-v2.npz")
    assert schedule.note.startswith("joint") and schedule.predicted_kept_fraction < 1
    rotation = np.kron([[0.8, -0.6], [0.6, 0.8]], np.eye(2))
    truth.assert_measures(schedule, truth.rotated(h2.operator, rotation.T))

    estimate = fffcirq.estimate_energy(schedule, samples)
    assert (estimate.shots, estimate.energy) == (7856, pytest.approx(-0.385093485))
    assert abs(estimate.energy - schedule.exact_energy(HARTREE_FOCK)) < 4 * estimate.std_error
    sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
    assert sampler.sample(HARTREE_FOCK, shots=100).preparation == samples.preparation


def test_a_study_v1(tmp_path):
    table = studies.load_table(DATA / "study-v1.json")
    assert table["exact_cost"].tolist() == pytest.approx([0.458, 0.142], rel=0.01)
    studies.save_table(table, tmp_path / "study.csv")
    old = pd.read_csv(DATA / "study-v1.csv").drop(columns="format_version")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "study.csv")[old.columns], old)
