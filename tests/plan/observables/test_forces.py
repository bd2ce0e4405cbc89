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


def test_casscf_orbitals_must_be_optimal_for_the_state(bent, exact_shots):
    cas = bent.CASCI(2, 2).run()
    with pytest.raises(ValueError, match="optimal for the state"):
        fffcirq.estimate_forces(*exact_shots(cas, cas.ci, (1, 1)), bent.CASSCF(2, 2))
    with pytest.warns(UserWarning, match="averaged over states"):
        fffcirq.force_operators(bent.CASSCF(2, 2).state_average_([0.5, 0.5]))
    with pytest.warns(UserWarning, match="partly frozen"):
        fffcirq.force_operators(bent.CASSCF(2, 2).set(frozen=1))


def test_the_second_order_solver_gives_the_same_force(exact_shots):
    field = pyscf.gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0).RHF().newton().run()
    cas = field.remove_soscf().CASCI(2, 2).run()
    forces = fffcirq.estimate_forces(*exact_shots(field, cas.ci, (1, 1)), field, exact_state=True)
    assert_forces(forces, cas)
    assert forces.values[0, 2] == pytest.approx(0.004554, abs=1e-5)


def held(thing):
    """All that an object holds: values by content, and other objects by identity too."""
    if isinstance(thing, np.ndarray):
        return id(thing), thing.tobytes()
    if isinstance(thing, dict):
        return {key: held(value) for key, value in thing.items()}
    if isinstance(thing, pyscf.lib.StreamObject):
        return id(thing), held(vars(thing))
    return thing if isinstance(thing, int | float | str | None) else id(thing)


@pytest.mark.parametrize("kind", ["fitted", "symmetric", "newton", "kohn-sham"])
def test_the_users_objects_and_files_stay_as_they_were(kind, tmp_path):
    atoms, file = "Li 0 0 0; H 0 0 1.5", tmp_path / "fitted.h5"
    molecule = pyscf.gto.M(atom=atoms, symmetry=kind == "symmetric", verbose=0)
    field = molecule.RKS().x2c() if kind == "kohn-sham" else molecule.RHF()
    if kind == "kohn-sham":
        field.grids.level = 0
    if kind in ("fitted", "newton"):
        field = field.density_fit("weigend")
        field.with_df._cderi_to_save = str(file)  # noqa: SLF001
    cas = (field.newton() if kind == "newton" else field).run().CASCI(2, 2).run()
    before = held(cas), [path.read_bytes() for path in tmp_path.iterdir()]
    fffcirq.force_operators(cas)
    fffcirq.orbital_gradient_operators(cas)
    assert (held(cas), [path.read_bytes() for path in tmp_path.iterdir()]) == before
