"""Settings come in orbits of the point group, and stay exact if the molecule lacks it slightly."""

import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import canonical_form, resolve
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock
from fffcirq.design.large.fragments import FragmentStack
from fffcirq.design.large.symmetry import OrbitalSymmetry


def symmetry_of(operator, counts=None):
    integrals, counts = resolve(operator, counts)
    return OrbitalSymmetry.of(integrals, counts, hartree_fock(integrals, counts))


@pytest.mark.parametrize(("name", "order"), [("H4", 2), ("H2O", 4), ("LiH", 4), ("BeH2", 8)])
def test_the_group_is_found_in_any_orbitals(name, order):
    molecule = truth.paper_molecule(name)
    rotation = np.kron(truth.haar(len(molecule.h), 0, real=True), np.eye(2))
    symmetry = symmetry_of(truth.rotated(molecule.operator, rotation), molecule.counts)
    assert (symmetry.order, symmetry.within(order - 1).order) == (order, order // 2)

    rng, n = np.random.default_rng(0), len(molecule.h)
    stack = FragmentStack(
        symmetry.space, truth.haar(n, 1, True)[None], np.eye(n)[None, ::-1], rng.normal(size=(1, n))
    )
    for whole, one in zip(symmetry.orbits(stack).sums(), stack.sums(), strict=True):
        np.testing.assert_allclose(whole, symmetry.averaged(one), atol=1e-12)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
@pytest.mark.parametrize(("end", "order"), [(3.00003, 2), (3.1, 1)])
def test_the_group_is_the_same_in_any_unit_of_energy(unit, end, order):
    molecule = truth.molecule([("H", (0, 0, z)) for z in (0, 1, 2, end)])
    assert symmetry_of(molecule.operator * unit, 4).order == order


def test_a_slightly_broken_symmetry_is_still_measured_exactly():
    molecule = truth.molecule([("H", (0, 0, z)) for z in (0, 1, 2, 3.00003)])
    assert symmetry_of(molecule.mean_field).order == 2
    schedule = fffcirq.compile_measurements(
        molecule.mean_field, method="joint-large", iterations=80
    )
    assert schedule.predicted_cost < 0.1
    h, g = canonical_form(schedule.problem()).chemist()
    np.testing.assert_allclose(h, molecule.h, rtol=0, atol=1e-9)
    np.testing.assert_allclose(g, molecule.g, rtol=0, atol=1e-9)
