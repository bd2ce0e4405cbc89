import numpy as np
import pyscf.gto
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fffcirq
from fffcirq.chemistry.hamiltonian.canonical import from_spatial
from fffcirq.chemistry.hamiltonian.matching import relabelling


def hamiltonian(atoms, guess="minao", **options):
    field = pyscf.gto.M(atom=atoms, verbose=0, **options).RHF().run(init_guess=guess)
    return fffcirq.from_mean_field(field)._inner.integrals


@pytest.fixture(scope="module")
def nitrogen():
    return hamiltonian("N 0 0 0; N 0 0 1.1", symmetry=True)


@given(st.permutations(range(10)), st.lists(st.sampled_from([1, -1]), min_size=10, max_size=10))
def test_any_signs_and_order_are_found_among_degenerate_orbitals(nitrogen, order, signs):
    u, (h, g) = np.eye(10)[:, order] * signs, nitrogen.chemist()
    other = from_spatial(0, u.T @ h @ u, np.einsum("pqrs,pa,qb,rc,sd", g, *[u] * 4, optimize=True))
    matched = relabelling(nitrogen, other).of(nitrogen)
    np.testing.assert_allclose(matched.two_body, other.two_body, atol=1e-6)
    np.testing.assert_allclose(matched.one_body, other.one_body, atol=1e-6)


def test_a_symmetry_changes_nothing_needlessly(nitrogen):
    assert relabelling(nitrogen, nitrogen).of(nitrogen) is nitrogen


def test_a_rerun_matches_and_another_geometry_does_not():
    water = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 {}"
    first = hamiltonian(water.format(0.59))
    assert relabelling(first, hamiltonian(water.format(0.59), "1e"))
    assert not relabelling(first, hamiltonian(water.format(0.591)))


def test_signs_that_no_flip_explains_do_not_match():
    ring = np.ones((3, 3)) - np.eye(3)
    plain, threaded = (from_spatial(0, sign * ring, np.zeros((3,) * 4)) for sign in (1, -1))
    assert not relabelling(plain, threaded)
