import json

import numpy as np
import pyscf.fci
import pyscf.tools.fcidump
import pytest
import truth

import fffcirq
from fffcirq.cli.main import main


def test_observables_and_density_matrices(h2, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    schedule = fffcirq.compile_rdms(h2.mean_field, part="spin-summed")
    counts = truth.exact_counts(truth.distributions(schedule, h2.state))
    schedule.save("schedule.npz")
    fffcirq.Samples.from_data(schedule, counts).save("samples.npz")
    pyscf.tools.fcidump.from_integrals("repulsion.fcidump", 0 * h2.h, h2.g, 2, 2)
    command = ["estimate", "schedule.npz", "samples.npz", "--observable", "repulsion.fcidump"]
    assert main([*command, "--rdm", "spin-summed", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    two = pyscf.fci.direct_spin1.make_rdm12(h2.ci_matrix, 2, 2)[1]
    np.testing.assert_allclose(facts["rdm"]["two_body"], two, atol=1e-8)
    assert facts["observables"]["values"] == pytest.approx([np.vdot(two, h2.g) / 2])
    assert main([*command, "--rdm", "symmetric"]) == 0
    assert "repulsion.fcidump" in capsys.readouterr().out
    assert main([*command, "--rdm", "spin-resolved"]) != 0
    assert "compile_rdms" in capsys.readouterr().err
