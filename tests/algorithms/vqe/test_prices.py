"""A VQE that minimises its bill."""

import cirq
import numpy as np
import pytest
from meter import Meter

import fffcirq
from fffcirq import Estimator, Pricing, minimize_energy
from fffcirq.algorithms.vqe.prices import StepPrices

PRICING = Pricing(job=2.0, circuit=0.25, shot=1e-4)


def assert_billed(bill, meter):
    jobs, circuits, shots = meter.counts
    assert (bill.jobs, bill.circuits, bill.shots) == meter.counts
    assert bill.amount == pytest.approx(2.0 * jobs + 0.25 * circuits + 1e-4 * shots)


@pytest.fixture(scope="module")
def ansatz(h2):
    return fffcirq.uccsd(h2.operator, 2)


@pytest.mark.parametrize(("zne", "circuits"), [(None, 1), ((1, 3), 2)])
def test_the_prices_are_the_pricings_in_shots(h2_schedule, ansatz, zne, circuits):
    prices = StepPrices.of(Estimator(None, h2_schedule, pricing=PRICING, zne=zne), ansatz)
    assert (prices.job, prices.setting) == pytest.approx((20_000, circuits * 2500))


def test_each_step_is_one_job_and_the_bill_is_saved(h2, h2_schedule, ansatz, assert_near, tmp_path):
    meter = Meter()
    estimator = Estimator(meter, h2_schedule, pricing=PRICING)
    result = minimize_energy(estimator, ansatz, checkpoint=tmp_path / "vqe.npz")
    exact = h2_schedule.exact_energy(ansatz.resolved(result.params))
    assert_near(exact - h2.energy, result, sees=0.011)
    assert_billed(result.bill, meter)
    steps = result.history["shots"][:-1].tolist()
    assert np.cumsum([len(job) * each for job, each in meter.jobs])[: len(steps)].tolist() == steps
    assert fffcirq.load_vqe(tmp_path / "vqe.npz").bill == result.bill
    assert str(result.bill) in str(result)


@pytest.mark.parametrize("unit", ["s", "USD"])
def test_the_bill_starts_from_zero_at_other_prices(h2_schedule, ansatz, tmp_path, unit):
    other = Pricing(job=3.0, shot=1e-4, unit=unit)
    first = minimize_energy(Estimator(Meter(), h2_schedule, pricing=other), ansatz)
    first.save(tmp_path / "vqe.npz")
    meter = Meter(cirq.Simulator(seed=1))
    estimator = Estimator(meter, h2_schedule, pricing=PRICING)
    finer = {"resume": tmp_path / "vqe.npz", "precision": first.std_error / 2}
    with pytest.warns(fffcirq.SamplingWarning, match="start from zero") as caught:
        result = minimize_energy(estimator, ansatz, **finer)
    assert_billed(result.bill, meter)
    assert len(caught) == 1 and f"leaves out {first.shots:,} earlier shots" in str(result)
    unpriced = minimize_energy(estimator.with_options(pricing=False), ansatz, **finer)
    assert (unpriced.bill.amount, unpriced.bill.shots) == (None, unpriced.shots)


def test_resuming_at_the_limit_changes_no_claim(h2_schedule):
    """The limit leaves no room for a second final energy."""
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule, pricing=PRICING)
    first = fffcirq.adapt_vqe(estimator)
    again = fffcirq.adapt_vqe(estimator, resume=first, max_bill=first.bill.amount + 1)
    assert again.converged and again.distance == pytest.approx(first.distance)
    assert again.bill == first.bill


def test_dear_circuits_are_few(h4, h4_schedule, assert_near, energy_of):
    """A run for the fewest shots measures over 80 states, and one gradient alone has 16."""
    ansatz = fffcirq.uccsd(h4.operator, 4)
    dear = Pricing(job=2.0, circuit=0.25, shot=1e-6)
    estimator = Estimator(cirq.Simulator(seed=0), h4_schedule, pricing=dear)
    result = minimize_energy(estimator, ansatz, commutators=False, precision=0.01)
    assert_near(energy_of(h4, ansatz.circuit, result.params) - h4.energy, result, sees=0.011)
    assert result.bill.circuits < 60 * len(h4_schedule.settings)


@pytest.mark.parametrize("limit", [5.0, 20.0])
@pytest.mark.parametrize("grows", [False, True])
def test_max_bill_is_never_passed_and_leaves_an_energy(h2_schedule, ansatz, limit, grows):
    estimator = Estimator(cirq.Simulator(seed=0), h2_schedule, pricing=PRICING)
    options = {"tolerance": 1e-6, "max_bill": limit}
    with pytest.warns(fffcirq.SamplingWarning, match="max_bill"):
        if grows:
            result = fffcirq.adapt_vqe(estimator, **options)
        else:
            result = minimize_energy(estimator, ansatz, **options)
    assert 0.7 * limit < result.bill.amount <= limit and result.std_error < 0.05


def test_max_bill_needs_a_pricing_and_room_for_an_energy(on_h2, ansatz):
    with pytest.raises(ValueError, match="max_bill needs a pricing"):
        minimize_energy(on_h2(), ansatz, max_bill=100)
    with pytest.raises(ValueError, match="max_bill=2 leaves no energy"):
        minimize_energy(on_h2(pricing=PRICING), ansatz, max_bill=2)


def test_a_function_and_its_gradient_take_a_job_a_round(h2_schedule, ansatz):
    meter = Meter()
    estimator = Estimator(meter, h2_schedule, pricing=PRICING)
    gradient = fffcirq.estimate_gradient(estimator, ansatz, shots=4000)
    assert_billed(gradient.bill, meter)
    assert len(meter.jobs) <= 2  # One round finds each circuit's variance.
    meter.jobs.clear()
    energy = fffcirq.EnergyFunction(estimator, ansatz, shots=4000)
    energy(energy.start)
    assert len(meter.jobs) == 1
    energy.gradient(energy.start)
    assert_billed(energy.bill, meter)
