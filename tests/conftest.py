import hypothesis
import pytest
import truth

import fffcirq
from fffcirq._support.threads import single_threaded

hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=20
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """Parallel test workers would otherwise fight for the cores."""
    with single_threaded():
        yield


@pytest.fixture(scope="session")
def h2():
    return truth.molecule("H 0 0 0; H 0 0 0.7414")


@pytest.fixture(scope="session")
def h3():
    return truth.paper_molecule("H3+")


@pytest.fixture(scope="session")
def h4():
    return truth.paper_molecule("H4")


@pytest.fixture(scope="session")
def h2_schedule(h2):
    return fffcirq.compile_measurements(h2.operator, 2)


@pytest.fixture(scope="session")
def h4_schedule(h4):
    return fffcirq.compile_measurements(h4.operator, 4)


@pytest.fixture(scope="session")
def h4_joint(h4):
    return fffcirq.compile_measurements(h4.operator, 4, method="joint", iterations=300)


@pytest.fixture(scope="session")
def h4_auto(h4):
    return fffcirq.compile_measurements(h4.operator, 4, method="auto", iterations=250)
