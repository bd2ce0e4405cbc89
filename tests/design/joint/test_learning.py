import chance
import numpy as np
import pytest
import truth

import fffcirq


@pytest.mark.parametrize("spin", [0, 1])
def test_the_fit_finds_a_state_away_from_the_proxy(spin):
    case = truth.chain(4 + spin, spin=spin)
    schedule = fffcirq.compile_measurements(case.mean_field, method="joint", iterations=40)
    model, rng = schedule._inner.forecast.refitter.model, np.random.default_rng(0)
    proxy = model.fit(np.zeros((len(schedule.settings), *model.shape))).matrix
    found = []
    for noise in rng.normal(size=(100, *proxy.shape)):
        state = proxy + 0.2 * noise / np.linalg.norm(noise)
        state /= np.linalg.norm(state)
        chances = model.amplitudes(state) ** 2
        counts = np.array([rng.multinomial(5000, p.ravel()).reshape(p.shape) for p in chances])
        belief = model.fit(counts.astype(float))
        found.append(np.sum((belief.matrix - state) ** 2) < np.sum((proxy - state) ** 2) / 5)
    chance.assert_share(found, 0.65, sees=0.3)  # A fifth of the fits end in a local optimum.
    np.testing.assert_allclose(belief.probabilities.sum((1, 2)), 1)
