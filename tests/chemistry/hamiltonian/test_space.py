import numpy as np
import pytest

from fffcirq.chemistry.hamiltonian.space import SPINS, OneBodySpace


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("spin", SPINS)
def test_a_tensor_and_its_contraction_are_sums_over_the_basis(spin, real):
    space = OneBodySpace(6, spin, real)
    matrix = np.random.default_rng(0).normal(size=(space.dimension,) * 2)
    matrix, basis = matrix + matrix.T, space.unpack(np.eye(space.dimension))
    tensor = np.einsum("pqa,ab,rsb->pqrs", basis, matrix, basis, optimize=True)
    np.testing.assert_allclose(space.unpack_tensor(matrix), tensor, atol=1e-13)
    np.testing.assert_allclose(space.contraction(matrix), np.einsum("prrq->pq", tensor), atol=1e-13)
