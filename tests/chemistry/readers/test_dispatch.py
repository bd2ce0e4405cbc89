import itertools

import pytest
from input_files import (
    DUMP,
    XYZ,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


SAVES = [
    lambda text: text.replace("\n", "\r\n"),
    lambda text: text.replace("\n", "\r"),
    lambda text: text.replace(" ", "\t"),
    lambda text: "\n" + text.replace("\n", "  \n\n"),
    str.lower,
    str.upper,
    str.rstrip,
]


@pytest.mark.parametrize(
    "text", [DUMP, XYZ, "FermionOperator:\n0.5 [] +\n2 [1^ 1]"], ids=["fcidump", "xyz", "operator"]
)
def test_files_as_people_save_them(read, text):
    clean = read(text).operator
    encodings = itertools.cycle(["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    for save, encoding in zip(SAVES, encodings, strict=False):
        assert read(save(text), encoding).operator == clean


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (DUMP, {"basis": "6-31g"}, "basis cannot apply"),
        (DUMP, {"mode_order": "blocked"}, "over spatial orbitals.*layout"),
        (DUMP, {"mode_order": "qiskit"}, "unknown mode_order"),
        (DUMP, {"dialect": "molpro"}, "unknown dialect.*eightfold"),
        (DUMP, {"dialect": "fourfold,eightfold"}, "cannot be both"),
        (XYZ, {"dialect": "spatial"}, "only to a FCIDUMP"),
        (XYZ, {"mode_order": "blocked"}, "cannot apply to a geometry"),
    ],
)
def test_options_that_cannot_apply(read, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "(-1.0, 0)0^ 2\n(-1.0, 0)2^ 0\n",
        "0.67 1 1 1 1\n0.18 2 1 2 1\n",
        "1 1 1 1 0.67\n",
        "4\n0 1 -1.0\n1 2 -1.0\n2 3 -1.0\n",
        "I -0.81\nZ0 0.17\nY0 Y1 0.04\n",
        "%chk=h2\n#p hf/sto-3g\n\nH2\n\n0 1\nH 0 0 0\nH 0 0 0.74\n",
        "OPENQASM 2.0;\nqreg q[4];\n",
        "<html><body>Not found</body></html>",
    ],
)
def test_an_unknown_format_is_called_so(read, text):
    with pytest.raises(ValueError, match=r"no known format: it starts with .* FCIDUMP, XYZ"):
        read(text)


@pytest.mark.parametrize(
    "text", ["2\n", "H 0 0\nH 0 0 1\n", "2\n\nQq 0 0 0\nH 0 0 1\n", "H 0,0 0,0 0,7\n"]
)
def test_a_damaged_geometry_is_still_known_as_one(read, text):
    with pytest.raises(ValueError, match=r"line \d"):
        read(text)
