import chance
import noisy
import numpy as np
import pytest
import truth

import fffcirq


def test_each_mitigation_lowers_the_bias(schedule, plan, distribution):
    exact = schedule.exact_energy(noisy.ansatz())
    misread = [truth.misread(distribution(circuit), 0.01, 0.05) for circuit in plan.circuits()]
    options = {"post_select": "spin", "readout": fffcirq.ReadoutErrors(0.01, 0.05)}

    def bias(**stage):
        return abs(plan.estimate(truth.exact_counts(misread), **options, **stage).energy - exact)

    plain = bias(extrapolate=False, calibrate=False)
    assert plain > 0.01
    assert max(bias(extrapolate=False), bias(calibrate=False)) < plain / 4
    assert bias() < plain / 30


def test_three_scales_take_out_the_bend(schedule, distribution):
    exact, biases = schedule.exact_energy(noisy.ansatz()), []
    for scales in (3, 1), (1, 3, 5):
        plan = fffcirq.plan_mitigation(schedule, noisy.ansatz(), scales=scales)
        counts = truth.exact_counts(map(distribution, plan.circuits()))
        biases.append(abs(plan.estimate(counts).energy - exact))
    assert biases[1] < biases[0] / 4


@pytest.mark.slow
def test_the_error_bar_is_the_spread_of_repeats(plan, distribution):
    """With rates measured so poorly that they are half of the variance."""
    rng, rates, rate_shots = np.random.default_rng(0), np.full((2, 4), 0.04), 1000
    misread = [truth.misread(distribution(circuit), *rates) for circuit in plan.circuits()]
    estimates = []
    for _ in range(400):
        readout = fffcirq.ReadoutErrors(*rng.binomial(rate_shots, rates) / rate_shots, rate_shots)
        counts = truth.draw(misread, plan.allocate(2_000_000), rng)
        estimates.append(plan.estimate(counts, readout=readout, calibrate=False))
    errors = [estimate.std_error for estimate in estimates]
    certain = fffcirq.ReadoutErrors(*rates)
    limit = plan.estimate(truth.exact_counts(misread), readout=certain, calibrate=False).energy
    chance.assert_spread([(e.energy - limit) / e.std_error for e in estimates], sees=1.25)
    # Error bars from two million shots vary too little to fail these by chance.
    assert plan.estimate(counts, readout=certain, calibrate=False).std_error < 0.8 * errors[-1]
    # The reference is misread alike, so there the rates' errors cancel.
    both = [plan.estimate(counts, readout=rates).std_error for rates in (readout, certain)]
    assert both[0] == pytest.approx(both[1], rel=0.05)


def test_samples_fit_only_their_plan(schedule, plan, distribution, tmp_path):
    plan.sample(noisy.Drawing(distribution), 5000, checkpoint=tmp_path / "samples")
    samples = fffcirq.load_samples(tmp_path / "samples")
    assert plan.estimate(samples + samples).shots == 10_000
    others = [
        fffcirq.plan_mitigation(schedule, noisy.ansatz(), scales=(1, 5), reference=True),
        fffcirq.plan_mitigation(schedule, noisy.ansatz(1.9), reference=True),
    ]
    for other in others:
        with pytest.raises(ValueError, match="different schedule"):
            other.estimate(samples)
    with pytest.raises(ValueError, match="different schedule"):
        fffcirq.estimate_energy(schedule, samples)
