import dataclasses

import chance
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import estimate_energy


@pytest.mark.slow
def test_offline_counts_gain_from_a_refit_and_stay_unbiased(h4, h4_joint):
    probabilities, rng = truth.distributions(h4_joint, h4.determinant), np.random.default_rng(0)
    data = [truth.draw(probabilities, h4_joint.allocate(20_000), rng) for _ in range(300)]
    refitted, plain = ([estimate_energy(h4_joint, d, refit=r) for d in data] for r in (True, False))
    stated = np.mean([e.std_error for e in refitted])
    misses = np.array([e.energy for e in refitted]) - h4.mean_field.e_tot
    assert stated < 0.85 * np.mean([e.std_error for e in plain])
    chance.assert_mean(misses / stated, sees=0.45)
    chance.assert_spread(misses / stated, low=0.9, sees=1.3)
    assert estimate_energy(h4_joint, data[0]) == refitted[0]


def test_the_fewest_shots_can_be_refitted(h4, h4_joint):
    counts = truth.draw(truth.distributions(h4_joint, h4.state), [2] * 11, np.random.default_rng(0))
    estimate = estimate_energy(h4_joint, counts)
    chance.assert_agrees(estimate.energy, h4.energy, estimate.std_error, sees=6)


def test_coefficients_that_measure_something_else_are_refused(h4, h4_auto):
    device = truth.TableSampler(truth.distributions(h4_auto, h4.state), 0)
    record = fffcirq.EnergySampler(device, h4_auto).sample([], precision=0.01)._inner
    wrong = dataclasses.replace(
        record.rounds[0], coefficients=1.001 * record.rounds[0].coefficients
    )
    samples = fffcirq.Samples(h4_auto.fingerprint, dataclasses.replace(record, rounds=(wrong,)))
    with pytest.raises(ValueError, match="do not measure this schedule's operator"):
        estimate_energy(h4_auto, samples)
