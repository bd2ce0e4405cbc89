import json

import noisy_truth
import numpy as np
import openfermion
import pytest
import truth

import fffcirq
from fffcirq.cli.main import main


def joint(operator, electrons, **options):
    options = {"method": "joint", "iterations": 60, "layout": "blocked"} | options
    return fffcirq.compile_measurements(operator, electrons, **options)


def mean_gates(schedule):
    return sum(s.fraction * s.gate_counts().two_qubit for s in schedule.settings)


@pytest.mark.parametrize(("layout", "depth"), [("blocked", 2), ("interleaved", 5)])
def test_exact_within_a_depth_that_f3_cannot_meet(h4, h4_schedule, layout, depth, tmp_path):
    joint(h4.operator, 4, layout=layout, max_depth=depth).save(tmp_path / "file")
    schedule = fffcirq.load_schedule(tmp_path / "file")
    assert schedule.gate_counts("cz").two_qubit_depth <= 2 * depth
    assert schedule.predicted_cost < h4_schedule.predicted_cost / 2
    state = truth.random_state(8, 0)
    exact = np.vdot(state, truth.sparse(h4.operator, 8, layout) @ state).real
    assert truth.energy_and_cost(schedule, state)[0] == pytest.approx(exact, abs=1e-6)


def test_exact_within_a_mean_and_again_from_a_warm_start(h3):
    schedule = joint(h3.operator, (2, 1), mean_gates=4)
    again = joint(h3.operator, (2, 1), mean_gates=4, warm_start=schedule)
    for found in schedule, again:
        assert mean_gates(found) <= 4
        truth.assert_measures(found, h3.operator)


def test_a_lattice_needs_one_layer():
    operator = openfermion.fermi_hubbard(3, 1, 1.0, 4.0, periodic=False)
    schedule = joint(operator, 2, max_depth=1)
    assert schedule.gate_counts().two_qubit_depth == 1
    truth.assert_measures(schedule, operator)


def test_running_out_of_time_still_keeps_the_depth(h3):
    schedule = joint(h3.operator, 2, max_depth=2, time_limit=1e-6)
    assert schedule.gate_counts().two_qubit_depth <= 2
    truth.assert_measures(schedule, h3.operator)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean_gates": 0}, r"mean_gates=0: the search got down to \d"),
        ({"max_depth": 2, "max_settings": 2}, "of 2 settings within max_depth=2"),
    ],
)
def test_a_failed_search_says_so(h3, options, message):
    with pytest.raises(ValueError, match=message):
        joint(h3.operator, 2, **options)


def test_planning_for_noise_saves_shots_and_predicts_them(h3):
    rates, state = (
        fffcirq.ErrorRates(0.02, 0.01, 0.03),
        fffcirq.state_vector(h3.operator, 2, layout="blocked"),
    )
    costs = []
    for noise in None, rates:
        schedule = joint(h3.operator, 2, noise=noise)
        kept, variances = np.transpose(
            [noisy_truth.moments(s, state, rates, (1, 1)) for s in schedule.settings]
        )
        fractions = np.array([setting.fraction for setting in schedule.settings])
        costs.append(np.sum(variances / kept / fractions))
    assert costs[1] < 0.8 * costs[0]
    # The ratio is 0.90 ± 0.05 over the starts, since the model puts its errors on a determinant.
    assert 0.65 < schedule.shots_for(1e-4) / (costs[1] / 1e-8) < 1.15
    assert schedule.predicted_kept_fraction == pytest.approx(fractions @ kept, abs=0.01)


def test_the_flags(capsys, tmp_path):
    flags = "--layout blocked --max-depth 3 --mean-gates 6 --noise 0.01,0,0.02,10 --json -o"
    assert main(["compile", "H3+", *flags.split(), str(tmp_path / "file")]) == 0
    facts = json.loads(capsys.readouterr().out)
    loaded = fffcirq.load_schedule(tmp_path / "file")
    assert 0.7 < facts["predicted_kept_fraction"] == loaded.predicted_kept_fraction < 0.9
    assert facts["shots_for_1_mha"] == loaded.shots_for(1e-3)
    assert facts["gates"]["mean_two_qubit"] == pytest.approx(mean_gates(loaded))


@pytest.mark.parametrize(("n", "electrons"), [(1, 1), (2, 0), (2, 2), (2, (2, 1)), (2, 4)])
def test_the_smallest_problems(n, electrons):
    operator = truth.random_operator("real", 2 * n, 0)
    schedule = joint(operator, electrons, method="auto", max_depth=n - 1, mean_gates=2, noise=0.01)
    assert schedule.gate_counts().two_qubit_depth <= n - 1
    truth.assert_measures(schedule, operator)
