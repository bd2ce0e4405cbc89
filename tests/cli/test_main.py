import json
import subprocess
import sys

import pytest

from fffcirq.cli.main import main


def test_the_main_job_in_a_process_of_its_own(tmp_path):
    command = [sys.executable, "-m", "fffcirq", "run", "H4"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "±" in done.stdout and "exact             -2.166387 Ha" in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("compile H5", "neither a file nor one of"),
        ("compile H4 --electrons 9", "impossible"),
        ("compile H4 --method magic", "invalid choice"),
        ("compile H4 -o missing/s", "folder does not exist"),
        ("compile junk -o junk", "overwrite an input"),
        ("compile junk", "no known format"),
        ("show junk", "damaged"),
        ("show nothing", "No such file"),
        ("run H4 --shots 3", "minimum of 22"),
        ("run H4 --preparation 1100", "4 bits, not 8"),
        ("run H4 --preparation symbolic", "only plain gates"),
        ("run H2O --basis cc-pvdz", "48 qubits"),
        ("study H5", "neither a file nor one of"),
    ],
)
def test_bad_input_gives_one_line_and_a_failing_status(run, capsys, tmp_path, command, cause):
    (tmp_path / "junk").write_text("not a molecule")
    (tmp_path / "symbolic").write_text('{"cirq_type": "sympy.Symbol", "name": "x"}')
    with pytest.raises(SystemExit) as stop:
        sys.exit(main(command.split()))
    lines = set(capsys.readouterr().err.splitlines())
    assert stop.value.code and lines
    assert all(line.startswith("fffcirq: error: ") and cause in line for line in lines)


HEAVY = {"cirq", "matplotlib", "openfermion", "pyscf", "pandas", "h5py"}
LIST_MODULES = """
import sys
from fffcirq.cli.main import main
try:
    sys.exit(main(sys.argv[1:]))
finally:
    print(*sys.modules, file=sys.stderr)
"""


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("--help", {*HEAVY, "numpy", "scipy"}),
        ("study --help", HEAVY),
        ("run --help", HEAVY),
        ("show {0}/s", {"pyscf"}),  # OpenFermion synthesises the gates that it counts.
        ("estimate {0}/s {0}/r --bit-order big --post-select spin --one-rdm", HEAVY),
    ],
)
def test_a_command_imports_only_what_it_needs(h2_schedule, tmp_path, command, unwanted):
    h2_schedule.save(tmp_path / "s")
    (tmp_path / "r").write_text(json.dumps([{"1100": 9, "1001": 9}] * len(h2_schedule.settings)))
    words = [sys.executable, "-c", LIST_MODULES, *(w.format(tmp_path) for w in command.split())]
    modules = subprocess.run(words, capture_output=True, text=True, check=True).stderr.split()
    assert "fffcirq.cli.main" in modules and not unwanted.intersection(modules)
