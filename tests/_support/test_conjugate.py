import numpy as np

from fffcirq._support.conjugate import conjugate_gradients


def test_a_residual_that_the_preconditioner_cannot_see_ends_the_solve():
    """Round-off may leave an antisymmetric residual, where only symmetric matrices are sought."""

    def symmetric(residuals):
        return np.triu(residuals) + np.triu(residuals, 1).mT

    sides = np.array([[[0.0, 1], [-1, 0]], [[0, 1], [1, 0]]]) / np.sqrt(2)
    with np.errstate(all="raise"):
        found = conjugate_gradients(lambda x: 2 * x, symmetric, sides, 1e-9, patience=5)
    np.testing.assert_allclose(found, [0 * sides[0], sides[1] / 2])
