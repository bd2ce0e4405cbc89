import openfermion
import pytest

from fffcirq.chemistry.readers import self_consistent
from fffcirq.studies import run_study

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize("method", ["joint", "fc"])
def test_a_limit_comes_before_hartree_fock(monkeypatch, method):
    monkeypatch.delattr(self_consistent, "solve")
    with pytest.warns(UserWarning, match="limited to"):
        table = run_study("H2O", method, basis="aug-cc-pvtz")
    assert "limited to" in table["error"][0]


def test_a_files_options(h2, tmp_path):
    operator = openfermion.get_fermion_operator(h2.operator)
    (tmp_path / "h2").write_text(str(openfermion.reorder(operator, openfermion.up_then_down)))
    table = run_study(tmp_path / "h2", "lr", n_electrons=2, mode_order="blocked", repeats=0)
    assert table["exact_energy"][0] == pytest.approx(h2.energy)
