import numpy as np
import openfermion
import pytest

import fffcirq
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


def test_splitting_agrees_with_tequila(h4):
    """The figures are from the `si` and `ics` groupings of tequila-basic 1.9.12."""
    costs = [studies.baseline_cost(h4.operator, 4, method=m).exact_cost for m in ("fc", "ics")]
    assert costs == pytest.approx([1.02, 0.707], rel=0.005)
    overlaps = studies.baseline_cost(fffcirq.molecule("HF"), method="ics")
    assert (overlaps.settings, overlaps.variables) == (39, 1260)


def test_spp_is_computed_as_ghost_and_a_study_keeps_the_published_row():
    problem = fffcirq.molecule("H6")
    ics, spp = (studies.baseline_cost(problem, method=name) for name in ("ics", "spp"))
    assert spp.settings == ics.settings and spp.exact_cost < 0.9 * ics.exact_cost

    table = studies.run_study("H4", ["ghost", "spp"])
    computed = studies.baseline_cost(fffcirq.molecule("H4"), method="spp").exact_cost
    assert table.source.tolist() == ["measured", "published"]
    assert table.exact_cost.tolist() == pytest.approx([computed, 0.446])


def test_what_cannot_be_computed_is_refused(h3):
    with pytest.raises(ValueError, match="limited to 16 qubits"):
        studies.baseline_cost(openfermion.FermionOperator("17^ 17"), 2, method="spp")
    with pytest.raises(ValueError, match="mixing of 1e-20 is too small"):
        studies.baseline_cost(h3.operator, 2, method="ics", mixing=1e-20)


def test_blocked_modes_give_the_same_cost(h3):
    blocked = openfermion.reorder(
        openfermion.get_fermion_operator(h3.operator), openfermion.up_then_down
    )
    found = studies.baseline_cost(blocked, 2, method="fc", mode_order="blocked")
    expected = studies.baseline_cost(h3.operator, 2, method="fc")
    assert found.exact_cost == pytest.approx(expected.exact_cost)
