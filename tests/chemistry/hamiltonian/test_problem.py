import numpy as np
import openfermion
import pyscf.ao2mo
import pyscf.gto
import pyscf.scf
import pytest
import truth
from openfermion import FermionOperator

import fffcirq
from fffcirq import compile_measurements


@pytest.mark.parametrize("symmetry", [1, 4, 8])
def test_chemists_integrals_go_in_as_pyscf_gives_them(h3, symmetry):
    packed = pyscf.ao2mo.restore(symmetry, h3.g, 3)
    problem = fffcirq.from_spatial_integrals(h3.h, packed, h3.constant, n_electrons=2)
    truth.assert_measures(compile_measurements(problem), h3.operator)
    assert problem.operator == h3.operator


@pytest.mark.parametrize("kind", [pyscf.scf.ROHF, pyscf.scf.UHF])
def test_open_shell_mean_fields(kind):
    radical = truth.chain(3, spin=1)
    field = kind(radical.mean_field.mol).run()
    schedule = compile_measurements(field)
    state = truth.ground_state(fffcirq.from_mean_field(field).operator, (2, 1))[1]
    assert schedule.n_electrons == (2, 1)
    assert truth.energy_and_cost(schedule, state)[0] == pytest.approx(radical.energy, abs=1e-7)


def changed(rank, index, value):
    operator = truth.random_operator("real", 4, 0)
    (operator.one_body_tensor if rank == 2 else operator.two_body_tensor)[index] += value
    return operator


@pytest.mark.parametrize(
    ("operator", "electrons", "cause"),
    [
        (changed(2, (0, 0), np.nan), 2, "NaN"),
        (changed(4, (0, 1, 1, 0), np.inf), 2, "infinity"),
        (changed(2, (0, 2), 0.1), 2, "not Hermitian"),
        (changed(4, (0, 1, 3, 2), 0.1), 2, "not Hermitian"),
        (FermionOperator("1^ 1") + 1j, 1, "not Hermitian"),
        (FermionOperator("0^ 1^") + FermionOperator("1 0"), 1, "conserve particle number"),
        (FermionOperator("0^ 1^ 2^ 2 1 0"), 1, "more than two bodies"),
        (FermionOperator("9999^ 9999"), 1, "GB"),
        (changed(2, (0, 0), 0), 5, "impossible"),
        (changed(2, (0, 0), 0), (3, 0), "impossible"),
        (changed(2, (0, 0), 0), -1, "at least 0"),
        (changed(2, (0, 0), 0), 1.5, "whole number"),
        (changed(2, (0, 0), 0), None, "n_electrons is needed"),
        (openfermion.BosonOperator("0^ 0"), 1, "not BosonOperator"),
    ],
)
def test_bad_operators_name_the_cause(operator, electrons, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        compile_measurements(operator, electrons)


def test_a_methods_limit_comes_before_a_mean_fields_integrals(monkeypatch):
    field = pyscf.gto.M(atom="H 0 0 0; H 0 0 0.74", basis="cc-pvtz", verbose=0).RHF().run()
    monkeypatch.delattr(pyscf.ao2mo, "general")
    with pytest.raises(ValueError, match="'joint' is limited"):
        compile_measurements(field, method="joint")
