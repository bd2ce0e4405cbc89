import dataclasses

import cirq
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
import scipy.stats
import truth

import fffcirq
from fffcirq.estimation.intervals import Cumulants, interval
from fffcirq.optimization.error_model import Pseudocount
from fffcirq.studies import repeats

SHARES = st.floats(-1, 1)


def estimate(skewness=0.0, lean=0.0, error=0.5):
    return fffcirq.Estimate(2.0, error, 100, 1.0, 7.0, 0, skewness, lean)


def test_with_no_skew_it_is_student_s_interval():
    released = fffcirq.Estimate(2.0, 0.5, 100, 1.0, 7.0, 0)
    assert released.confidence_interval(0.9) == pytest.approx(
        scipy.stats.t.interval(0.9, 7, 2, 0.5)
    )


@pytest.mark.parametrize("lean", [-1, 1])
def test_an_error_bar_that_is_all_allowance_keeps_both_ends(lean):
    assert estimate(lean=lean).confidence_interval() == pytest.approx(
        estimate().confidence_interval()
    )


@hypothesis.given(SHARES, SHARES)
def test_intervals_hold_the_estimate_and_nest_and_mirror(share, lean):
    skewness = np.copysign(share, lean) * (1 - abs(lean)) ** 1.5  # As much as shots can show.
    low, high = np.transpose(
        [estimate(skewness, lean).confidence_interval(x) for x in (0.1, 0.68, 0.95, 0.999)]
    )
    assert (np.diff([*low[::-1], 2.0, *high]) > 0).all()
    assert estimate(-skewness, -lean).confidence_interval() == pytest.approx(
        (4 - high[2], 4 - low[2])
    )
    assert estimate(skewness, lean, error=0.0).confidence_interval() == (2.0, 2.0)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("count", [3, 6, 12])
def test_a_few_large_outcomes_are_covered_better_than_by_a_symmetric_interval(sign, count):
    """Shots of ±1, and in each run about `count` of 60: as large as an allowance of one such."""
    rate, shots = count / 1000, 1000
    outcomes = np.array([(1 - rate) / 2, (1 - rate) / 2, rate]), sign * np.array([-1.0, 1, 60])
    pseudocount, mean = Pseudocount(sign * 15.0, 0.0, 1.0), sign * 60 * rate
    runs = repeats.simulate(
        0.0, [pseudocount], [outcomes], [shots], 20000, np.random.default_rng(0)
    )
    missed = np.mean([runs.lows > mean, runs.highs < mean], 1)
    scores = sign * (runs.energies - mean) / runs.std_errors
    assert missed.sum() < 0.07
    assert missed.max() < np.mean(scores < -1.96)


def test_rare_outcomes_of_both_signs_keep_their_coverage():
    """As in a difference, whose two pulls cancel: the skewness that a run sees is chance."""
    rng = np.random.default_rng(0)
    up, down = rng.poisson(1.5, (2, 20000))
    misses, variances = up - down + 0.5 * rng.normal(size=20000), up + down + 0.25 + 0.3
    skew = Cumulants(0.0, 0.3, up - down).skewness_and_lean(variances)
    low, high = interval(misses, variances**0.5, np.inf, *skew, 0.95)
    assert np.mean((low < 0) & (high > 0)) > 0.95


def test_the_skew_follows_from_the_values_of_the_shots_and_of_all_outcomes(h4, h4_joint):
    rng, probabilities = np.random.default_rng(0), truth.distributions(h4_joint, h4.state)
    bits, samples, (third, pull, allowance) = truth.all_bits(8), [], (0.0, 0.0, 0.0)
    for setting, p, shots in zip(
        h4_joint.settings, probabilities, h4_joint.allocate(5000), strict=True
    ):
        samples.append(bits[rng.choice(len(bits), shots, p=p / p.sum())])
        up = np.array(setting.measured_modes) % 2 == 0
        seen = setting.values(samples[-1])
        moved = setting.values(bits[(bits @ up == 2) & (bits @ ~up == 2)]) - seen.mean()
        third += scipy.stats.moment(seen, 3) / shots**2
        pull += 16 * moved.mean() / 2 / 5000  # κ is a half.
        allowance += 16 * (moved.var() / 2 + moved.mean() ** 2 / 4) / 5000 / shots
    found = fffcirq.estimate_energy(h4_joint, samples, refit=False)
    upward = 1 - 2 * scipy.stats.norm.cdf(0, pull, allowance**0.5)
    assert found.skewness == pytest.approx(upward * third / found.std_error**3)
    assert found.lean == pytest.approx(upward * allowance / found.std_error**2)
    low, high = found.confidence_interval()
    assert high - found.energy > 1.1 * (found.energy - low)  # Rare outcomes lie above.


def test_weights_and_observables_turn_the_interval_with_the_value(h4, h4_joint):
    device = truth.TableSampler(truth.distributions(h4_joint, h4.state), 0)
    result = fffcirq.Estimator(device, h4_joint).run([cirq.Circuit()] * 2, shots=10000)
    low, high = result[0].confidence_interval()
    assert result.combined([-2, 0]).confidence_interval() == pytest.approx(
        (-2 * high, -2 * low), abs=1e-9
    )
    ends = result[0].observables([-2 * h4.operator]).confidence_interval()
    assert np.ravel(ends) == pytest.approx([-2 * high, -2 * low], abs=1e-6)

    assert result.energies.lean.min() > 0.1
    assert abs(result.combined([1, -1]).energies.lean) < 0.02  # The states' pulls cancel.
    symmetric = dataclasses.replace(result.energies, skewness=0.0, lean=0.0)
    assert np.ravel(result.energies.combined([1, 0]).confidence_interval()) == pytest.approx(
        np.array(symmetric.confidence_interval())[:, 0], abs=1e-6
    )
