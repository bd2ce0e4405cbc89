import input_files
import numpy as np
import openfermion
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st

import fffcirq

AXES = {"chemist": (0, 1, 2, 3), "physicist": (0, 2, 1, 3), "openfermion": (0, 2, 3, 1)}


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(list(AXES)))
def test_each_order_is_read_when_stated_and_caught_when_not(h3, seed, real, order):
    h, g = input_files.turned(h3.h, h3.g, truth.haar(3, seed, real=real))
    tensor = g.transpose(AXES[order])
    stated = fffcirq.from_spatial_integrals(
        h, tensor, h3.constant, n_electrons=2, index_order=order
    )
    assert input_files.energy(stated) == pytest.approx(
        input_files.lowest(h3.h, h3.g, h3.constant, 2)
    )
    if order != "chemist":
        with pytest.raises(ValueError, match=f"index_order='{order}'"):
            fffcirq.from_spatial_integrals(h, tensor)


def test_a_stated_order_is_followed_with_a_warning(h4):
    with pytest.warns(UserWarning, match="index_order='chemist'"):
        fffcirq.from_spatial_integrals(h4.h, h4.g, index_order="physicist")
    with pytest.raises(ValueError, match="unknown index_order"):
        fffcirq.from_spatial_integrals(h4.h, h4.g, index_order="dirac")
    with pytest.raises(ValueError, match="packed"):
        fffcirq.from_spatial_integrals(h4.h, np.zeros(55), index_order="physicist")


def test_models_and_differences_warn(h4):
    h, g = input_files.hubbard(3, 4.0, neighbours=1.0)
    difference = h4.g - input_files.turned(h4.h, h4.g, truth.haar(4, 0, real=True))[1]
    for one, two in (h, g), (h4.h, difference):
        with pytest.warns(UserWarning, match="index_order='physicist'"):
            fffcirq.from_spatial_integrals(one, two.transpose(0, 2, 1, 3))


@pytest.mark.filterwarnings("error")
def test_honest_operators_are_left_alone(h4):
    h, g = input_files.hubbard(3, -2.0, neighbours=1.0)
    exchange = -np.einsum("ps,qr->pqrs", np.eye(3), np.eye(3))
    for two in g, exchange, exchange.transpose(0, 1, 3, 2), 0 * g:
        fffcirq.from_spatial_integrals(h, two)
    fffcirq.from_spatial_integrals(h, -exchange, index_order="chemist")
    fffcirq.from_spatial_integrals(*input_files.turned(h4.h, -h4.g, truth.haar(4, 1)))


def test_sources_with_a_fixed_order_warn_of_the_same_mistake(h4, tmp_path):
    one, two = openfermion.chem.molecular_data.spinorb_from_spatial(h4.h, h4.g)
    with pytest.warns(UserWarning, match="another index order"):
        fffcirq.state_vector(openfermion.InteractionOperator(0, one, two / 2), 4, state="hf")
    text = input_files.dump("NORB=4,NELEC=4,", h4.h, h4.g.transpose(0, 2, 1, 3))
    (tmp_path / "FCIDUMP").write_text(text)
    with pytest.warns(UserWarning, match="another index order"):
        fffcirq.read_hamiltonian(tmp_path / "FCIDUMP")
