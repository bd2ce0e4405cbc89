import numpy as np
import pytest
import truth

from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian import space as space_module
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.solvers import solve_cisd, solve_hf


def random_fragment(space, seed):
    rng = np.random.default_rng(seed)
    orbitals = space.eigenbasis(rng.normal(size=space.dimension))[1]
    linear, *factors = space.on_modes(rng.normal(size=(4, space.size)))
    return Fragment(space, orbitals, linear, rng.normal(size=3), np.array(factors))


@pytest.mark.parametrize("solve", [solve_cisd, solve_hf])
@pytest.mark.parametrize("electrons", [(2, 2), (3, 2), (1, 3), (2, 0), (4, 1)])
@pytest.mark.parametrize("kind", truth.KINDS)
def test_both_back_ends_give_the_same_covariances(kind, electrons, solve):
    integrals, counts = resolve(truth.random_operator(kind, 8, 5), electrons)
    amplitudes = solve(integrals, counts)
    matrix, fragment = amplitudes.as_ci_matrix(), random_fragment(integrals.space, 1)
    for one, other in zip(
        (*amplitudes.moments(fragment), *amplitudes.one_body_moments()),
        (*matrix.moments(fragment), *matrix.one_body_moments()),
        strict=True,
    ):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", truth.KINDS)
def test_a_large_space_gives_a_batch_of_any_ranks_the_same_moments(kind, monkeypatch):
    monkeypatch.setattr(space_module, "_LARGE_FROM_DIMENSION", 0)
    integrals, counts = resolve(truth.random_operator(kind, 8, 5), (2, 2))
    space, amplitudes = integrals.space, solve_cisd(integrals, counts)
    zero, one_body = (Fragment.one_body(space, k * integrals.one_body) for k in (0, 1))
    fragments, matrix = [one_body, zero, random_fragment(space, 1)], amplitudes.as_ci_matrix()
    assert amplitudes.moments(zero).variance == 0
    for fragment, found in zip(fragments, amplitudes.moments_of(fragments), strict=True):
        np.testing.assert_allclose(np.hstack(found), np.hstack(matrix.moments(fragment)), atol=1e-9)
