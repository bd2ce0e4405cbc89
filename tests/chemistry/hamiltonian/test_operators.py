import tracemalloc

import openfermion
import pytest
import truth
from hypothesis import given, settings
from hypothesis import strategies as st

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import as_problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@settings(max_examples=10)
@given(st.lists(st.integers(0, 3), min_size=4, max_size=4), st.permutations([0, 0, 1, 1]))
@pytest.mark.filterwarnings("ignore:the operator mixes spins")
def test_a_term_in_any_order(modes, raising):
    term = openfermion.FermionOperator(tuple(zip(modes, raising, strict=True)), 0.5 + 1j)
    operator = (
        term + openfermion.hermitian_conjugated(term) + openfermion.FermionOperator("3^ 3", 10)
    )
    assert abs(truth.sparse(as_problem(operator).operator) - truth.sparse(operator)).max() < 1e-8


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("1j [127^ 1] + -1j [1^ 127]", {"method": "lr"}, "complex or spin-dependent"),
        ("1 [127^ 127]", {"method": "lr"}, "complex or spin-dependent"),
        ("1 [127^ 126^ 126 127] + 1 [127^ 125^ 125 127]", {"method": "lr"}, "spin-dependent"),
        ("1 [127^ 126^ 126 127]", {"method": "joint"}, "'joint' is limited"),
    ],
)
def test_a_large_operator_is_refused_before_its_tensor_is_made(text, options, cause):
    operator, compile_measurements = openfermion.FermionOperator(text), fffcirq.compile_measurements
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            compile_measurements(operator, 2, **options)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
