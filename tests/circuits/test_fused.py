"""Each way to rotate a CI matrix gives ffsim's result."""

import ffsim
import numpy as np
import pytest
import scipy
import truth

from fffcirq.chemistry.algebra.amplitudes import Block, sides_of
from fffcirq.circuits import fused


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("counts", [(3, 2), (3,)])
@pytest.mark.parametrize("way", ["minors", "ffsim", "givens"])
def test_rotations(monkeypatch, way, counts, real):
    if way != "minors":
        monkeypatch.setattr(fused, "_MOST_MINORS", 0)
        monkeypatch.setattr(fused, "_FFSIM_FROM", 0 if way == "ffsim" else np.inf)
    rotations = [truth.haar(5, seed, real) for seed, _ in enumerate(counts)]
    change = fused.Fused.of(scipy.linalg.block_diag(*rotations), np.arange(5 * len(counts)) < 5)
    sides = sides_of(change.sources, (*counts, 0)[:2])
    matrix = np.random.default_rng(0).normal(size=[len(side) for side in sides])
    how = (tuple(rotations), 5, counts) if len(counts) == 2 else (rotations[0], 5, counts[0])
    expected = ffsim.apply_orbital_rotation(matrix.ravel() + 0j, *how)
    np.testing.assert_allclose(change.rotated(Block(sides, matrix)).ravel(), expected, atol=1e-10)


def test_sets_that_mix_are_not_fused():
    assert fused.Fused.of(truth.haar(4, 0), np.arange(4) < 2) is None
