import pytest
from input_files import XYZ

from fffcirq.chemistry.readers.xyz import parse_xyz

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


def stated(comment, **given):
    return parse_xyz(XYZ.replace("hydrogen", comment), **given)[1:]


@pytest.mark.parametrize(
    "comment",
    [
        "1 2",
        "+1, 2 # the ion",
        "total_charge=1 spin_multiplicity=2",
        "Charge = 1 Multiplicity = 2",
        "charge 1+ mult 2",
        '{"charge": 1.0, "multiplicity": 2}',
        "charge and multiplicity: 1 2",
        "charge/mult = 1,2",
        "--chrg 1 --uhf 1",
        "charge=1 uhf=1",
        "charge=1 spin=1",
        "charge=1 spin=2",
        "charge=1 spin=0.5",
        "q = 1 | S = 1/2 | Stoichiometry = H2",
        "q=1 M=2",
        "doublet cation, net charge: 1",
        'Properties=species:S:1:pos:R:3 charge=1 unpaired=1 pbc="F F F"',
    ],
)
def test_spellings_of_a_doublet_cation(comment):
    assert stated(comment) == (1, 1)


@pytest.mark.parametrize(
    "comment",
    [
        "UHF 6-31G energy: -1.1",
        "UHF=-1.117 <S^2>=0.75",
        "1,2-dichloroethane",
        "i = 1, time = 2, E = -1",
        "cut from a cell, lattice 3",
        "-1.137",
        'Lattice="9 0 0 0 9 0 0 0 9" pbc="F F F"',
    ],
)
def test_other_comments_state_nothing(comment):
    assert stated(comment) == (None, None)


@pytest.mark.parametrize(
    ("comment", "read_as"),
    [
        ("anion", (None, None)),
        ("singlet-triplet gap", (None, None)),
        ("0 3 oxygen", (None, None)),
        ("charge=0 spin=3", (0, 2)),
        ("spin=2", (None, 2)),
    ],
)
def test_doubts_are_spoken_unless_options_settle_them(comment, read_as):
    with pytest.warns(UserWarning, match="XYZ comment"):
        assert stated(comment) == read_as
    assert stated(comment, charge=-1, spin=1) == (-1, 1)


@pytest.mark.parametrize(
    ("comment", "cause"),
    [
        ('Lattice="2.0 0.0 0.0 0 2 0 0 0 2"', "periodic"),
        ('pbc="F F T"', "periodic"),
        ("pbc=[False, True, False]", "periodic"),
        ("# CELL(abcABC): 3.1 3.1 3.1 90 90 90", "periodic"),
        ("0 2", "2 electrons cannot have"),
        ("charge=0.5", "charge as 0.5"),
        ("charge=1 total_charge=2", "disagree"),
    ],
)
def test_refusals(comment, cause):
    with pytest.raises(ValueError, match=f"line 2.*{cause}"):
        stated(comment)
