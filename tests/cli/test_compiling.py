import chance
import pytest

import fffcirq


def test_compile_show_and_run(run, h4, tmp_path):
    facts = run("compile H4 --method JOINT --iterations 40 --layout blocked -o s")
    assert facts["predicted_cost"] == fffcirq.load_schedule("s").predicted_cost
    assert sum(row["shots"] for row in run("show s --shots 1e4 --plot s.png")["settings"]) == 10**4
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    result = run("run s --shots 20000 --save-samples samples")
    assert result["exact_energy"] == pytest.approx(h4.energy, abs=1e-6)
    chance.assert_agrees(result["energy"], h4.energy, result["std_error"])
    again = run("estimate s samples --one-rdm")
    assert again["energy"] == result["energy"]
    assert sum(again["one_rdm"][p][p] for p in range(4)) == pytest.approx(4, abs=1e-3)
