import numpy as np
import openfermion
import pytest

from fffcirq import studies


def test_separate_pauli_terms_cost_what_openfermion_says(h3):
    spreads = []
    for term, value in openfermion.jordan_wigner(h3.operator).terms.items():
        matrix = openfermion.get_sparse_operator(openfermion.QubitOperator(term, value), 6)
        spreads.append(np.sqrt(abs(openfermion.variance(matrix, h3.state))))
    cost = studies.baseline_cost(h3.operator, 2, method="pauli")
    assert cost.exact_cost == pytest.approx(sum(spreads) ** 2, rel=0.01)


def test_each_baseline_improves_on_the_last(h4):
    pauli, qwc, fc, ics = (
        studies.baseline_cost(h4.operator, 4, method=name).exact_cost
        for name in ("pauli", "qwc", "fc", "ics")
    )
    assert pauli > qwc > fc > ics
    assert ics == pytest.approx(0.754, rel=0.2)
