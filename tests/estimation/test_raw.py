import numpy as np
import pytest

from fffcirq import Samples, estimate_energy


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
