import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import compile_measurements


def mean_gates(schedule):
    return sum(s.fraction * s.gate_counts().two_qubit for s in schedule.settings)


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_symmetry_saves_gates_at_the_same_cost(layout, tmp_path):
    operator = truth.paper_molecule("LiH").operator
    compile_measurements(operator, 4, layout=layout, shots=10**15).save(tmp_path / "file")
    schedule = fffcirq.load_schedule(tmp_path / "file")
    plain = compile_measurements(operator, 4, layout=layout)
    assert schedule.predicted_cost == pytest.approx(plain.predicted_cost)
    assert mean_gates(schedule) < 0.75 * mean_gates(plain)
    assert schedule.fingerprint != plain.fingerprint


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_the_first_releases_calls_keep_its_circuits(h4, layout, tmp_path):
    """Counts that were taken with the release must mean the same after compiling again."""
    schedule = compile_measurements(h4.operator, 4, layout=layout)
    assert {setting.measured_modes for setting in schedule.settings} == {(0, 2, 4, 6, 1, 3, 5, 7)}
    swaps = 6 * (layout == "interleaved")
    counts = [setting.gate_counts().two_qubit - swaps for setting in schedule.settings]
    assert counts == [8, 8, 12, 8, 12, 8, 12, 8, 8, 12, 8]
    schedule.save(tmp_path / "file")
    assert "modes" not in np.load(tmp_path / "file")


@pytest.mark.parametrize("method", ["lr", "f3-lr-full"])
@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_reordered_and_localised_bases_are_exact(method, layout):
    """Two irreps, and a factor with a null space."""
    factors = np.zeros((2, 4, 4))
    factors[0, ::2, ::2], factors[0, 1, 1], factors[1, 1, [0, 2, 3]] = [[1, 2], [2, -1]], 1, 0.3
    factors += factors.swapaxes(1, 2)
    g = np.einsum("kpq,krs->pqrs", factors, factors) / 10
    operator = truth.spin_free_operator(np.diag([-3.0, -2, -2, 1]), g)
    schedule = compile_measurements(operator, 2, method=method, layout=layout, mean_gates=99)
    truth.assert_measures(schedule, operator)
    # The null space needs no rotation within itself: 5 for each spin, not 6.
    assert schedule.gate_counts().two_qubit == (10 if layout == "blocked" else 16)


@pytest.mark.parametrize("kind", truth.KINDS)
def test_every_kind_of_operator_takes_limits_and_noise(kind):
    operator = truth.random_operator(kind, 4, 0)
    schedule = compile_measurements(operator, 2, layout="blocked", max_depth=4, noise=0.01)
    truth.assert_measures(schedule, operator)
    assert 0.8 < schedule.predicted_kept_fraction < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_depth": 1, "layout": "blocked", "method": "joint"}, "no exact.*at least 2 layers"),
        ({"max_depth": 3}, "no exact.*blocked layout"),
        ({"max_depth": 2, "layout": "blocked"}, "need a depth of 4.*'joint'"),
        ({"mean_gates": 5}, r"mean_gates=5: they need 1\d"),
        ({"max_depth": 4, "method": "joint-large"}, "applies only to"),
        ({"max_depth": -1}, "at least 0"),
    ],
)
def test_what_does_not_fit_says_why(h4, options, message):
    with pytest.raises(ValueError, match=message):
        compile_measurements(h4.operator, 4, **options)
