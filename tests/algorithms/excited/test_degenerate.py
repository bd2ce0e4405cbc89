"""Spectra of a degenerate ground state, and of a full shell, against PySCF."""

import warnings

import chance
import cirq
import numpy as np
import pyscf
import pytest
import truth

import fffcirq
from fffcirq import Roots
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.solvers import ground_gap


def hydrogens(*places):
    return [("H", (x, y, 0)) for x, y in places]


HELIUM = [("He", (0, 0, 0)), ("He", (0, 0, 2))]
HYDROXYL = [("O", (0, 0, 0)), ("H", (0, 0, 0.97))]
TRIANGLE = hydrogens((0, 0), (1, 0), (0.5, 0.8660))
BENT = hydrogens((0, 0), (1, 0), (0.5, 1))
SQUARE = hydrogens((0, 0), (1, 0), (1, 1), (0, 1))


def exact_roots(problem, roots):
    schedule = fffcirq.compile_measurements(problem)
    return fffcirq.exact_spectrum(schedule, fffcirq.state_vector(problem), roots)


@pytest.mark.parametrize("method", ["qse", "qeom"])
@pytest.mark.parametrize("atoms, space", [(HYDROXYL, (5, 4)), (TRIANGLE, None)])
def test_a_degenerate_ground_state_is_named(atoms, space, method):
    problem = fffcirq.molecule(atoms, active_space=space)
    with pytest.warns(UserWarning, match="ground state is degenerate"):
        exact_roots(problem, Roots(method, excitations=1))


def test_compiling_and_measuring_both_name_it():
    problem, roots = fffcirq.molecule(TRIANGLE), Roots("qeom", excitations=1)
    with pytest.warns(UserWarning, match="ground state is degenerate"):
        plan = fffcirq.compile_spectrum(problem, roots, precision=0.01, iterations=2)
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), plan.schedule)
    ground = fffcirq.prepare_state(fffcirq.state_vector(problem))
    with pytest.warns(UserWarning, match="ground state is degenerate"):
        fffcirq.measure_spectrum(estimator, ground, roots, shots=20_000)


@pytest.mark.parametrize("atoms", [BENT, hydrogens((0, 0), (3.5, 0))])
def test_a_lower_symmetry_or_a_near_triplet_is_no_degeneracy(atoms):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*ground state is degenerate")
        exact_roots(fffcirq.molecule(atoms), Roots("qeom", excitations=1))


@pytest.mark.parametrize("atoms, spin", [(TRIANGLE, 1), (BENT, 1), (SQUARE, 0)])
def test_the_gap_is_that_of_full_ci_in_the_lowest_spin(atoms, spin):
    molecule = truth.molecule(atoms, spin=spin)
    size, counts = len(molecule.h), molecule.counts
    energies, states = pyscf.fci.direct_spin1.kernel(molecule.h, molecule.g, size, counts, nroots=9)
    multiplicities = [pyscf.fci.spin_square(state, size, counts)[1] for state in states]
    levels = energies[np.isclose(multiplicities, spin + 1)]
    integrals, _ = resolve(molecule.operator, counts)
    gap = ground_gap(integrals, counts, np.eye(size))
    assert gap == pytest.approx(levels[1] - levels[0], abs=1e-6)


@pytest.mark.parametrize("method", ["qse", "qeom"])
def test_a_full_shell_is_ionised_as_koopmans_says(method):
    """With no empty orbital, nothing can relax or correlate, so his theorem is exact."""
    problem, roots = fffcirq.molecule(HELIUM), Roots(method, excitations=0, ionisations=2)
    expected = -truth.molecule(HELIUM).mean_field.mo_energy[::-1]
    assert exact_roots(problem, roots) == pytest.approx(expected, abs=1e-6)

    plan = fffcirq.compile_spectrum(problem, roots)
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), plan.schedule)
    full = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(4)))
    found = fffcirq.measure_spectrum(estimator, full, roots).energies
    chance.assert_agrees(found.values, expected, found.std_errors, sees=0.011, bias=1e-6)


def test_a_full_shell_has_no_excitations():
    with pytest.raises(ValueError, match="ask for excitations=0"):
        fffcirq.compile_spectrum(fffcirq.molecule(HELIUM), Roots(excitations=1))
