import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.analysis.scores import Correction, Scored
from fffcirq.analysis.tally import Tally
from fffcirq.plan.observables.coefficients import energy_rows


@pytest.mark.parametrize("outcomes", [[10, 5, 11], range(16)])
def test_slopes_match_differences_of_the_inverted_channel(schedule, outcomes):
    setting, rng, shots = schedule.settings[0], np.random.default_rng(0), 1000
    counts, rates = np.zeros(16), rng.uniform(0.01, 0.1, (2, 4))
    counts[list(outcomes)] = rng.integers(50, 99, len(outcomes))
    kept = truth.all_bits(4).sum(1) == 2

    def mean(rates):
        channel = np.array([truth.misread(row, *rates) for row in np.eye(16)]).T
        true = np.linalg.solve(channel, counts)[kept]
        return true @ setting.values(truth.all_bits(4))[kept] / true.sum()

    slopes = [
        (mean(rates + 1e-7 * step) - mean(rates)) / 1e-7 for step in np.eye(8).reshape(8, 2, 4)
    ]
    correction = Correction.choose(schedule, "number", fffcirq.ReadoutErrors(*rates, shots))
    tally, rows = Tally.from_counts(truth.as_counts(counts), 4), energy_rows(schedule, None)[0]
    found = Scored(setting, tally, correction, rows).readout_shifts().reshape(2, 4)
    expected = np.reshape(slopes, (2, 4)) * np.sqrt(rates * (1 - rates) / shots)
    np.testing.assert_allclose(found, expected, rtol=0.05, atol=1e-8)
