"""Packed shots against brute force, and the size of a round against a simulation."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fffcirq import Bill, Pricing
from fffcirq._support.billing.overshoot import round_size
from fffcirq._support.billing.packing import pack
from fffcirq._support.billing.tariff import CircuitSize, Tariff

PRICINGS = [
    *map(Pricing.named, ["google", "ibm", "braket", "quantinuum"]),
    Pricing(job=1.0),
    Pricing(job=1.0, circuit=0.1, shot=1e-3, max_circuits=3, max_repetitions=5000),
]
WANTED = st.lists(st.sampled_from([0, 2, 3, 40, 777, 12_345, 400_000]), min_size=1, max_size=12)


def tariff_for(pricing, count):
    return Tariff.of(pricing, [CircuitSize(8, two_qubit_gates=10 * k) for k in range(count)])


@given(st.sampled_from(PRICINGS), WANTED, st.booleans())
def test_jobs_keep_to_the_limits_and_to_the_variance_or_the_total(pricing, wanted, fixed):
    wanted = np.array(wanted)
    owners = np.arange(len(wanted)) % 2
    tariff = tariff_for(pricing, len(wanted))
    packing = pack(tariff, wanted, owners, fixed=fixed)
    jobs = list(tariff.jobs(packing))
    shots = np.zeros(len(wanted), int)
    for circuits, repetitions in jobs:
        assert len(circuits) <= (pricing.max_circuits or np.inf)
        assert 0 < len(circuits) * repetitions <= (pricing.max_repetitions or np.inf)
        np.add.at(shots, circuits, repetitions)
    assert np.array_equal(shots, packing.shots)
    assert np.array_equal(shots >= 2, wanted > 0)
    by_job = sum(map(tariff.job_bill, jobs), Bill(amount=0.0, unit=pricing.unit))
    assert (by_job.jobs, by_job.shots) == (tariff.bill(packing).jobs, shots.sum())
    assert by_job.amount == pytest.approx(tariff.bill(packing).amount)
    if fixed:
        assert 0.9 * wanted.sum() <= shots.sum() <= wanted.sum()
        return
    for own in (wanted > 0) & (owners == [[0], [1]]):
        assert np.sum(wanted[own] ** 2 / shots[own]) <= wanted[own].sum() * (1 + 1e-9)


@pytest.mark.parametrize("name", ["google", "ibm"])
def test_no_single_job_is_much_cheaper(name):
    pricing = Pricing.named(name)
    wanted = np.array([90_000, 40_000, 25_000, 9_000])

    def price(copies):
        repetitions = np.ceil(np.sum(wanted**2 / copies) / wanted.sum())
        return pricing.job_price(sum(copies), repetitions, 8)

    least = min(map(price, itertools.product(range(1, 11), repeat=4)))
    tariff = tariff_for(pricing, 4)
    bill = tariff.bill(pack(tariff, wanted))
    assert bill.jobs == 1 and bill.amount <= 1.04 * least


def test_shots_move_to_cheaper_circuits_as_the_root_of_their_price():
    sizes = [CircuitSize(1, two_qubit_gates=gates) for gates in (1, 4)]
    tariff = Tariff.of(Pricing(two_qubit_gate=1.0, max_circuits=1), sizes)
    assert pack(tariff, np.array([1000, 1000])).shots.tolist() == [1500, 750]


def test_states_with_very_different_fixed_shots_each_keep_theirs():
    wanted = np.repeat([10, 10_000], 10)
    packing = pack(tariff_for(PRICINGS[0], 20), wanted, np.repeat([0, 1], 10), fixed=True)
    assert np.array_equal(packing.shots, wanted)


def test_a_round_overshoots_more_the_dearer_another_is():
    sizes = [round_size(taken=5000, needed=5000, overhead=10.0**k) for k in range(1, 7)]
    assert sizes == sorted(sizes) and sizes[0] < 5000 < sizes[-1] < 30_000
    assert 2e4 < round_size(taken=0, needed=1e4, overhead=np.inf) < 1e6
