import itertools

import openfermion
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fffcirq
from fffcirq.chemistry.algebra.jordan_wigner import fermion_terms

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@given(st.dictionaries(st.integers(0, 3), st.sampled_from("XYZ")))
def test_each_string_is_its_ladder_operators_or_is_refused(paulis):
    string = openfermion.QubitOperator(tuple(paulis.items()), 0.5)
    expected = openfermion.normal_ordered(openfermion.reverse_jordan_wigner(string))
    if max(map(len, expected.terms)) in (0, 2, 4):
        terms = fermion_terms(string.terms.items(), 0)
        found = sum(
            itertools.starmap(openfermion.FermionOperator, terms), openfermion.FermionOperator()
        )
        assert openfermion.normal_ordered(found) == expected
    else:
        with pytest.raises(ValueError, match="Jordan-Wigner"):
            list(fermion_terms(string.terms.items(), 0))


@pytest.mark.parametrize(
    "encode",
    [
        openfermion.bravyi_kitaev,
        lambda operator: openfermion.binary_code_transform(operator, openfermion.parity_code(4)),
        lambda operator: openfermion.symmetry_conserving_bravyi_kitaev(operator, 4, 2),
    ],
)
def test_other_encodings_are_named(h2, encode):
    with pytest.raises(ValueError, match=r"Jordan-Wigner.*another encoding"):
        fffcirq.compile_measurements(encode(openfermion.get_fermion_operator(h2.operator)), 2)
