"""Commutator steps and ADAPT-VQE, judged by OpenFermion's matrices and full CI."""

import json

import chance
import cirq
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq import studies
from fffcirq.algorithms.vqe.curvature import tangents
from fffcirq.algorithms.vqe.excitations import Excitations, hamiltonian_of
from fffcirq.algorithms.vqe.pool import AdaptStart, pool, terms_of
from fffcirq.cli.main import main


def kinds_of(result):
    return [step.plan.kind for step in result._inner.steps]


@pytest.fixture(scope="module")
def schedule(h3):
    return fffcirq.compile_measurements(h3.operator, 2)


def estimator_of(schedule, seed=0, **how):
    return fffcirq.Estimator(cirq.Simulator(seed=seed), schedule, **how)


def test_the_pools_slopes_and_tangents_are_those_of_the_circuit(h4, h4_schedule, energy_of):
    own = Excitations(hamiltonian_of(h4_schedule), (2, 2), np.eye(4))
    names, rng = [*pool(4, (2, 2), own.point_group)], np.random.default_rng(0)
    symbols = [f"t{k}_{name}" for k, name in enumerate(rng.permutation(names)[:12])]
    angles, direction = rng.normal(size=(2, 12))
    ansatz = AdaptStart(np.eye(4), (2, 2), "interleaved").ansatz(symbols, angles, None)
    terms = [terms_of(symbol, 8, (2, 2)) for symbol in symbols]
    generators = [[own.generator([term]) for term in each] for each in terms]
    state, rows = tangents(np.eye(36)[0], generators, angles)
    points = (ansatz.params(angles + x * direction) for x in (1e-5, -1e-5))
    high, low = (energy_of(h4, ansatz.circuit, params) for params in points)
    slope = 2 * direction @ rows @ (own.hamiltonian @ state)
    assert slope == pytest.approx((high - low) / 2e-5, abs=1e-6) and abs(slope) > 0.01


@pytest.mark.slow
def test_commutators_save_shots(h4, h4_auto):
    """The ratio is about 4.5, and one run's shots scatter by 25%."""
    ansatz = fffcirq.uccsd(h4.operator, 4)
    shots = [studies.predict_vqe_shots(h4_auto, ansatz, commutators=x) for x in (True, False)]
    assert shots[0] < shots[1] / 1.7


def test_commutators_reach_the_minimum(h4, h4_auto, energy_of, assert_near):
    ansatz = fffcirq.uccsd(h4.operator, 4)
    result = fffcirq.minimize_energy(estimator_of(h4_auto), ansatz)
    assert kinds_of(result)[0] == "commutators"
    assert_near(energy_of(h4, ansatz.circuit, result.params) - h4.energy, result, sees=0.011)


def test_true_gradients_confirm_where_commutators_are_biased(energy_of, assert_near):
    """At the minimum, the bound on the bias is several times what the tolerance allows."""
    stretched = truth.chain(2, 3.0)
    ansatz = fffcirq.uccsd(stretched.operator, 2)
    estimator = estimator_of(fffcirq.compile_measurements(stretched.operator, 2))
    result = fffcirq.minimize_energy(estimator, ansatz, commutators=True, tolerance=2e-4)
    assert "commutators" in kinds_of(result) and kinds_of(result)[-1] == "energies"
    above = energy_of(stretched, ansatz.circuit, result.params) - stretched.energy
    assert_near(above, result, sees=1.3e-3)


def test_commutators_can_be_turned_off_and_are_refused_with_a_cause(h3, schedule):
    ansatz, estimator = fffcirq.uccsd(h3.operator, 2), estimator_of(schedule)
    result = fffcirq.minimize_energy(estimator, ansatz, tolerance=0.01, commutators=False)
    assert set(kinds_of(result)) == {"energies"}
    with pytest.raises(ValueError, match="uccsd or puccd"):
        fffcirq.minimize_energy(estimator, ansatz.circuit, commutators=True)
    with pytest.raises(TypeError, match="True, False or None"):
        fffcirq.minimize_energy(estimator, ansatz, commutators="no")


def test_adapt_reaches_full_ci(h4, h4_auto, energy_of, assert_near):
    result = fffcirq.adapt_vqe(estimator_of(h4_auto))
    exact = energy_of(h4, result.grown_ansatz().circuit, result.params)
    assert_near(exact - h4.energy, result, sees=0.011)
    chance.assert_agrees(result.energy, exact, result.std_error, sees=0.011)
    assert np.array_equal(result.orbitals, result.grown_ansatz().orbitals)


@pytest.mark.parametrize("adapt", [False, True])
def test_every_shot_is_counted_and_a_failure_loses_none(
    h3, schedule, counting, adapt, tmp_path, energy_of, assert_near
):
    def run(sampler, **options):
        estimator = fffcirq.Estimator(sampler, schedule)
        if adapt:
            return fffcirq.adapt_vqe(estimator, checkpoint=path, **options)
        return fffcirq.minimize_energy(estimator, ansatz, checkpoint=path, **options)

    path, ansatz = tmp_path / "vqe", fffcirq.uccsd(h3.operator, 2)
    first, second = counting(0, fails_after=900), counting(1)
    with pytest.raises(fffcirq.SamplingError, match="line is down"):
        run(first)
    assert fffcirq.load_vqe(path).shots == first.shots > 0
    result = run(second, resume=path)
    assert result.shots == first.shots + second.shots and "commutators" in kinds_of(result)
    saved = fffcirq.load_vqe(path)
    assert str(saved) == str(result)
    ansatz = saved.grown_ansatz() if adapt else ansatz
    assert_near(energy_of(h3, ansatz.circuit, result.params) - h3.energy, result, sees=0.011)


