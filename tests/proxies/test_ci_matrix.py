"""CI matrices take the memory that each question needs, and no more."""

import numpy as np
import pytest

import fffcirq
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.proxies import ci_matrix
from fffcirq.proxies.qubit_states import from_vector


def test_only_one_body_covariances_need_the_working_memory(h4, h4_schedule, monkeypatch):
    cost = h4_schedule.exact_cost(h4.state)
    monkeypatch.setattr(ci_matrix, "MAX_BYTES", 1000)
    np.testing.assert_equal(h4_schedule.exact_cost(h4.state), cost)
    with pytest.raises(ValueError, match="a full CI matrix on 8 qubits"):
        from_vector(h4.state, OneBodySpace(8, "shared", True), "interleaved").one_body_moments()
    with pytest.raises(ValueError, match="a full CI matrix on 8 qubits"):
        fffcirq.compile_measurements(h4.operator, 4, proxy=h4.state)
