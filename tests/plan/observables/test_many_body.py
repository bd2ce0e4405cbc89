"""Operators of three and four bodies, against OpenFermion's matrices and Cirq's simulation."""

import json

import chance
import cirq
import numpy as np
import openfermion
import pytest
import truth
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import FermionOperator

import fffcirq
from fffcirq import commutator, product
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.design.many_body import search, solve
from fffcirq.plan.observables.bases import random_bases

DOUBLE = FermionOperator("4^ 5^ 3 2") - FermionOperator("2^ 3^ 5 4")
TRIPLE = FermionOperator("0^ 0 1^ 1 2^ 2")


def exact_values(schedule, observables, state, **options):
    counts = truth.exact_counts(truth.distributions(schedule, state))
    return fffcirq.Result.from_samples(schedule, counts).observables(observables, **options).values


def means(observables, state, layout="interleaved"):
    n = len(state).bit_length() - 1
    return [truth.mean(truth.sparse(x, n, layout), state) for x in observables]


@pytest.fixture(scope="module")
def small():
    """Three electrons in three orbitals: a plan, its operators, and a complex state."""
    hamiltonian = truth.random_operator("real", 6, 0)
    observables = [truth.random_many_body(6, 3, 1), hamiltonian, truth.random_many_body(6, 2, 2)]
    plan = fffcirq.compile_observables(hamiltonian, observables, 0.1, (2, 1), proxy="fci")
    return plan, observables, truth.random_sector_state(6, (2, 1), 3)


@pytest.fixture(scope="module")
def slope_plan(h4):
    observable = commutator(h4.operator, DOUBLE)
    return fffcirq.compile_observables(h4.operator, [observable], 0.02, 4, iterations=15)


@settings(max_examples=8)
@given(
    st.sampled_from(
        [("real", (2, 1)), ("complex", (2, 2)), ("unrestricted", (1, 1)), ("real", (3, 1))]
    ),
    st.sampled_from(["interleaved", "blocked"]),
    st.integers(0, 1000),
)
def test_random_operators_are_exact_in_complex_states(case, layout, seed):
    (kind, counts), observables = case, [truth.random_many_body(6, k, seed) for k in (3, 4)]
    options = {"layout": layout, "proxy": "fci", "iterations": 2, "seed": seed}
    plan = fffcirq.compile_observables(
        truth.random_operator(kind, 6, seed), observables, 0.1, counts, **options
    )
    state = truth.random_sector_state(6, counts, seed, layout)
    found = exact_values(plan.schedule, observables, state)
    np.testing.assert_allclose(found, means(observables, state, layout), atol=1e-9)


@pytest.mark.parametrize("most_dense", [solve.MAX_DENSE, 0])
def test_four_bodies_by_either_solve(h4, most_dense, monkeypatch):
    monkeypatch.setattr(solve, "MAX_DENSE", most_dense)
    observable = truth.random_many_body(8, 4, 0, terms=200)
    plan = fffcirq.compile_observables(h4.operator, [observable], 0.1, 4, iterations=1)
    assert "4 bodies" in repr(plan.observables[0])
    state = truth.random_sector_state(8, (2, 2), 1)
    found = exact_values(plan.schedule, plan.observables, state)
    np.testing.assert_allclose(found, means([observable], state), atol=1e-9)


