"""`joint-large` is exact at every stop, beats F³ in states it has not seen, and has limits."""

import chance
import cirq
import numpy as np
import openfermion
import pytest
import scipy.linalg
import truth
from hypothesis import given, settings
from hypothesis import strategies as st

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import canonical_form


def large(operator, n_electrons=None, *, iterations=120, **options):
    return fffcirq.compile_measurements(
        operator, n_electrons, method="joint-large", iterations=iterations, **options
    )


@pytest.fixture(scope="module")
def schedule(h4):
    return large(h4.operator, 4)


def test_its_circuits_measure_the_operator_in_far_fewer_shots(h4, schedule, h4_schedule):
    truth.assert_measures(schedule, h4.operator, atol=2e-7)
    energy, cost = truth.energy_and_cost(schedule, h4.state)
    assert energy == pytest.approx(h4.energy, abs=1e-7)
    # Over the starts, the gains are about 15 and 2.5, and vary by a tenth.
    assert cost < h4_schedule.exact_cost(h4.state) / 7
    assert schedule.exact_cost(h4.determinant) < h4_schedule.exact_cost(h4.determinant) / 1.5
    cisd = fffcirq.state_vector(h4.operator, 4, state="cisd")
    assert schedule.predicted_cost == pytest.approx(schedule.exact_cost(cisd))
    assert schedule.predicted_energy == pytest.approx(h4_schedule.predicted_energy, abs=1e-7)


def test_an_open_shell_gains():
    molecule = truth.chain(5, spin=1)
    found = large(molecule.mean_field)
    fluid = fffcirq.compile_measurements(molecule.mean_field)
    assert found.exact_energy(molecule.state) == pytest.approx(molecule.energy, abs=1e-7)
    assert found.exact_cost(molecule.state) < fluid.exact_cost(molecule.state) / 5


@pytest.mark.parametrize("proxy", ["hf", "fci", "own"])
def test_other_proxies_gain_and_are_predicted_exactly(h4, h4_schedule, proxy):
    found = large(h4.operator, 4, proxy=h4.state if proxy == "own" else proxy)
    state = h4.determinant if proxy == "hf" else h4.state
    assert found.predicted_cost == pytest.approx(found.exact_cost(state), rel=1e-5)
    assert found.exact_cost(h4.state) < h4_schedule.exact_cost(h4.state) / 7


@pytest.mark.slow
@settings(max_examples=40)
@given(kind=st.sampled_from(truth.KINDS), data=st.data(), seed=st.integers(0, 10**6))
def test_any_operator_is_exact_at_any_stop_and_never_predicted_worse(kind, data, seed):
    n = data.draw(st.integers(1, 4 if kind == "real" else 3))
    operator = truth.random_operator(kind, 2 * n, seed)
    counts = data.draw(st.integers(0, n)), data.draw(st.integers(0, n))
    counts = sum(counts) if kind in ("spin flip", "general") else counts
    found = large(operator, counts, iterations=data.draw(st.integers(1, 90)), seed=seed)
    assert abs(truth.sparse(found.problem().operator - operator)).max() < 1e-8
    assert found.truncation_bound <= 1e-7
    assert found.predicted_cost <= fffcirq.compile_measurements(operator, counts).predicted_cost


@pytest.mark.parametrize(
    "moment", [("joint", 120, 10**6), ("correction", 1, 1), ("landmark 2 of 4", 1, 80)]
)
def test_ctrl_c_keeps_the_work_so_far(h4, schedule, moment):
    pending = [moment]

    def interrupt(*report):
        assert pending or report[0] == "correction"
        if report in pending:
            pending.clear()
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="interrupted"):
        found = large(h4.operator, 4, iterations=max(moment[2], 120), progress=interrupt)
    for one, other in zip(found._inner.shares, schedule._inner.shares, strict=True):
        np.testing.assert_array_equal(one.fragment.orbitals, other.fragment.orbitals)
    # The landmarks would have moved it, by 4% ± 1.5% over the starts.
    assert found.predicted_cost == pytest.approx(schedule.predicted_cost, rel=0.15)
    truth.assert_measures(found, h4.operator, atol=2e-7)


def test_no_time_leaves_the_fluid_schedule(h4, h4_schedule):
    found = large(h4.operator, 4, iterations=10**6, time_limit=1e-6)
    assert found.predicted_cost == pytest.approx(h4_schedule.predicted_cost, rel=1e-12)
    assert len(found.settings) == len(h4_schedule.settings)


@pytest.mark.parametrize("unit", [2.0**-10, 2.0**10])
def test_the_unit_of_energy_does_not_change_the_search(h4, unit):
    """A power of 2 rounds alike, and so keeps the start. A long search would amplify the rest."""
    given, scaled = (
        large(h4.operator * factor, 4, tolerance=1e-7 * factor, iterations=10)
        for factor in (1, unit)
    )
    assert len(scaled.settings) == len(given.settings)
    assert scaled.predicted_cost == pytest.approx(unit**2 * given.predicted_cost, rel=0.005)


