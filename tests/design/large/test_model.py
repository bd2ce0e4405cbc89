"""The model's variances and gradients, against full CI matrices and finite differences."""

import dataclasses

import numpy as np
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st

from fffcirq.chemistry.algebra.cisd_vectors import CisdVector, Doubles
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.chemistry.proxies.solvers import solve_cisd
from fffcirq.design.large.cluster import ClusterState
from fffcirq.design.large.conversion import as_stack
from fffcirq.design.large.fragments import fluctuating
from fffcirq.design.large.model import DegenerateLevel, VarianceModel
from fffcirq.design.large.pseudocounts import pseudocounts, uniform_variances
from fffcirq.design.large.triples import Triples, triples_norms
from fffcirq.design.shares import pseudocount_of

CASES = [
    *(("real", counts) for counts in [(2, 2), (3, 3), (3, 2), (1, 3)]),
    ("complex", (2, 2)),
    ("unrestricted", (3, 2)),
    ("unrestricted complex", (2, 2)),
    ("general", 4),
]


def random_fragments(space, seed):
    rng, n = np.random.default_rng(seed), space.size
    return [
        Fragment.from_quadratic(space, space.turn(np.eye(n), angles), space.on_modes(row), j + j.T)
        for angles, row, j in zip(
            *(rng.normal(size=(3, *shape)) for shape in ([space.n_angles], [n], [n, n])),
            strict=True,
        )
    ]


def weakly_correlated(kind, counts, size, singles=1.0):
    """A CISD state of a random operator, with its excitations scaled to a norm of `size`."""
    operator = truth.random_operator(kind, 8 if kind == "general" else 10, 1)
    state = solve_cisd(*resolve(operator, counts))
    s, doubles = singles * state.vector.s, state.vector.doubles
    scale = size / np.sqrt(CisdVector(0, s, doubles).squared_norm())
    vector = CisdVector(np.sqrt(1 - size**2), scale * s, Doubles(scale * doubles.t, doubles.g))
    return dataclasses.replace(state, vector=vector)


@pytest.mark.parametrize(("kind", "counts"), CASES)
def test_variances_are_right_to_first_order_in_the_amplitudes(kind, counts):
    exact, modelled = [], []
    for size in 0, 1e-5:
        state = weakly_correlated(kind, counts, size)
        cluster, fragments = ClusterState.from_cisd(state), random_fragments(state.space, 0)
        exact.append([state.as_ci_matrix().moments(fragment).variance for fragment in fragments])
        modelled.append(VarianceModel(cluster, dtype=float).variances(as_stack(fragments, cluster)))
    np.testing.assert_allclose(modelled[0], exact[0], rtol=1e-12)
    np.testing.assert_allclose(np.diff(modelled, axis=0), np.diff(exact, axis=0), rtol=2e-3)


@pytest.mark.parametrize(("kind", "counts"), CASES)
def test_triples_are_those_of_a_full_ci_matrix(kind, counts):
    state = weakly_correlated(kind, counts, 0.3, singles=0.0)
    cluster, ((sector, matrix),) = ClusterState.from_cisd(state), state.as_ci_matrix().parts
    space, exact = state.space, []
    stack = as_stack(random_fragments(space, 0), cluster)
    for basis, couplings, projectors in zip(
        stack.bases, stack.couplings, stack.projectors, strict=True
    ):
        own = space.by_species(basis)
        amplitudes, total = sector.rotate(matrix, own), 0
        ranks = [side.bits[:, side.count :].sum(1) for side in sector.sides]
        rank = np.add.outer(ranks[0], ranks[1] if len(ranks) == 2 else [0])
        inward = space.by_species(basis.conj().T @ state.orbitals)
        outward = [u.conj().T for u in inward]
        doubles = sector.rotate(sector.rotate(amplitudes, inward) * (rank == 2), outward)
        rows, columns = (x.reshape(len(x), space.size, -1).sum(2) for x in sector.occupations())
        occupations = np.moveaxis(rows[:, None] + columns, 2, 0)
        moved = occupations - (projectors @ cluster.density)[:, None, None]
        for own_row, field in zip(moved, np.tensordot(couplings, moved, 1), strict=True):
            scattered = sector.rotate(field * doubles, inward) * (rank == 2)
            total += sector.rotate(own_row * sector.rotate(scattered, outward), inward) * (
                rank == 3
            )
        exact.append(np.sum(abs(total / state.vector.c) ** 2))
    assert min(exact) > 0.01
    np.testing.assert_allclose(triples_norms(stack, cluster), exact, rtol=1e-9)
    stored = VarianceModel(cluster, triples=Triples.of(cluster, float), dtype=float)
    np.testing.assert_allclose(stored.variances(stack), stored.with_exact_triples(stack), rtol=1e-9)


