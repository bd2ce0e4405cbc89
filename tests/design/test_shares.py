import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fffcirq._support.shots import whole_shots


@given(st.lists(st.floats(1e-12, 1), min_size=1, max_size=30), st.integers(60, 10**18))
def test_allocations_add_up_and_starve_nobody(weights, shots):
    fractions = np.array(weights) / sum(weights)
    counts = whole_shots(fractions, shots)
    assert sum(counts) == shots
    assert all(type(count) is int and count >= 2 for count in counts)
    np.testing.assert_allclose(np.array(counts, float), fractions * shots, atol=61, rtol=1e-9)


def test_a_tiny_fraction_still_gets_shots():
    assert whole_shots([1, 1e-6], 100) == (98, 2)
