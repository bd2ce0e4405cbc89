import numpy as np
import openfermion
import pytest
import truth
from input_files import hubbard

import fffcirq
from fffcirq.chemistry.hamiltonian.problem import as_problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


def blocked(operator):
    return openfermion.reorder(openfermion.get_fermion_operator(operator), openfermion.up_then_down)


@pytest.mark.parametrize("kind", ["real", "unrestricted complex", "general"])
@pytest.mark.parametrize("convert", [lambda operator: operator, openfermion.jordan_wigner])
def test_a_stated_order_gives_the_same_operator(kind, convert):
    operator = truth.random_operator(kind, 4 if kind == "general" else 6, 1)
    found = as_problem(convert(blocked(operator)), mode_order="Blocked").operator
    assert abs(truth.sparse(found) - truth.sparse(operator)).max() < 1e-10


def test_a_blocked_operator_is_measured_on_blocked_qubits(h3):
    qubits = openfermion.jordan_wigner(blocked(h3.operator))
    options = {"mode_order": "blocked", "layout": "blocked"}
    schedule = fffcirq.compile_measurements(qubits, 2, **options)
    matrix = openfermion.get_sparse_operator(qubits).toarray()
    np.testing.assert_allclose(truth.rebuilt(schedule), matrix, atol=2e-6)
    state = fffcirq.state_vector(qubits, 2, **options)
    assert state.conj() @ matrix @ state == pytest.approx(h3.energy)


def test_the_wrong_order_is_noticed(h2):
    chain, dimer = (truth.spin_free_operator(*hubbard(*model)) for model in [(3, 0), (2, 4)])
    for operator in h2.operator, chain, dimer, truth.random_operator("unrestricted", 6, 0):
        with pytest.warns(UserWarning, match="mode_order='blocked'"):
            as_problem(blocked(operator))
        with pytest.warns(UserWarning, match="mode_order='interleaved'"):
            as_problem(operator, mode_order="blocked")


@pytest.mark.parametrize("n", [2, 4])
def test_honest_spin_dependent_operators_raise_no_alarm(n):
    z, x = openfermion.sz_operator(n), openfermion.sx_operator(n)
    chain = openfermion.fermi_hubbard(n, 1, 1, 4, periodic=False)
    spins = openfermion.s_squared_operator(n)
    for operator in z, x, z * z, chain + z, chain + x, spins + x:
        found = as_problem(operator).operator
        assert abs(truth.sparse(found) - truth.sparse(operator)).max() < 1e-10


def test_an_order_that_cannot_apply(h2):
    with pytest.raises(ValueError, match="layout='blocked'"):
        as_problem(h2.mean_field, mode_order="blocked")
    with pytest.raises(ValueError, match="even number of modes"):
        as_problem(openfermion.FermionOperator("2^ 2"), mode_order="blocked")
