import numpy as np
import pytest

import fffcirq
from fffcirq import Samples, estimate_energy


def test_samples_merge_and_save(h2_schedule, bits, tmp_path):
    halves = [Samples.from_data(h2_schedule, part) for part in np.split(np.array(bits), 2, 1)]
    sum(halves).save(tmp_path / "s")
    assert fffcirq.load_samples(tmp_path / "s") == Samples.from_data(h2_schedule, bits)
    with pytest.raises(ValueError, match="not a fffcirq schedule"):
        fffcirq.load_schedule(tmp_path / "s")


def test_a_mix_up_of_schedules_is_an_error(h2, h2_schedule, bits):
    other = fffcirq.compile_measurements(h2.operator, 2, method="lr")
    with pytest.raises(ValueError, match="different schedule"):
        estimate_energy(other, Samples.from_data(h2_schedule, bits))
    with pytest.raises(ValueError, match="different schedules"):
        Samples.from_data(other, bits) + Samples.from_data(h2_schedule, bits)
