"""A search keeps the schedule's electrons and spin, or says that it has not."""

import chance
import cirq
import numpy as np
import openfermion
import pytest
import sympy
import truth

import fffcirq
from fffcirq import studies
from fffcirq.algorithms.vqe.ansatz import as_ansatz
from fffcirq.algorithms.vqe.penalty import Penalty

pytestmark = pytest.mark.filterwarnings("ignore:.*flat in")

Q = cirq.LineQubit.range(4)
A, B = sympy.symbols("a b")
GAINING = cirq.Circuit(cirq.X.on_each(Q[:2]), cirq.ry(A)(Q[2]), cirq.ry(B)(Q[3]))


@pytest.fixture(scope="module")
def cation():
    return truth.molecule("He 0 0 0; H 0 0 0.8", charge=1)


def estimator_of(operator, electrons=2, **how):
    schedule = fffcirq.compile_measurements(operator, electrons)
    return fffcirq.Estimator(cirq.Simulator(seed=0), schedule, **how)


def test_a_circuit_that_could_gain_an_electron_does_not(cation, energy_of):
    """Neutral HeH is 0.16 Ha lower, and the circuit's best state of two electrons is the first."""
    result = fffcirq.minimize_energy(estimator_of(cation.operator), GAINING, [1, 0])
    exact = energy_of(cation, GAINING, result.params)
    assert exact == pytest.approx(cation.mean_field.e_tot, abs=0.011)
    assert next(iter(result.electron_counts)) == (1, 1) and "(1, 1) in" in str(result)


@pytest.mark.slow
def test_a_forecast_rehearses_the_penalty(cation):
    """Without it the forecast is 1.8 times too high. The shots of a run or a rehearsal scatter by
    16%, and a forecast is about 10% high."""
    schedule = fffcirq.compile_measurements(cation.operator, 2)
    predicted = [
        studies.predict_vqe_shots(schedule, GAINING, [1, 0], rehearsals=1, seed=seed)
        for seed in range(9)
    ]
    estimators = (fffcirq.Estimator(cirq.Simulator(seed=seed), schedule) for seed in range(9))
    taken = [fffcirq.minimize_energy(x, GAINING, [1, 0]).shots for x in estimators]
    miss = np.mean(np.log(np.divide(predicted, taken)))
    chance.assert_agrees(miss, 0, 0.16 * np.sqrt(2 / 9), bias=0.1, sees=np.log(1.8))


def test_without_a_hold_it_does_and_says_so(cation):
    estimator = estimator_of(cation.operator)
    with pytest.warns(fffcirq.SamplingWarning, match="electrons"):
        result = fffcirq.minimize_energy(estimator, GAINING, [1, 0], hold=None, tolerance=5e-3)
        assert result.energy < cation.energy - 0.05
    assert sum(next(iter(result.electron_counts))) == 3


def test_a_circuit_that_cannot_reach_the_sector_has_not_converged(cation):
    circuit = cirq.Circuit(cirq.X.on_each(Q[:3]), fffcirq.Excitation(1, 1, A)(Q[1], Q[3], Q[2]))
    with pytest.warns(fffcirq.SamplingWarning, match="electron"):
        result = fffcirq.minimize_energy(estimator_of(cation.operator), circuit, tolerance=0.01)
        assert not result.converged and "other electron counts" in str(result)


