import numpy as np
import openfermion
import pyscf.fci
import pytest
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


def test_a_dipoles_error_bar_matches_its_scatter(h4, h4_joint):
    c, rng = h4.mean_field.mo_coeff, np.random.default_rng(0)
    dipole = c.T @ h4.mean_field.mol.intor("int1e_r")[2] @ c
    operator = truth.spin_free_operator(dipole, 0 * h4.g)
    exact = openfermion.expectation(truth.sparse(operator), h4.state).real
    probabilities, shots = truth.distributions(h4_joint, h4.state), h4_joint.allocate(20_000)
    estimates = [
        fffcirq.estimate_observable(h4_joint, truth.draw(probabilities, shots, rng), dipole)
        for _ in range(100)
    ]
    assert (
        0.75 < np.sqrt(np.mean([((e.value - exact) / e.std_error) ** 2 for e in estimates])) < 1.2
    )


def test_what_the_bases_do_not_span_is_refused(h4):
    schedule = compile_measurements(h4.operator, 4, tolerance=0.1)
    counts = truth.exact_counts(truth.distributions(schedule, h4.state))
    with pytest.raises(ValueError, match="do not span this observable"):
        fffcirq.estimate_observable(schedule, counts, truth.random_operator("real", 8, 1))
    with pytest.raises(ValueError, match="real and spin-free"):
        fffcirq.estimate_observable(schedule, counts, openfermion.FermionOperator("0^ 0"))
