"""A VQE that minimises its bill."""

import itertools

import cirq
import numpy as np
import pytest

import fffcirq
from fffcirq import Estimator, Pricing, minimize_energy
from fffcirq.algorithms.vqe.prices import StepPrices

PRICING = Pricing(job=2.0, circuit=0.25, shot=1e-4)


class Till(cirq.Sampler):
    """A simulator that keeps the circuits and repetitions of each job, and prices them."""

    def __init__(self):
        self.simulator = cirq.Simulator(seed=0)
        self.jobs = []

    def run_sweep(self, program, params, repetitions=1):
        return self.run_batch([program], [params], repetitions)[0]

    def run_batch(self, programs, params_list=None, repetitions=1):
        _, counts = self._normalize_batch_args(programs, params_list, repetitions)
        self.jobs += [(len(list(job)), count) for count, job in itertools.groupby(counts)]
        return self.simulator.run_batch(programs, params_list, repetitions)

    def assert_billed(self, bill):
        circuits = sum(size for size, _ in self.jobs)
        shots = sum(size * count for size, count in self.jobs)
        assert (bill.jobs, bill.circuits, bill.shots) == (len(self.jobs), circuits, shots)
        assert bill.amount == pytest.approx(2.0 * len(self.jobs) + 0.25 * circuits + 1e-4 * shots)


@pytest.fixture(scope="module")
def ansatz(h2):
    return fffcirq.uccsd(h2.operator, 2)


@pytest.mark.parametrize(("zne", "circuits"), [(None, 1), ((1, 3), 2)])
def test_the_prices_are_the_pricings_in_shots(h2_schedule, ansatz, zne, circuits):
    prices = StepPrices.of(Estimator(None, h2_schedule, pricing=PRICING, zne=zne), ansatz)
    assert (prices.job, prices.setting) == pytest.approx((20_000, circuits * 2500))


def test_each_step_is_one_job_and_the_bill_is_saved(h2, h2_schedule, ansatz, assert_near, tmp_path):
    till = Till()
    estimator = Estimator(till, h2_schedule, pricing=PRICING)
    result = minimize_energy(estimator, ansatz, checkpoint=tmp_path / "vqe.npz")
    exact = h2_schedule.exact_energy(ansatz.resolved(result.params))
    assert_near(exact - h2.energy, result, sees=0.011)
    till.assert_billed(result.bill)
    steps = result.history["shots"][:-1].tolist()
    assert np.cumsum([size * count for size, count in till.jobs])[: len(steps)].tolist() == steps
    assert fffcirq.load_vqe(tmp_path / "vqe.npz").bill == result.bill
    assert str(result.bill) in str(result)
    with pytest.raises(ValueError, match="a bill in s, not in USD"):
        minimize_energy(estimator.with_options(pricing="braket"), ansatz, resume=result)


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
    till = Till()
    estimator = Estimator(till, h2_schedule, pricing=PRICING)
    gradient = fffcirq.estimate_gradient(estimator, ansatz, shots=4000)
    till.assert_billed(gradient.bill)
    assert len(till.jobs) <= 2  # One round finds each circuit's variance.
    till.jobs.clear()
    energy = fffcirq.EnergyFunction(estimator, ansatz, shots=4000)
    energy(energy.start)
    assert len(till.jobs) == 1
    energy.gradient(energy.start)
    till.assert_billed(energy.bill)
