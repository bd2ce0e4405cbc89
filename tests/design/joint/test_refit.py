import dataclasses

import numpy as np
import truth
from hypothesis import given
from hypothesis import strategies as st


@given(seed=st.integers(0, 10**6), shots=st.floats(10, 1e12), sparse=st.floats(0, 0.99))
def test_refitted_coefficients_are_exact_whatever_was_seen(h4, h4_joint, seed, shots, sparse):
    refitter, rng = h4_joint._inner.forecast.refitter, np.random.default_rng(seed)
    counts = rng.integers(1, 50, (11, 6, 6)) * (rng.random((11, 6, 6)) > sparse)
    blend = refitter.blended(refitter.model.fit(counts * 1.0).probabilities, counts)
    statistics = refitter.statistics_of(blend)
    x = refitter.solve(
        refitter.padded(statistics, shots) / rng.dirichlet(np.ones(11))[:, None, None]
    )
    assert abs(x - refitter.own).max() > 1e-3
    pairs = zip(h4_joint._inner.shares, refitter.fragments(x), strict=True)
    shares = tuple(dataclasses.replace(share, fragment=fragment) for share, fragment in pairs)
    state = truth.random_state(8, seed)
    energy = dataclasses.replace(
        h4_joint, _inner=dataclasses.replace(h4_joint._inner, shares=shares)
    ).exact_energy(state)
    assert abs(energy - np.vdot(state, h4.matrix @ state).real) < 1e-7


def test_the_covariance_over_all_bitstrings(h4_joint):
    features = h4_joint._inner.forecast.refitter.features
    expected = np.cov(features.of(truth.all_bits(8)).T, ddof=0)
    np.testing.assert_allclose(features.unconstrained, expected, atol=1e-12)
