import errno
import os

import cirq
import pytest

import fffcirq
from fffcirq.cli.main import main

FILLED = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))


class Down(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        raise ConnectionError("the queue is closed")


class Empty(cirq.Sampler):
    """Returns no rows, and then fails."""

    calls = 0

    def run_sweep(self, program, params, repetitions=1):
        self.calls += 1
        if self.calls > 1:
            raise ConnectionError("the queue is closed")
        (result,) = cirq.Simulator().run_sweep(program, params, 1)
        records = {key: bits[:0] for key, bits in result.records.items()}
        return [cirq.ResultDict(params=result.params, records=records)]


RUNS = {
    "run": lambda sampler, schedule, **how: fffcirq.Estimator(sampler, schedule).run(FILLED, **how),
    "sample": lambda sampler, schedule, **how: fffcirq.EnergySampler(sampler, schedule).sample(
        FILLED, **how
    ),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("sampler", [Down, Empty])
def test_a_checkpoint_stays_until_there_is_a_new_shot(name, sampler, h2_schedule, tmp_path):
    path = tmp_path / "run.npz"
    RUNS[name](cirq.Simulator(seed=0), h2_schedule, shots=500, checkpoint=path)
    finished = path.read_bytes()
    with pytest.raises(fffcirq.SamplingError):
        RUNS[name](sampler(), h2_schedule, precision=1e-3, checkpoint=path)
    assert path.read_bytes() == finished


def fill_disk(monkeypatch, after):
    """The first few files are still written."""
    room = iter(range(after))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)


def test_a_full_disk_names_the_file_and_leaves_it(h2_schedule, tmp_path, monkeypatch):
    (path := tmp_path / "h2.npz").write_text("earlier")
    fill_disk(monkeypatch, 0)
    with pytest.raises(OSError, match=r"No space left.*h2\.npz"):
        h2_schedule.save(path)
    assert [*tmp_path.iterdir()] == [path] and path.read_text() == "earlier"


@pytest.fixture
def run(h2_schedule, tmp_path, capsys):
    h2_schedule.save(source := tmp_path / "h2.npz")

    def failing(*flags):
        assert main(["run", str(source), "--state", "hf", "-q", *map(str, flags)]) == 1
        return capsys.readouterr().err.strip()

    return failing


@pytest.mark.parametrize("saves", [0, 1])
def test_the_command_says_what_a_full_disk_lost(saves, run, tmp_path, monkeypatch):
    fill_disk(monkeypatch, saves)
    said = run("--shots", 1000, "--save-result", path := tmp_path / "run.npz")
    end = "could not be saved"
    if saves:
        end += f", and {path} still has the {fffcirq.load_result(path).shots} of an earlier save"
    assert "No space left" in said and said.endswith(end)


def test_the_command_says_where_a_stopped_run_is(run, tmp_path):
    flags = "--precision", 1e-3, "--max-shots", 5000
    assert "are lost; --save-result would keep them" in run(*flags)
    said = run(*flags, "--save-result", path := tmp_path / "run.npz")
    shots = fffcirq.load_result(path).shots
    assert said.endswith(f"the {shots:,} finished shots are in {path}, for --resume")


def test_a_study_of_failures_leaves_the_finished_table(tmp_path):
    (table := tmp_path / "study.csv").write_text("earlier")
    assert main(["study", str(tmp_path / "missing.xyz"), "-o", str(tmp_path), "-q"]) == 1
    assert table.read_text() == "earlier"
