import functools
import itertools

import numpy as np
import openfermion
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from fffcirq import studies
from fffcirq.studies import baselines, grouping
from fffcirq.studies.ghosts import with_ghosts
from fffcirq.studies.paulis import PauliTerms


def sorted_groups(operator, n):
    terms = PauliTerms.from_qubit_operator(openfermion.jordan_wigner(operator), n)
    order = np.lexsort(((terms.x << n) | terms.z, -abs(terms.coefficients).round(12)))
    compatible = grouping.compatibility(terms.x, terms.z, qubit_wise=False)
    return terms, grouping.sorted_insertion(order, compatible)


def matrix(terms, k):
    paulis = np.eye(2), [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]
    bits = range(terms.n_qubits - 1, -1, -1)
    factors = [paulis[2 * (terms.x[k] >> bit & 1) + (terms.z[k] >> bit & 1)] for bit in bits]
    return functools.reduce(np.kron, factors)


@settings(max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 1000), st.booleans())
def test_groups_with_ghosts_commute_and_their_split_is_the_operator(seed, real):
    operator = openfermion.random_interaction_operator(4, real=real, seed=seed)
    state = np.random.default_rng(seed).normal(size=(16, 2)) @ [1, 0 if real else 1j]
    state /= np.linalg.norm(state)
    terms, groups = with_ghosts(*sorted_groups(operator, 4), state, 1e-3)
    assert not terms.coefficients[-1]  # There are ghosts.

    groups = [np.array(group) for group in groups]
    padded = [terms.covariance(g, state, np.arange(16)) + 1e-3 * np.eye(len(g)) for g in groups]
    parts, _ = baselines.split(terms.coefficients, groups, padded, np.ones(len(groups)))
    rest = openfermion.get_sparse_operator(operator).toarray()
    for group, part, covariance in zip(groups, parts, padded, strict=True):
        matrices = [matrix(terms, k) for k in group]
        assert all(np.array_equal(a @ b, b @ a) for a, b in itertools.combinations(matrices, 2))
        fragment = np.tensordot(part, matrices, 1)
        variance = (
            np.linalg.norm(fragment @ state) ** 2 - np.vdot(state, fragment @ state).real ** 2
        )
        assert part @ covariance @ part - 1e-3 * part @ part == pytest.approx(variance)
        rest -= fragment
    np.testing.assert_allclose(rest, rest[0, 0] * np.eye(16), atol=1e-8)


def test_no_choice_of_ghosts_does_much_better_on_h4(h4):
    """Every maximal commuting set that holds one of the groups is offered at once."""
    terms, groups = sorted_groups(h4.operator, 8)
    x, z = np.divmod(np.arange(1, 4**8), 256)

    def commuting(among, first, second):
        return among[np.bitwise_count((x[among] & second) ^ (z[among] & first)) % 2 == 0]

    sets = set()
    for group in groups:
        allowed = np.arange(len(x))
        for k in group:
            allowed = commuting(allowed, terms.x[k], terms.z[k])
        assert len(allowed) < 512  # So one more product completes the group.
        sets |= {tuple(s) for k in allowed if len(s := commuting(allowed, x[k], z[k])) == 255}
    coefficients = np.zeros(len(x))
    coefficients[256 * terms.x + terms.z - 1] = terms.coefficients
    kept = np.flatnonzero(
        (np.bincount(np.ravel(list(sets)), minlength=len(x)) > 1) | (coefficients != 0)
    )
    offered = PauliTerms(8, coefficients[kept], x[kept], z[kept])
    groups = [np.flatnonzero(np.isin(kept, members)) for members in sorted(sets)]
    exact = [offered.covariance(g, h4.state.real, np.arange(256)) for g in groups]
    padded = [c + 1e-5 * np.eye(len(c)) for c in exact]
    fractions = np.ones(len(groups))
    for _ in range(3):
        parts, fractions = baselines.split(offered.coefficients, groups, padded, fractions)
    best = sum(np.sqrt(abs(p @ c @ p)) for p, c in zip(parts, exact, strict=True)) ** 2

    assert best == pytest.approx(0.69, abs=0.01)
    found = studies.baseline_cost(h4.operator, 4, method="spp", proxy="fci").exact_cost
    assert 0.99 * best < found < 1.03 * best
