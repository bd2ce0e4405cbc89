"""A refit by control variates is exact, follows the state, and keeps its error bars honest."""

import dataclasses
import pickle

import chance
import cirq
import numpy as np
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st
from pyscf import cc

import fffcirq
from fffcirq.design.large.variates import LARGEST


@pytest.fixture(scope="module")
def schedule(h4):
    """A run this long gives each landmark bases of its own."""
    return fffcirq.compile_measurements(
        h4.operator, 4, method="joint-large", precision=1e-3, iterations=300
    )


def run(schedule, state, seed=0, **options):
    estimator = fffcirq.Estimator(
        truth.TableSampler(truth.distributions(schedule, state), seed), schedule
    )
    return estimator.run(fffcirq.prepare_state(state), **options)


@given(rest=st.lists(st.floats(-LARGEST, LARGEST), min_size=4, max_size=4))
def test_any_coefficients_measure_the_operator(h4, schedule, rest):
    fragments = schedule._inner.forecast.refitter.fragments(np.array([1, *rest]))
    pairs = zip(schedule._inner.shares, fragments, strict=True)
    other = dataclasses.replace(
        schedule,
        _inner=dataclasses.replace(
            schedule._inner, shares=tuple(dataclasses.replace(x, fragment=f) for x, f in pairs)
        ),
    )
    missed = other.problem().operator - h4.operator
    assert max(abs(missed.one_body_tensor).max(), abs(missed.two_body_tensor).max()) < 1e-9


def test_a_run_in_hartree_fock_leaves_the_proxy_s_coefficients(h4, schedule):
    result = run(schedule, h4.determinant, precision=1.6e-3)
    # The gain is 2.6 ± 0.2 over starts and seeds.
    assert result.shots < schedule.exact_cost(h4.determinant) / 1.6e-3**2 / 1.5
    chance.assert_agrees(result.energy, h4.mean_field.e_tot, result.std_error)
    density = result.one_rdm()
    chance.assert_agrees(density.values, np.diag([2, 2, 0, 0]), density.std_errors, sees=0.15)
    np.testing.assert_allclose(result.rdms().one_body, np.diag([2, 2, 0, 0]), atol=0.15)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*handful of shots")
@pytest.mark.parametrize("name", ["state", "determinant", "random"])
def test_error_bars_hold(h4, schedule, name):
    state = truth.random_sector_state(8, (2, 2), 0) if name == "random" else getattr(h4, name)
    sampler = truth.TableSampler(truth.distributions(schedule, state), 1)
    estimator, circuit = fffcirq.Estimator(sampler, schedule), fffcirq.prepare_state(state)
    results = [estimator.run(circuit, shots=3000) for _ in range(200)]
    z = np.array([(x.energy - truth.mean(h4.matrix, state)) / x.std_error for x in results])
    chance.assert_mean(z, sees=0.6)
    chance.assert_spread(z, low=0.5, sees=1.35)  # Near the proxy, the allowance widens the bar.
    # Near the proxy, about one run in 600 meets so rare an outcome that it rightly warns.
    chance.assert_share([x.energies.degrees_of_freedom >= 8 for x in results], 0.98, sees=0.85)


def test_amplitudes_give_a_fixed_run_its_shares(h4, schedule):
    solved = cc.CCSD(h4.mean_field).run()
    told, plain = (
        run(schedule, h4.determinant, shots=20_000, proxy=proxy)
        for proxy in ((0 * solved.t1, 0 * solved.t2), None)
    )
    assert told.shots == plain.shots == 20_000
    # The ratio is 0.59 ± 0.02 over starts and seeds.
    assert told.std_error < 0.9 * plain.std_error
    chance.assert_agrees(told.energy, h4.mean_field.e_tot, told.std_error)
    with pytest.raises(TypeError, match="a run's proxy is"):
        run(schedule, h4.determinant, shots=1000, proxy="ccsd")


@pytest.mark.parametrize("spin", [0, 1])
def test_an_ansatz_hands_over_its_amplitudes(spin):
    molecule = truth.chain(4 - spin, spin=spin)
    schedule = fffcirq.compile_measurements(
        molecule.mean_field, method="joint-large", iterations=60
    )
    ansatz, forecast = fffcirq.uccsd(molecule.mean_field), schedule._inner.forecast
    energy = fffcirq.EnergyFunction(
        fffcirq.Estimator(cirq.Simulator(seed=0), schedule), ansatz, shots=500
    )
    energy(values := 0.03 * np.random.default_rng(0).normal(size=len(ansatz.symbols)))
    expected = energy.latest.samples[0]._inner.start[:, 0, 0] @ (1 / forecast.fractions)
    assert expected == pytest.approx(schedule.exact_cost(ansatz.resolved(values)), rel=0.05)
    assert expected > 2 * schedule.predicted_cost


@pytest.mark.slow
def test_the_minimiser_passes_them_and_resumes(h3, tmp_path):
    schedule = fffcirq.compile_measurements(h3.mean_field, method="joint-large", iterations=60)
    estimator, ansatz = (
        fffcirq.Estimator(cirq.Simulator(seed=0), schedule),
        fffcirq.uccsd(h3.mean_field),
    )
    options = {"commutators": False, "tolerance": 2.5e-4}
    result = fffcirq.minimize_energy(estimator, ansatz, checkpoint=tmp_path / "vqe", **options)
    assert result.final.samples[0]._inner.start is not None
    # The tolerance is a 95% bound on a squared error. 6.2 times that holds but for chance.RATE.
    assert schedule.exact_energy(ansatz.resolved(result.params)) - h3.energy < 1.6e-3
    assert (
        fffcirq.minimize_energy(estimator, ansatz, resume=tmp_path / "vqe", **options).energy
        == result.energy
    )


def test_files_and_copies_keep_the_refit(h4, schedule, tmp_path):
    result = run(schedule, h4.determinant, precision=5e-3)
    result.save(tmp_path / "result")
    assert fffcirq.load_result(tmp_path / "result").energy == result.energy
    copied = pickle.loads(pickle.dumps(schedule))
    assert fffcirq.estimate_energy(copied, result.samples[0]).energy == result.energy


@pytest.mark.parametrize("wrong", [[0.9, 0, 0, 0, 0], [1, 0, 1e9, 0, 0], [1, 0]])
def test_coefficients_that_are_not_exact_are_refused(h4, schedule, wrong):
    record = run(schedule, h4.state, precision=0.01).samples[0]._inner
    rounds = (dataclasses.replace(record.rounds[0], coefficients=np.array(wrong, float)),)
    samples = fffcirq.Samples(schedule.fingerprint, dataclasses.replace(record, rounds=rounds))
    with pytest.raises(ValueError, match="do not measure"):
        fffcirq.estimate_energy(schedule, samples)


def test_an_ansatz_of_a_more_symmetric_operator_still_runs(h3):
    operator = h3.operator + 0.02 * truth.random_operator("unrestricted", 6, 0)
    schedule = fffcirq.compile_measurements(operator, 2, method="joint-large", iterations=60)
    assert schedule._inner.forecast.refitter.shares_follow_start
    estimator, ansatz = (
        fffcirq.Estimator(cirq.Simulator(seed=0), schedule),
        fffcirq.uccsd(h3.mean_field),
    )
    energy = fffcirq.EnergyFunction(estimator, ansatz, precision=0.01)
    chance.assert_agrees(energy(ansatz.start), schedule.exact_energy(ansatz.resolved()), 0.01)
