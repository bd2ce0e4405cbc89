import pytest

from fffcirq import studies


@pytest.fixture(scope="session")
def full_grid():
    return {
        "systems": ["H3+", "H4"],
        "methods": ["lr", "f3-lr-full", "fc", "spp"],
        "precisions": [1e-2, 1e-3],
        "seeds": [0, 1],
    }


@pytest.fixture(scope="session")
def table(full_grid):
    return studies.run_study(**full_grid)
