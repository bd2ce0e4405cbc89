"""Formats that are recognised and not read, each with the way to convert it."""

from __future__ import annotations

import os
import re
from collections.abc import Collection

from fffcirq._support.files import PathLike

_FROM_MOLDEN = (
    "in Python, `mol, _, orbitals, *_ = pyscf.tools.molden.load('orbitals.molden')` and then "
    "`pyscf.tools.fcidump.from_mo(mol, 'FCIDUMP', orbitals)` write the integrals of restricted, "
    "all-electron orbitals. Read that file, and give its electron count"
)
_MOLDEN = (
    f"this is a Molden file, which holds orbitals and no integrals. To convert it, {_FROM_MOLDEN}"
)
_FCHK = (
    "this is a Gaussian formatted checkpoint (fchk), which holds orbitals and no integrals. "
    "Convert it with IOData, `iodata-convert FILE.fchk orbitals.molden`; then, "
    f"{_FROM_MOLDEN}"
)
_QCSCHEMA = (
    "this is a QCSchema file, which is not read. For its geometry, write XYZ with QCElemental: "
    "`qcelemental.models.Molecule(**molecule).to_file('molecule.xyz')`, with the file's "
    "'molecule' entry, and give its charge and spin. If it has integrals over orbitals, pass "
    "those to from_spatial_integrals"
)
_TREXIO = (
    "this is a TREXIO file, which is not read. If it holds integrals over orbitals, convert it "
    "with trexio-tools: `trexio convert-to -t fcidump -o FCIDUMP FILE`. Otherwise `-t molden` "
    f"gives orbitals.molden; then, {_FROM_MOLDEN}"
)
_PYSCF = (
    "this is a PySCF checkpoint, which is not safe to load from others. If it is your own, "
    "restore the calculation with `pyscf.scf.chkfile.load_scf`, and pass that to from_mean_field"
)
_TEXTS = {
    r"(?im)^\s*\[(?:molden format|atoms|gto)\]": _MOLDEN,
    r"(?m)^Number of (?:atoms|electrons|basis functions) +I +[0-9]+ *$": _FCHK,
    r'(?s)\A\s*\{.*"schema_name"\s*:\s*"qc_?schema': _QCSCHEMA,
    r'(?s)\A\s*\{(?=.*"symbols"\s*:).*"geometry"\s*:': _QCSCHEMA,
}
_HDF5_GROUPS = {
    ("metadata", "nucleus"): _TREXIO,
    ("molecule", "model"): _QCSCHEMA,
    ("mol", "scf"): _PYSCF,
    ("mol", "mcscf"): _PYSCF,
}


def refuse_text(head: str) -> None:
    """Raises if a text file starts as one of these formats does."""
    for pattern, advice in _TEXTS.items():
        if re.search(pattern, head):
            raise ValueError(advice)


def refuse_groups(names: Collection[str]) -> None:
    """Raises if the top level of an HDF5 file has the groups of one of these formats."""
    for groups, advice in _HDF5_GROUPS.items():
        if all(group in names for group in groups):
            raise ValueError(advice)


def refuse_folder(path: PathLike) -> None:
    """Raises for TREXIO's text form, which is a folder with a file for each group."""
    if os.path.isdir(path):
        refuse_groups([name.removesuffix(".txt") for name in os.listdir(path)])
