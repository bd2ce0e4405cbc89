import numpy as np
import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import truth
from input_files import DUMP, HEADER, dump, energy, hubbard, listed, lowest

import fffcirq

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


def test_pyscfs_own_dump(h4, tmp_path):
    pyscf.tools.fcidump.from_scf(h4.mean_field, str(tmp_path / "dump"))
    assert energy(fffcirq.read_hamiltonian(tmp_path / "dump")) == pytest.approx(h4.energy, abs=1e-6)
    assert fffcirq.read_hamiltonian(tmp_path / "dump", 3).n_electrons == (2, 1)


def test_one_listing_fills_its_images(read):
    two_body = read(DUMP).operator.two_body_tensor
    assert 2 * two_body[0, 3, 3, 0] == 2 * two_body[2, 1, 1, 2] == pytest.approx(0.6)


@pytest.mark.parametrize("form", ["({0.real:.16e},{0.imag:.16e})", "{0.real:.16e} {0.imag:.16e}"])
def test_complex_integrals(read, h2, form):
    u = truth.haar(2, 0)
    g = np.einsum("pqrs,pa,qb,rc,sd->abcd", h2.g, u.conj(), u, u.conj(), u)
    body = listed(g, form=form) + listed(u.conj().T @ h2.h @ u, form=form)
    problem = read(f"{HEADER}{body}{form.format(h2.constant + 0j)} 0 0 0 0\n")
    assert energy(problem) == pytest.approx(h2.energy, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DUMP.replace("NORB=2", "NORB=1000000000"), "line 1.*GB"),
        (DUMP.replace("NELEC=2", "NELEC=7"), "line 1.*impossible"),
        (DUMP.replace("MS2=0", "MS2=1"), "line 1.*cannot both hold"),
        (DUMP.replace("&END", ""), "line 1.*never ends"),
        (DUMP.replace("0.6 2 2", "0.6 3 2"), "line 5.*too large"),
        (DUMP.replace("0.6", "nan"), "line 5.*not a finite number"),
        (DUMP.replace("0.6", "0,6"), "line 5.*decimals with a point"),
        (DUMP.replace("0.2 2", "0.9 1 1 2 2\n0.2 2"), "line [56].*disagrees"),
        (DUMP.replace("MS2=0", "IUHF=1"), "line 10.*cut short"),
    ],
)
def test_bad_files_give_the_line_and_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_no_cut_of_a_fcidump_is_misread(read):
    for length in range(len(DUMP) - 1):
        with pytest.raises(ValueError, match=r"line \d+"):
            read(DUMP[:length])


@pytest.mark.parametrize("repulsion", [4.0, -2.0])
def test_a_model_with_no_core_record_is_read_with_a_warning(read, repulsion):
    h, g = hubbard(3, repulsion, 0.5)
    with pytest.warns(UserWarning, match="no core energy") as caught:
        problem = read(dump("NORB=3,NELEC=2", h, g, None))
    assert caught[0].filename.endswith("conftest.py")
    assert energy(problem) == pytest.approx(lowest(h, g, 0, (1, 1)))
