import functools
import itertools

import numpy as np
import openfermion
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf.fci import cistring

from fffcirq.chemistry.algebra.ladders import Ladders
from fffcirq.chemistry.algebra.strings import Strings, strings
from fffcirq.chemistry.algebra.terms import action_of, normal_ordered, parity_signs

MODES = 4
TERMS = st.lists(st.tuples(st.integers(0, MODES - 1), st.integers(0, 1)), max_size=5).map(tuple)
QUICK = settings(max_examples=50, deadline=None)


@functools.cache
def matrix_of(term):
    """OpenFermion's matrix, with mode p as bit p of the index."""
    matrix = openfermion.get_sparse_operator(openfermion.FermionOperator(term), MODES).toarray()
    reverse = [int(f"{x:0{MODES}b}"[::-1], 2) for x in range(2**MODES)]
    return matrix[np.ix_(reverse, reverse)]


@QUICK
@given(TERMS)
def test_a_term_acts_as_openfermions_matrix(term):
    action = action_of(term)
    every = np.arange(2**MODES)
    sources = every[every & action.touched == action.needed]
    found = np.zeros((2**MODES, 2**MODES))
    found[sources ^ action.flipped, sources] = action.sign * parity_signs(sources & action.string)
    np.testing.assert_array_equal(found, matrix_of(term))


@QUICK
@given(TERMS)
def test_normal_order_is_openfermions(term):
    expected = openfermion.normal_ordered(openfermion.FermionOperator(term, 0.5))
    assert normal_ordered([(term, 0.5)]) == expected.terms


def determinants(counts):
    """Those of a sector as columns, each made by OpenFermion's operators with the up ones first."""
    step = len(counts)
    columns = []
    for rows in itertools.product(*(strings(MODES // step, k).occupied.tolist() for k in counts)):
        term = tuple((step * p + spin, 1) for spin, row in enumerate(rows) for p in row)
        columns.append(matrix_of(term)[:, 0])
    return np.transpose(columns)


@settings(QUICK, max_examples=20)
@given(TERMS, st.sampled_from([(0,), (2,), (3,), (1, 1), (2, 1), (1, 0)]))
def test_matrices_between_sectors_are_openfermions(term, counts):
    images = matrix_of(term) @ determinants(counts)
    for final, matrix in Ladders([(term, 1.0)], MODES, len(counts)).on(counts).items():
        images = images - determinants(final) @ matrix.toarray()
    assert not images.any()


def test_strings_are_in_pyscfs_order():
    np.testing.assert_array_equal(strings(6, 3).masks, cistring.make_strings(range(6), 3))


@pytest.mark.parametrize("size", [63, 64, 70])
def test_strings_may_be_longer_than_a_machine_integer(size):
    side = Strings(size, 2)
    rows, columns, signs = side.elements(((size - 1, 1), (0, 0)))
    assert side.occupied[columns].tolist() == [[0, p] for p in range(1, size - 1)]
    assert side.occupied[rows].tolist() == [[p, size - 1] for p in range(1, size - 1)]
    assert signs.dtype == float and (signs == -1).all()
    np.testing.assert_array_equal(side.address(side.occupied), np.arange(len(side)))
