import chance
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.design.joint.learning import NO_TRIALS, TRIALS, StateModel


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


def test_trial_starts_free_a_fit_from_the_signs_of_the_proxy(h2):
    sector = Sector(resolve(h2.operator, h2.counts)[0].space, h2.counts)
    angles = np.array([0.1, 0.25, 0.5])
    bases = np.moveaxis([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]], 2, 0)

    def weight_of_determinant(trials):
        model = StateModel(
            sector,
            bases,
            orbitals=np.eye(2),
            pure=np.array([np.diag([0.95, -np.sqrt(1 - 0.95**2)])]),
            excited=np.full((2, 2), 0.25),
            trials=trials,
        )
        return model.fit(np.round(1e4 * model.amplitudes(np.diag([1.0, 0])) ** 2)).matrix[0, 0] ** 2

    assert weight_of_determinant(NO_TRIALS) < 0.995 < 0.9999 < weight_of_determinant(TRIALS)
