import cirq
import numpy as np
import pytest

from fffcirq import Samples, compile_measurements, estimate_energy, from_spatial_integrals


def test_every_form_of_counts_agrees(h2_schedule, bits):
    samples = Samples.from_data(h2_schedule, bits)
    by_int = [{int(key, 2): n for key, n in counts.items()} for counts in samples.counts]
    by_tuple = [{tuple(map(int, key)): n for key, n in counts.items()} for counts in samples.counts]
    means = [s.values(b).mean() for s, b in zip(h2_schedule.settings, bits, strict=True)]
    for data in (
        samples,
        samples.counts,
        by_int,
        by_tuple,
        np.array(bits, bool),
        np.array(bits, float),
    ):
        energy = estimate_energy(h2_schedule, data).energy
        assert energy == pytest.approx(h2_schedule.constant + sum(means))
    assert Samples.from_data(h2_schedule, np.flip(bits, 2), bit_order="little") == samples


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ([[0, 1, 2, 0]], "0 or 1"),
        ([[0, 1, np.nan, 0]], "0 or 1"),
        ([[1, -1, 1, -1]], "0 or 1"),
        ([[0, 1, 1]], "4 qubits"),
        ({"0120": 1}, "0 or 1"),
        ({"010": 1}, "3 bits"),
        ({16: 1}, "does not fit"),
        ({"0110": -1}, "at least 0"),
        ({"0110": 0.5}, "whole number"),
        ({}, "no shots for setting 0"),
    ],
)
def test_bad_samples_name_the_cause(h2_schedule, bits, entry, cause):
    with pytest.raises(ValueError, match=cause):
        estimate_energy(h2_schedule, [entry, *bits[1:]])


@pytest.mark.parametrize(
    "spell",
    [
        lambda bits: f"{bits[:2]} {bits[2:]}",
        lambda bits: hex(int(bits, 2)),
        lambda bits: bin(int(bits, 2)),
        lambda bits: f"{bits} 0000",
        lambda bits: f"1 01 {bits}",
    ],
)
def test_qiskit_s_keys(h2_schedule, bits, spell):
    samples = Samples.from_data(h2_schedule, bits)
    counts = [{spell(key[::-1]): n for key, n in entry.items()} for entry in samples.counts]
    assert Samples.from_data(h2_schedule, counts, bit_order="little") == samples
    shots = [[key for key, n in entry.items() for _ in range(n)] for entry in counts]
    assert Samples.from_data(h2_schedule, shots, bit_order="little") == samples


def test_two_registers_that_could_be_ours_are_refused(h2_schedule):
    with pytest.raises(ValueError, match="2 registers could be"):
        Samples.from_data(h2_schedule, [{"0011 0101": 1}] * 4)


def test_results_that_name_their_settings(h2_schedule, bits):
    def result(k, **params):
        own = {f"fffcirq_{h2_schedule.fingerprint}_{k}": bits[k], "flags": 1 - bits[k]}
        return cirq.ResultDict(measurements=own, params=cirq.ParamResolver(params))

    samples, batch = Samples.from_data(h2_schedule, bits), [[result(k)] for k in (2, 0, 3, 1)]
    assert Samples.from_data(h2_schedule, batch, bit_order="little") == samples
    assert Samples.from_data(h2_schedule, [*batch, result(1)]).shots_by_setting == (50, 100, 50, 50)
    for data, cause in (
        (batch + batch, "twice"),
        (batch[1:], "samples for 3"),
        ([*batch, result(1, t=1)], "different parameters"),
        ([entry * 2 for entry in batch], "sweep"),
        ([*batch[:3], bits[3]], "that of setting 2"),
    ):
        with pytest.raises(ValueError, match=cause):
            Samples.from_data(h2_schedule, data)


def test_one_key_a_bit_is_taken_in_numerical_order():
    keys = sorted(f"c_{k}" for k in range(12))
    problem = from_spatial_integrals(np.eye(6), np.zeros((6,) * 4), n_electrons=2)
    schedule = compile_measurements(problem)
    result = cirq.ResultDict(measurements={k: np.array([[k in ("c_2", "c_11")]]) for k in keys})
    found = Samples.from_data(schedule, [result] * len(schedule.settings))
    assert found.counts[0] == {"001000000001": 1}
