"""Shots that are shared among states, and among geometries."""

import chance
import cirq
import numpy as np
import pytest
import truth

import fffcirq

Q = cirq.LineQubit.range(4)


def pair(angle):
    return cirq.Circuit(cirq.X.on_each(Q[:2]), fffcirq.Excitation(2, 0, angle)(*Q))


@pytest.mark.parametrize("how", [{"budget": 2_000_000}, {"precision": 2e-3}])
def test_states_get_shots_by_weight_and_spread(how, h2_schedule):
    circuits, weights = [pair(-0.11), pair(0.7)], np.array([2, -1])
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule)
    result = estimator.run(circuits, weights=weights, **how)
    spreads = [np.sqrt(h2_schedule.exact_moments(x)[1]).sum() for x in circuits]
    worth, shots = abs(weights) * spreads, [x.shots for x in result.samples]
    # Both bounds are over 10 standard deviations away.
    assert shots[0] / result.shots == pytest.approx(worth[0] / worth.sum(), rel=0.1)
    assert result.std_error**2 * result.shots == pytest.approx(worth.sum() ** 2, rel=0.1)
    exact = weights @ [h2_schedule.exact_energy(x) for x in circuits]
    chance.assert_agrees(result.energy, exact, result.std_error)
    assert result.shots == how.get("budget", result.shots)


def test_a_budget_holds_the_readout_and_resumes(h2_schedule):
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule, readout="measure")
    circuits = [pair(0), pair(0.3)]
    first = estimator.run(circuits, budget=5000)
    assert (first.shots, first.readout_shots) == (5000, 2000)
    assert estimator.run(circuits, budget=9000, resume=first).shots == 9000
    assert [x.shots for x in estimator.run(circuits, shots=[100, 300]).samples] == [100, 300]
    for cause, how in {"exactly one": {"budget": 9, "shots": 9}, "fit": {"shots": [9] * 3}}.items():
        with pytest.raises(ValueError, match=cause):
            estimator.run(circuits, **how)


def test_a_difference_between_geometries(h2, h2_schedule, h4_schedule, tmp_path):
    far = truth.chain(2, 2.0)
    schedules = [h2_schedule, fffcirq.compile_measurements(far.operator, 2, method="joint")]
    circuits, estimator = (
        [pair(-0.1), pair(-0.5)],
        fffcirq.Estimator(cirq.Simulator(seed=0), h2_schedule),
    )
    result = estimator.run(circuits, schedules=schedules, weights=[-1, 1], precision=2e-3)
    vectors = [x.final_state_vector(dtype=complex) for x in circuits]
    near, apart = (
        v.conj() @ truth.sparse(x.operator) @ v for v, x in zip(vectors, (h2, far), strict=True)
    )
    chance.assert_agrees(result.energy, apart - near, result.std_error)
    assert result.std_error <= 2e-3
    assert result.with_options(post_select="spin").kept_fraction == 1
    result.save(tmp_path / "result.npz")
    assert fffcirq.load_result(tmp_path / "result.npz").energy == result.energy
    with pytest.raises(ValueError, match="different schedules"):
        result.observables([h2.operator])
    with pytest.raises(ValueError, match="one size"):
        estimator.run(circuits, schedules=[h2_schedule, h4_schedule], shots=100)


def test_an_export_of_an_ansatz_has_only_cirqs_gates(h2_schedule, tmp_path):
    manifest = fffcirq.Estimator(None, h2_schedule).export(tmp_path / "job", pair(0.2), shots=100)
    texts = [file.read_text() for file in manifest.parent.glob("*.json") if file != manifest]
    assert texts and not any("Excitation" in text for text in texts)
