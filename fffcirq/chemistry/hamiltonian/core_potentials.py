"""Basis sets that are made for a core potential, which PySCF does not add by itself."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable

import numpy as np

from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.orbitals import PyscfObject

# Where PySCF keeps the potential of a basis that does not hold its own.
_KEPT_UNDER = {
    r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z": r"\1",
    r"bfdv.z": "bfd",
    r"(?:aug)?ccp(?:wc)?v.zpp": "ccpvdzpp",
    r"def2mtzvpp?": "def2svp",
    r"qavgvszps": "ecpqvszp",
}
# Made for a potential that the name does not fix, or that PySCF does not have.
_UNKNOWN_POTENTIAL = r".*gth.*|.*ppnr"
# Between the `core_share` of PySCF's valence sets and that of its smallest all-electron ones.
_CORE_SHARE = 0.7


def is_basis_name(basis: object) -> bool:
    """Tells whether `basis` is the plain name of a basis set.

    PySCF also takes a path or a text, and evaluates parts of those.
    """
    if not isinstance(basis, str) or not re.fullmatch(r"[\w\-+*(), ]+", basis):
        return False
    return not any(map(os.path.isfile, (basis, re.sub("(?i)^unc", "", basis))))


def _plain(basis: str) -> str:
    """Spells a basis as PySCF's table of names does, without a prefix for uncontracting."""
    return re.sub("[-_ ]|^unc", "", basis.lower())


def potentials_for(basis: str, elements: Iterable[str]) -> dict[str, PyscfObject]:
    """Loads the core potential that a named basis is made for, for each element that has one."""
    name = _plain(basis)
    for pattern, source in _KEPT_UNDER.items():
        if match := re.fullmatch(pattern, name):
            name = match.expand(source)
    file = pyscf.gto.basis.ALIAS.get(name, ".dat")
    if not (isinstance(file, str) and file.endswith(".dat") and is_basis_name(name)):
        return {}
    found = {}
    for element in dict.fromkeys(elements):
        try:
            with warnings.catch_warnings(action="ignore"):
                found[element] = pyscf.gto.basis.load_ecp(name, element)
        except RuntimeError:
            continue
    return {element: potential for element, potential in found.items() if potential}


def core_share(molecule: PyscfObject, atom: int) -> float:
    """Measures how well an atom's basis describes a core electron.

    Returns ⟨1/r⟩ of one electron at the bare nucleus, in that basis, over the exact value Z.
    """
    first, last = molecule.aoslice_by_atom()[atom, :2]
    shells = (first, last, first, last)
    charge = molecule.atom_charge(atom)
    with molecule.with_rinv_at_nucleus(atom):
        overlap, kinetic, inverse = (
            molecule.intor(f"int1e_{name}", shls_slice=shells) for name in ("ovlp", "kin", "rinv")
        )
    values, vectors = np.linalg.eigh(overlap)
    frame = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    lowest = frame @ np.linalg.eigh(frame.T @ (kinetic - charge * inverse) @ frame)[1][:, 0]
    return float(lowest @ inverse @ lowest / charge)


def elements_without_core(molecule: PyscfObject) -> list[str]:
    """Lists the elements that have core electrons, but no potential or functions for them."""
    atoms = {molecule.atom_symbol(atom): atom for atom in range(molecule.natm)}
    return [
        label
        for label, atom in atoms.items()
        if molecule.atom_charge(atom) > 2
        and molecule.atom_nshells(atom)
        and not molecule.atom_nelec_core(atom)
        and core_share(molecule, atom) < _CORE_SHARE
    ]


def check_potentials(molecule: PyscfObject, basis: str) -> None:
    """Refuses a molecule whose basis needs a potential that `potentials_for` could not tell."""
    if re.fullmatch(_UNKNOWN_POTENTIAL, _plain(basis)):
        bare = sorted(set(molecule.elements))
    else:
        bare = elements_without_core(molecule)
    if bare:
        raise ValueError(
            f"for {', '.join(bare)}, basis {basis!r} is made for a core potential "
            "(pseudopotential), and its name does not tell which. Run PySCF with the ecp or pseudo "
            "that you mean, and pass the result to from_mean_field"
        )
