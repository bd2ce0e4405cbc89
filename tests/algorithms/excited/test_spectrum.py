"""Spectra, against the textbook equations on OpenFermion's matrices, and against full CI."""

import itertools
import json

import chance
import cirq
import numpy as np
import openfermion
import pytest
import scipy
import truth
from openfermion import FermionOperator

import fffcirq
from fffcirq import Roots, studies
from fffcirq.algorithms.excited.pencil import Pencil
from fffcirq.cli.main import main

BOTH = Roots("qeom", excitations=2, ionisations=1)


def textbook(molecule, state, method):
    """The excitations by singles, and the ionisations from occupied orbitals."""
    n, filled, h = len(molecule.h), molecule.counts[0], molecule.matrix

    def matrix(*words):
        return truth.sparse(sum(map(FermionOperator, words), FermionOperator()), 2 * n)

    def roots(operators, a, b):
        pair = (
            [[truth.mean(f(x.T, y), state) for y in operators] for x in operators] for f in (a, b)
        )
        return np.sort(scipy.linalg.eigvals(*pair).real)

    def bracket(x, y):
        return x @ y - y @ x

    hops = itertools.product(range(0, 2 * filled, 2), range(2 * filled, 2 * n, 2))
    singles = [matrix(f"{a}^ {i}", f"{a + 1}^ {i + 1}") for i, a in hops]
    holes = [matrix(f"{2 * i}") for i in range(filled)]
    if method == "qse":
        pencil = (lambda x, y: x @ h @ y), (lambda x, y: x @ y)
        levels = roots([matrix(""), *singles], *pencil)
        return levels[1:] - levels[0], roots(holes, *pencil) - levels[0]
    levels = roots(
        singles + [x.T for x in singles],
        lambda x, y: (bracket(bracket(x, h), y) + bracket(x, bracket(h, y))) / 2,
        bracket,
    )
    return levels[levels > 0], roots(holes, lambda x, y: x @ bracket(h, y), lambda x, y: x @ y)


@pytest.fixture(scope="module")
def plan(h3):
    return fffcirq.compile_spectrum(h3.operator, BOTH, 2, precision=5e-3, iterations=15)


def estimator_of(plan, seed=0, **how):
    return fffcirq.Estimator(cirq.Simulator(seed=seed), plan.schedule, **how)


@pytest.mark.parametrize("method", ["qse", "qeom"])
def test_both_methods_match_the_textbook(h4, method):
    roots = Roots(method, 3, 2)
    schedule = fffcirq.compile_spectrum(h4.operator, roots, 4, iterations=1).schedule
    excitations, ionisations = textbook(h4, h4.state, method)
    expected = [*excitations[:3], *ionisations]
    assert fffcirq.exact_spectrum(schedule, h4.state, roots) == pytest.approx(expected, abs=1e-6)
    counts = truth.exact_counts(truth.distributions(schedule, h4.state))
    found = fffcirq.estimate_spectrum(fffcirq.Result.from_samples(schedule, counts), roots)
    assert found.energies.values == pytest.approx(expected, abs=1e-6) and found.resolved.all()
    assert len(set(found.symmetries[:3])) == 2


@pytest.mark.parametrize("method", ["qse", "qeom"])
@pytest.mark.parametrize("layout", ["interleaved", "blocked"])
def test_doubles_give_full_ci_for_two_electrons(h3, method, layout):
    schedule = fffcirq.compile_measurements(h3.operator, 2, layout=layout)
    state = fffcirq.state_vector(schedule.problem(), layout=layout)
    found = fffcirq.exact_spectrum(schedule, state, Roots(method, 3, 2, "doubles", 1e-6))
    one, two = (truth.sector(6, counts) for counts in ((1, 0), (1, 1)))
    ions = np.linalg.eigvalsh(h3.matrix[one][:, one].toarray())
    levels, states = np.linalg.eigh(h3.matrix[two][:, two].toarray())
    spin = truth.sparse(openfermion.s_squared_operator(3), 6)[two][:, two]
    singlets = levels[np.sum(states.conj() * (spin @ states), axis=0).real < 1]
    assert found == pytest.approx(np.append(singlets[1:4], ions[:2]) - levels[0], abs=1e-6)


