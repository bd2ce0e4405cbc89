"""Forces for each kind of PySCF object, against its own gradient and against its energy's slope."""

import numpy as np
import pyscf.gto
import pyscf.qmmm
import pytest
from pyscf import fci, mcscf, scf

import fffcirq

ATOMS = ["Li", "H", "H", "H"]
PLACES = np.array([[0, 0, 0], [0.3, 0.1, 3.0], [3.4, 0, 0.6], [3.7, 1.3, 1.0]])


def molecule(places=PLACES, atoms=ATOMS, **options):
    return pyscf.gto.M(atom=[*zip(atoms, places, strict=True)], unit="Bohr", verbose=0, **options)


class InAField(scf.hf.RHF):
    def get_hcore(self, mol=None):
        return super().get_hcore(mol) + 0.01 * (mol or self.mol).intor("int1e_r")[2]


class MoreRepulsive(scf.hf.RHF):
    """A potential of which PySCF's response kernel knows nothing."""

    def get_veff(self, mol=None, dm=None, *_, **__):
        return super().get_veff(mol, dm) + 0.05 * self.get_k(mol, dm)


def kohn_sham(field):
    field.grids.atom_grid = 30, 50
    return field


QUICK = "plain", "x2c", "charges", "fitted newton", "triplet", "kohn-sham"
FIELDS = {
    "plain": lambda x: molecule(x).RHF(),
    "newton": lambda x: molecule(x).RHF().newton(),
    "x2c": lambda x: molecule(x).RHF().x2c(),
    "ecp": lambda x: molecule(x, ["Na", *ATOMS[1:]], basis="lanl2dz", ecp={"Na": "lanl2dz"}).RHF(),
    "charges": lambda x: pyscf.qmmm.mm_charge(molecule(x).RHF(), [[1, -2, 0]], [0.4]),
    "fitted": lambda x: molecule(x).RHF().density_fit("weigend"),
    "fitted newton": lambda x: molecule(x).RHF().density_fit("weigend").newton(),
    "newton x2c": lambda x: molecule(x).RHF().x2c().newton(),
    "subclass": lambda x: InAField(molecule(x)),
    "potential": lambda x: MoreRepulsive(molecule(x)),
    "triplet": lambda x: molecule(x, spin=2).ROHF(),
    "smeared": lambda x: scf.addons.smearing_(molecule(x).RHF(), sigma=0.05),
    "kohn-sham": lambda x: kohn_sham(molecule(x).RKS(xc="b3lyp")),
    "meta-gga": lambda x: kohn_sham(molecule(x).RKS(xc="r2scan")),
    # Not LDA, whose energy for this triplet is too rough in PySCF to be differenced.
    "open kohn-sham": lambda x: kohn_sham(molecule(x, spin=2).ROKS(xc="b3lyp")),
}


def forces_in(calculation, matrix, **options):
    """The operators' means in a CI matrix, by PySCF."""
    means = []
    for force in fffcirq.force_operators(calculation, **options):
        tensors = force.operator
        h, g = tensors.one_body_tensor[::2, ::2], tensors.two_body_tensor[::2, 1::2, 1::2, ::2]
        g = 2 * g.transpose(0, 3, 1, 2)
        means.append(
            tensors.constant + fci.direct_spin1.energy(h, g, matrix, len(h), force.n_electrons)
        )
    return np.reshape(means, (-1, 3))


@pytest.mark.parametrize("kind", ["plain", "newton", "x2c", "ecp", "newton x2c"])
def test_casci_forces_are_pyscfs_own(kind):
    field = FIELDS[kind](PLACES).run(conv_tol=1e-12)
    cas = mcscf.CASCI(field, 2, 2).run()
    same = mcscf.CASCI(field.remove_soscf(), 2, 2).run()
    gradients = same.nuc_grad_method()
    for exact_state in False, True:
        found = forces_in(cas, cas.ci, exact_state=exact_state)
        np.testing.assert_allclose(found, -gradients.kernel(), atol=2e-6)


@pytest.mark.parametrize("fitted", [False, True])
def test_casscf_forces_are_pyscfs_own(fitted):
    field = FIELDS["fitted" if fitted else "plain"](PLACES[::-1] * 0.9).run()
    cas = mcscf.CASSCF(field, 2, 2).run(conv_tol=1e-11, natorb=True)
    np.testing.assert_allclose(forces_in(cas, cas.ci), -cas.nuc_grad_method().kernel(), atol=1e-5)


@pytest.mark.filterwarnings("ignore:the SecondOrder")  # It stops just short of these thresholds.
@pytest.mark.parametrize(
    "kind", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in FIELDS]
)
def test_any_states_force_is_the_slope_of_its_energy(kind):
    def calculation(places):
        cycles = 20 if "newton" in kind else 200
        field = FIELDS[kind](places).run(conv_tol=1e-13, conv_tol_grad=1e-8, max_cycle=cycles)
        return mcscf.CASCI(field, 3, 4)

    rng, here = np.random.default_rng(0), calculation(PLACES)
    matrix = rng.normal(size=[fci.cistring.num_strings(3, count) for count in here.nelecas])
    matrix, direction = matrix / np.linalg.norm(matrix), rng.normal(size=PLACES.shape)

    def energy(step):
        there = calculation(PLACES + step * direction)
        signs = np.sign(np.diag(here.mo_coeff.T @ here._scf.get_ovlp() @ there.mo_coeff))  # noqa: SLF001
        h, constant = there.get_h1eff(there.mo_coeff * signs)
        g = there.get_h2eff(there.mo_coeff * signs)
        return constant + fci.direct_spin1.energy(h, g, matrix, 3, here.nelecas)

    slope = (energy(1e-3) - energy(-1e-3)) / 2e-3
    forces = forces_in(here, matrix)
    assert np.vdot(forces, direction) == pytest.approx(-slope, abs=1e-5)
    assert kind == "charges" or abs(forces.sum(0)[:2]).max() < 1e-5


def test_integrals_that_do_not_follow_the_nuclei_are_refused(bent):
    class Fixed(scf.hf.RHF):
        def get_hcore(self, mol=None):
            return 1.1 * bent.get_hcore()

    for model in (
        bent.copy().set(get_hcore=lambda *_: bent.get_hcore()),
        bent.copy().set(energy_nuc=lambda *_: bent.energy_nuc()),
        bent.copy().set(_eri=0.9 * bent.mol.intor("int2e", aosym="s8")),
        Fixed(bent.mol).run(),
    ):
        with pytest.raises(ValueError, match="do not follow the nuclei"):
            fffcirq.force_operators(model, exact_state=True)
