import numpy as np
import pytest
import scipy.stats
import truth

import fffcirq
from fffcirq._support.error_model import Pseudocount
from fffcirq.studies import repeats


@pytest.mark.slow
def test_simulated_repeats_report_what_the_estimator_does(h4, h4_joint):
    rng, probabilities = np.random.default_rng(0), truth.distributions(h4_joint, h4.state)
    values = [setting.values(truth.all_bits(8)) for setting in h4_joint.settings]
    outcomes, pseudocounts = (
        list(zip(probabilities, values, strict=True)),
        h4_joint._inner.forecast.pseudocounts,
    )
    runs = repeats.simulate(
        h4_joint.constant, pseudocounts, outcomes, h4_joint.allocate(500), 4000, rng
    )
    estimates = [
        fffcirq.estimate_energy(
            h4_joint, truth.draw(probabilities, h4_joint.allocate(500), rng), refit=False
        )
        for _ in range(1500)
    ]
    reaches = [np.subtract(x.confidence_interval(), x.energy) for x in estimates]
    simulated = np.median([runs.lows - runs.energies, runs.highs - runs.energies], 1)
    assert simulated == pytest.approx(np.median(reaches, 0), rel=0.02)


def test_a_simulated_interval_has_the_skewness_of_its_shots():
    outcomes, pseudocount = (np.array([0.97, 0.03]), np.array([0.0, 1.0])), Pseudocount(0.5, 0, 1)
    runs = repeats.simulate(0.0, [pseudocount], [outcomes], [200], 5, np.random.default_rng(0))
    for rate, error, _, high in zip(*runs, strict=True):
        third = scipy.stats.bernoulli(rate).stats("s") * (rate * (1 - rate)) ** 1.5 / 200**2
        allowance = 16 * (0.5 - rate) ** 2 / 200**2
        degrees = min(199 * (error**2 / (error**2 - allowance)) ** 2, 200)
        found = fffcirq.Estimate(
            rate, error, 200, 1.0, degrees, 0, third / error**3, allowance / error**2
        )
        assert high == pytest.approx(found.confidence_interval()[1], rel=1e-3)
