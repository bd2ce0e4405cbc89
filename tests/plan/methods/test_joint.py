import time

import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements
from fffcirq.chemistry.proxies import solvers


def joint(case, **options):
    return compile_measurements(case.operator, case.counts, method="joint", **options)


def test_ten_times_below_the_paper_and_exact(h4, h4_joint):
    assert len(h4_joint.settings) <= 11
    truth.assert_measures(h4_joint, h4.operator, atol=1e-6)
    # The minima that round-off chooses among lie from 0.013 to 0.021.
    assert truth.energy_and_cost(h4_joint, h4.state)[1] < 0.316 / 10


def test_it_stays_ahead_away_from_the_ground_state(h4, h4_joint, h4_schedule):
    between = h4.determinant + h4.state * np.sign(np.vdot(h4.determinant, h4.state))
    between /= np.linalg.norm(between)
    # Over the starts that round-off chooses among, this is about a fifth of F³'s cost.
    assert h4_joint.exact_cost(between) < h4_schedule.exact_cost(between) / 2


@pytest.mark.slow
def test_most_starts_stay_ahead_in_hartree_fock(h4, h4_schedule):
    """About one start in 20 does not, and the median of 11 then fails below 1e-5."""
    schedules = (joint(h4, iterations=300, seed=seed) for seed in range(11))
    costs = [schedule.exact_cost(h4.determinant) for schedule in schedules]
    assert np.median(costs) < h4_schedule.exact_cost(h4.determinant)


@pytest.mark.parametrize(("atoms", "spin"), [(3, 1), (4, 2)])
def test_open_shells(atoms, spin):
    case = truth.chain(atoms, spin=spin)
    energy, cost = truth.energy_and_cost(joint(case, iterations=100), case.state)
    assert energy == pytest.approx(case.energy, abs=1e-6)
    assert cost < compile_measurements(case.mean_field).exact_cost(case.state) / 4


def test_no_default_solves_for_the_ground_state(h4, monkeypatch):
    monkeypatch.delattr(solvers, "solve_fci")
    assert joint(h4, iterations=20).predicted_energy > h4.energy + 1e-4


@pytest.mark.parametrize(
    "options", [{"time_limit": 1e-3}, {"iterations": 1}, {"mixing": 1, "iterations": 30}]
)
def test_never_predicted_worse_than_f3(h4, h4_schedule, options):
    schedule = joint(h4, **options)
    assert schedule.predicted_cost <= h4_schedule.predicted_cost * (1 + 1e-12)
    assert schedule.exact_energy(h4.state) == pytest.approx(h4.energy, abs=1e-6)


def test_the_time_limit_stops_the_search(h4, monkeypatch):
    steps = []
    monkeypatch.setattr(time, "monotonic", lambda: float(len(steps)))
    joint(h4, time_limit=60, progress=lambda *step: steps.append(step))
    assert len(steps) == 60
    assert steps[-1][0] == "joint"


def test_ctrl_c_returns_the_best_so_far(h4, h4_schedule):
    def interrupt(stage, done, total):
        if stage == "joint" and done > 40:
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="interrupted"):
        schedule = joint(h4, progress=interrupt)
    assert schedule.predicted_cost < h4_schedule.predicted_cost / 2
    truth.assert_measures(schedule, h4.operator, atol=1e-6)


def test_a_cap_on_the_settings(h4):
    schedule = joint(h4, max_settings=9, iterations=150)
    assert len(schedule.settings) == 9
    truth.assert_measures(schedule, h4.operator, atol=1e-6)
    with pytest.raises(ValueError, match="minimum here is 8"):
        joint(h4, max_settings=5)


def test_a_warm_start_beats_a_cold_one(h4_joint, h3):
    nearby = truth.chain(4, 1.05)
    warm, cold = joint(nearby, iterations=10, warm_start=h4_joint), joint(nearby, iterations=10)
    # The ratio is 0.10 ± 0.02 over the starts.
    assert warm.predicted_cost < cold.predicted_cost / 2
    assert warm.exact_energy(nearby.state) == pytest.approx(nearby.energy, abs=1e-6)
    with pytest.raises(ValueError, match="warm_start"):
        joint(h3, warm_start=h4_joint)


def test_a_warm_start_survives_flipped_and_crossed_orbitals(h4, h4_joint):
    u = np.eye(4)[[0, 1, 3, 2]] * [1, -1, 1, 1]
    g = np.einsum("pqrs,pa,qb,rc,sd->abcd", h4.g, u, u, u, u)
    flipped = fffcirq.from_spatial_integrals(u.T @ h4.h @ u, g)
    warm = compile_measurements(flipped, 4, method="joint", iterations=3, warm_start=h4_joint)
    assert warm.predicted_cost < 1.1 * h4_joint.predicted_cost


def test_the_same_seed_gives_the_same_schedule(h3):
    assert joint(h3, iterations=50, seed=1) == joint(h3, iterations=50, seed=1)


def test_other_operators_are_sent_to_f3():
    with pytest.raises(ValueError, match="Use method 'f3-lr-full'"):
        compile_measurements(truth.random_operator("unrestricted", 4, 0), 2, method="joint")
