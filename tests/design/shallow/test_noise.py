import noisy_truth
import numpy as np
import pytest
import truth

import fffcirq


@pytest.mark.parametrize(
    ("kind", "counts"), [("real", (1, 1)), ("complex", (2, 1)), ("general", (2,))]
)
def test_a_determinant_matches_cirq_under_heavy_uneven_noise(kind, counts):
    """With a determinant as the proxy the model is exact, up to its own sampling."""
    operator, electrons = truth.random_operator(kind, 4, 1), counts if counts[1:] else counts[0]
    rates = fffcirq.ErrorRates([0.02, 0.15, 0.08], [0.0, 0.1, 0.05, 0.02], 0.12)
    schedule = fffcirq.compile_measurements(operator, electrons, proxy="hf", noise=rates)
    state = fffcirq.state_vector(operator, electrons, state="hf")
    kept, variances = np.transpose(
        [noisy_truth.moments(s, state, rates, counts) for s in schedule.settings]
    )
    fractions = np.array([setting.fraction for setting in schedule.settings])
    assert schedule.predicted_kept_fraction == pytest.approx(fractions @ kept, rel=0.02)
    assert schedule.shots_for(1e-3) == pytest.approx(
        np.sum(variances / kept / fractions) * 1e6, rel=0.04
    )


def test_no_noise_predicts_the_noiseless_shots(h2, h2_schedule):
    schedule = fffcirq.compile_measurements(h2.operator, 2, noise=0)
    assert schedule.predicted_kept_fraction == pytest.approx(1)
    assert schedule.shots_for(1e-3) == pytest.approx(h2_schedule.shots_for(1e-3), rel=0.01)


def test_a_long_preparation_leaves_random_bits(h2):
    rates = fffcirq.ErrorRates(0.1, preparation_gates=1000)
    schedule = fffcirq.compile_measurements(h2.operator, 2, noise=rates)
    assert schedule.predicted_kept_fraction == pytest.approx(4 / 16, abs=0.015)
