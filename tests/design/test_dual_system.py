import numpy as np
import pytest

from fffcirq.design import dual_system
from fffcirq.design.dual_system import DualSystem


@pytest.mark.parametrize("accuracy", [None, 1e-5, 1e-10])
@pytest.mark.parametrize("concentration", [5.0, 0.1])
def test_each_solution_is_that_of_the_written_system(accuracy, concentration, monkeypatch):
    """Uneven fractions make the system too ill-conditioned for conjugate gradients."""
    monkeypatch.setattr(dual_system, "_ENTRIES_A_TASK", 1000)
    rng = np.random.default_rng(0)
    rows = [np.linalg.qr(rng.normal(size=(60, k)))[0].T for k in [5, 0, 1, 5] * 6]
    target = rng.normal(size=60)
    system = DualSystem(rows, target, accuracy)
    for _ in range(4):
        fractions = 1e-6 + rng.dirichlet([concentration] * (1 + len(rows)))
        terms = [m * part.T @ part for m, part in zip(fractions[1:], rows, strict=True)]
        expected = np.linalg.solve(fractions[0] * np.eye(60) + sum(terms), target)
        error = np.linalg.norm(system.solve(fractions) - expected) / np.linalg.norm(expected)
        assert error < max(3 * (accuracy or 0), 1e-9)


def test_a_zero_target_has_a_zero_solution():
    assert not DualSystem([np.eye(2, 4)], np.zeros(4), 1e-5).solve(np.array([0.5, 0.5])).any()
