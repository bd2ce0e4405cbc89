import numpy as np
import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import scipy
import truth
from input_files import dump, energy, hubbard, listed, lowest, turned, unique_of_eight

import fffcirq

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize("dialect", ["blocks", "spin orbitals", "halves"])
def test_unrestricted_dialects(read, dialect):
    radical = truth.chain(3, spin=1)
    field = pyscf.scf.UHF(radical.mean_field.mol).run()
    c, eri, zero = field.mo_coeff, field.mol.intor("int2e"), "0.0 0 0 0 0\n"
    shift, step = {"blocks": (0, 1), "spin orbitals": (1, 2), "halves": (3, 1)}[dialect]
    parts = [
        listed(
            np.einsum("pqrs,pa,qb,rc,sd->abcd", eri, c[s], c[s], c[t], c[t]),
            shift * np.array([s, s, t, t]),
            step,
        )
        for s, t in [(0, 0), (1, 1), (0, 1)]
    ] + [listed(c[s].T @ field.get_hcore() @ c[s], shift * s, step) for s in (0, 1)]
    keys = {"blocks": "NORB=3,IUHF=1", "spin orbitals": "NORB=6,UHF=.TRUE.", "halves": "NORB=3"}
    body = (zero * (dialect == "blocks")).join([*parts, f"{radical.constant} 0 0 0 0\n"])
    problem = read(f"&FCI {keys[dialect]},NELEC=3,MS2=1 /\n{body}")
    assert energy(problem) == pytest.approx(radical.energy, abs=1e-6)


def over_modes(h, g, order, up=None, down=None):
    """Spin-orbital integrals, in the given orbitals for each spin."""
    one, n = np.eye(2), len(h)
    u = scipy.linalg.block_diag(*(np.eye(n) if x is None else x for x in (up, down)))
    u = u if order == "blocked" else u[:, np.arange(2 * n).reshape(2, n).T.ravel()]
    return turned(np.kron(one, h), np.kron(np.einsum("pq,rs->pqrs", one, one), g), u)


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
@pytest.mark.parametrize("key", ["", "UHF=T"])
@pytest.mark.parametrize("down", [None, truth.haar(3, 0, real=True)])
@pytest.mark.parametrize("keep", [unique_of_eight, lambda p, q, r, s: p != r and q != s])
def test_spin_orbitals_in_either_order(read, h3, order, key, down, keep):
    h, g = over_modes(h3.h, h3.g, order, down=down)
    problem = read(dump(f"NORB=6,NELEC=2,{key}", h, g, h3.constant, keep))
    assert problem.n_qubits == 6
    assert energy(problem) == pytest.approx(h3.energy)


@pytest.mark.parametrize("order", ["interleaved", "blocked"])
def test_a_model_over_spin_orbitals_asks_for_the_dialect(read, order):
    text = dump("NORB=4,NELEC=2", *over_modes(*hubbard(2, 2.0), order))
    with pytest.raises(ValueError, match=f"{order} order.*dialect"):
        read(text)
    for options in {"dialect": "spin-orbitals"}, {"mode_order": order}:
        assert energy(read(text, **options)) == pytest.approx(1 - np.sqrt(5))
    assert read(text, dialect="spatial").n_qubits == 8


def test_a_wrong_order_is_noticed(read, h3):
    text = dump("NORB=6,NELEC=2", *over_modes(h3.h, h3.g, "interleaved"))
    with pytest.raises(ValueError, match="interleaved order, which mode_order denies"):
        read(text, mode_order="blocked")
    with pytest.warns(UserWarning, match="spin-free in the interleaved order"):
        read(text, mode_order="blocked", dialect="spin-orbitals")


def test_distant_fragments_and_layers_stay_spatial(read, h2):
    mol = pyscf.gto.M(atom="H 0 0 0; H 0 0 0.7414; H 0 12 0; H 0 12 0.7414")
    u = np.kron(np.eye(2), h2.mean_field.mo_coeff)
    h, g = turned(pyscf.scf.hf.get_hcore(mol), mol.intor("int2e"), u)
    assert read(dump("NORB=4,NELEC=4", h, g)).n_qubits == 8
    h, g = hubbard(4, 4.0, 1.0)
    h[1, 2] = h[2, 1] = 0
    assert read(dump("NORB=4,NELEC=4", h, g)).n_qubits == 8


@pytest.mark.parametrize("mixing", ["none", "real", "complex"])
def test_spinors_as_dirac_writes_them(h3, tmp_path, mixing):
    spin = np.eye(2)
    # A rotation that commutes with time reversal keeps the spinors in Kramers pairs.
    axis = {"none": 0 * spin, "real": [[0, 1], [-1, 0]], "complex": [[1j, 1 + 2j], [-1 + 2j, -1j]]}
    u = scipy.linalg.expm(np.kron(h3.h + np.eye(3)[::-1], axis[mixing]))
    h, g = turned(np.kron(h3.h, spin), np.kron(h3.g, np.einsum("pq,rs->pqrs", spin, spin)), u)
    form = "{0.real:20.12E}{0.imag:20.12E}" if mixing == "complex" else "{:20.12E}"
    keys, path = "NORB=    6,\n    NELEC=    2,\n    ISYM=    4,\n    IUHF=1,", tmp_path / "FCIDUMP"
    path.write_text(dump(keys, h, g, h3.constant, form=form))
    found = energy(fffcirq.read_hamiltonian(path))
    assert found == pytest.approx(lowest(h3.h, h3.g, h3.constant, 2))

    path.write_text(dump(keys, h, g, keep=lambda p, *_: p % 2 == 0, form=form))
    with pytest.raises(ValueError, match="Kramers partners"):
        fffcirq.read_hamiltonian(path)
