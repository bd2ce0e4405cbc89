import pytest
import truth

from fffcirq.chemistry.fragments.full_rank import Overlap
from fffcirq.chemistry.hamiltonian.problem import resolve


@pytest.mark.parametrize("kind", truth.KINDS)
def test_full_rank_gradient_matches_finite_differences(kind):
    integrals, _ = resolve(truth.random_operator(kind, 6, 0), 2)
    orbitals = integrals.space.eigenbasis(integrals.one_body)[1]
    truth.assert_gradient(Overlap(integrals.space, integrals.two_body, orbitals), 1e-5)
