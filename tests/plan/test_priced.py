"""What is compiled for a pricing stays exact, and costs less in a job than what is not."""

import cirq
import numpy as np
import pytest
import truth

import fffcirq
from fffcirq.chemistry.hamiltonian.space import fewest_bases

DEAR = fffcirq.Pricing(job=1.5, circuit=0.3, shot=5e-5)
FREE = fffcirq.Pricing(job=2.0, shot=3.5e-4)
PRECISION = 1.6e-3


def least_bill(schedule, state):
    """The cheapest single job that reaches the precision under DEAR, over all numbers of copies."""
    bits = truth.all_bits(schedule.n_qubits)
    pairs = zip(schedule.settings, truth.distributions(schedule, state), strict=True)
    variances = np.array([np.cov(x.values(bits), aweights=p, bias=True) for x, p in pairs])
    copies = np.ones(len(variances))
    bills = []
    for _ in range(200):
        repetitions = np.sum(variances / copies) / PRECISION**2
        bills.append(DEAR.job + copies.sum() * (DEAR.circuit + DEAR.shot * repetitions))
        copies[np.argmax(variances / copies / (copies + 1))] += 1
    return min(bills)


def fractions_of(schedule):
    return np.array([setting.fraction for setting in schedule.settings])


def test_f3_is_fitted_to_the_shares_of_a_job(h4):
    plain = fffcirq.compile_measurements(h4.operator, 4, precision=PRECISION)
    priced = fffcirq.compile_measurements(h4.operator, 4, pricing=DEAR)
    assert least_bill(priced, h4.state) < 0.97 * least_bill(plain, h4.state)
    # The job that is planned from its fractions is that good too, but for its overshoot.
    assert priced.bill_for(PRECISION).amount < plain.bill_for(PRECISION, pricing=DEAR).amount


def test_free_circuits_leave_the_cost_of_f3_alone(h4):
    plain = fffcirq.compile_measurements(h4.operator, 4, precision=PRECISION)
    priced = fffcirq.compile_measurements(h4.operator, 4, pricing=FREE)
    assert priced.exact_cost(h4.state) < 1.01 * plain.exact_cost(h4.state)


@pytest.mark.parametrize("method", fffcirq.METHODS[:8])
def test_the_papers_methods_stay_exact(h2, method):
    schedule = fffcirq.compile_measurements(h2.operator, 2, method=method, pricing=DEAR)
    assert schedule.pricing == DEAR
    truth.assert_measures(schedule, h2.operator, atol=2e-5)


@pytest.mark.parametrize("pricing", ["google", "ibm", "braket", "quantinuum"])
@pytest.mark.parametrize("shots", [1, 5000])
def test_a_pricing_goes_with_fixed_shots(h2, pricing, shots):
    options = {"method": "f3-fr-full", "pricing": pricing, "shots": shots}
    schedule = fffcirq.compile_measurements(h2.operator, 2, **options)
    assert fractions_of(schedule).min() > 0
    truth.assert_measures(schedule, h2.operator, atol=2e-5)


def test_joint_large_takes_few_bases_if_they_are_dear(h4):
    options = {"method": "joint-large", "iterations": 80, "precision": PRECISION}
    plain = fffcirq.compile_measurements(h4.operator, 4, **options)
    priced = fffcirq.compile_measurements(h4.operator, 4, pricing=DEAR, **options)
    truth.assert_measures(priced, h4.operator, atol=2e-7)
    assert len(priced.settings) < 1.5 * fewest_bases(priced._inner.space) < len(plain.settings)
    assert least_bill(priced, h4.state) < 0.8 * least_bill(plain, h4.state)


@pytest.mark.parametrize(
    ("method", "bodies"), [("joint", 2), ("f3-lr-full", 2), ("auto", 3)], ids=str
)
def test_observables_take_fewer_circuits_and_stay_exact(h3, method, bodies, tmp_path):
    other = truth.random_operator("real", 6, 0)
    matrix = truth.sparse(other)
    # So loose that the circuits are most of the bill, wherever these short searches end.
    arguments = h3.mean_field, [h3.operator, other], [0.1, 1.0]
    matrices = [h3.matrix, matrix]
    if bodies > 2:
        arguments = h3.mean_field, [fffcirq.product(other, other)], 2.0
        matrices = [matrix @ matrix]
    plain = fffcirq.compile_observables(*arguments, method=method, iterations=15)
    priced = fffcirq.compile_observables(*arguments, method=method, iterations=15, pricing=DEAR)
    assert len(priced.schedule.settings) < len(plain.schedule.settings)
    assert priced.bill_for().amount < plain.bill_for(pricing=DEAR).amount
    with pytest.raises(ValueError, match="no pricing"):
        plain.bill_for()

    priced.save(tmp_path / "plan")
    loaded = fffcirq.load_plan(tmp_path / "plan")
    assert loaded.bill_for() == priced.bill_for()
    state = truth.random_sector_state(6, (1, 1), 0)
    counts = truth.exact_counts(truth.distributions(loaded.schedule, state))
    expected = [truth.mean(x, state) for x in matrices]
    assert loaded.estimate(counts).values == pytest.approx(expected, abs=1e-5)


def test_a_plan_runs_by_its_pricing_unless_told_otherwise(h2):
    plan = fffcirq.compile_observables(h2.mean_field, [np.diag([0.0, 1])], 0.02, pricing=DEAR)
    ground = fffcirq.prepare_state(h2.state)
    packed = plan.sample(cirq.Simulator(seed=0), ground)
    apart = plan.sample(cirq.Simulator(seed=0), ground, pricing=False)
    assert packed.shots > 1.5 * apart.shots  # A round is worth thousands of shots.


def test_rdms_keep_the_pricing_and_stay_exact(h3):
    priced = fffcirq.compile_rdms(h3.mean_field, pricing=DEAR, shots=2000)
    assert priced.pricing == DEAR
    other = truth.random_operator("unrestricted complex", 6, 0)
    state = truth.random_sector_state(6, (1, 1), 0)
    counts = truth.exact_counts(truth.distributions(priced, state))
    found = fffcirq.Result.from_samples(priced, counts).observables([other])
    assert found.values == pytest.approx([truth.mean(truth.sparse(other), state)], abs=1e-5)
