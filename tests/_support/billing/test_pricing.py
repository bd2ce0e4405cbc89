"""Pricings against their sources, and bills."""

import dataclasses

import cirq
import pytest
from cirq_google.engine import runtime_estimator
from hypothesis import given
from hypothesis import strategies as st

from fffcirq import Bill, Pricing


@given(st.integers(1, 70), st.integers(1, 300), st.integers(1, 200), st.integers(1, 10**6))
def test_google_s_price_is_that_of_cirq_google_s_estimator(qubits, moments, circuits, shots):
    circuit = cirq.Circuit([cirq.Moment(cirq.X.on_each(cirq.LineQubit.range(qubits)))] * moments)
    sweep = cirq.Points("k", range(circuits))
    price = Pricing.named("google").job_price(circuits, shots, qubits, moments=moments)
    assert price == pytest.approx(runtime_estimator.estimate_run_sweep_time(circuit, sweep, shots))


def test_the_other_prices_are_their_published_formulas():
    assert Pricing.named("IBM").job_price(4, 500, 8) == pytest.approx(2 + 0.00035 * 2000)
    assert Pricing.named("braket").job_price(4, 500, 8) == pytest.approx(0.3 + 0.00145 * 2000)
    credits = Pricing.named("quantinuum").job_price(
        1, 500, 8, one_qubit_gates=70, two_qubit_gates=30
    )
    assert credits == pytest.approx(5 + 500 * (70 + 10 * 30 + 5 * 16) / 5000)


@pytest.mark.parametrize("name", ["google", "ibm", "braket", "quantinuum"])
def test_a_named_pricing_has_a_source_and_a_date_and_can_be_changed(name):
    pricing = Pricing.named(name)
    assert pricing.source and pricing.date
    queued = dataclasses.replace(pricing, job=pricing.job + 60)
    assert queued.job_price(1, 100, 8) == pytest.approx(pricing.job_price(1, 100, 8) + 60)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({}, "a price above zero"),
        ({"shot": -1}, "price of a shot"),
        ({"job": float("nan")}, "price of a job"),
        ({"job": "2"}, "must be a number"),
        ({"job": 1, "max_circuits": 0}, "max_circuits"),
        ({"job": 1, "max_repetitions": 1.5}, "max_repetitions"),
        ({"job": 1, "unit": 3}, "unit must be a string"),
        ({"runtime_model": "willow"}, "unknown runtime_model"),
        ({"runtime_model": "sycamore", "unit": "USD"}, "gives seconds"),
    ],
)
def test_bad_prices_are_refused_by_name(prices, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Pricing(**prices)


def test_bills_add_up_only_in_one_unit():
    seconds = Bill(1, 8, 800, 4.0, "s")
    assert seconds + Bill(2, 2, 10) + seconds == Bill(4, 18, 1610, 8.0, "s")
    assert (Bill(1, 1, 5) + Bill(1, 1, 5)).amount is None
    assert str(seconds) == "4 s for 1 job, 8 circuits, 800 shots"
    with pytest.raises(ValueError, match="in s cannot be added to one in USD"):
        _ = seconds + Bill(1, 1, 1, 1.0, "USD")
