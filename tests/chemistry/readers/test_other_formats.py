import json
import re

import h5py
import input_files
import pyscf.tools.fcidump
import pyscf.tools.molden
import pytest

import fffcirq

MOLECULE = {"symbols": ["He"], "geometry": [0, 0, 0]}


def test_the_advice_for_a_molden_file_works(h4, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyscf.tools.molden.from_scf(h4.mean_field, "orbitals.molden")
    with pytest.raises(ValueError, match="Molden") as caught:
        fffcirq.read_hamiltonian("orbitals.molden")
    exec("\n".join(re.findall("`(.*?)`", str(caught.value))), {"pyscf": pyscf})
    found = input_files.energy(fffcirq.read_hamiltonian("FCIDUMP", 4))
    assert found == pytest.approx(input_files.lowest(h4.h, h4.g, h4.constant, 4), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"water\nSP   RHF   STO-3G\n{'Number of atoms':43}I{3:17}\n", "fchk.*iodata-convert"),
        (json.dumps(MOLECULE), "QCSchema.*XYZ"),
        (json.dumps({"schema_name": "qcschema_output", "molecule": {}}), "QCSchema"),
        ('{"energy": 1}', "JSON"),
    ],
)
def test_text_formats_are_named(tmp_path, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(ValueError, match=cause):
        fffcirq.read_hamiltonian(tmp_path / "file")


def test_trexio_and_checkpoints_are_named(h2, tmp_path):
    (tmp_path / "text").mkdir()
    with h5py.File(tmp_path / "binary", "w") as file:
        for group in "metadata", "nucleus", "mo":
            file.create_group(group)
            (tmp_path / "text" / f"{group}.txt").touch()
    h2.mean_field.mol.RHF().run(chkfile=str(tmp_path / "own"))
    for name, cause in ("binary", "TREXIO.*convert-to"), ("text", "TREXIO"), ("own", "PySCF"):
        with pytest.raises(ValueError, match=cause):
            fffcirq.read_hamiltonian(tmp_path / name)
