import chance
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import SamplingWarning, estimate_energy


@pytest.mark.slow
@pytest.mark.parametrize(("name", "caution"), [("h4_schedule", 1.1), ("h4_joint", 1.5)])
def test_energies_scatter_as_predicted_and_intervals_cover(h4, name, caution, request):
    schedule, rng = request.getfixturevalue(name), np.random.default_rng(0)
    shots, probabilities = schedule.shots_for(1.6e-3), truth.distributions(schedule, h4.state)
    estimates = [
        estimate_energy(schedule, truth.draw(probabilities, schedule.allocate(shots), rng))
        for _ in range(1600)  # The coverage is then known to half a point.
    ]
    misses = np.array([estimate.energy for estimate in estimates]) - h4.energy
    expected = np.sqrt(truth.energy_and_cost(schedule, h4.state)[1] / shots)
    low, high = np.transpose([estimate.confidence_interval() for estimate in estimates])
    chance.assert_mean(misses / expected, sees=0.18)
    chance.assert_spread(misses / expected, low=0.92, high=1.04, sees=1.17)
    chance.assert_share((low < h4.energy) & (h4.energy < high), 0.945, 0.98, sees=0.9)
    # These means of 1,600 error bars vary by under 1%.
    assert 0.95 < np.mean([e.std_error for e in estimates]) / expected < caution
    assert np.mean(high - low) / 2 < 1.96 * caution * expected


@pytest.mark.slow
def test_few_joint_shots_of_another_state_are_not_silently_wrong(h2):
    schedule = fffcirq.compile_measurements(h2.operator, 2, method="joint")
    device = truth.TableSampler(truth.distributions(schedule, h2.determinant), 0)
    sampler, energy = fffcirq.EnergySampler(device, schedule), h2.mean_field.e_tot
    fixed = [sampler.estimate([], shots=100) for _ in range(250)]
    chance.assert_agrees([e.energy for e in fixed], energy, [e.std_error for e in fixed])
    low, high = np.transpose([e.confidence_interval() for e in fixed])
    chance.assert_share((low < energy) & (energy < high), 0.95, sees=0.82)

    adaptive = [sampler.estimate([], precision=5e-3) for _ in range(110)]
    assert max(e.std_error for e in adaptive) <= 5e-3
    chance.assert_spread([(e.energy - energy) / 5e-3 for e in adaptive], low=0, sees=1.5)


def test_identical_shots_do_not_claim_certainty(h2_schedule):
    assert estimate_energy(h2_schedule, [{"1100": 3}] * 4).std_error > 0.01


def test_a_setting_with_no_shots_left_is_never_dropped(h4, h4_schedule):
    counts = truth.exact_counts(truth.distributions(h4_schedule, h4.state))
    wrong = {"1" * 8: 5}
    with pytest.raises(ValueError, match="left no shots for setting 0"):
        estimate_energy(h4_schedule, [wrong, *counts[1:]], post_select="number")
    with pytest.warns(SamplingWarning, match="left no shots for setting 10"):
        estimate = estimate_energy(h4_schedule, [*counts[:-1], wrong], post_select="number")
    assert abs(estimate.energy - h4.energy) < estimate.std_error
