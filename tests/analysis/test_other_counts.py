"""Without post-selection, the error bar allows for outcomes with other electron counts."""

import chance
import cirq
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.analysis.scores import Correction
from fffcirq.analysis.strays import Strays

NOISES = {
    "depolarised": lambda p: 0.7 * p + 0.3 / len(p),
    "misread": lambda p: truth.misread(p, 0.04, 0.04),
}


def noisy(h2, schedule, noise):
    """Each setting's probabilities, and the energy that they average to."""
    tables = [NOISES[noise](p) for p in truth.distributions(schedule, h2.state)]
    values = [setting.values(truth.all_bits(4)) for setting in schedule.settings]
    return tables, schedule.constant + np.vdot(tables, values)


@pytest.mark.parametrize(
    ("post_select", "share", "flips"), [(None, 0.4, 0.5), ("number", 1 / 7, 2 / 7), ("spin", 0, 0)]
)
def test_strays_are_those_that_post_selection_keeps(h2_schedule, post_select, share, flips):
    seen = {(1, 1): 60, (2, 1): 30, (2, 0): 10}
    strays = Strays.of(h2_schedule, seen, Correction.choose(h2_schedule, post_select, None))
    assert (strays.share, strays.flips) == pytest.approx((share, flips))


@pytest.mark.parametrize("noise", ["depolarised", pytest.param("misread", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:.*handful of shots")
def test_intervals_cover_though_a_circuit_has_two_shots(h2, h2_schedule, noise):
    """Without the allowance they cover 73% and 85%."""
    (tables, energy), rng = noisy(h2, h2_schedule, noise), np.random.default_rng(0)
    shots = h2_schedule.allocate(300)
    assert min(shots) == 2
    hits = []
    for _ in range(700):
        result = fffcirq.Result.from_samples(h2_schedule, truth.draw(tables, shots, rng))
        low, high = result.confidence_interval()
        hits.append(low < energy < high)
    chance.assert_share(hits, 0.95, sees=0.88)


def test_many_shots_hardly_need_it(h2, h2_schedule):
    tables, _ = noisy(h2, h2_schedule, "depolarised")
    counts = [truth.as_counts(np.rint(10**4 * p)) for p in tables]
    values = [setting.values(truth.all_bits(4)) for setting in h2_schedule.settings]
    variance = sum(p @ (x - p @ x) ** 2 for p, x in zip(tables, values, strict=True))
    found = fffcirq.Result.from_samples(h2_schedule, counts).std_error
    assert found == pytest.approx(np.sqrt(variance / 10**4), rel=0.01)


@pytest.mark.slow
def test_a_run_to_a_precision_covers(h2, h2_schedule):
    tables, energy = noisy(h2, h2_schedule, "depolarised")
    estimator = fffcirq.Estimator(truth.TableSampler(tables, 0), h2_schedule)
    results = [estimator.run(cirq.Circuit(), precision=0.02, remember=False) for _ in range(150)]
    assert max(result.std_error for result in results) <= 0.02
    misses = [(result.energy - energy) / result.std_error for result in results]
    chance.assert_spread(misses, low=0.6, sees=1.4)
