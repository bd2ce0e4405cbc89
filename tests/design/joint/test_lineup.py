import math

import numpy as np
import pytest
import truth

from fffcirq import Pricing
from fffcirq._support.billing.tariff import CircuitSize
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.design.joint.constraints import Constraints
from fffcirq.design.joint.lineup import cheapest_lineup, spanning_orbits
from fffcirq.design.large.symmetry import OrbitalSymmetry
from fffcirq.design.priced import PricedRun


@pytest.mark.parametrize(
    "irreps", [[0, 1], [0, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 2, 0], [0, 0, 4, 1, 2, 4]]
)
def test_so_many_orbits_span_the_symmetric_integrals_and_fewer_do_not(irreps):
    irreps = np.array(irreps)
    constraints = Constraints(len(irreps), irreps)

    def spans(count):
        bases = np.array([truth.haar(len(irreps), seed, real=True) for seed in range(count)])
        matrices = [np.concatenate(block) for block in constraints.blocks(bases)]
        return all(np.linalg.matrix_rank(x) == x.shape[1] for x in matrices)

    fewest = math.ceil(spanning_orbits(irreps))
    assert spans(fewest)
    assert not spans(fewest - 1)


@pytest.fixture(scope="module")
def lineup(h4):
    integrals, counts = resolve(h4.operator, h4.counts)
    symmetry = OrbitalSymmetry.of(integrals, counts, np.eye(4))

    def chosen(pricing, shots=1e4, most=40, fixed=None):
        pricing = Pricing.named(pricing) if isinstance(pricing, str) else pricing
        run = PricedRun(pricing, CircuitSize(8), shots=fixed)
        return cheapest_lineup(run, symmetry, shots, most)

    return chosen


def test_dear_circuits_are_few_and_equal_and_free_ones_many(lineup):
    dear, free = lineup("google"), lineup("ibm")
    assert dear.settings <= 10 < 16 <= free.settings
    assert (dear.equal_shares, free.equal_shares) == (True, False)
    assert (dear.symmetry.order, free.symmetry.order) == (1, 2)


def test_a_longer_run_is_worth_more_circuits(lineup):
    assert lineup("google", 1e4).settings < lineup("google", 1e6).settings
    assert lineup("google", 1e4, fixed=10**4).settings < lineup("google", 1e7, fixed=10**7).settings
    assert not lineup("google", 1e9).equal_shares


def test_a_circuit_with_a_job_of_its_own_has_any_share(lineup):
    alone = lineup(Pricing(job=1, shot=1e-4, max_circuits=1))
    assert alone.settings <= 10
    assert not alone.equal_shares


@pytest.mark.parametrize("most", [3, 8, 9, 13])
def test_the_most_settings_are_kept_to(lineup, most):
    assert min(most, 8) <= lineup("ibm", most=most).settings <= most


@pytest.mark.parametrize("price", ["job", "circuit", "shot"])
def test_one_price_is_enough(lineup, price):
    assert 8 <= lineup(Pricing(**{price: 1})).settings <= 40
