import chance
import noisy
import numpy as np
import pytest
import truth

import fffcirq


def white(plan, rate):
    """The distributions if each unit of scale leaves the state whole with probability e^-rate."""
    circuits = plan.circuits()
    ideal = [noisy.ideal(circuit, noisy.QUBITS) for circuit in circuits[: len(circuits) // 2]]
    whole = np.exp(-rate * np.array(plan.scales))
    return [share * p + (1 - share) / 16 for share in whole for p in ideal]


def test_the_odds_of_a_discard_straighten_white_noise(schedule):
    plan = fffcirq.plan_mitigation(schedule, noisy.coupled_cluster(-0.11))
    counts = truth.exact_counts(white(plan, 0.1))
    exact = schedule.exact_energy(noisy.coupled_cluster(-0.11))
    once, thrice = (
        fffcirq.estimate_energy(schedule, part, post_select="spin").energy - exact
        for part in (counts[: len(counts) // 2], counts[len(counts) // 2 :])
    )
    bias = plan.estimate(counts, post_select="spin").energy - exact
    assert abs(bias) < once / 20 < abs(1.5 * once - 0.5 * thrice)


@pytest.mark.slow
def test_the_error_bar_holds_under_heavy_noise(schedule):
    plan, rng = (
        fffcirq.plan_mitigation(schedule, noisy.coupled_cluster(-0.11)),
        np.random.default_rng(0),
    )
    distributions = white(plan, 0.5)
    limit = plan.estimate(truth.exact_counts(distributions), post_select="spin").energy
    estimates = [
        plan.estimate(truth.draw(distributions, plan.allocate(20_000), rng), post_select="spin")
        for _ in range(1000)
    ]
    deviations = [(estimate.energy - limit) / estimate.std_error for estimate in estimates]
    chance.assert_mean(deviations, bias=0.05, sees=0.3)  # A ratio's bias falls as 1 / shots.
    chance.assert_spread(deviations, low=0.95, sees=1.15)
