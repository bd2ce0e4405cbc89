import pytest
from input_files import dump, hubbard

from fffcirq.chemistry.readers import self_consistent
from fffcirq.cli.main import main


def test_molecule_options(run, tmp_path):
    (tmp_path / "oh.xyz").write_text("O 0 0 0\nH 0 0 0.97")
    facts = run("compile oh.xyz --basis 6-31g --charge 1 --spin 2 --active-space 4,5")
    assert (facts["n_qubits"], facts["n_electrons"]) == (10, [3, 1])


def test_file_options(run, tmp_path):
    (tmp_path / "model").write_text(dump("NORB=4,NELEC=2", *hubbard(4, 1.0)))
    assert run("compile model --dialect spin-orbitals,eightfold")["n_qubits"] == 4
    (tmp_path / "dimer").write_text("-1 [0^ 1] +\n-1 [1^ 0] +\n-1 [2^ 3] +\n-1 [3^ 2]")
    facts = run("compile dimer --electrons 2 --mode-order blocked")
    assert (facts["n_electrons"], facts["predicted_energy"]) == ([1, 1], pytest.approx(-2))


@pytest.mark.parametrize(
    "command", ["compile H2O --basis aug-cc-pvtz", "run H2O --basis aug-cc-pvtz", "compile large"]
)
def test_limits_come_before_any_integral(monkeypatch, capsys, tmp_path, command):
    monkeypatch.delattr(self_consistent, "solve")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "large").write_text("&FCI NORB=92,NELEC=10 /\nnever read")
    assert main(command.split()) == 1
    assert "184 qubits" in capsys.readouterr().err
