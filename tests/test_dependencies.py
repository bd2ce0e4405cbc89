"""setup.cfg declares each package that is imported, and requires none that is not."""

import configparser
import re
import sys
from collections.abc import Iterable
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Ruff keeps each import to one statement a line. Parsing every file would take seconds.
STATEMENT = r"(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?(?:$|  #))"
AT_TOP_LEVEL = re.compile(rf"\n{STATEMENT}", re.MULTILINE)
ANYWHERE = re.compile(rf"\n *{STATEMENT}", re.MULTILINE)
BY_NAME = re.compile(r'import_module\(\s*"(\w+)')
DEFERRED = re.compile(r'_Deferred\("(\w+)')

IMPORT_NAMES = {"cirq_core": "cirq"}
REQUIRED_FOR_OTHERS = {"ply", "openfermionpyscf"}  # setup.cfg says why.


SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg", encoding="utf-8")
USERS_EXTRAS = sorted(set(SETUP["options.extras_require"]) - {"test", "docs", "dev", "peers"})


def declared(*extras: str) -> set[str]:
    """The import names of the packages that come with fffcirq and these extras."""
    lists = [SETUP["options.extras_require"][extra] for extra in extras]
    lists.append(SETUP["options"]["install_requires"])
    names = re.findall(r"^\w+", "\n".join(lists).replace("-", "_"), re.MULTILINE)
    return {IMPORT_NAMES.get(name, name) for name in names}


def imported(folder: str, patterns: Iterable[re.Pattern] = (ANYWHERE, BY_NAME, DEFERRED)):
    """Each third-party package that the folder's files import, with one file that does."""
    paths = sorted((ROOT / folder).rglob("*.py"))
    known = {"fffcirq", *sys.stdlib_module_names}
    if folder != "fffcirq":  # Tests and scripts import their neighbours by their bare names.
        known |= {path.stem for path in (ROOT / folder).iterdir()}
        known |= {path.stem for path in (ROOT / "scripts").iterdir()}
    found = {}
    for path in paths:
        if path.match("scripts/peers/run_*.py"):  # Each runs in an environment of its own.
            continue
        text = "\n" + path.read_text(encoding="utf-8")
        for pattern in patterns:
            for match in pattern.finditer(text):
                found[match[match.lastindex]] = str(path.relative_to(ROOT))
    return {name: path for name, path in found.items() if name not in known}


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("fffcirq", USERS_EXTRAS),
        ("tests", ["test"]),
        ("examples", ["google"]),
        ("scripts", ["test", "peers"]),
        ("docs", ["docs"]),
    ],
)
def test_what_is_imported_is_declared(folder, extras):
    allowed = declared(*extras)
    assert {name: path for name, path in imported(folder).items() if name not in allowed} == {}


def test_no_module_needs_an_extra_to_load():
    assert set(imported("fffcirq", [AT_TOP_LEVEL])) <= declared()


def test_what_is_required_is_imported():
    assert declared() - set(imported("fffcirq")) == REQUIRED_FOR_OTHERS
