"""Runs all tests, the slow ones too, at the lowest versions that setup.cfg allows.

Use the oldest supported Python, for which those versions have wheels. Arguments that this script
does not know go to pytest:

    python3.11 scripts/test_floors.py -n 2
"""

import argparse
import configparser
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def floors() -> list[str]:
    """Each `name>=version` of setup.cfg, extras included, as `name==version`."""
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    lists = setup["options"]["install_requires"], *setup["options.extras_require"].values()
    found = re.findall(r"([\w-]+)>=([\w.]+)", "\n".join(lists))
    return sorted({f"{name}=={version}" for name, version in found})


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("--environment", type=Path, help="keep the environment here, to rerun")
    arguments, for_pytest = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.environment or Path(scratch, "environment")).resolve()
        python, pins = folder / "bin" / "python", Path(scratch, "floors.txt")
        if not python.exists():
            venv.create(folder, with_pip=True)
        pins.write_text("\n".join(floors()))
        print("testing with", *floors(), flush=True)
        install = ["pip", "install", "--no-compile", "-c", pins, "-e", ".[test]"]
        for command in install, ["pytest", "-m", "slow or not slow", *for_pytest]:
            if status := subprocess.run([python, "-m", *command], cwd=ROOT).returncode:
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
