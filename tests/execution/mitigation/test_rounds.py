import noisy
import numpy as np
import pytest

import fffcirq


def test_a_precision_is_reached_with_few_shots_to_spare(plan, distribution):
    sampler = noisy.Drawing(distribution)
    samples = plan.sample(sampler, precision=5e-3, post_select="spin")
    estimate = plan.estimate(samples, post_select="spin")
    # It is 4.96e-3 ± 0.01e-3, far from any chance failure.
    assert 4.5e-3 < estimate.std_error <= 5e-3
    assert estimate.shots == sampler.shots


def test_a_total_is_spent_whole_and_by_weight(plan, distribution):
    samples = plan.sample(noisy.Drawing(distribution), 100_003)
    assert samples.shots == sum(plan.allocate(100_003)) == 100_003
    once, thrice, *_ = np.reshape(samples.shots_by_setting, (4, -1)).sum(1)
    assert 1.5 < once / thrice < 3
    with pytest.raises(ValueError, match="too few for"):
        plan.allocate(10)


def test_a_failed_run_resumes(plan, distribution):
    with pytest.raises(fffcirq.SamplingError, match="the queue closed") as stopped:
        plan.sample(noisy.Drawing(distribution, fail_after=40_000), 100_000)
    sampler, saved = noisy.Drawing(distribution), stopped.value.samples
    assert plan.sample(sampler, 100_000, resume=saved).shots == 100_000
    assert sampler.shots == 100_000 - saved.shots <= 60_000


def test_what_is_out_of_reach_stops_with_its_shots(plan, distribution):
    with pytest.raises(fffcirq.SamplingError, match="past max_shots=20000"):
        plan.sample(noisy.Drawing(distribution), precision=1e-4, max_shots=20_000)
    rough = fffcirq.ReadoutErrors(0.05, 0.05, shots=5)
    with pytest.raises(fffcirq.SamplingError, match="readout rates alone"):
        plan.sample(noisy.Drawing(distribution), precision=1e-3, readout=rough)
