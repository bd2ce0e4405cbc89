"""A calculation whose orbitals differ from the schedule's is matched, or refused."""

import numpy as np
import pyscf.gto
import pytest
import scipy.linalg
import truth

import fffcirq

ORDER, SIGNS = [1, 0, 3, 2], np.array([1, 1, -1, 1])


@pytest.fixture(scope="module")
def shots(bent, exact_shots):
    matrix = np.random.default_rng(0).normal(size=(6, 6))
    return exact_shots(bent, matrix / np.linalg.norm(matrix), (2, 2))


@pytest.fixture(scope="module")
def rerun(bent):
    return bent.copy().set(mo_coeff=bent.mo_coeff[:, ORDER] * SIGNS)


@pytest.mark.filterwarnings("error")
def test_signs_and_order_are_matched_everywhere(bent, rerun, shots):
    right = fffcirq.estimate_forces(*shots, bent).values
    np.testing.assert_allclose(fffcirq.estimate_forces(*shots, rerun).values, right, atol=1e-7)
    operators = fffcirq.force_operators(rerun)
    found = fffcirq.estimate_observables(*shots, [rerun, *operators]).values
    energy = fffcirq.estimate_energy(*shots).energy
    np.testing.assert_allclose(found, [energy, *right.ravel()], atol=1e-6)
    assert fffcirq.estimate_observable(*shots, rerun).energy == pytest.approx(energy, abs=1e-6)

    gradient = fffcirq.estimate_orbital_gradient(*shots, bent).values[np.ix_(ORDER, ORDER)]
    found = fffcirq.estimate_orbital_gradient(*shots, rerun).values
    np.testing.assert_allclose(found, gradient * np.outer(SIGNS, SIGNS), atol=1e-7)


def test_what_is_not_matched_or_only_nearly_is_said(bent, rerun, shots):
    with pytest.warns(UserWarning, match="taken as it stands"):
        fffcirq.estimate_observable(*shots, fffcirq.from_mean_field(rerun))
    turn = scipy.linalg.expm(3e-4 * (np.eye(4, k=1) - np.eye(4, k=-1)))
    loose = rerun.copy().set(mo_coeff=rerun.mo_coeff @ turn)
    with pytest.warns(UserWarning, match="loose convergence"):
        found = fffcirq.estimate_forces(*shots, loose, exact_state=True).values
    right = fffcirq.estimate_forces(*shots, bent, exact_state=True).values
    np.testing.assert_allclose(found, right, atol=2e-3)


def test_a_plan_matches_its_observables(bent, rerun):
    plan = fffcirq.compile_observables(bent, [bent, rerun], 0.1, method="f3-lr-full")
    state = fffcirq.state_vector(bent)
    found = plan.estimate(truth.exact_counts(truth.distributions(plan.schedule, state))).values
    np.testing.assert_allclose(found, bent.CASCI(4, 4).kernel()[0], atol=1e-6)


def test_other_orbitals_are_refused_unless_the_user_vouches_for_them(bent, shots):
    molecule = bent.mol.set_geom_(bent.mol.atom_coords() * 1.02, unit="Bohr", inplace=False)
    moved = molecule.RHF().run()
    turned = bent.copy().set(mo_coeff=bent.mo_coeff @ truth.haar(4, 0, real=True))
    for other in moved, turned:
        for estimate in fffcirq.estimate_forces, fffcirq.estimate_orbital_gradient:
            with pytest.raises(ValueError, match=r"signs and order.*check_orbitals=False"):
                estimate(*shots, other)
        with pytest.raises(ValueError, match="from_mean_field"):
            fffcirq.estimate_observable(*shots, other)
    vouched = fffcirq.estimate_forces(*shots, moved, check_orbitals=False).values
    with pytest.warns(UserWarning, match="signs and order"):
        found = fffcirq.estimate_observables(*shots, fffcirq.force_operators(moved)).values
    np.testing.assert_allclose(found, vouched.ravel(), atol=1e-9)


@pytest.mark.filterwarnings("ignore:the operator does not give back")
def test_a_field_in_the_same_orbitals_is_another_observable(bent, shots):
    dipole = bent.mol.intor("int1e_r")[2]
    in_field = bent.copy().set(get_hcore=lambda *_: bent.get_hcore() + dipole)
    observables = [in_field, bent, bent.mo_coeff.T @ dipole @ bent.mo_coeff]
    found = fffcirq.estimate_observables(*shots, observables).combined([1, -1, -1])
    assert found.values == pytest.approx(0, abs=1e-7)


def test_unrestricted_orbitals_are_matched_spin_by_spin():
    field = pyscf.gto.M(atom="H 0 0 0; H 0 0.2 0.9; H 0 0 2.1", spin=1, verbose=0).UHF().run()
    schedule, state = fffcirq.compile_measurements(field), fffcirq.state_vector(field)
    counts = truth.exact_counts(truth.distributions(schedule, state))
    flipped = field.copy().set(mo_coeff=field.mo_coeff * np.array([[[1, 1, 1]], [[1, -1, 1]]]))
    found = fffcirq.estimate_observable(schedule, counts, flipped).energy
    assert found == pytest.approx(schedule.exact_energy(state), abs=1e-6)
