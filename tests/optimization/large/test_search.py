"""The shots that the search aims to lower."""

import numpy as np
import pytest

from fffcirq.optimization.large.search import guarded_shots


def test_guarded_shots_solve_their_equation():
    variances, uniform, fractions = np.array([[1e-3, 0], [2, 5], [0.7, 0.3]])
    shots = guarded_shots(variances, uniform, fractions, 1.6e-3)
    error = np.sum((variances + 2 * uniform / shots) / (fractions * shots))
    assert error == pytest.approx(1.6e-3**2)
