import numpy as np
import pytest


@pytest.fixture
def bits(h2_schedule):
    return list(np.random.default_rng(0).integers(2, size=(len(h2_schedule.settings), 50, 4)))
