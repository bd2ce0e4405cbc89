import numpy as np
import pytest
import scipy.stats
import truth

import fffcirq
from fffcirq._support.error_model import Pseudocount, shots_needed, squared_error


def test_the_pseudocount_is_made_of_the_uniform_states_moments(h4_schedule):
    bits = truth.all_bits(8)
    for setting, pseudocount in zip(
        h4_schedule.settings, h4_schedule._inner.forecast.pseudocounts, strict=True
    ):
        spins = np.array(setting.measured_modes) % 2
        inside = (bits[:, spins == 0].sum(1) == 2) & (bits[:, spins == 1].sum(1) == 2)
        values = setting.values(bits[inside])
        expected = 16 * (values.var() / 2 + (values.mean() - 0.3) ** 2 / 4)
        assert pseudocount.unseen(0.3) == pytest.approx(expected)


@pytest.mark.parametrize("rate", [0.1, 1, 2, 2.8, 3.5, 4.5, 6, 10, 40])
def test_an_outcome_of_any_rarity_is_covered(rate):
    """All shots give 0, except for a Poisson number that give a rare value of 1."""
    shots, seen = 10**6, np.arange(200)
    unseen = Pseudocount(centre=1.0, variance=0.0, scale=1.0).unseen(seen / shots)
    errors = np.sqrt(squared_error(seen / shots, unseen, shots, shots))
    covered = abs(seen - rate) / shots <= 1.96 * errors
    assert scipy.stats.poisson.pmf(seen, rate) @ covered > 0.93


@pytest.mark.parametrize(("cost", "unseen"), [(1.0, 0.0), (0.0, 9.0), (0.04, 200.0)])
def test_shots_needed_inverts_the_rule(cost, unseen):
    shots = shots_needed(cost, unseen, 1e-3)
    assert squared_error(cost, unseen, shots, shots) == pytest.approx(1e-6)


def test_the_estimator_follows_the_rule_for_every_method(h4, h4_schedule, h4_joint):
    for schedule in h4_schedule, h4_joint:
        probabilities, rng = truth.distributions(schedule, h4.state), np.random.default_rng(0)
        bits = [truth.all_bits(8)[rng.choice(256, 50, p=p)] for p in probabilities]
        total = 0.0
        for setting, rows, pseudocount in zip(
            schedule.settings, bits, schedule._inner.forecast.pseudocounts, strict=True
        ):
            values = setting.values(rows)
            total += (
                values.var(ddof=1) + pseudocount.unseen(values.mean()) / (50 * len(bits))
            ) / 50
        stated = fffcirq.estimate_energy(schedule, bits, refit=False).std_error
        assert stated == pytest.approx(np.sqrt(total))
