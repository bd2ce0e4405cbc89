import dataclasses

import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import estimate_energy
from fffcirq.estimation.samples import record_of


def test_offline_counts_gain_from_a_refit_and_stay_unbiased(h4, h4_joint):
    probabilities, rng = truth.distributions(h4_joint, h4.determinant), np.random.default_rng(0)
    data = [truth.draw(probabilities, h4_joint.allocate(20_000), rng) for _ in range(60)]
    refitted, plain = ([estimate_energy(h4_joint, d, refit=r) for d in data] for r in (True, False))
    stated = np.mean([e.std_error for e in refitted])
    misses = np.array([e.energy for e in refitted]) - h4.mean_field.e_tot
    assert stated < 0.85 * np.mean([e.std_error for e in plain])
    assert abs(misses.mean()) < 3 * stated / np.sqrt(len(misses))
    assert misses.std() == pytest.approx(stated, rel=0.25)
    assert estimate_energy(h4_joint, data[0]) == refitted[0]


def test_the_fewest_shots_can_be_refitted(h4, h4_joint):
    counts = truth.draw(truth.distributions(h4_joint, h4.state), [2] * 11, np.random.default_rng(0))
    estimate = estimate_energy(h4_joint, counts)
    assert abs(estimate.energy - h4.energy) < 3 * estimate.std_error < 3


def test_coefficients_that_measure_something_else_are_refused(h4, h4_auto):
    device = truth.TableSampler(truth.distributions(h4_auto, h4.state), 0)
    record = record_of(fffcirq.EnergySampler(device, h4_auto).sample([], precision=0.01))
    wrong = dataclasses.replace(
        record.rounds[0], coefficients=1.001 * record.rounds[0].coefficients
    )
    samples = fffcirq.Samples(h4_auto.fingerprint, dataclasses.replace(record, rounds=(wrong,)))
    with pytest.raises(ValueError, match="do not measure this schedule's operator"):
        estimate_energy(h4_auto, samples)