@pytest.mark.slow
def test_the_whole_search_ends_alike_in_any_unit_of_energy(h4):
    """Each unit rounds in its own way, and so is another start. Their costs spread by 2%."""
    costs = [
        large(h4.operator * unit, 4, tolerance=1e-7 * unit, iterations=None).predicted_cost
        / unit**2
        for unit in np.geomspace(1e-3, 627.5, 9)
    ]
    contrasts = scipy.linalg.helmert(len(costs)) @ np.log(costs)
    chance.assert_spread(contrasts, low=0, high=0.025, sees=0.09)


@pytest.mark.slow
def test_mixing_guards_against_a_state_unlike_the_proxy(h4, schedule):
    state = np.zeros(256, complex)
    state[truth.sector(8, (2, 2))] = cirq.testing.random_superposition(36, random_state=0)
    assert large(h4.operator, 4, mixing=0.3).exact_cost(state) < schedule.exact_cost(state) / 1.1


@pytest.mark.parametrize("budget", [{"shots": 100}, {"precision": 0.05}])
def test_a_short_run_is_planned_for(h4, schedule, budget):
    # These are 0.054 ± 0.004 and 0.070 ± 0.002 over the starts.
    assert large(h4.operator, 4, **budget).predicted_error(100) < schedule.predicted_error(100)


def test_max_settings_is_kept_or_refused(h4):
    assert len(large(h4.operator, 4, max_settings=9).settings) == 9
    assert len(large(h4.operator, 4, max_settings=9, shots=24).settings) == 9
    with pytest.raises(ValueError, match="no exact schedule of 4 settings"):
        large(h4.operator, 4, max_settings=4)


def test_a_lattice_model_keeps_its_two_settings():
    hubbard = openfermion.fermi_hubbard(4, 1, 1.0, 4.0)
    assert large(hubbard, 4).predicted_cost <= (
        fffcirq.compile_measurements(hubbard, 4).predicted_cost
    )


@pytest.mark.slow
def test_past_twenty_qubits_it_is_exact_and_saves(tmp_path):
    molecule = truth.molecule("Li 0 0 0; H 0 0 1.6", basis="6-31g")
    found = large(molecule.mean_field, iterations=150)
    assert found.n_qubits == 22
    assert (
        found.predicted_cost < fffcirq.compile_measurements(molecule.mean_field).predicted_cost / 4
    )
    found.save(tmp_path / "schedule.npz")
    loaded = fffcirq.load_schedule(tmp_path / "schedule.npz")
    assert loaded == found
    h, g = canonical_form(loaded.problem()).chemist()
    np.testing.assert_allclose(h, molecule.h, atol=1e-8)
    np.testing.assert_allclose(g, molecule.g, atol=1e-8)


def test_its_samples_give_the_energy(h4, schedule):
    sampler = fffcirq.EnergySampler(cirq.Simulator(seed=0), schedule)
    estimate = sampler.estimate(fffcirq.prepare_state(h4.state), shots=20_000)
    chance.assert_agrees(estimate.energy, h4.energy, estimate.std_error, sees=0.015)


@pytest.mark.parametrize(("n", "counts"), [(31, (2, 2)), (21, (2, 1))])
def test_a_size_past_the_limit_is_refused_before_any_work(n, counts):
    problem = fffcirq.from_spatial_integrals(np.diag(np.arange(n)), np.zeros((n,) * 4))
    with pytest.raises(ValueError, match="limited to 60 qubits, and to 40 for an open shell"):
        large(problem, counts, progress=lambda *_: pytest.fail("work began"))


@pytest.mark.slow
def test_sampled_variances_give_the_cost_in_the_proxy(monkeypatch):
    field = truth.chain(6).mean_field
    monkeypatch.setattr("fffcirq.design.large.moments._EXACT_SECONDS", 0.0)
    monkeypatch.setattr("fffcirq.design.large.moments._FEWEST_EXACT", 20)
    monkeypatch.setattr("fffcirq.design.large.triples._MOST_ENTRIES", 0)
    for proxy, state in (
        ("cisd", fffcirq.state_vector(field, state="cisd")),
        ("ccsd", fffcirq.uccsd(field, start="ccsd").resolved()),
    ):
        found = large(field, proxy=proxy)
        assert len(found.settings) > 20
        assert found.predicted_cost == pytest.approx(found.exact_cost(state), rel=0.25)


@pytest.mark.slow
def test_a_degenerate_radical_gains_in_any_of_its_ground_states():
    """A whole search gains about ninefold from any start. A third of one may gain nothing."""
    molecule = truth.molecule("O 0 0 0; H 0 0 0.97", spin=1)
    found, fluid = (
        large(molecule.mean_field, iterations=None),
        fffcirq.compile_measurements(molecule.mean_field),
    )
    inside = truth.sector(12, molecule.counts)
    energies, vectors = np.linalg.eigh(molecule.matrix[inside][:, inside].toarray())
    assert energies[1] - energies[0] < 1e-8
    for angle in 0, 0.8, 1.6, 2.4:
        state = np.zeros(4096, complex)
        state[inside] = vectors[:, :2] @ [np.cos(angle), np.sin(angle)]
        assert found.exact_cost(state) < min(fluid.exact_cost(state), fluid.predicted_cost) / 3
