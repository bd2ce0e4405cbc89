import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.schedule.schedule import forecast_of
from fffcirq.studies import repeats


def test_simulated_repeats_report_what_the_estimator_does(h4, h4_joint):
    rng, probabilities = np.random.default_rng(0), truth.distributions(h4_joint, h4.state)
    values = [setting.values(truth.all_bits(8)) for setting in h4_joint.settings]
    outcomes, pseudocounts = (
        list(zip(probabilities, values, strict=True)),
        forecast_of(h4_joint).pseudocounts,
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
