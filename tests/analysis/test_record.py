import cirq
import pytest
import sympy
import truth

import fffcirq
from fffcirq import EnergySampler, Samples, estimate_energy

QUBITS = cirq.LineQubit.range(4)
ANSATZ = cirq.Circuit(cirq.X.on_each(QUBITS[:2]), cirq.givens(sympy.Symbol("t"))(*QUBITS[::2]))


@pytest.fixture
def sampler(h2_schedule):
    return EnergySampler(cirq.Simulator(seed=0), h2_schedule)


def test_samples_of_other_parameters_neither_resume_nor_merge(sampler, tmp_path):
    sampler.sample(ANSATZ, shots=100, param_resolver={"t": 0.1}).save(tmp_path / "s")
    first = fffcirq.load_samples(tmp_path / "s")
    assert sampler.sample(ANSATZ, shots=300, param_resolver={"t": 0.1}, resume=first).shots == 300
    with pytest.raises(ValueError, match="different states"):
        sampler.sample(ANSATZ, shots=300, param_resolver={"t": 0.1001}, resume=first)
    with pytest.raises(ValueError, match="different states"):
        first + sampler.sample(ANSATZ, shots=100, param_resolver={"t": 0.2})


def test_a_sweep_does_not_resume_at_other_points(sampler):
    done = sampler.sample_sweep(ANSATZ, QUBITS, cirq.Points("t", [0, 1]), 100)
    with pytest.raises(ValueError, match="different states"):
        sampler.sample_sweep(ANSATZ, QUBITS, cirq.Points("t", [0, 2]), 100, resume=done)


def test_unlabelled_samples_merge_and_take_the_label(sampler, h2_schedule):
    labelled = sampler.sample(ANSATZ, shots=100, param_resolver={"t": 0.1})
    bare = Samples.from_data(h2_schedule, labelled.counts)
    assert bare.preparation is None
    assert (bare + labelled).preparation == labelled.preparation is not None


def test_runs_of_every_kind_merge_by_their_shots(h4, h4_auto, tmp_path):
    device = truth.TableSampler(truth.distributions(h4_auto, h4.state), 0)
    sampler = EnergySampler(device, h4_auto, remember=False)
    parts = [
        sampler.sample([], **b) for b in ({"precision": 2e-3}, {"precision": 3e-3}, {"shots": 4000})
    ]
    sum(parts).save(tmp_path / "s")
    merged = fffcirq.load_samples(tmp_path / "s")
    assert merged == sum(parts) and merged.shots == device.shots
    expected = sum(p.shots * estimate_energy(h4_auto, p).energy for p in parts) / merged.shots
    assert estimate_energy(h4_auto, merged).energy == pytest.approx(expected, abs=1e-9)
