import numpy as np
import openfermion
import pytest
import truth
from openfermion import FermionOperator

from fffcirq import compile_measurements


def test_normal_ordering_changes_neither_energy_nor_cost(h2, h2_schedule):
    schedule = compile_measurements(openfermion.normal_ordered(h2.operator), 2)
    energy, cost = truth.energy_and_cost(schedule, h2.state)
    assert energy == pytest.approx(-1.137270, abs=1e-6)
    assert cost == pytest.approx(truth.energy_and_cost(h2_schedule, h2.state)[1])


def test_round_off_asymmetry_is_accepted(h3):
    noise = 1e-12 * np.random.default_rng(0).normal(size=h3.g.shape)
    schedule = compile_measurements(truth.spin_free_operator(h3.h, h3.g + noise, h3.constant), 2)
    truth.assert_measures(schedule, h3.operator)
    assert len(schedule.settings) == 7


def test_spin_exchange():
    exchange = FermionOperator("0^ 1 3^ 2") + FermionOperator("1^ 0 2^ 3")
    truth.assert_measures(compile_measurements(exchange, 2), exchange)


@pytest.mark.parametrize("unitary", [np.kron(truth.haar(2, 1), np.eye(2)), truth.haar(4, 2)])
def test_complex_rotation_keeps_the_energy(h2, unitary):
    operator = truth.rotated(h2.operator, unitary)
    schedule = compile_measurements(operator, 2)
    state = truth.ground_state(operator, 2)[1]
    assert truth.energy_and_cost(schedule, state)[0] == pytest.approx(h2.energy, abs=1e-7)
    assert schedule.predicted_energy == pytest.approx(h2.energy, abs=1e-7)
