import json
import os
import zipfile

import numpy as np
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st

import fffcirq


@pytest.mark.parametrize(
    ("kind", "method"), [("real", "joint"), *((kind, "f3-lr-full") for kind in truth.KINDS)]
)
def test_fragments_add_up_and_survive_a_file(kind, method, tmp_path):
    operator = truth.random_operator(kind, 6, 0)
    saved = fffcirq.compile_measurements(operator, 3, method=method, iterations=20)
    saved.save(tmp_path / "s")
    schedule = fffcirq.load_schedule(tmp_path / "s")
    assert (schedule, schedule.describe()) == (saved, saved.describe())
    first, *others = (setting.operator() for setting in schedule.settings)
    for total in sum(others, first) + schedule.constant, schedule.problem().operator:
        assert abs(truth.sparse(total) - truth.sparse(operator)).max() < 1e-6


@pytest.fixture(scope="module")
def saved(h2_schedule, tmp_path_factory):
    path = tmp_path_factory.mktemp("schedule") / "h2.npz"
    h2_schedule.save(path)
    return path


@given(place=st.floats(0, 0.999), cut=st.booleans())
def test_damage_is_reported_or_harmless(saved, h2_schedule, place, cut):
    data, path = bytearray(saved.read_bytes()), saved.with_name("damaged")
    data[int(place * len(data))] ^= 0x55
    path.write_bytes(data[: int(place * len(data))] if cut else data)
    try:
        assert fffcirq.load_schedule(path) == h2_schedule
    except ValueError as error:
        assert "damaged" in str(error)


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "s", "w") as archive:
        archive.writestr("header.json", json.dumps({"format": "fffcirq-schedule", "version": 99}))
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        fffcirq.load_schedule(tmp_path / "s")


def test_pickled_arrays_are_refused(saved, tmp_path):
    (tmp_path / "s").write_bytes(saved.read_bytes())
    with zipfile.ZipFile(tmp_path / "s", "a") as archive, archive.open("x.npy", "w") as member:
        np.save(member, np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="object values"):
        fffcirq.load_schedule(tmp_path / "s")


def test_a_failed_save_keeps_the_old_file(h2_schedule, tmp_path, monkeypatch):
    def fail(_):
        raise OSError("disk full")

    (tmp_path / "s").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        h2_schedule.save(tmp_path / "s")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
