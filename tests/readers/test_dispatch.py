import itertools

import numpy as np
import openfermion
import pyscf.mcscf
import pyscf.scf
import pyscf.tools.fcidump
import pytest
import truth
from hypothesis import given
from hypothesis import strategies as st

import fffcirq

XYZ = "2\nhydrogen\nH 0 0 0\nH 0 0 0.7414\n"
HEADER = "&FCI NORB=2,NELEC=2,MS2=0,\n ORBSYM=1,1,\n&END\n"
RECORDS = (
    "0.7 1 1 1 1\n0.6 2 2 1 1\n0.2 2 1 2 1\n0.8 2 2 2 2\n-1.2 1 1 0 0\n-0.5 2 2 0 0\n0.1 0 0 0 0\n"
)
DUMP = HEADER + RECORDS


def energy(problem):
    state = truth.ground_state(problem.operator, problem.n_electrons)[1]
    return fffcirq.compile_measurements(problem).exact_energy(state)


def listed(tensor, offsets=0, step=1, form="{:.16e}"):
    """A record for every entry of a tensor."""
    return "".join(
        " ".join(
            [form.format(value), *map(str, [*(step * np.array(index) + 1 + offsets), 0, 0][:4])]
        )
        + "\n"
        for index, value in np.ndenumerate(tensor)
    )


def test_pyscfs_own_dump(h4, tmp_path):
    pyscf.tools.fcidump.from_scf(h4.mean_field, str(tmp_path / "dump"))
    assert energy(fffcirq.read_hamiltonian(tmp_path / "dump")) == pytest.approx(h4.energy, abs=1e-6)
    assert fffcirq.read_hamiltonian(tmp_path / "dump", 3).n_electrons == (2, 1)


def test_one_listing_fills_its_images(read):
    two_body = read(DUMP).operator.two_body_tensor
    assert 2 * two_body[0, 3, 3, 0] == 2 * two_body[2, 1, 1, 2] == pytest.approx(0.6)


@pytest.mark.parametrize("dialect", ["blocks", "spin orbitals", "halves"])
def test_unrestricted_dialects(read, dialect):
    radical = truth.chain(3, spin=1)
    field = pyscf.scf.UHF(radical.mean_field.mol).run()
    c, eri, zero = field.mo_coeff, field.mol.intor("int2e"), "0.0 0 0 0 0\n"
    shift, step = {"blocks": (0, 1), "spin orbitals": (1, 2), "halves": (3, 1)}[dialect]
    parts = [
        listed(
            np.einsum("pqrs,pa,qb,rc,sd->abcd", eri, c[s], c[s], c[t], c[t]),
            shift * np.array([s, s, t, t]),
            step,
        )
        for s, t in [(0, 0), (1, 1), (0, 1)]
    ] + [listed(c[s].T @ field.get_hcore() @ c[s], shift * s, step) for s in (0, 1)]
    keys = {"blocks": "NORB=3,IUHF=1", "spin orbitals": "NORB=6,UHF=.TRUE.", "halves": "NORB=3"}
    body = (zero * (dialect == "blocks")).join([*parts, f"{radical.constant} 0 0 0 0\n"])
    problem = read(f"&FCI {keys[dialect]},NELEC=3,MS2=1 /\n{body}")
    assert energy(problem) == pytest.approx(radical.energy, abs=1e-6)


@pytest.mark.parametrize("form", ["({0.real:.16e},{0.imag:.16e})", "{0.real:.16e} {0.imag:.16e}"])
def test_complex_integrals(read, h2, form):
    u = truth.haar(2, 0)
    g = np.einsum("pqrs,pa,qb,rc,sd->abcd", h2.g, u.conj(), u, u.conj(), u)
    body = listed(g, form=form) + listed(u.conj().T @ h2.h @ u, form=form)
    problem = read(f"{HEADER}{body}{form.format(h2.constant + 0j)} 0 0 0 0\n")
    assert energy(problem) == pytest.approx(h2.energy, abs=1e-6)


SAVES = [
    lambda text: text.replace("\n", "\r\n"),
    lambda text: text.replace("\n", "\r"),
    lambda text: text.replace(" ", "\t"),
    lambda text: "\n" + text.replace("\n", "  \n\n"),
    str.lower,
    str.upper,
    str.rstrip,
]


@pytest.mark.parametrize("text", [DUMP, XYZ], ids=["fcidump", "xyz"])
def test_files_as_people_save_them(read, text):
    clean = read(text).operator
    encodings = itertools.cycle(["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    for save, encoding in zip(SAVES, encodings, strict=False):
        assert read(save(text), encoding).operator == clean


@pytest.mark.parametrize(
    "text",
    [
        DUMP.replace("ORBSYM=1,1", "ORBSYM=0,10,11"),
        DUMP.replace("0.1 ", "1.0D-01 "),
        DUMP.replace("&END", "/"),
        DUMP.replace("0.1 0", "-0.4 1 0 0 0\n0.1 0"),
        DUMP.replace("0.2 2", "0.6 1 1 2 2\n0.2 2"),
    ],
)
def test_fcidump_spellings(read, text):
    assert read(text).operator == read(DUMP).operator


@pytest.mark.parametrize(
    "text",
    [XYZ, "H 0 0 0\nH 0 0 7.414D-1", "2\n\n1 0 0 0\n1 0 0 0.7414", "2\nH1 0 0 0\nH2 0 0 .7414"],
)
def test_xyz_spellings(read, h2, text):
    assert energy(read(text)) == pytest.approx(h2.energy, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DUMP.replace("NORB=2", "NORB=1000000000"), "line 1.*GB"),
        (DUMP.replace("NELEC=2", "NELEC=7"), "line 1.*impossible"),
        (DUMP.replace("MS2=0", "MS2=1"), "line 1.*cannot both hold"),
        (DUMP.replace("&END", ""), "line 1.*never ends"),
        (DUMP.replace("0.6 2 2", "0.6 3 2"), "line 5.*too large"),
        (DUMP.replace("0.6", "nan"), "line 5.*not a finite number"),
        (DUMP.replace("0.6", "0,6"), "line 5.*decimals with a point"),
        (DUMP.replace("0.2 2", "0.9 1 1 2 2\n0.2 2"), "line [56].*disagrees"),
        (DUMP.replace("MS2=0", "IUHF=1"), "line 10.*cut short"),
        (XYZ.replace("2\n", "3\n"), "line 4.*cut short"),
        (XYZ * 2, "line 5.*one geometry"),
        (XYZ.replace("H 0 0 0\n", "Xx 0 0 0\n"), "line 3.*not an element"),
        (XYZ.replace("hydrogen", "in bohr"), "line 2.*ångström"),
        (XYZ.replace("0.7414", "0"), "same position"),
        ("", "empty"),
    ],
)
def test_bad_files_give_the_line_and_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_no_cut_of_a_fcidump_is_misread(read):
    for length in range(len(DUMP) - 1):
        with pytest.raises(ValueError, match=r"line \d+"):
            read(DUMP[:length])


@given(st.integers(0, len(DUMP)), st.integers(0, 4), st.text("019 .-eD,=&/(\n", max_size=3))
def test_damaged_text_is_read_or_refused_with_its_line(read, place, length, junk):
    try:
        problem = read(DUMP[:place] + junk + DUMP[place + length :])
    except ValueError as error:
        assert "line " in str(error)
    else:
        assert openfermion.is_hermitian(problem.operator)
