import pytest
from input_files import XYZ, energy

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::fffcirq.PoorProxyWarning")


@pytest.mark.parametrize(
    "text",
    [XYZ, "H 0 0 0\nH 0 0 7.414D-1", "2\n\n1 0 0 0\n1 0 0 0.7414", "2\nH1 0 0 0\nH2 0 0 .7414"],
)
def test_xyz_spellings(read, h2, text):
    assert energy(read(text)) == pytest.approx(h2.energy, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (XYZ.replace("2\n", "3\n"), "line 4.*cut short"),
        (XYZ * 2, "line 5.*one geometry"),
        (XYZ.replace("H 0 0 0\n", "Xx 0 0 0\n"), "line 3.*not an element"),
        (XYZ.replace("hydrogen", "in bohr"), "line 2.*ångström"),
        (XYZ.replace("0.7414", "0"), "same position"),
        ("", "empty"),
        (XYZ + "Tv 2 0 0", "line 5.*periodic"),
    ],
)
def test_bad_files_give_the_line_and_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_qm9s_layout(read):
    atoms = "H\t0.\t1.2*^-12\t0.\t0.01\nH\t0.\t0.\t0.7414\t-0.01\n"
    trailer = "4401.2\n[H][H]\t[H][H]\nInChI=1S/H2/h1H\tInChI=1S/H2/h1H\n"
    for text in f"2\ngdb 7\t1.5\t2.5\n{atoms}", f"2\nmine\n{atoms}{trailer}":
        assert read(text).operator == read(XYZ).operator


@pytest.mark.parametrize("header", ["2\n0 3\n", "0 3\n", "2\ntitle\n0,3\n", "# mult=3\n"])
def test_a_triplet_and_the_option_that_overrides_it(read, header):
    text = header + "H 0 0 0\nH 0 0 0.7414"
    assert (read(text).n_electrons, read(text, spin=0).n_electrons) == ((2, 0), (1, 1))
