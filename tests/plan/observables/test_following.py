import numpy as np
import pyscf.gto
import pytest
import truth

import fffcirq


def test_natural_orbitals_give_an_exact_states_force_and_no_others(exact_shots):
    field = pyscf.gto.M(atom="He 0 0 0; H 0 0 0.9", charge=1, verbose=0).RHF().run(conv_tol=1e-12)
    natural, right = (
        field.CASCI(2, 2).run(natorb=True),
        field.CASCI(2, 2).run().Gradients().kernel(),
    )
    shots = exact_shots(natural, natural.ci, (1, 1))
    found = fffcirq.estimate_forces(*shots, natural, exact_state=True)
    np.testing.assert_allclose(found.values, -right, atol=1e-6)
    with pytest.raises(ValueError, match=r"not the mean field's canonical.*exact_state=True"):
        fffcirq.estimate_forces(*shots, natural)
    with pytest.raises(ValueError, match=r"replaced.*exact_state=True"):
        fffcirq.force_operators(field.copy().set(mo_coeff=natural.mo_coeff))


def test_an_exact_state_may_have_any_orbitals_of_a_canonical_space(bent, exact_shots):
    cas, right = bent.CASCI(2, 2), bent.CASCI(2, 2).run().Gradients().kernel()
    cas.mo_coeff = cas.mo_coeff.copy()
    cas.mo_coeff[:, 1:3] = cas.mo_coeff[:, 1:3] @ truth.haar(2, 0, real=True)
    shots = exact_shots(cas.run(), cas.ci, (1, 1))
    found = fffcirq.estimate_forces(*shots, cas, exact_state=True)
    np.testing.assert_allclose(found.values, -right, atol=1e-6)


@pytest.mark.parametrize("exact_state", [False, True])
def test_a_refusal_asks_for_nothing_that_would_not_help(bent, exact_state):
    nearly = bent.CASCI(2, 2)
    nearly.mo_coeff = bent.mo_coeff.copy()
    nearly.mo_coeff[:, 2:] = bent.mo_coeff[:, 2:] @ [[0.99995, 0.01], [-0.01, 0.99995]]
    one_pi = pyscf.gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0).RHF().run().CASCI(3, 2)
    for cas, cause in (nearly, "not spanned by"), (one_pi, "3 and 4 are degenerate"):
        with pytest.raises(ValueError, match=cause) as caught:
            fffcirq.force_operators(cas, exact_state=exact_state)
        assert "exact_state" not in str(caught.value)


def test_orbitals_that_were_cut_off_still_respond(bent, exact_shots):
    cut, cas = bent.copy(), bent.CASCI(3, 4).run()
    cut.mo_coeff, cut.mo_occ = bent.mo_coeff[:, :3], bent.mo_occ[:3]
    found = fffcirq.estimate_forces(*exact_shots(cut, cas.ci, (2, 2)), cut, exact_state=True)
    np.testing.assert_allclose(found.values, -cas.Gradients().kernel(), atol=1e-6)
