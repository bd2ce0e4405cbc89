import chance
import hypothesis
import hypothesis.strategies as st
import numpy as np
import openfermion
import pyscf.fci
import pytest
import scipy.linalg
import truth

import fffcirq
from fffcirq import compile_measurements


def test_observables_and_the_rdm_are_unbiased(h4, h4_joint):
    state = truth.random_state(8, 0)
    counts = truth.exact_counts(truth.distributions(h4_joint, state))
    observable = truth.random_operator("real", 8, 1)
    estimate = fffcirq.estimate_observable(h4_joint, counts, observable)
    expected = openfermion.expectation(truth.sparse(observable), state).real
    assert estimate.value == pytest.approx(expected, abs=1e-5)

    counts = truth.exact_counts(truth.distributions(h4_joint, h4.state))
    expected = pyscf.fci.direct_spin1.make_rdm1(h4.ci_matrix, 4, h4.counts)
    np.testing.assert_allclose(fffcirq.estimate_one_rdm(h4_joint, counts)[0], expected, atol=1e-6)


@pytest.mark.slow
def test_a_dipoles_error_bar_matches_its_scatter(h4, h4_joint):
    c, rng = h4.mean_field.mo_coeff, np.random.default_rng(0)
    dipole = c.T @ h4.mean_field.mol.intor("int1e_r")[2] @ c
    operator = truth.spin_free_operator(dipole, 0 * h4.g)
    exact = openfermion.expectation(truth.sparse(operator), h4.state).real
    probabilities, shots = truth.distributions(h4_joint, h4.state), h4_joint.allocate(20_000)
    estimates = [
        fffcirq.estimate_observable(h4_joint, truth.draw(probabilities, shots, rng), dipole)
        for _ in range(600)
    ]
    chance.assert_spread([(e.value - exact) / e.std_error for e in estimates], low=0.9, sees=1.2)


def test_what_the_bases_do_not_span_is_refused(h4):
    schedule = compile_measurements(h4.operator, 4, tolerance=0.1)
    counts = truth.exact_counts(truth.distributions(schedule, h4.state))
    with pytest.raises(ValueError, match="do not span this observable"):
        fffcirq.estimate_observable(schedule, counts, truth.random_operator("real", 8, 1))
    with pytest.raises(ValueError, match="real and spin-free"):
        fffcirq.estimate_observable(schedule, counts, truth.random_operator("complex", 8, 1))


@pytest.fixture(scope="module")
def small(h3):
    """A schedule that spans every operator that keeps each spin's count, and its shots."""
    schedule = fffcirq.compile_rdms(h3.mean_field)
    state = truth.random_state(6, 3)
    return schedule, state, truth.distributions(schedule, state)


@hypothesis.settings(max_examples=8)
@hypothesis.given(st.sampled_from(truth.KINDS[:4]), st.integers(0, 99))
def test_any_kind_of_observable_is_unbiased_in_any_state(small, kind, seed):
    schedule, state, probabilities = small
    observables = [truth.random_operator(kind, 6, seed), openfermion.s_squared_operator(3)]
    found = fffcirq.estimate_observables(schedule, truth.exact_counts(probabilities), observables)
    expected = [openfermion.expectation(truth.sparse(x, 6), state).real for x in observables]
    np.testing.assert_allclose(found.values, expected, atol=1e-7)


@pytest.mark.parametrize("post_select", [None, "number", "spin"])
@pytest.mark.parametrize("readout", [None, fffcirq.ReadoutErrors(0.02, 0.05, 2000)])
def test_covariances_agree_with_the_energys_rule(h2, post_select, readout):
    schedule = fffcirq.compile_rdms(h2.mean_field, part="symmetric")
    noisy = [truth.misread(p, 0.02, 0.05) for p in truth.distributions(schedule, h2.state)]
    counts = truth.draw(noisy, schedule.allocate(3000), np.random.default_rng(0))
    one, other = h2.operator, truth.random_operator("real", 4, 0)
    options = {"post_select": post_select, "readout": readout}
    both = fffcirq.estimate_observables(schedule, counts, [one, other], **options)
    alone = [
        fffcirq.estimate_energy(schedule, counts, **options),
        fffcirq.estimate_observable(schedule, counts, other, **options),
    ]
    np.testing.assert_allclose(both.values, [x.value for x in alone], atol=1e-9)
    np.testing.assert_allclose(both.std_errors, [x.std_error for x in alone], rtol=1e-4)


def test_a_difference_has_its_own_error_bar(h4, h4_joint):
    probabilities = truth.distributions(h4_joint, h4.state)
    counts = truth.draw(probabilities, h4_joint.allocate(20_000), np.random.default_rng(0))
    large, small = truth.random_operator("real", 8, 0), truth.random_operator("real", 8, 1) * 1e-3
    found = fffcirq.estimate_observables(h4_joint, counts, [large + small, large])
    difference, direct = (
        found.combined([1, -1]),
        fffcirq.estimate_observable(h4_joint, counts, small),
    )
    assert difference.values == pytest.approx(direct.value)
    assert difference.std_errors == pytest.approx(direct.std_error, rel=1e-4)
    assert difference.std_errors < found.std_errors.min() / 100
    assert str(difference).count("±") == 1 and str(found).count("±") == 2
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        found.combined([1, 2, 3])


def test_the_spin_density_of_a_radical():
    radical = truth.chain(3, spin=1)
    schedule = compile_measurements(radical.mean_field, layout="interleaved")
    counts = truth.exact_counts(truth.distributions(schedule, radical.state))
    up, down = pyscf.fci.direct_spin1.make_rdm1s(radical.ci_matrix, 3, (2, 1))
    for spin, expected in ("up", up), ("down", down), ("difference", up - down):
        found = fffcirq.estimate_one_rdm(schedule, counts, spin=spin)[0]
        np.testing.assert_allclose(found, expected, atol=1e-6)
    blocked = scipy.linalg.block_diag(np.eye(3), np.zeros((3, 3)))
    ups = fffcirq.estimate_observable(schedule, counts, blocked, mode_order="blocked")
    assert ups.value == pytest.approx(2)


def test_bad_lists_are_refused(h2, h2_schedule):
    counts = truth.exact_counts(truth.distributions(h2_schedule, h2.state))
    for observables, error, words in [
        (np.eye(2), TypeError, "a list of observables"),
        (h2.operator, TypeError, "a list of observables"),
        ([], ValueError, "empty"),
        ([np.eye(2), np.eye(3)], ValueError, "observable 1: .* shape"),
        ([np.tri(2)], ValueError, "not Hermitian"),
        ([truth.random_operator("real", 6, 0)], ValueError, "6 modes"),
    ]:
        with pytest.raises(error, match=words):
            fffcirq.estimate_observables(h2_schedule, counts, observables)


@pytest.mark.filterwarnings("ignore:noise does not explain")
def test_an_error_bar_from_a_handful_of_shots_warns(h2, h2_schedule):
    counts = [{"1100": 1, "0011": 1}] + [{"1100": 500}] * (len(h2_schedule.settings) - 1)
    with pytest.warns(fffcirq.SamplingWarning, match="handful"):
        fffcirq.estimate_observables(h2_schedule, counts, [h2.operator])
