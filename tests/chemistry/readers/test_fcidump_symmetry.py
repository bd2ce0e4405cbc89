import numpy as np
import pytest
import scipy
import truth
from hypothesis import given
from hypothesis import strategies as st
from input_files import dump, energy, hubbard, turned, unique_of_eight, unique_of_four

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


SPELLINGS = "{:.14e}", "{:.14e} 0.0", "({:.14e},0.0)"
LISTINGS = [lambda *_: True, unique_of_four, lambda p, q, r, s: (p, q) >= (r, s)]


@pytest.fixture(scope="module")
def linear():
    """LiH's bonding, π and antibonding orbitals, with the π pair as eigenstates of L_z."""
    case = truth.molecule("Li 0 0 0; H 0 0 1.6", symmetry=True)
    u = scipy.linalg.block_diag(np.eye(3), np.array([[1, 1], [1j, -1j]]) / np.sqrt(2), 1)
    h, g = turned(case.h, case.g, u[:, [1, 3, 4, 5]])
    return h.real, g.real


@given(st.integers(0, 2**32), st.sampled_from(SPELLINGS))
def test_real_orbitals_whichever_image_is_listed(read, h3, seed, form):
    rng, chosen = np.random.default_rng(seed), set()
    h, g = turned(h3.h, h3.g, truth.haar(3, seed % 1000, real=True))
    for p, q, r, s in filter(lambda i: unique_of_eight(*i), np.ndindex(g.shape)):
        chosen.add(tuple(np.ravel(rng.permutation([rng.permutation(x) for x in [(p, q), (r, s)]]))))
    text = dump("NORB=3,NELEC=2", h, g, keep=lambda *i: i in chosen, form=form)
    assert read(text).operator == truth.spin_free_operator(h, g)


@pytest.mark.parametrize("keep", LISTINGS)
@pytest.mark.parametrize("key", ["", "KSYM", "SYMLZ=0,1,-1,0"])
def test_complex_orbitals_with_real_integrals(read, linear, keep, key):
    for form in SPELLINGS:
        text = dump(f"NORBS=4,NELEC=2,\n{key}", *linear, keep=keep, form=form)
        assert read(text).operator == truth.spin_free_operator(*linear)


def test_two_readings_ask_for_the_dialect(read, linear):
    h, g = turned(*linear, np.eye(4)[:, 1:3])
    text = dump("NORB=2,NELEC=2", h, g, keep=unique_of_four)
    with pytest.raises(ValueError, match=r"line \d.*dialect='eightfold'.*dialect='fourfold'"):
        read(text)
    assert read(text, dialect="fourfold").operator == truth.spin_free_operator(h, g)
    g = np.maximum(g, g.swapaxes(0, 1))
    assert read(text, dialect="Eightfold, spatial").operator == truth.spin_free_operator(h, g)


def test_a_key_that_the_integrals_deny(read, h4):
    text = dump("NORB=4,NELEC=4,IGENERAL=1", h4.h, h4.g, h4.constant, unique_of_eight)
    with pytest.warns(UserWarning, match="IGENERAL.*dialect"):
        assert energy(read(text)) == pytest.approx(h4.energy)


@pytest.mark.parametrize("form", SPELLINGS)
def test_a_model_need_not_be_semidefinite(read, form):
    h, g = turned(*hubbard(3, -2.0), truth.haar(3, 1, real=True))
    text = dump("NORB=3,NELEC=2", h, g, keep=unique_of_eight, form=form)
    assert read(text).operator == truth.spin_free_operator(h, g)


@pytest.mark.parametrize("repulsion", [4.0, -4.0])
def test_a_ring_in_plane_waves(read, repulsion):
    h, g = turned(np.eye(3) - 1, hubbard(3, repulsion)[1], scipy.linalg.dft(3, "sqrtn"))
    problem = read(dump("NORB=3,NELEC=2", h.real, g.real))
    assert problem.operator == truth.spin_free_operator(h, g)