@pytest.mark.parametrize("exact_triples", [False, True])
@pytest.mark.parametrize(("kind", "counts"), CASES)
def test_gradients_match_finite_differences(kind, counts, exact_triples):
    cluster = ClusterState.from_cisd(weakly_correlated(kind, counts, 0.5))
    model = VarianceModel(
        cluster, 0.2, Triples.of(cluster, float) if exact_triples else None, float
    )
    other = ClusterState.from_cisd(weakly_correlated(kind, counts, 0.2))
    model = DegenerateLevel(model, [VarianceModel(other, dtype=float)])
    stack = as_stack(random_fragments(cluster.space, 0), cluster)

    def charged(stack):
        (variances, slopes), (unseen, more) = (
            model.batch(stack),
            pseudocounts(stack, cluster, 0.4, 0.3),
        )
        return variances + unseen, stack.gradient(slopes.plus(more))

    gradients, centre = charged(stack)[1], fluctuating(cluster.space) @ fluctuating(cluster.space).T
    angles, couplings, levels = stack.split(np.random.default_rng(0).normal(size=gradients.shape))
    couplings, levels = centre @ (couplings + couplings.mT) @ centre, levels @ centre
    for a, b, c in np.eye(3):
        step = 1e-6 * stack.join(a * angles, b * couplings, c * levels)
        up, down = (charged(stack.moved(s))[0] for s in (step, -step))
        np.testing.assert_allclose(up - down, 2 * np.vecdot(gradients, step), rtol=1e-5)


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_single_precision_is_close(kind):
    cluster = ClusterState.from_cisd(weakly_correlated(kind, (2, 2), 0.3))
    stack = as_stack(random_fragments(cluster.space, 0), cluster)
    single, double = (VarianceModel(cluster, dtype=t).variances(stack) for t in (np.float32, float))
    np.testing.assert_allclose(single, double, rtol=1e-5)


@given(
    kind=st.sampled_from(["real", "unrestricted", "general"]),
    n=st.integers(2, 4),
    data=st.data(),
    seed=st.integers(0, 10**6),
)
def test_uniform_variances_match_a_list_of_all_outcomes(kind, n, data, seed):
    counts = data.draw(st.integers(1, n - 1)), data.draw(st.integers(0, n))
    operator = truth.random_operator(kind, 2 * n, 0)
    state = solve_cisd(*resolve(operator, sum(counts) if kind == "general" else counts))
    cluster, fragments = ClusterState.from_cisd(state), random_fragments(state.space, seed)
    listed = [Sector(state.space, state.counts).values(fragment).var() for fragment in fragments]
    found = uniform_variances(as_stack(fragments, cluster), cluster)[0]
    np.testing.assert_allclose(found, listed, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(("kind", "counts"), CASES)
def test_pseudocounts_are_those_of_the_error_bar(kind, counts):
    state = weakly_correlated(kind, counts, 0)
    cluster, matrix = ClusterState.from_cisd(state), state.as_ci_matrix()
    fragments = random_fragments(state.space, 0)
    expected = [pseudocount_of(f, state.counts).unseen(matrix.moments(f).mean) for f in fragments]
    np.testing.assert_allclose(pseudocounts(as_stack(fragments, cluster), cluster)[0], expected)
