import itertools

import hypothesis
import numpy as np
import scipy.linalg
import truth
from hypothesis import strategies as st

from fffcirq.chemistry.algebra.rotations import Rotation, depth_of, rotate
from fffcirq.chemistry.algebra.sparse_networks import by_columns, sparse_network, sparse_order


@hypothesis.given(st.lists(st.integers(0, 5), max_size=25), st.booleans())
def test_no_longer_or_deeper_than_the_network_that_made_it(positions, real):
    rng = np.random.default_rng(len(positions))
    made = [Rotation(p, rng.uniform(0.2, 1.3), 0.0 if real else rng.normal()) for p in positions]
    orbitals = rotate(np.eye(7, dtype=float if real else complex), made).conj().T
    network = sparse_network(orbitals)
    np.testing.assert_allclose(abs(rotate(orbitals.copy(), network)), np.eye(7), atol=1e-9)
    assert len(network) <= len(made) and depth_of(network) <= min(depth_of(made) + 1, 7)


@hypothesis.given(st.permutations(range(5)), st.permutations(range(5)))
@hypothesis.settings(max_examples=8)
def test_the_order_is_the_best_of_all_for_two_irreps(rows, columns):
    blocks = scipy.linalg.block_diag(truth.haar(3, 0, True), truth.haar(2, 1, True))
    orbitals = blocks[np.ix_(rows, columns)] + 1e-10
    count, order = sparse_order(orbitals)
    fewest = min(len(by_columns(orbitals[:, x])) for x in itertools.permutations(range(5)))
    assert count == len(sparse_network(orbitals[:, order])) == fewest
