"""CI matrices take the memory that each question needs, and no more."""

import numpy as np
import pytest

import fffcirq
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies import ci_matrix
from fffcirq.chemistry.proxies.qubit_states import from_vector


def test_only_one_body_covariances_need_the_working_memory(h4, h4_schedule, monkeypatch):
    cost = h4_schedule.exact_cost(h4.state)
    monkeypatch.setattr(ci_matrix, "MAX_CI_BYTES", 1000)
    np.testing.assert_equal(h4_schedule.exact_cost(h4.state), cost)
    with pytest.raises(ValueError, match="a full CI matrix on 8 qubits"):
        from_vector(h4.state, OneBodySpace(8, "shared", True), "interleaved").one_body_moments()
    with pytest.raises(ValueError, match="a full CI matrix on 8 qubits"):
        fffcirq.compile_measurements(h4.operator, 4, proxy=h4.state)


def test_covariances_are_the_same_a_few_rows_at_a_time(h4, monkeypatch):
    state = from_vector(h4.state, OneBodySpace(8, "shared", True), "interleaved")
    whole = state.one_body_moments()
    monkeypatch.setattr(ci_matrix, "MAX_CI_BYTES", 20_000)
    monkeypatch.setattr(ci_matrix, "_IMAGES_AT_ONCE", 250)
    for found, expected in zip(state.one_body_moments(), whole, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_pyscf_solves_water_in_6_31g():
    ci_matrix.check_ci_size(OneBodySpace(26, "shared", True), (5, 5))
    with pytest.raises(ValueError, match="a full CI matrix on 26 qubits"):
        ci_matrix.check_ci_size(OneBodySpace(26, "shared", False), (5, 5))