def test_an_open_shell_and_a_merged_rotation():
    cation = truth.molecule("H 0 0 0; H 0 0 1", basis="6-31g", charge=1, spin=1)
    schedule, levels = (
        fffcirq.compile_measurements(cation.operator, 1),
        np.linalg.eigvalsh(cation.h),
    )
    expected, roots = [*(levels[1:] - levels[0]), -levels[0]], Roots(ionisations=1)
    assert fffcirq.exact_spectrum(schedule, cation.state, roots) == pytest.approx(expected)
    rotation = np.kron(truth.haar(4, 0, real=True), np.eye(2))
    turned = schedule.with_rotation(rotation)
    state = truth.ground_state(truth.rotated(cation.operator, rotation.T), (1, 0))[1]
    assert turned.exact_energy(state) == pytest.approx(cation.energy)
    assert fffcirq.exact_spectrum(turned, state, roots) == pytest.approx(expected)


def test_a_roots_slopes_allow_for_the_overlaps_that_are_left_out():
    rng, places = np.random.default_rng(0), np.add.outer(*[np.arange(4)] * 2)
    places[np.triu_indices(4)] = np.arange(10)
    places = np.triu(places) + np.triu(places, 1).T
    axes = truth.haar(4, 1, real=True)
    overlap = axes * [1, 0.5, 0.1, 0.003] @ axes.T
    values = np.append(rng.normal(size=10), overlap[np.triu_indices(4)])
    pencil, step = Pencil("excitation", 0, places, places + 10), 1e-7 * rng.normal(size=20)
    solution, high, low = (pencil.solve(values + k * step, 0.01) for k in (0, 1, -1))
    rises = [2 * pencil.slopes(values, solution, k) @ step for k in range(3)]
    np.testing.assert_allclose(rises, high.values - low.values, rtol=1e-5)


def test_a_run_reaches_the_precision_in_about_the_planned_shots(h3, plan, tmp_path):
    ground, exact = fffcirq.prepare_state(h3.state), textbook(h3, h3.state, "qeom")
    options = {"precision": 5e-3, "checkpoint": tmp_path / "shots"}
    found = fffcirq.measure_spectrum(estimator_of(plan), ground, BOTH, **options)
    assert found.resolved.all() and np.all(found.energies.std_errors <= 5e-3)
    chance.assert_agrees(found.energies.values, np.concatenate(exact), 5e-3)
    # The ratio is 1.03, and varies by about 0.02.
    assert 0.7 < found.result.shots / plan.shots < 1.6
    again = fffcirq.estimate_spectrum(fffcirq.load_result(tmp_path / "shots"), BOTH)
    assert str(again) == str(found) and "ionisation 1" in found._repr_html_()


@pytest.mark.slow
def test_the_errors_are_the_scatter(h3, plan):
    chances, rng = truth.distributions(plan.schedule, h3.state), np.random.default_rng(0)
    exact, scores = np.concatenate(textbook(h3, h3.state, "qeom")), []
    for _ in range(250):
        counts = truth.draw(chances, plan.schedule.allocate(plan.shots), rng)
        found = fffcirq.estimate_spectrum(fffcirq.Result.from_samples(plan.schedule, counts), BOTH)
        scores.append((found.energies.values - exact) / found.energies.std_errors)
    for of_root in np.transpose(scores):
        chance.assert_mean(of_root, bias=0.05, sees=0.5)  # A root is not linear in the shots.
        chance.assert_spread(of_root, low=0.9, sees=1.31)


