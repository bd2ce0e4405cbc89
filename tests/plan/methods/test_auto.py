import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements


def test_a_small_molecule_is_optimised_jointly_and_exactly(h4, h4_auto, h4_schedule):
    assert (h4_auto.method, h4_auto.note.split(",")[0]) == ("auto", "joint")
    assert h4_auto.note in h4_auto.summary()
    assert h4_auto.shots_for(1.6e-3) < h4_schedule.shots_for(1.6e-3) / 12
    truth.assert_measures(h4_auto, h4.operator, atol=1e-6)


def test_the_effort_follows_the_precision(h3):
    notes = [
        compile_measurements(h3.operator, 2, method="auto", precision=p).note
        for p in (0.1, 5e-3, 1e-3)
    ]
    assert notes[0].startswith("f3-lr-full")
    coarse, fine = (int(note.split()[-2]) for note in notes[1:])
    assert coarse < fine


@pytest.mark.slow
def test_a_larger_molecule_takes_the_polynomial_path():
    field = truth.molecule("Li 0 0 0; H 0 0 1.6", basis="6-31g").mean_field
    schedule = compile_measurements(field, method="auto", iterations=150)
    assert schedule.note.startswith("joint-large")
    assert schedule.shots_for(1.6e-3) < compile_measurements(field).shots_for(1.6e-3) / 2


@pytest.mark.slow
def test_a_head_start_beats_as_many_iterations_from_f3():
    field = truth.paper_molecule("NH3").mean_field
    cold = compile_measurements(field, method="joint", precision=1.6e-3, iterations=8)
    ahead = compile_measurements(field, method="auto", iterations=8)
    assert ahead.predicted_cost < cold.predicted_cost / 1.5


@pytest.mark.parametrize(
    "kind",
    ["complex", *(pytest.param(x, marks=pytest.mark.slow) for x in ("unrestricted", "spin flip"))],
)
def test_other_operators_gain_too(h3, kind):
    operator = h3.operator + 0.02 * truth.random_operator(kind, 6, 0)
    schedule = compile_measurements(operator, 2, method="auto", iterations=100)
    truth.assert_measures(schedule, operator)
    state = truth.ground_state(operator, schedule.n_electrons)[1]
    costs = [
        truth.energy_and_cost(x, state)[1] for x in (schedule, compile_measurements(operator, 2))
    ]
    assert costs[0] < costs[1] / 3


def test_what_it_cannot_optimise_falls_back_and_says_so():
    operator = truth.random_operator("complex", 4, 0)
    with pytest.warns(UserWarning, match="falls back to f3-lr-full.*real spin-free"):
        schedule = compile_measurements(operator, 2, method="auto", max_depth=9)
    truth.assert_measures(schedule, operator)


def test_a_small_budget_is_optimised_for(h4):
    auto, fluid = (
        compile_measurements(h4.operator, 4, method=x, shots=200) for x in ("auto", "f3-lr-full")
    )
    assert auto.exact_cost(h4.state) < fluid.exact_cost(h4.state) / 4
    assert auto.predicted_error(200) < fluid.predicted_error(200)


@pytest.mark.parametrize("budget", [{"precision": 0.02}, {"shots": 1000}])
def test_knowing_the_budget_lowers_the_stated_error(budget):
    """Without mixing, F³ puts large values on outcomes that the proxy never gives."""
    field = truth.paper_molecule("HF").mean_field
    plain, planned = (compile_measurements(field, mixing=0, **options) for options in ({}, budget))
    assert planned.predicted_cost > plain.predicted_cost
    assert planned.predicted_error(1000) < plain.predicted_error(1000)


def test_one_budget_at_most(h2):
    with pytest.raises(ValueError, match="at most one of precision and shots"):
        compile_measurements(h2.operator, 2, precision=1e-3, shots=1000)


def test_its_model_survives_a_file(h4, h4_auto, tmp_path):
    h4_auto.save(tmp_path / "s")
    loaded = fffcirq.load_schedule(tmp_path / "s")
    counts = truth.draw(
        truth.distributions(h4_auto, h4.determinant),
        h4_auto.allocate(5000),
        np.random.default_rng(0),
    )
    assert fffcirq.estimate_energy(loaded, counts) == fffcirq.estimate_energy(h4_auto, counts)
    assert loaded.describe() == h4_auto.describe()
