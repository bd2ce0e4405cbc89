import numpy as np
import pytest

from fffcirq.design.whitening import Whitening


def covariance_with(n_irreps, size=450):
    rng = np.random.default_rng(0)
    irreps, samples = rng.integers(n_irreps, size=size), rng.normal(size=(size, 2 * size))
    scales = np.logspace(-4, 0, size)
    return samples @ samples.T / size * np.equal.outer(irreps, irreps) * np.outer(scales, scales)


@pytest.mark.parametrize("fast", [False, True])
@pytest.mark.parametrize("n_irreps", [1, 2, 4, 300])
def test_whitened_operators_have_the_covariance_as_their_overlaps(n_irreps, fast):
    covariance = covariance_with(n_irreps)
    whiten = Whitening.of(covariance, 1e-12, fast=fast)
    matrix = whiten @ np.eye(len(covariance))
    np.testing.assert_allclose(matrix.T @ matrix, covariance, atol=1e-13)
    operators = np.random.default_rng(1).normal(size=(len(covariance), 7))
    rows, inverse = whiten.orthonormalised(operators)
    np.testing.assert_allclose(rows @ rows.T, np.eye(7), atol=1e-12)
    np.testing.assert_allclose(rows.T, matrix @ operators @ inverse, atol=1e-12)


def test_symmetry_spares_most_entries():
    plain, symmetric = (
        sum(entries.size for _, entries in Whitening.of(covariance_with(k), 0, fast=True).panels)
        for k in (1, 3)
    )
    assert symmetric < plain / 2


def test_an_eigenvalue_that_round_off_made_negative_is_raised_to_the_floor():
    matrix = Whitening.of(np.diag([1, -1e-15]), 1e-10, fast=True) @ np.eye(2)
    np.testing.assert_allclose(matrix.T @ matrix, np.diag([1, 1e-10]))
