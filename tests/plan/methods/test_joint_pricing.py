"""`joint` and `auto` under a pricing."""

import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements
from fffcirq.design.joint.design import JointDesign
from fffcirq.plan.methods import joint


def priced(case, pricing, method="auto", **options):
    options = {"iterations": 60} | options
    return compile_measurements(
        case.operator, case.counts, method=method, pricing=pricing, **options
    )


def fractions(schedule):
    return np.array([setting.fraction for setting in schedule.settings])


@pytest.fixture(scope="module")
def on_ibm(h3):
    return priced(h3, "ibm", iterations=None)


def test_dear_circuits_are_fewer_than_f3s_and_equal(h4, h4_schedule):
    schedule = priced(h4, "google", iterations=200)
    assert len(schedule.settings) < len(h4_schedule.settings)
    assert np.ptp(fractions(schedule)) == 0
    truth.assert_measures(schedule, h4.operator)
    assert truth.energy_and_cost(schedule, h4.state)[1] < h4_schedule.exact_cost(h4.state) / 3


def test_free_circuits_are_many_and_come_in_orbits(h3, on_ibm):
    plain = compile_measurements(h3.operator, h3.counts)
    assert len(on_ibm.settings) > len(plain.settings)
    assert 1 < len(set(fractions(on_ibm))) <= len(on_ibm.settings) / 2
    truth.assert_measures(on_ibm, h3.operator)
    assert truth.energy_and_cost(on_ibm, h3.state)[1] < plain.exact_cost(h3.state) / 8


@pytest.mark.parametrize("pricing", ["google", "braket", "quantinuum"])
def test_an_open_shell_is_exact_and_cheaper_than_f3(pricing):
    case = truth.chain(3, spin=1)
    schedule = priced(case, pricing, "joint")
    assert truth.energy_and_cost(schedule, case.state)[0] == pytest.approx(case.energy, abs=1e-6)
    plain = priced(case, pricing, "f3-lr-full")
    assert schedule.bill_for(1.6e-3).amount < plain.bill_for(1.6e-3).amount


def test_a_symmetry_that_is_only_approximate_stays_exact(h3):
    one_body = 2e-5 * (np.eye(3, k=1) + np.eye(3, k=-1))
    operator = h3.operator + truth.spin_free_operator(one_body, np.zeros((3,) * 4))
    schedule = compile_measurements(operator, 2, method="joint", pricing="ibm", iterations=30)
    assert len(set(fractions(schedule))) <= len(schedule.settings) / 2
    truth.assert_measures(schedule, operator, atol=1e-7)


def test_orbits_that_span_too_little_are_replaced(h3, monkeypatch):
    def collapsed(design, whole, symmetry):
        return JointDesign(whole, design.bases[:2], design.fractions[:2])

    monkeypatch.setattr(joint, "expanded", collapsed)
    schedule = priced(h3, "ibm", iterations=40)
    assert schedule.note == "joint"
    truth.assert_measures(schedule, h3.operator)


def test_a_short_run_still_gains_from_fewer_circuits(h4, h4_schedule):
    assert len(priced(h4, "google", precision=0.2).settings) < len(h4_schedule.settings)


def test_f3_is_kept_if_its_bill_is_lower(h3):
    one_body = h3.h + 0.1 * np.eye(3, k=1) + 0.1 * np.eye(3, k=-1)
    on_site = np.zeros((3,) * 4)
    on_site[np.diag_indices(3, 4)] = 0.3
    operator = truth.spin_free_operator(one_body, on_site)  # Two bases measure it.
    schedule = compile_measurements(
        operator, 2, method="auto", pricing="google", precision=0.01, iterations=30
    )
    assert schedule.note.startswith("f3-lr-full")
    assert len(schedule.settings) < joint.fewest_bases(3)


def test_max_settings_is_a_limit_and_not_a_wish(h3):
    assert len(priced(h3, "google", max_settings=20).settings) < 10
    assert len(priced(h3, "ibm", max_settings=7).settings) <= 7
    with pytest.raises(ValueError, match="too few"):
        priced(h3, "google", max_settings=4)


def test_a_warm_start_keeps_its_orbits_and_its_cost(h3, on_ibm):
    again = priced(h3, "ibm", warm_start=on_ibm, iterations=2)
    assert len(set(fractions(again))) == len(set(fractions(on_ibm)))
    assert again.shots_for(1.6e-3) < 1.2 * on_ibm.shots_for(1.6e-3)


def test_a_limit_on_the_depth_keeps_equal_shares(h3):
    schedule = priced(h3, "google", max_depth=2, layout="blocked")
    assert np.ptp(fractions(schedule)) == 0
    truth.assert_measures(schedule, h3.operator)


def test_a_saved_schedule_learns_as_it_did(on_ibm, tmp_path):
    on_ibm.save(tmp_path / "schedule.npz")
    trials = fffcirq.load_schedule(tmp_path / "schedule.npz")._inner.prior.trials
    assert trials.size
    np.testing.assert_array_equal(trials, on_ibm._inner.prior.trials)
