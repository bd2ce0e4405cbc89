import json
import subprocess
import sys

NOISY = """
import atexit, ctypes, os, sys
from fffcirq.cli import compiling, main

load, early = compiling.load_schedule, sys.stdout

def noisy(path):
    print("from Python")
    early.write("from a kept stream")
    ctypes.CDLL(None).printf(b"from C")
    os.system("echo from a child")
    atexit.register(print, "from an exit handler")
    return load(path)

compiling.load_schedule = noisy
sys.exit(main.main())
"""


def test_only_the_result_reaches_standard_output(h2_schedule, tmp_path):
    h2_schedule.save(tmp_path / "s")
    command = [sys.executable, "-c", NOISY, "show", tmp_path / "s", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["shots"] > 0
    assert done.stderr.count("from ") == 5
