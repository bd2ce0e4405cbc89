"""The model's variances and gradients, against full CI matrices and finite differences."""

import dataclasses

import numpy as np
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st

from fffcirq.fragments.fragment import Fragment
from fffcirq.hamiltonian.problem import resolve
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.optimization.error_model import Pseudocount
from fffcirq.optimization.large.cluster import Cluster
from fffcirq.optimization.large.conversion import as_stack
from fffcirq.optimization.large.model import Model
from fffcirq.optimization.large.pseudocounts import pseudocounts, uniform_variances
from fffcirq.proxies.ci_matrix import Sector
from fffcirq.proxies.cisd_algebra import CisdVector, Doubles
from fffcirq.proxies.solvers import solve_cisd

COUNTS = [(2, 2), (3, 3), (3, 2), (1, 3)]


def random_fragments(n, seed):
    rng, space = np.random.default_rng(seed), OneBodySpace(2 * n, "shared", True)
    return [
        Fragment.from_quadratic(space, truth.haar(n, seed + k, True), row.repeat(2), j + j.T)
        for k, (row, j) in enumerate(
            zip(rng.normal(size=(3, n)), rng.normal(size=(3, n, n)), strict=True)
        )
    ]


def weakly_correlated(counts, size):
    """A CISD state of a random operator, with its excitations scaled to a norm of `size`."""
    state = solve_cisd(*resolve(truth.random_operator("real", 10, 1), counts))
    s, doubles = state.vector.s, state.vector.doubles
    scale = size / np.sqrt(CisdVector(0, s, doubles).squared_norm())
    vector = CisdVector(np.sqrt(1 - size**2), scale * s, Doubles(scale * doubles.t, doubles.g))
    return dataclasses.replace(state, vector=vector)


@pytest.mark.parametrize("counts", COUNTS)
def test_variances_are_right_to_first_order_in_the_amplitudes(counts):
    fragments, exact, modelled = random_fragments(5, 0), [], []
    for size in 0, 1e-5:
        state = weakly_correlated(counts, size)
        cluster = Cluster.from_cisd(state)
        exact.append([state.as_ci_matrix().moments(fragment).variance for fragment in fragments])
        modelled.append(Model(cluster, dtype=float).variances(as_stack(fragments, cluster)).values)
    np.testing.assert_allclose(modelled[0], exact[0], rtol=1e-12)
    np.testing.assert_allclose(np.diff(modelled, axis=0), np.diff(exact, axis=0), rtol=2e-3)


@pytest.mark.parametrize("counts", COUNTS)
def test_gradients_match_finite_differences(counts):
    cluster = Cluster.from_cisd(weakly_correlated(counts, 0.5))
    model, stack = Model(cluster, dtype=float), as_stack(random_fragments(5, 0), cluster)
    gradients = model.variances(stack, 0.4, 0.3, 0.2).gradients
    angles, couplings, levels = stack.split(np.random.default_rng(0).normal(size=gradients.shape))
    centre = np.eye(5) - 1 / 5
    couplings, levels = centre @ (couplings + couplings.mT) @ centre, levels @ centre
    for a, b, c in np.eye(3):
        step = 1e-6 * stack.join(a * angles, b * couplings, c * levels)
        up, down = (model.variances(stack.moved(s), 0.4, 0.3, 0.2).values for s in (step, -step))
        np.testing.assert_allclose(up - down, 2 * np.vecdot(gradients, step), rtol=1e-5)


def test_single_precision_is_close():
    cluster = Cluster.from_cisd(weakly_correlated((2, 2), 0.3))
    stack = as_stack(random_fragments(5, 0), cluster)
    single, double = (Model(cluster, dtype=t).variances(stack).values for t in (np.float32, float))
    np.testing.assert_allclose(single, double, rtol=1e-5)


@given(n=st.integers(2, 5), data=st.data(), seed=st.integers(0, 10**6))
def test_uniform_variances_match_a_list_of_all_outcomes(n, data, seed):
    counts = data.draw(st.integers(1, n - 1)), data.draw(st.integers(0, n))
    cluster = Cluster.from_cisd(
        solve_cisd(*resolve(truth.random_operator("real", 2 * n, 0), counts))
    )
    fragments = random_fragments(n, seed)
    listed = [Sector(cluster.space, counts).values(fragment).var() for fragment in fragments]
    found = uniform_variances(as_stack(fragments, cluster), cluster)[0]
    np.testing.assert_allclose(found, listed, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("counts", COUNTS)
def test_pseudocounts_are_those_of_the_error_bar(counts):
    state, fragments = weakly_correlated(counts, 0), random_fragments(5, 0)
    cluster, matrix = Cluster.from_cisd(state), state.as_ci_matrix()
    expected = [Pseudocount.of(f, counts).unseen(matrix.moments(f).mean) for f in fragments]
    np.testing.assert_allclose(pseudocounts(as_stack(fragments, cluster), cluster)[0], expected)
