import numpy as np
import pytest
import truth

from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.problem import resolve
from fffcirq.chemistry.proxies.ci_matrix import Sector
from fffcirq.chemistry.proxies.uniform import UniformProxy


def random_fragment(space, seed):
    rng = np.random.default_rng(seed)
    orbitals = space.eigenbasis(rng.normal(size=space.dimension))[1]
    linear, *factors = space.on_modes(rng.normal(size=(4, space.size)))
    return Fragment(space, orbitals, linear, rng.normal(size=3), np.array(factors))


@pytest.mark.parametrize("kind", ["real", "unrestricted", "general"])
@pytest.mark.parametrize("electrons", [(2, 2), (3, 1), (0, 2)])
def test_the_maximally_mixed_state_in_closed_form(kind, electrons):
    integrals, counts = resolve(truth.random_operator(kind, 10, 0), electrons)
    fragment = random_fragment(integrals.space, 2)
    inside = Sector(integrals.space, counts).values(fragment)
    for sector, values in (counts, inside), (None, fragment.values(truth.all_bits(10))):
        mean, variance, _ = UniformProxy(integrals.space, sector).moments(fragment)
        assert (mean, variance) == pytest.approx((values.mean(), values.var()))