@pytest.mark.parametrize(
    ("atoms", "charge", "electrons"),
    [
        ("He 0 0 0; H 0 0 0.8", 1, (1, 1)),
        ("He 0 0 0; He 0 0 0.7", 2, (1, 1)),
        ("H 0 0 0; H 0 0 3", 0, (1, 1)),
        ("H 0 0 0; H 0 0 0.7", 0, (2, 0)),
        ("H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", -1, (3, 2)),
        ("H 0 0 0; H 0 0 2; H 0 2 2; H 0 2 0", 1, (1, 2)),
    ],
)
def test_the_penalty_lifts_every_other_sector(atoms, charge, electrons):
    molecule = truth.molecule(atoms, charge=charge, spin=abs(electrons[0] - electrons[1]))
    schedule = fffcirq.compile_measurements(molecule.operator, electrons)
    penalty = Penalty.of("spin", as_ansatz(GAINING, None, None, schedule), schedule)
    n = schedule.n_qubits
    bits = np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1
    misses = np.sum((bits.reshape(-1, n // 2, 2).sum(1) - electrons) ** 2, axis=1)
    matrix = molecule.matrix.toarray() + np.diag(penalty.weight * misses)
    assert misses @ abs(np.linalg.eigh(matrix)[1][:, 0]) ** 2 < 1e-9

    spin = truth.sparse(penalty.spin.interaction_operator(), n).toarray()
    state = np.linalg.eigh(matrix + penalty.weight * spin)[1][:, 0]
    total = abs(electrons[0] - electrons[1]) / 2
    squared = truth.mean(truth.sparse(openfermion.s_squared_operator(n // 2), n), state)
    assert squared == pytest.approx(total * (total + 1), abs=1e-9)


def test_the_spin_is_held_and_resumed(tmp_path):
    """Left alone, the two spins of stretched H2 part, and S² nears 1."""
    estimator, path = estimator_of(truth.chain(2, 2.0).operator), tmp_path / "vqe.npz"
    up, down = fffcirq.Excitation(1, 1, A), fffcirq.Excitation(1, 1, B)
    pair = fffcirq.Excitation(2, 0, sympy.Symbol("c"))
    gates = pair(*Q), up(Q[0], Q[2], Q[1]), down(Q[1], Q[3], Q[2])
    circuit = cirq.Circuit(cirq.X.on_each(Q[:2]), gates)
    options = {"start": [0.7, -0.7, 0], "hold": "spin", "tolerance": 2e-3}
    result = fffcirq.minimize_energy(estimator, circuit, checkpoint=path, **options)
    operator = openfermion.s_squared_operator(2)
    before, after = (
        truth.mean(truth.sparse(operator, 4), cirq.final_state_vector(circuit, param_resolver=x))
        for x in ({"a": 0.7, "b": -0.7, "c": 0}, result.params)
    )
    assert before > 0.9 and after < 0.1
    measured = result.final.observables([operator])
    assert abs(measured.values[0] - after) < 0.1
    assert fffcirq.minimize_energy(estimator, circuit, resume=path, **options).shots == result.shots


def test_post_selection_leaves_nothing_to_hold(cation):
    estimator = estimator_of(cation.operator, post_select="number")
    flipping = cirq.Circuit(cirq.X(Q[0]), cirq.ry(A)(Q[1]), cirq.ry(B)(Q[2]))
    penalty = Penalty(weight=1.0, counts=True)
    with pytest.warns(fffcirq.SamplingWarning, match="electrons"):
        sweep = estimator.run(flipping, [{"a": np.pi / 2, "b": np.pi / 2}], shots=20_000)
        spin = sweep.with_options(post_select="spin")
        assert penalty.added_to(spin)[0] == spin.energy
        # Half of the states of two electrons have both spins up. Its standard error is 0.01.
        assert penalty.added_to(sweep)[0] - sweep.energy == pytest.approx(1, abs=0.05)


def test_a_circuit_that_cannot_reach_the_spin_has_not_converged():
    """Both electrons' spins part, whatever the phase."""
    up, down = fffcirq.Excitation(1, 1, 0.7), fffcirq.Excitation(1, 1, -0.7)
    gates = up(Q[0], Q[2], Q[1]), down(Q[1], Q[3], Q[2]), cirq.rz(A / 10)(Q[0])
    estimator = estimator_of(truth.chain(2, 2.0).operator)
    with pytest.warns(fffcirq.SamplingWarning, match="another S²"):
        circuit = cirq.Circuit(cirq.X.on_each(Q[:2]), gates)
        assert not fffcirq.minimize_energy(
            estimator, circuit, hold="spin", tolerance=5e-3
        ).converged
