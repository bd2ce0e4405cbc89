import openfermion

from fffcirq.studies.paulis import PauliTerms


def test_bravyi_kitaev_terms_are_openfermions(h3):
    terms = PauliTerms.from_qubit_operator(openfermion.jordan_wigner(h3.operator), 6)
    mapped = openfermion.bravyi_kitaev(openfermion.get_fermion_operator(h3.operator))
    expected = PauliTerms.from_qubit_operator(mapped, 6)
    own = set(zip(*terms.bravyi_kitaev_masks(), strict=True))
    assert own == set(zip(expected.x, expected.z, strict=True))
