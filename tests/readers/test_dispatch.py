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
