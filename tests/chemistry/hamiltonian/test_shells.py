import numpy as np
import pyscf
import pytest
import truth

import fffcirq
from fffcirq.chemistry.hamiltonian.shells import standard_eigh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LIH = [("Li", (0, 0, 0)), ("H", (0.9, 0, 1.3))]
OH = [("O", (0, 0, 0)), ("H", (0, 0, 0.97))]
RING = [("H", np.round([np.cos(t), np.sin(t), 0], 4)) for t in np.arange(6) * np.pi / 3]


@pytest.mark.parametrize("real", [True, False])
def test_eigenvectors_do_not_depend_on_round_off(real):
    axes, values = truth.haar(6, 0, real=real), np.array([-1, 0, 0, 0, 2, 2])
    matrix = axes * values @ axes.conj().T
    noises = np.random.default_rng(0).normal(0, 1e-14, (5, 6, 6))
    first, *others = (standard_eigh(matrix + x + x.T)[1] for x in noises)
    assert np.allclose(first * values @ first.conj().T, matrix)
    assert np.allclose(first.conj().T @ first, np.eye(6))
    assert abs(others - first).max() < 1e-10


@pytest.mark.parametrize(
    ("atoms", "split", "whole", "edge"),
    [
        (LIH, (2, 3), (2, 4), "the empty"),
        (OH, (1, 2), (3, 3), "the frozen"),
        (RING, (2, 2), (4, 4), "the frozen and the empty"),
    ],
    ids=["an empty pair", "a partly filled pair", "a rounded geometry"],
)
def test_every_route_warns_of_a_split_shell(atoms, split, whole, edge, tmp_path):
    field, path = pyscf.M(atom=atoms, spin=None, verbose=0).RHF().run(), tmp_path / "a.xyz"
    path.write_text(field.mol.tostring("xyz").replace("XYZ from PySCF", ""))
    for route in (
        lambda space: fffcirq.molecule(atoms, active_space=space),
        lambda space: fffcirq.read_hamiltonian(path, active_space=space),
        lambda space: fffcirq.from_mean_field(field.CASCI(*space[::-1])),
        lambda space: fffcirq.from_mean_field(pyscf.mcscf.UCASCI(field.to_uhf(), *space[::-1])),
    ):
        route(whole)
        with pytest.warns(UserWarning, match=f"splits a degenerate shell with {edge} orbitals"):
            route(split)


def test_orbitals_that_are_picked_by_hand_are_judged_as_they_are():
    field = pyscf.M(atom=LIH, verbose=0).RHF().run()
    cas = field.CASCI(3, 2)
    cas.mo_coeff = cas.sort_mo([2, 3, 6])
    assert fffcirq.from_mean_field(cas).n_qubits == 6
    cas.mo_coeff = cas.sort_mo([2, 4, 5], field.mo_coeff)
    assert fffcirq.from_mean_field(cas).n_qubits == 6
    cas.mo_coeff = cas.sort_mo([2, 5, 6], field.mo_coeff)
    with pytest.warns(UserWarning, match="degenerate"):
        fffcirq.from_mean_field(cas)
