"""The commands choose their simulator, and name it."""

import sys

import chance
import cirq
import pyscf
import pytest

import fffcirq
from fffcirq.circuits.identity import preparation_label
from fffcirq.cli.main import main
from fffcirq.cli.simulators import named_state

H2 = "2\n\nH 0 0 0\nH 0 0 0.74\n"


@pytest.fixture
def large(run, tmp_path):
    """It has 28 qubits."""
    (tmp_path / "h2.xyz").write_text(H2)
    return "h2.xyz --basis cc-pvtz --active-space 2,14"


def test_past_26_qubits(run, large):
    found = run(f"run {large} --precision 0.01")
    field = pyscf.M(atom="h2.xyz", basis="cc-pvtz", verbose=0).RHF().run()
    assert found["simulator"] == "fffcirq.SectorSampler"
    assert found["exact_energy"] == pytest.approx(field.CASCI(14, 2).run().e_tot, abs=1e-6)
    chance.assert_agrees(found["energy"], found["exact_energy"], found["std_error"])


def test_without_ffsim_cirq_does_what_it_can(run, large, monkeypatch, capsys):
    with_it = run("run H2O --shots 2000")
    monkeypatch.setitem(sys.modules, "ffsim", None)
    without = run("run H2O --shots 2000")
    assert (with_it["simulator"], without["simulator"]) == (
        "fffcirq.SectorSampler",
        "cirq.Simulator",
    )
    assert with_it["exact_energy"] == pytest.approx(without["exact_energy"])
    assert main(f"run {large}".split()) == 1
    assert "pip install ffsim" in capsys.readouterr().err


def test_cirq_takes_what_ours_cannot(run, tmp_path):
    header = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[14];'
    (tmp_path / "dense.qasm").write_text(f"{header} h q;")
    assert run("run H2O --preparation dense.qasm --shots 500")["simulator"] == "cirq.Simulator"


def test_a_preparation_may_end_with_its_measurement(run, large, tmp_path):
    text = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[28]; creg c[28]; x q[0]; x q[1];'
    (tmp_path / "hf.qasm").write_text(f"{text} measure q -> c;")
    found = run(f"run {large} --preparation hf.qasm --shots 1000")
    field = pyscf.M(atom="h2.xyz", basis="cc-pvtz", verbose=0).RHF().run()
    assert found["exact_energy"] == pytest.approx(field.e_tot, abs=1e-6)


def test_too_many_determinants_are_refused_before_compiling(capsys):
    assert main(["run", "H2O", "--basis", "cc-pvdz"]) == 1
    assert "determinants, past" in capsys.readouterr().err


def test_a_named_state_has_the_label_of_its_vector_so_that_saved_runs_resume():
    problem, qubits = fffcirq.molecule("H4"), cirq.LineQubit.range(8)
    states = named_state(problem, "fci", "interleaved"), fffcirq.state_vector(problem)
    assert len({preparation_label(fffcirq.prepare_state(x), qubits) for x in states}) == 1
