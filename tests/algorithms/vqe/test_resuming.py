"""Saved searches go on, though the orbitals of their ansatz are now chosen by another rule."""

import dataclasses

import cirq
import numpy as np
import pytest
import scipy
import truth

import fffcirq
from fffcirq.algorithms.vqe import resuming
from fffcirq.algorithms.vqe.result import VqeResult
from fffcirq.chemistry.hamiltonian.integrals import rotated

pytestmark = pytest.mark.filterwarnings("ignore:max_shots or max_steps")


@pytest.fixture(scope="module")
def problem():
    """HeH+ in three orbitals that are not Hartree-Fock's."""
    field = truth.molecule("He 0 0 0; H 0 0 0.9", basis="6-31g", charge=1).mean_field
    turn = scipy.linalg.expm([[0, 0.3, 0.1], [-0.3, 0, 0.2], [-0.1, -0.2, 0]])
    h, g = rotated(field.get_hcore(), field.mol.intor("int2e"), field.mo_coeff[:, :3] @ turn)
    return fffcirq.from_spatial_integrals(h, g, n_electrons=2)


def run(problem, ansatz, seed, **options):
    estimator = fffcirq.Estimator(cirq.Simulator(seed=seed), fffcirq.compile_measurements(problem))
    options = {"tolerance": 5e-3, "commutators": False, "max_steps": 1} | options
    return fffcirq.minimize_energy(estimator, ansatz, **options)


def state(ansatz, result):
    return ansatz.resolved(result.params).final_state_vector(dtype=complex)


def saved_in(problem, orbitals, monkeypatch):
    """The ansatz and the result of a release that chose these orbitals, and did not save them."""
    old = fffcirq.uccsd(problem, orbitals=orbitals)
    monkeypatch.setattr(resuming, "as_first_released", lambda _: old)
    record = run(problem, old, 0)._inner
    return old, VqeResult(dataclasses.replace(record, orbitals=None, hold=None))


def test_orbitals_with_other_signs(problem, monkeypatch, tmp_path):
    ansatz = fffcirq.uccsd(problem)
    old, saved = saved_in(problem, ansatz.orbitals * [1, -1, 1], monkeypatch)
    run(problem, ansatz, 1, resume=saved, checkpoint=tmp_path / "vqe.npz")
    result = fffcirq.load_vqe(tmp_path / "vqe.npz")
    assert result.shots == saved.shots and result.params != saved.params
    assert abs(np.vdot(state(ansatz, result), state(old, saved))) == pytest.approx(1, abs=1e-9)
    np.testing.assert_array_equal(result.orbitals, ansatz.orbitals)
    further = run(problem, ansatz, 2, resume=result, tolerance=1e-4, max_steps=2)
    assert len(further.history) == 3


def test_orbitals_that_differ_by_more_are_kept(problem, monkeypatch):
    ansatz = fffcirq.uccsd(problem)
    old, saved = saved_in(problem, ansatz.orbitals[:, [0, 2, 1]], monkeypatch)
    with pytest.warns(UserWarning, match="orbitals=result.orbitals"):
        result = run(problem, ansatz, 1, resume=saved)
    rebuilt = fffcirq.uccsd(problem, orbitals=result.orbitals)
    np.testing.assert_allclose(state(rebuilt, result), state(old, saved), atol=1e-9)


def test_orbitals_that_another_machine_rounded(problem):
    ansatz = fffcirq.uccsd(problem)
    turn = scipy.linalg.expm(1e-7 * np.array([[0, 1, 1], [-1, 0, 1], [-1, -1, 0]]))
    saved = run(problem, fffcirq.uccsd(problem, orbitals=ansatz.orbitals @ turn), 0)
    assert run(problem, ansatz, 1, resume=saved).params == saved.params
    with pytest.raises(ValueError, match="resume was run with another"):
        run(problem, fffcirq.uccsd(problem, orbitals="own"), 1, resume=saved)
