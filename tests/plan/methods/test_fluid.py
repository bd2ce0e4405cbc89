"""Against Tables I and II of Choi, Loaiza and Izmaylov, Quantum 7, 889."""

import pytest
import truth

import fffcirq
from fffcirq.chemistry.readers.paper import PAPER


def compiled(name, method, **options):
    case = truth.paper_molecule(name)
    return case, fffcirq.compile_measurements(case.operator, case.counts, method=method, **options)


@pytest.mark.parametrize("name", fffcirq.MOLECULES)
def test_low_rank_matches_the_table(name):
    case, schedule = compiled(name, "lr")
    assert schedule.exact_energy(case.state) == pytest.approx(case.energy, abs=1e-6)
    assert schedule.exact_cost(case.state) == pytest.approx(PAPER[name]["cost"]["lr"], rel=0.01)


@pytest.mark.parametrize("iterations", [None, 300])
@pytest.mark.parametrize("method", ["f3-lr-full", "f3-lr-r1", "f3-lr-r2"])
@pytest.mark.parametrize("name", fffcirq.MOLECULES)
def test_fluid_low_rank_reaches_the_table(name, method, iterations):
    case, schedule = compiled(name, method, iterations=iterations)
    assert schedule.exact_energy(case.state) == pytest.approx(case.energy, abs=1e-6)
    assert schedule.exact_cost(case.state) <= 1.05 * PAPER[name]["cost"][method]


@pytest.mark.parametrize("method", ["gfro", "f3-fr-full", "f3-fr-r2"])
@pytest.mark.parametrize(
    "name", ["H3+", "H4", *(pytest.param(x, marks=pytest.mark.slow) for x in ("LiH", "H2O"))]
)
def test_full_rank_reaches_the_table(name, method):
    case, schedule = compiled(name, method)
    assert schedule.exact_energy(case.state) == pytest.approx(case.energy, abs=2e-5)
    assert schedule.exact_cost(case.state) <= 1.05 * PAPER[name]["cost"][method]


@pytest.mark.parametrize("name", ["H4", "LiH"])
def test_exact_figures_agree_with_cirq(name):
    case, schedule = compiled(name, "f3-lr-full")
    own = schedule.exact_energy(case.state), schedule.exact_cost(case.state)
    assert own == pytest.approx(truth.energy_and_cost(schedule, case.state), abs=1e-6)
