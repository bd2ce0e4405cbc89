import copy
import dataclasses

import chance
import cirq
import hypothesis
import hypothesis.strategies as st
import noisy
import numpy as np
import pytest
import scipy.stats
import truth

import fffcirq
from fffcirq._support.error_model import Pseudocount
from fffcirq._support.intervals import cumulants_of, skewness_and_lean
from fffcirq.circuits.density import DensitySimulator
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


@pytest.mark.parametrize(("skewness", "lean"), [(0.1, 0.3), (0.5, 0.01)])
def test_each_end_is_t_errors_away_with_the_variance_that_would_hold_there(skewness, lean):
    low, high = estimate(skewness, lean, error=1.0).confidence_interval()
    down, up, t = 2 - low, high - 2, scipy.stats.t.ppf(0.975, 7)
    floored, unseen = np.hypot(1 - lean, lean), lean**0.5 / t
    seen = (2 + 1 / t**2) / 3 * skewness / floored  # The variance that a unit of the mean adds.
    assert (up / t) ** 2 == pytest.approx(1 - lean + (seen + unseen) * up)
    assert (down / t) ** 2 == pytest.approx(floored - min(seen, unseen) * down)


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
    # With 20,000 runs, both bounds are at least 8 standard deviations away.
    assert missed.sum() < 0.07
    assert missed.max() < np.mean(scores < -1.96)


def cumulants(schedule, samples, total):
    """The pull, allowance and third cumulant of H4's or H2's shots, by listing all outcomes."""
    bits, found = truth.all_bits(schedule.n_qubits), []
    each, kappa = schedule.n_qubits // 4, 4 / schedule.n_qubits
    for setting, shots in zip(schedule.settings, samples, strict=True):
        up, seen = np.array(setting.measured_modes) % 2 == 0, setting.values(shots)
        moved = setting.values(bits[(bits @ up == each) & (bits @ ~up == each)]) - seen.mean()
        pull, g = 16 * kappa * moved.mean(), 16 * kappa * (moved.var() + kappa * moved.mean() ** 2)
        third = scipy.stats.moment(seen, 3) / len(seen) ** 2
        found.append([pull / total, g / total / len(seen), third])
    return np.array(found)


def assert_skew(found, terms):
    pull, allowance, third = np.sum(terms, 0)
    upward = 1 - 2 * scipy.stats.norm.cdf(0, pull, allowance**0.5)
    upward *= 2 * pull / abs(terms[:, 0]).sum() - 1
    assert min(found.skewness, found.lean) > 0
    assert found.skewness == pytest.approx(upward * third / found.std_error**3)
    assert found.lean == pytest.approx(upward * allowance / found.std_error**2)


def drawn(probabilities, allocation, rng):
    bits = truth.all_bits(len(probabilities[0]).bit_length() - 1)
    pairs = zip(probabilities, allocation, strict=True)
    return [bits[rng.choice(len(p), shots, p=p / p.sum())] for p, shots in pairs]


def test_the_skew_follows_from_the_values_of_the_shots_and_of_all_outcomes(h4, h4_joint):
    probabilities, rng = truth.distributions(h4_joint, h4.state), np.random.default_rng(0)
    # With far fewer shots, the third moment may be negative by chance.
    samples = drawn(probabilities, h4_joint.allocate(10**6), rng)
    found = fffcirq.estimate_energy(h4_joint, samples, refit=False)
    assert_skew(found, cumulants(h4_joint, samples, 10**6))

    few, many = (truth.draw(probabilities, h4_joint.allocate(n), rng) for n in (5000, 10**8))
    found = fffcirq.estimate_energy(h4_joint, few, refit=False)
    low, high = found.confidence_interval()
    # Rare outcomes lie above. With none seen the ratio is about 1.35, and seeing one raises it.
    assert high - found.energy > 1.1 * (found.energy - low)
    found, halves = (fffcirq.estimate_energy(h4_joint, many, refit=x) for x in (False, True))
    # A refit moves these by up to 2%, and the seed by 0.2%.
    assert (halves.skewness, halves.lean) == pytest.approx((found.skewness, found.lean), rel=0.1)


