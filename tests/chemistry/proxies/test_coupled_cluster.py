"""Amplitudes as a proxy, against the states and energies of PySCF's own solvers."""

import numpy as np
import pytest
import truth
from pyscf import cc, ci, mp, scf

import fffcirq
from fffcirq import compile_measurements


def cisd_energy(solver):
    """That of the singles and doubles of a solver's state, by PySCF's CISD."""
    expansion = ci.CISD(solver._scf, frozen=solver.frozen)  # noqa: SLF001
    t2, t1 = solver.t2, getattr(solver, "t1", None)
    if isinstance(t2, np.ndarray):
        t1 = np.zeros(t2.shape[::2]) if t1 is None else t1
        c2 = t2 + np.einsum("ia,jb->ijab", t1, t1)
        vector = expansion.amplitudes_to_cisdvec(1, t1, c2)
        product = lambda x, y: ci.cisd.dot(x, y, expansion.nmo, expansion.nocc)  # noqa: E731
    else:
        t1 = [np.zeros(x.shape[::2]) for x in t2[::2]] if t1 is None else t1
        vector, product = (
            expansion.amplitudes_to_cisdvec(1, t1, cc.uccsd.make_tau(t2, t1, t1)),
            np.dot,
        )
    image = expansion.contract(vector, expansion.ao2mo())
    return solver._scf.e_tot + product(vector, image) / product(vector, vector)  # noqa: SLF001


@pytest.fixture(scope="module")
def radical():
    return truth.chain(5, spin=1).mean_field


@pytest.mark.parametrize("solver", [mp.MP2, cc.CCSD])
@pytest.mark.parametrize("frozen", [None, 1, [0, 4]])
def test_a_solver_gives_its_own_state(solver, frozen):
    field = truth.paper_molecule("LiH").mean_field
    solved = solver(field, frozen=frozen).run()
    schedule = compile_measurements(field, proxy=solved)
    assert schedule.proxy == {mp.MP2: "mp2", cc.CCSD: "ccsd"}[solver]
    assert schedule.predicted_energy == pytest.approx(cisd_energy(solved), abs=1e-6)


@pytest.mark.parametrize("solver", [mp.MP2, cc.CCSD])
def test_unrestricted_solvers_suit_an_unrestricted_operator(radical, solver):
    solved = solver(field := scf.UHF(radical.mol).run(conv_tol=1e-12)).run()
    found = compile_measurements(field, proxy=solved).predicted_energy
    assert found == pytest.approx(cisd_energy(solved), abs=1e-6)


def test_names_arrays_and_cisd_agree_with_pyscf(h4, radical):
    solved, expansion = cc.CCSD(h4.mean_field).run(), ci.CISD(radical).run()
    for proxy in "ccsd", (solved.t1, solved.t2), [solved.t1.tolist(), solved.t2.tolist()]:
        found = compile_measurements(h4.operator, 4, proxy=proxy).predicted_energy
        assert found == pytest.approx(cisd_energy(solved), abs=1e-6)
    found = compile_measurements(h4.operator, 4, proxy="MP2").predicted_energy
    assert found == pytest.approx(cisd_energy(mp.MP2(h4.mean_field).run()), abs=1e-6)
    schedule = compile_measurements(radical, proxy=expansion)
    assert (schedule.proxy, schedule.predicted_energy) == ("cisd", pytest.approx(expansion.e_tot))


@pytest.mark.parametrize("method", ["joint", "joint-large"])
def test_the_cost_is_that_of_the_ansatz_with_those_amplitudes(h4, method):
    solved = cc.CCSD(h4.mean_field).run()
    early = solved.t1 / 4, solved.t2 / 4
    state = fffcirq.uccsd(h4.operator, 4, start=early).resolved()
    own, usual = (
        compile_measurements(h4.operator, 4, method=method, proxy=proxy, iterations=100)
        for proxy in (early, "cisd")
    )
    assert own.predicted_cost == pytest.approx(own.exact_cost(state), rel=0.25)
    assert own.exact_cost(state) < usual.exact_cost(state)


def test_amplitudes_in_other_orbitals_are_noticed(h4):
    solved = cc.CCSD(h4.mean_field).run()
    flipped = truth.rotated(h4.operator, np.diag(np.repeat([1, -1, 1, 1], 2)))
    with pytest.warns(fffcirq.PoorProxyWarning, match="differ in sign or order"):
        truth.assert_measures(compile_measurements(flipped, 4, proxy=solved), flipped)


def test_bad_amplitudes_are_refused(h4):
    t1, t2 = np.zeros((2, 2)), np.zeros((2, 2, 2, 2))
    for proxy, cause in [
        (cc.CCSD(h4.mean_field), "run it first"),
        ((t1[:1], t2[:1, :1]), "do not fit this operator"),
        ((t1, t2 + np.nan), "NaN"),
        ((t1, t2 + 1j), "real amplitudes"),
        (((t1, t1), (t2, t2)), "t2aa, t2ab, t2bb"),
        (cc.GCCSD(h4.mean_field.to_ghf()).run(), "do not fit this operator"),
    ]:
        with pytest.raises(ValueError, match=cause):
            compile_measurements(h4.operator, 4, proxy=proxy)
    with pytest.raises(ValueError, match="needs a real spin-free operator"):
        compile_measurements(truth.random_operator("complex", 4, 0), 2, proxy="ccsd")
    with pytest.raises(ValueError, match="conserves each spin"):
        compile_measurements(truth.random_operator("general", 8, 0), 4, proxy=(t1, t2))


@pytest.mark.filterwarnings("error::fffcirq.PoorProxyWarning")
@pytest.mark.parametrize("spin", [0, 1])
def test_amplitudes_in_the_right_orbitals_give_no_warning(spin):
    field = truth.chain(4 - spin, spin=spin).mean_field
    solved = cc.CCSD(field).run()
    assert compile_measurements(field, proxy=solved).predicted_energy == pytest.approx(
        solved.e_tot, abs=5e-3
    )
