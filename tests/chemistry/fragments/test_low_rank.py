import numpy as np
import openfermion
import pytest
import truth
from openfermion import FermionOperator

import fffcirq
from fffcirq import compile_measurements


def test_attractive_hubbard_dimer():
    model = openfermion.fermi_hubbard(2, 1, 1.0, -2.0, periodic=False)
    state = truth.ground_state(model, 2)[1]
    energy, _ = truth.energy_and_cost(compile_measurements(model, 2), state)
    assert energy == pytest.approx(-1 - np.sqrt(5))


def extended_hubbard():
    model = openfermion.fermi_hubbard(3, 1, 1.0, 4.0, periodic=False)
    for p in range(4):
        for q in (p // 2 * 2 + 2, p // 2 * 2 + 3):
            model += FermionOperator(f"{p}^ {p} {q}^ {q}", 0.7)
    return model


@pytest.mark.parametrize("method", ["lr", "f3-lr-full", "f3-fr-r2"])
@pytest.mark.parametrize(
    "model",
    [
        openfermion.fermi_hubbard(3, 1, 1.0, 4.0),
        openfermion.fermi_hubbard(3, 1, 1.0, -3.0, magnetic_field=0.4),
        openfermion.fermi_hubbard(5, 1, 1.0, 2.0, spinless=True),
        openfermion.fermi_hubbard(3, 2, 1.0, 2.0, spinless=True),
        extended_hubbard(),
        openfermion.random_diagonal_coulomb_hamiltonian(5, seed=1),
    ],
    ids=["hubbard", "field", "odd spinless", "even spinless", "extended", "diagonal coulomb"],
)
def test_a_diagonal_interaction_needs_two_settings(model, method):
    schedule = compile_measurements(model, 2, method=method)
    assert len(schedule.settings) == 2
    truth.assert_measures(schedule, model)


@pytest.mark.parametrize("active_space", [(2, 2), (2, 4)])
def test_degenerate_factors_give_unitary_rotations(active_space):
    problem = fffcirq.molecule("LiH", active_space=active_space)
    truth.assert_measures(compile_measurements(problem), problem.operator)


def test_round_off_adds_no_fragments():
    factors = np.random.default_rng(0).normal(size=(3, 4, 4))
    factors = factors + factors.swapaxes(1, 2)
    g = np.einsum("kpq,krs->pqrs", factors, factors)
    problem = fffcirq.from_spatial_integrals(np.eye(4), g, n_electrons=4)
    assert len(compile_measurements(problem, method="lr", tolerance=0).settings) == 1 + 3
