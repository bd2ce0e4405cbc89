import io

import pyscf.fci
import pyscf.gto
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import truth
from input_files import energy

import fffcirq

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.fixture(scope="module")
def field(h4):
    return h4.mean_field


CAS = {
    "CASCI": lambda field: field.CASCI(2, 2),
    "CASSCF": lambda field: field.CASSCF(2, 2),
    "chosen orbitals": lambda field: field.CASCI(2, 2).set(
        mo_coeff=field.mo_coeff[:, [1, 0, 3, 2]]
    ),
    "triplet": lambda field: field.CASCI(3, (2, 0)),
    "unrestricted": lambda field: pyscf.mcscf.UCASCI(field.mol.UHF().run(nelec=(3, 1)), 3, (2, 0)),
    "density fitting": lambda field: field.mol.RHF().density_fit().run().CASCI(2, 2),
}


@pytest.mark.parametrize("kind", CAS)
def test_cas_objects_give_their_own_energy(field, kind):
    cas = CAS[kind](field).run()
    assert energy(fffcirq.from_mean_field(cas)) == pytest.approx(cas.e_tot, abs=1e-7)


class Dispersed(pyscf.scf.hf.RHF):
    def energy_tot(self, *arguments, **options):
        return super().energy_tot(*arguments, **options) - 1e-4


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda mol: mol.RHF().ddCOSMO(), "solvent.*gas-phase"),
        (lambda mol: mol.RHF().density_fit(), "density fitting"),
        (Dispersed, "differs by -0.0001 Ha"),
        (lambda mol: mol.RHF().set(max_cycle=1), "RHF calculation has not converged"),
    ],
)
def test_what_the_operator_leaves_out_is_spoken(field, make, cause):
    with pytest.warns(UserWarning, match=cause) as caught:
        fffcirq.from_mean_field(make(field.mol).run())
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "make",
    [
        lambda field: field.mol.RKS(xc="pbe0").run(),
        lambda field: pyscf.scf.addons.smearing_(field.mol.RHF(), 0.2).run(),
        lambda field: field.copy().set(mo_coeff=field.mo_coeff @ truth.haar(4, 0, real=True)),
    ],
    ids=["Kohn-Sham", "smearing", "replaced orbitals"],
)
def test_other_orbitals_raise_no_alarm(h4, make):
    assert energy(fffcirq.from_mean_field(make(h4.mean_field))) == pytest.approx(h4.energy)


def test_a_talkative_object_prints_nothing_and_stays_as_it_was():
    mol = pyscf.gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0)
    mol.stdout, mol.verbose = io.StringIO(), 9
    field = mol.RHF().x2c().run()
    cas = field.CASSCF(2, 2).run()
    field.mo_coeff = cas.mo_coeff
    before = mol.stdout.getvalue(), dict(field.scf_summary)
    for calculation in field, cas:
        fffcirq.from_mean_field(calculation)
    assert (mol.stdout.getvalue(), field.scf_summary) == before
    assert mol.verbose == field.verbose == cas.verbose == 9
