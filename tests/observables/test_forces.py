import numpy as np
import pyscf.gto
import pytest
import truth

import fffcirq


def assert_forces(forces, solver):
    np.testing.assert_allclose(forces.values, -solver.nuc_grad_method().kernel(), atol=2e-5)


@pytest.mark.parametrize(("kind", "exact_state"), [("CASCI", 0), ("CASCI", 1), ("CASSCF", 0)])
def test_forces_match_pyscfs_analytic_ones(bent, exact_shots, kind, exact_state):
    cas = getattr(bent, kind)(2, 2).run(conv_tol=1e-12)
    before = bent.mol.atom_coords(), bent.mo_coeff.copy(), cas.mo_coeff.copy(), cas.e_tot
    shots = exact_shots(cas, cas.ci, (1, 1))
    assert_forces(fffcirq.estimate_forces(*shots, cas, exact_state=exact_state), cas)
    np.testing.assert_equal(
        (bent.mol.atom_coords(), bent.mo_coeff, cas.mo_coeff, cas.e_tot), before
    )


def test_a_determinant_of_an_open_shell_with_symmetry(exact_shots):
    atoms = "H 0 0 0; H 0 0.8 0.9; H 0 -0.8 0.9"
    field = pyscf.gto.M(atom=atoms, spin=1, symmetry=True, verbose=0).ROHF().run(conv_tol=1e-13)
    shots = exact_shots(field, np.diag([1.0, 0, 0]), (2, 1))
    assert_forces(fffcirq.estimate_forces(*shots, field), field)


def test_an_inexact_state_feels_the_response_of_the_canonical_orbitals(exact_shots):
    def molecule(length):
        return truth.molecule(f"H 0 0 0; H 0 0.5 1.6; H 0 0 {length}", charge=1, unit="Bohr")

    here, vector = molecule(3.7), np.array([0.9, 0.3, -np.sqrt(0.1)])
    matrix = np.outer(vector, vector)

    def energy(there):
        signs = np.sign(np.diag(here.mean_field.mo_coeff.T @ there.mean_field.mo_coeff))
        signed = matrix * np.outer(signs, signs)
        return there.constant + pyscf.fci.direct_spin1.energy(there.h, there.g, signed, 3, 2)

    slope = (energy(molecule(3.71)) - energy(molecule(3.69))) / 0.02
    shots = exact_shots(here.mean_field, matrix, (1, 1))
    forces = [fffcirq.estimate_forces(*shots, here.mean_field, exact_state=x) for x in (0, 1)]
    assert forces[0].values[2, 2] == pytest.approx(-slope, abs=5e-5)
    assert abs(forces[1].values[2, 2] + slope) > 1e-3


def test_undefined_responses_are_refused(bent, exact_shots):
    cas = bent.CASCI(2, 2).run()
    shots = exact_shots(cas, cas.ci, (1, 1))
    with pytest.raises(ValueError, match="optimal for the state"):
        fffcirq.estimate_forces(*shots, bent.CASSCF(2, 2))
    cas.mo_coeff = cas.mo_coeff.copy()
    cas.mo_coeff[:, 1:3] = cas.mo_coeff[:, 1:3] @ truth.haar(2, 0, real=True)
    with pytest.raises(ValueError, match="not the mean field's canonical"):
        fffcirq.force_operators(cas)
    cas.run()
    shots = exact_shots(cas, cas.ci, (1, 1))
    assert_forces(fffcirq.estimate_forces(*shots, cas, exact_state=True), bent.CASCI(2, 2).run())
    model = bent.copy()
    model.get_hcore = lambda *_: bent.get_hcore()
    with pytest.raises(ValueError, match="do not follow the nuclei"):
        fffcirq.force_operators(model)