@pytest.mark.parametrize(
    ("size", "counts"),
    [
        (2, (1, 1)),
        (2, (2, 2)),
        (3, (1, 1)),
        (3, (2, 2)),
        (3, (3, 1)),
        pytest.param(4, (1, 1), marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore:.*fit the proxy")  # The state is nothing like the proxy.
def test_few_orbitals_with_every_symmetry_are_spanned(size, counts):
    observable = openfermion.s_squared_operator(size) ** 2 + FermionOperator("0^ 0 1^ 1 2^ 2 3^ 3")
    problem = fffcirq.from_spatial_integrals(np.diag(np.arange(size * 1.0)), np.zeros((size,) * 4))
    plan = fffcirq.compile_observables(problem, [product(observable)], 0.1, counts, iterations=1)
    state = truth.random_sector_state(2 * size, counts, 0)
    found = exact_values(plan.schedule, plan.observables, state)
    np.testing.assert_allclose(found, means([observable], state), atol=1e-8)


def test_spins_that_mix():
    observable = truth.random_many_body(6, 3, 0)
    hamiltonian = truth.random_operator("general", 6, 0)
    plan = fffcirq.compile_observables(hamiltonian, [observable], 0.1, 3, proxy="fci", iterations=2)
    state = truth.random_sector_state(6, 3, 1)
    found = exact_values(plan.schedule, [observable], state)
    np.testing.assert_allclose(found, means([observable], state), atol=1e-9)


def test_symmetry_shrinks_the_solve_and_assumes_nothing_of_the_state(h4, slope_plan):
    assert slope_plan.schedule._inner.model.symmetry.order == 8
    others, slope = (
        [truth.random_many_body(8, 3, 0), h4.operator],
        h4.matrix @ truth.sparse(DOUBLE, 8),
    )
    state = truth.random_sector_state(8, (2, 2), 0)
    found = exact_values(slope_plan.schedule, [*slope_plan.observables, *others], state)
    exact = [2 * truth.mean(slope, state), *means(others, state)]
    np.testing.assert_allclose(found, exact, atol=1e-7)


def test_turned_bases_need_far_fewer_shots(h4, slope_plan):
    observable = commutator(h4.operator, DOUBLE)
    drawn = fffcirq.compile_observables(h4.operator, [observable], 0.02, 4, time_limit=1e-9)
    matrix = truth.sparse(h4.operator) @ truth.sparse(DOUBLE, 8)
    least = np.linalg.norm((matrix + matrix.T) @ h4.state) ** 2 / 0.02**2
    assert 0.9 * least < slope_plan.shots < drawn.shots / 2


@pytest.mark.parametrize("power", [1.0, 8.0])
def test_the_searchs_gradient(small, power, monkeypatch):
    monkeypatch.setattr(search, "_SEARCH_ACCURACY", 1e-12)
    plan, rng = small[0], np.random.default_rng(0)
    model, own = plan.schedule._inner.model, plan.observables[0].harmonics
    space = OneBodySpace(6, "separate", real=False)
    goal = search.OrbitGoal(space, own, model, rng.normal(size=(2, own.dimension)), power)
    bases = random_bases(space, 3 * own.fewest_bases, rng)
    truth.assert_gradient(search.Orbits(goal, bases, rng.normal(size=len(bases))), 1e-5)


def test_products_sums_and_factors_that_change_the_counts(small):
    plan, (_, hamiltonian, other), state = small
    hole, flip = FermionOperator("2") + FermionOperator("5", 0.5j), FermionOperator("0^ 3", 2j)
    adjoint = openfermion.hermitian_conjugated
    h, a, f, o = (truth.sparse(x, 6).toarray() for x in (hamiltonian, hole, flip, other))
    problem = fffcirq.compile_measurements(hamiltonian, (2, 1), proxy="fci").problem()
    pairs = [
        (product(adjoint(hole), problem, hole), a.T.conj() @ h @ a),
        (product(hole, hamiltonian, adjoint(hole)) / 2 - 1, a @ h @ a.T.conj() / 2 - np.eye(64)),
        (3 - product(adjoint(flip), hamiltonian, flip), 3 * np.eye(64) - f.T.conj() @ h @ f),
        (np.complex128(1j) * commutator(hamiltonian, other) + other, 1j * (h @ o - o @ h) + o),
    ]
    found = exact_values(plan.schedule, [x for x, _ in pairs], state)
    np.testing.assert_allclose(found, [truth.mean(x, state) for _, x in pairs], atol=1e-6)


def test_blocked_modes_and_the_hamiltonian_in_a_field(small):
    plan, (observable, hamiltonian, _), state = small
    field = openfermion.get_fermion_operator(hamiltonian) + FermionOperator("0^ 0", 0.7)
    blocked = [openfermion.reorder(x, openfermion.up_then_down, 6) for x in (observable, field)]
    found = exact_values(plan.schedule, blocked, state, mode_order="blocked")
    np.testing.assert_allclose(found, means([observable, field], state), atol=1e-7)


def test_an_ordinary_schedule_serves_what_its_bases_span(h4, h4_schedule):
    single = FermionOperator("4^ 0") + FermionOperator("5^ 1")
    single -= openfermion.hermitian_conjugated(single)
    state = truth.random_sector_state(8, (2, 2), 0)
    schedule = fffcirq.compile_rdms(h4.operator, 4, part="symmetric")
    number = FermionOperator("0^ 0") + FermionOperator("1^ 1")
    slope = 2 * truth.mean(h4.matrix @ truth.sparse(single, 8), state)
    found = exact_values(schedule, [commutator(h4.operator, single), number, h4.operator], state)
    np.testing.assert_allclose(found, [slope, *means([number, h4.operator], state)], atol=1e-7)
    with pytest.raises(ValueError, match=r"do not span.*compile_observables"):
        fffcirq.Estimator(cirq.Simulator(), h4_schedule).run(
            cirq.Circuit(), shots=1000, observables=[commutator(h4.operator, DOUBLE)]
        )


@pytest.mark.parametrize("post_select", [None, "number", "spin"])
def test_readout_errors_are_undone(small, post_select):
    plan, observables, state = small
    on_0, on_1 = np.linspace(0.01, 0.05, 6), np.linspace(0.08, 0.02, 6)
    read = [truth.misread(p, on_0, on_1) for p in truth.distributions(plan.schedule, state)]
    readout = fffcirq.ReadoutErrors(on_0, on_1)
    found = plan.estimate(truth.exact_counts(read), post_select=post_select, readout=readout)
    np.testing.assert_allclose(found.values, means(observables, state), atol=1e-7)


@pytest.mark.filterwarnings("ignore:noise does not explain")
def test_other_counts_are_selected_away_or_warned_of(small):
    plan, observables, state = small
    leaky = 0.9 * state + 0.19**0.5 * truth.random_sector_state(6, (1, 2), 0)
    counts = truth.exact_counts(truth.distributions(plan.schedule, leaky))
    found = plan.estimate(counts, post_select="spin")
    np.testing.assert_allclose(found.values, means(observables, state), atol=1e-7)
    with pytest.warns(fffcirq.SamplingWarning, match="19% of the shots.*post_select='spin'"):
        plan.estimate(counts, post_select="number")


@pytest.mark.slow
def test_intervals_cover(small):
    plan, observables, state = small
    chances, rng = truth.distributions(plan.schedule, state), np.random.default_rng(0)
    exact, allocation = means(observables, state), plan.schedule.allocate(2000)
    found = (plan.estimate(truth.draw(chances, allocation, rng)) for _ in range(600))
    covered = [
        (low < exact) & (exact < high) for low, high in (x.confidence_interval() for x in found)
    ]
    for hits in np.transpose(covered):
        chance.assert_share(hits, 0.95, 0.97, sees=0.88)


def test_a_run_takes_the_predicted_shots(h4, slope_plan):
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), slope_plan.schedule)
    job = {"observables": slope_plan.observables, "observable_precision": 0.01}
    circuit = fffcirq.prepare_state(h4.state)
    result, predicted = estimator.run(circuit, **job), estimator.shots_for(circuit, **job)
    assert result.precision_met
    chance.assert_agrees(result.observables().values[0], 0, 0.01)
    # The ratio is 1.05 ± 0.02, far from any chance failure.
    assert 0.8 < result.shots / predicted < 1.25


@pytest.mark.parametrize("correlated", [False, True])
def test_a_reference_has_known_values(small, correlated, tmp_path):
    """With the state as its own reference, only those values and the shots' noise are left."""
    plan, observables, _ = small
    q = cirq.LineQubit.range(6)
    circuit = cirq.Circuit(cirq.X.on_each(q[:3]))
    if correlated:
        circuit += [
            cirq.givens(0.5).on(q[1], q[3]),
            cirq.CZ(q[2], q[3]),
            cirq.givens(1).on(*q[2::2]),
        ]
    state = circuit.final_state_vector(qubit_order=q, dtype=complex)
    estimator = fffcirq.Estimator(cirq.Simulator(seed=0), plan.schedule, reference=circuit)
    estimator.run(circuit, shots=10**9, observables=observables).save(tmp_path / "result")
    found = fffcirq.load_result(tmp_path / "result").observables()
    chance.assert_agrees(found.values, means(observables, state), found.std_errors, bias=1e-5)
    assert found.std_errors.max() < 1e-2


def test_the_offline_route(small, tmp_path):
    plan, observables, _ = small
    plan.save(tmp_path / "plan")
    plan, circuit = fffcirq.load_plan(tmp_path / "plan"), cirq.X.on_each(cirq.LineQubit.range(3))
    manifest = fffcirq.Estimator(None, plan.schedule).export(
        tmp_path / "job", cirq.Circuit(circuit), shots=3000, observables=plan.observables
    )
    entries = json.loads(manifest.read_text())["settings"]
    circuits = [cirq.read_json(manifest.parent / x["file"]) for x in entries]
    results = cirq.Simulator(seed=0).run_batch(circuits, None, [x["shots"] for x in entries])
    cirq.to_json(results, tmp_path / "results")
    found = fffcirq.read_results(tmp_path / "job", tmp_path / "results").observables()
    exact = means(observables, np.eye(64)[0b111000])
    chance.assert_agrees(found.values, exact, found.std_errors)


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        (FermionOperator("0^ 2^ 5^ 4 6 1"), "not Hermitian"),
        (commutator(TRIPLE, FermionOperator("0^ 4") + FermionOperator("4^ 0")), "factor of 1j"),
        (product(TRIPLE, FermionOperator("4^") + FermionOperator("4")), "conserve particle"),
        (product(FermionOperator("9^ 9")), "on 10 modes, not 8"),
        (product(TRIPLE, FermionOperator("1^ 1", np.nan)), "NaN"),
    ],
)
def test_bad_observables_are_named(h4, observable, message):
    with pytest.raises(ValueError, match=f"observable 1: .*{message}"):
        fffcirq.compile_observables(h4.operator, [TRIPLE, observable], 0.1, 4)


def test_five_bodies_and_large_problems_are_refused():
    def numbers(count):
        return product(*(FermionOperator(f"{p}^ {p}") for p in range(count)))

    def compiled(size, counts, observable):
        problem = fffcirq.from_spatial_integrals(np.eye(size), np.zeros((size,) * 4))
        return fffcirq.compile_observables(problem, [observable], 0.1, counts)

    with pytest.raises(ValueError, match="more than 4 bodies"):
        compiled(6, (3, 3), numbers(5))
    with pytest.raises(ValueError, match="for 4 bodies, past the limit of 3 GB"):
        compiled(8, (4, 4), numbers(4))
    with pytest.raises(ValueError, match="on 18 qubits are past the limit"):
        compiled(9, (4, 4), TRIPLE)


def test_a_plans_observables_fit_its_electrons_only(h4, slope_plan):
    other = fffcirq.Estimator(cirq.Simulator(), fffcirq.compile_measurements(h4.operator, 2))
    with pytest.raises(ValueError, match=r"plan for \(2, 2\) electrons"):
        other.run(cirq.Circuit(), shots=100, observables=slope_plan.observables)