def test_adapt_reaches_full_ci_in_an_open_shell(energy_of, assert_near):
    h3 = truth.chain(3, spin=1)
    result = fffcirq.adapt_vqe(estimator_of(fffcirq.compile_measurements(h3.operator, 3)))
    exact = energy_of(h3, result.grown_ansatz().circuit, result.params)
    assert_near(exact - h3.energy, result, sees=0.011)


def test_ctrl_c_while_compiling_ends_the_job(h3, schedule):
    def interrupt(stage, *_):
        if "compiling" in stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fffcirq.adapt_vqe(estimator_of(schedule), progress=interrupt)


@pytest.mark.parametrize("limit", [{"max_depth": 4}, {"noise": 0.003}, {"max_settings": 7}])
def test_a_limited_schedule_gets_no_commutators(h3, limit, tmp_path):
    options = {"method": "joint", "iterations": 20, **limit}
    fffcirq.compile_measurements(h3.operator, 2, **options).save(tmp_path / "schedule")
    schedule = fffcirq.load_schedule(tmp_path / "schedule")
    result = fffcirq.minimize_energy(estimator_of(schedule), fffcirq.uccsd(h3.operator, 2))
    assert set(kinds_of(result)) == {"energies"}


def test_adapt_keeps_a_limit_and_goes_on(h2, on_h2, energy_of, assert_near):
    with pytest.warns(fffcirq.SamplingWarning, match="max_shots"):
        result = fffcirq.adapt_vqe(on_h2(), tolerance=1e-5, max_shots=3000)
    assert result.shots <= 3000 and not result.converged
    more = fffcirq.adapt_vqe(on_h2(1), resume=result)
    exact = energy_of(h2, more.grown_ansatz().circuit, more.params)
    assert_near(exact - h2.energy, more, sees=0.011)
    assert fffcirq.adapt_vqe(on_h2(2), resume=more, tolerance=1.599e-3).converged


def test_adapt_on_a_noisy_device(h2, h2_schedule, energy_of, assert_near):
    line = fffcirq.choose_line("willow_pink", 4)
    how = {"line": line, "post_select": "spin", "reference": True}
    estimator = fffcirq.Estimator(
        fffcirq.virtual_sampler("willow_pink", seed=0), h2_schedule, **how
    )
    result = fffcirq.adapt_vqe(estimator, tolerance=3e-3)
    exact = energy_of(h2, result.grown_ansatz().circuit, result.params)
    assert_near(exact - h2.energy, result, sees=0.02)  # Hartree-Fock's miss.
    chance.assert_agrees(result.energy, exact, result.std_error, bias=0.012, sees=0.035)


def test_adapt_names_bad_input(h2, on_h2, schedule):
    fixed = fffcirq.minimize_energy(on_h2(), fffcirq.uccsd(h2.operator, 2), tolerance=0.05)
    grown = fffcirq.adapt_vqe(on_h2(), tolerance=0.05)
    large = fffcirq.from_spatial_integrals(np.diag(np.arange(9.0)), np.zeros((9,) * 4))
    twisted = fffcirq.compile_measurements(truth.random_operator("complex", 4, 0), 2)
    for cause, (estimator, resume) in {
        "not of ADAPT": (on_h2(), fixed),
        "this Hamiltonian": (estimator_of(schedule), grown),
        "another mitigation": (on_h2(post_select="spin"), grown),
        "no fixed reference": (on_h2(reference=cirq.Circuit()), None),
        "past the limit": (estimator_of(fffcirq.compile_measurements(large, 8)), None),
        "spin-free": (estimator_of(twisted), None),
    }.items():
        with pytest.raises(ValueError, match=cause):
            fffcirq.adapt_vqe(estimator, resume=resume)
    with pytest.raises(ValueError, match="not of adapt_vqe"):
        fixed.grown_ansatz()
    with pytest.raises(ValueError, match="resume was run with"):
        fffcirq.minimize_energy(on_h2(), fffcirq.uccsd(h2.operator, 2), resume=grown)


def test_the_adapt_command(h3, capfd):
    words = [
        "vqe",
        "H3+",
        "--ansatz",
        "adapt",
        "--method",
        "f3-lr-full",
        "--layout",
        "blocked",
        "--json",
    ]
    assert main(words) == 0
    facts = json.loads(capfd.readouterr().out)
    # The bound is that of `assert_near`. Hartree-Fock is three times as far.
    assert 0 < facts["exact_energy"] - h3.energy < 0.01 and facts["converged"]
    assert main([*words, "--start", "ccsd"]) == 1 and "starts from hf" in capfd.readouterr().err
