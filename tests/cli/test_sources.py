def test_molecule_options(run, tmp_path):
    (tmp_path / "oh.xyz").write_text("O 0 0 0\nH 0 0 0.97")
    facts = run("compile oh.xyz --basis 6-31g --charge 1 --spin 2 --active-space 4,5")
    assert (facts["n_qubits"], facts["n_electrons"]) == (10, [3, 1])