def test_an_overlap_that_the_noise_hides_is_reported(h3, plan):
    roots, ground = Roots("qse", 4, 0, "generalized", 1e-4), fffcirq.prepare_state(h3.state)
    with pytest.warns(fffcirq.SamplingWarning, match="do not resolve"):
        # Under a tenth of the runs miss this case, so that all six do has a chance below 1e-6.
        for seed in range(6):
            found = fffcirq.measure_spectrum(estimator_of(plan, seed), ground, roots, shots=1000)
            if np.isnan(found.energies.values[[1, -1]]).tolist() == [False, True]:
                break
    assert not found.resolved[-1] and "NOT RESOLVED" in str(found)
    assert np.isnan(found.energies.values[-1]) and found.energies.combined([-1, 1, 0, 0]).values > 0
    assert "not resolved" in [x.get_text() for x in studies.plot_spectrum(found).axes[0].texts]


@pytest.mark.parametrize(("factor", "target"), [(0.15j, 4), (0.15, 2)])
def test_a_state_without_the_symmetry_is_warned_of(h3, plan, factor, target):
    single = truth.sparse(FermionOperator(f"{target}^ 0") + FermionOperator(f"{target + 1}^ 1"), 6)
    state = h3.state + factor * single @ h3.state
    with pytest.warns(UserWarning, match="breaks the molecule's symmetry"):
        fffcirq.exact_spectrum(plan.schedule, state / np.linalg.norm(state), BOTH)


@pytest.mark.filterwarnings("ignore:the search has stopped")  # All is flat to a tolerance of 1 Ha.
def test_a_vqe_on_a_spectrums_schedule_is_warned_of(h3, plan):
    with pytest.warns(fffcirq.SamplingWarning, match="many-body bases"):
        fffcirq.minimize_energy(estimator_of(plan), fffcirq.puccd(h3.operator, 2), tolerance=1)


def test_bad_input_names_its_cause(h3, plan, h4_schedule):
    ground = fffcirq.prepare_state(h3.state)
    large = fffcirq.from_spatial_integrals(np.eye(8), np.zeros((8,) * 4))
    plain = fffcirq.Estimator(cirq.Simulator(), h4_schedule)
    for cause, call in {
        "at least one": lambda: Roots(excitations=0),
        "below 1": lambda: Roots(threshold=1),
        "give 2 excitations": lambda: fffcirq.compile_spectrum(h3.operator, None, 2),
        "past the limit": lambda: fffcirq.compile_spectrum(large, None, 8),
        "more than 4 bodies": lambda: fffcirq.compile_spectrum(
            large, Roots(operators="doubles"), 8
        ),
        "spin-free": lambda: fffcirq.compile_spectrum(
            truth.random_operator("complex", 6, 0), BOTH, 2
        ),
        "schedule of compile_spectrum": lambda: fffcirq.measure_spectrum(plain, ground),
        "one state": lambda: fffcirq.measure_spectrum(estimator_of(plan), [ground] * 2, BOTH),
        "electrons": lambda: fffcirq.exact_spectrum(plan.schedule, np.eye(64)[0], BOTH),
    }.items():
        with pytest.raises(ValueError, match=cause):
            call()


def test_the_command(h3, tmp_path, capfd):
    saved, plot = (str(tmp_path / name) for name in ("shots.npz", "levels.png"))
    words = [
        "spectrum",
        "H3+",
        "--excitations",
        "2",
        "--ionisations",
        "1",
        "--iterations",
        "5",
        "--json",
    ]
    assert main([*words, "--precision", "0.02", "--save-result", saved]) == 0
    first = json.loads(capfd.readouterr().out)
    assert main([*words, "--precision", "0.005", "--resume", saved, "--plot", plot]) == 0
    facts = json.loads(capfd.readouterr().out)
    assert facts["shots"] > 4 * first["shots"]
    for root, exact in zip(
        facts["roots"], np.concatenate(textbook(h3, h3.state, "qse")), strict=True
    ):
        assert root["exact_energy"] == pytest.approx(exact, abs=1e-5)
        chance.assert_agrees(root["energy"], exact, root["std_error"], sees=0.031)
    assert (tmp_path / "levels.png").read_bytes().startswith(b"\x89PNG")
