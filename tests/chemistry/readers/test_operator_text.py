import openfermion
import pytest
import truth

import fffcirq

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize("convert", [openfermion.get_fermion_operator, openfermion.jordan_wigner])
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_save_operators_text(tmp_path, read, convert, kind):
    operator = truth.random_operator(kind, 4, 0)
    saved = convert(
        openfermion.get_fermion_operator(operator)
        if convert is openfermion.jordan_wigner
        else operator
    )
    openfermion.save_operator(saved, "text", str(tmp_path), plain_text=True)
    for problem in fffcirq.read_hamiltonian(tmp_path / "text.data", 2), read(str(saved)):
        assert abs(truth.sparse(problem.operator) - truth.sparse(operator)).max() < 1e-12
    openfermion.save_operator(saved, "binary", str(tmp_path))
    with pytest.raises(ValueError, match="plain_text=True"):
        fffcirq.read_hamiltonian(tmp_path / "binary.data")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("FermionOperator:\n1 [0^ 0] +\n", "line 3.*cut short"),
        ("FermionOperator:\n1 [0^ 0]\n1 [1^ 1]", "line 3.*does not end with"),
        ("FermionOperator:\n1 [0^ 0] +\n2**3 [1^ 1]", "line 3.*not a finite number"),
        ("FermionOperator:\nnan [0^ 0]", "line 2.*not a finite number"),
        ("FermionOperator:\n1 [X0]", "line 2.*no factor"),
        ("FermionOperator:\n1 [999999999^ 999999999]", "past the limit"),
        ("QubitOperator:\n1 [X0 Z0]", "line 2.*twice"),
        ("BosonOperator:\n1 [0^ 0]", "not an operator on electrons"),
    ],
)
def test_bad_files_give_the_line_and_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
