"""Schedules rebuild every kind of operator, and bad operators are refused."""

import copy

import numpy as np
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st
from openfermion import FermionOperator, InteractionOperator

import fffcirq
from fffcirq import compile_measurements

LAYOUTS = "interleaved", "blocked"


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("method", fffcirq.METHODS)
def test_circuits_and_values_rebuild_a_molecule(h3, method, layout):
    schedule = compile_measurements(h3.operator, 2, method=method, layout=layout, iterations=30)
    truth.assert_measures(schedule, h3.operator, atol=schedule.truncation_bound + 1e-7)


@pytest.mark.parametrize("kind", truth.KINDS)
@given(data=st.data(), seed=st.integers(0, 10**6), layout=st.sampled_from(LAYOUTS))
def test_random_operators_are_rebuilt(kind, data, seed, layout):
    n_modes = data.draw(st.sampled_from([3, 4, 5] if kind in truth.KINDS[4:] else [2, 4, 6]))
    operator = truth.random_operator(kind, n_modes, seed)
    schedule = compile_measurements(
        operator,
        data.draw(st.integers(0, n_modes)),
        method=data.draw(st.sampled_from(["lr", "f3-lr-full", "f3-lr-r1", "f3-lr-r2"])),
        proxy=data.draw(st.sampled_from(["cisd", "hf", "fci"])),
        layout=layout,
    )
    truth.assert_measures(schedule, operator)
    assert np.isfinite(schedule.predicted_cost)


@pytest.mark.parametrize("kind", truth.KINDS)
def test_full_rank_fragments_rebuild_any_operator(kind):
    operator = truth.random_operator(kind, 4, 1)
    truth.assert_measures(
        compile_measurements(operator, 2, method="f3-fr-full"), operator, atol=2e-5
    )


@pytest.mark.parametrize("method", ["lr", "f3-lr-full", "gfro"])
@pytest.mark.parametrize("tolerance", [1e-1, 1e-3])
def test_truncation_bound_holds_in_every_state(h4, method, tolerance):
    schedule = compile_measurements(h4.operator, 4, method=method, tolerance=tolerance)
    error = np.linalg.norm(truth.rebuilt(schedule) - truth.sparse(h4.operator).toarray(), 2)
    assert 1e-7 < error <= schedule.truncation_bound + 1e-9 <= tolerance + 1e-9


@pytest.mark.parametrize("method", ["f3-lr-full", "f3-fr-r1", "joint"])
@pytest.mark.parametrize(
    ("n_modes", "electrons", "scale"),
    [(4, 2, 0), (2, 1, 1), (2, 2, 1), (4, 0, 1), (4, 4, 1), (4, (2, 0), 1), (6, (0, 1), 1)],
)
def test_trivial_problems_give_valid_schedules(method, n_modes, electrons, scale):
    operator = truth.random_operator("real", n_modes, 3)
    operator.two_body_tensor *= scale
    schedule = compile_measurements(operator, electrons, method=method, iterations=20)
    truth.assert_measures(schedule, operator, atol=2e-5)
    assert np.isfinite(schedule.predicted_cost)
    assert min(schedule.allocate(schedule.shots_for(1e-3))) > 0


def test_the_zero_operator_is_its_constant():
    operator = InteractionOperator(1.5, np.zeros((4, 4)), np.zeros((4,) * 4))
    np.testing.assert_allclose(truth.rebuilt(compile_measurements(operator, 2)), 1.5 * np.eye(16))


def test_terms_of_one_setting_are_correlated():
    total = FermionOperator("0^ 0") + FermionOperator("1^ 1")
    state = np.array([0, 1, 1, 0]) / np.sqrt(2)
    assert compile_measurements(total, 1).exact_cost(state) == pytest.approx(0, abs=1e-14)


def test_arguments_are_left_alone_and_seeds_repeat(h3):
    before, state = copy.deepcopy(h3.operator), h3.state.copy()
    first, second = (
        compile_measurements(h3.operator, 2, method="F3-FR-Full", proxy=state, seed=4) for _ in "ab"
    )
    assert first == second
    assert np.array_equal(before.two_body_tensor, h3.operator.two_body_tensor)
    assert np.array_equal(state, h3.state)