def extrapolation(h2, scales):
    schedule = fffcirq.compile_measurements(h2.operator, 2, layout="blocked")
    plan = fffcirq.plan_mitigation(
        schedule, noisy.coupled_cluster(-0.11), noisy.QUBITS, scales=scales
    )
    device = DensitySimulator(noisy.AfterPairs(0.01), noisy.QUBITS)
    found = [device.probabilities(circuit.freeze()) for circuit in plan.circuits()]
    return schedule, plan, [p / p.sum() for p in found]


def test_each_noise_scale_counts_by_the_powers_of_its_weight(h2):
    schedule, plan, probabilities = extrapolation(h2, (1, 9))
    # Other electron counts have an allowance of their own, which `cumulants` leaves out.
    for chances, setting in zip(probabilities, schedule.settings * 2, strict=True):
        by_mode = truth.all_bits(4)[:, np.argsort(setting.measured_modes)]
        chances *= (by_mode.reshape(16, 2, 2).sum(1) == 1).all(1)
    samples = drawn(probabilities, [1000] * 8, np.random.default_rng(0))
    terms = [
        cumulants(schedule, shots, 4000) * weight ** np.arange(1, 4)
        for shots, weight in ((samples[:4], 9 / 8), (samples[4:], -1 / 8))
    ]
    assert_skew(plan.estimate(samples), np.vstack(terms))


@pytest.mark.slow
def test_an_extrapolation_s_rare_outcomes_of_both_signs_are_covered(h2):
    _, plan, probabilities = extrapolation(h2, (1, 3))
    energy, rng = plan.estimate(truth.exact_counts(probabilities)).energy, np.random.default_rng(0)
    runs = [plan.estimate(truth.draw(probabilities, plan.allocate(8000), rng)) for _ in range(3000)]
    low, high = np.transpose([run.confidence_interval() for run in runs])
    chance.assert_share((low < energy) & (energy < high), 0.95, sees=0.92)


def test_weights_and_observables_turn_the_interval_with_the_value(h4, h4_joint):
    device = truth.TableSampler(truth.distributions(h4_joint, h4.state), 0)
    result = fffcirq.Estimator(device, h4_joint).run([cirq.Circuit()] * 2, shots=10000)
    low, high = result[0].confidence_interval()
    assert result.combined([-2, 0]).confidence_interval() == pytest.approx(
        (-2 * high, -2 * low), abs=1e-9
    )
    ends = result[0].observables([-2 * h4.operator]).confidence_interval()
    assert np.ravel(ends) == pytest.approx([-2 * high, -2 * low], abs=1e-6)

    assert result.energies.lean.min() > 0.04  # It is 0.2, and varies by a fifth of itself.
    assert abs(result.combined([1, -1]).energies.lean) < 0.02  # The states' pulls cancel.
    fewest = np.min(result.energies.degrees_of_freedom)
    symmetric = dataclasses.replace(
        result.energies, degrees_of_freedom=fewest, skewness=0.0, lean=0.0
    )
    assert np.ravel(result.energies.combined([1, 0]).confidence_interval()) == pytest.approx(
        np.array(symmetric.confidence_interval())[:, 0], abs=1e-6
    )


def test_shots_that_are_skewed_against_the_allowance_give_no_skewness():
    skewness, lean = skewness_and_lean(cumulants_of(3.0, 0.5, -0.2), 1.0)
    assert (skewness, lean) == pytest.approx((0.0, 0.5), abs=1e-4)


def test_estimates_keep_their_released_fields():
    skewed, several = estimate(0.1, 0.2), fffcirq.Estimates(np.ones(1), np.eye(1), 9, 8.0, 0.1, 0.2)
    assert dataclasses.astuple(skewed) == (2.0, 0.5, 100, 1.0, 7.0, 0)
    assert list(dataclasses.asdict(several)) == ["values", "covariance", "shots"]
    for found in skewed, several:
        for same in dataclasses.replace(found, shots=1), copy.deepcopy(found):
            assert same.confidence_interval() == found.confidence_interval()
            assert (same.skewness, same.lean) == (0.1, 0.2)
