"""What an OpenFermion MolecularData says of its electrons, checked against its atoms."""

from __future__ import annotations

import re
from collections.abc import Iterable

from fffcirq._support.errors import warn
from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.core_potentials import is_basis_name, potentials_for
from fffcirq.chemistry.hamiltonian.electrons import counts_for


def elements_in(geometry: str | Iterable[str]) -> list[str]:
    """Lists the elements in a list of atom labels, or in PySCF's text for a geometry.

    The list is empty if any label is not understood.
    """
    if isinstance(geometry, str):
        geometry = re.findall(r"(?:^|[;\n])\s*([^\s,;]+)", geometry)
    symbols = [str(label).rstrip("0123456789").capitalize() for label in geometry]
    return symbols if set(symbols) <= set(pyscf.data.elements.ELEMENTS[1:]) else []


def checked_counts(
    n_electrons: int, multiplicity: int, charge: int, elements: list[str]
) -> tuple[int, int]:
    """Returns (n_up, n_down). Raises if the recorded count is not that of the atoms."""
    expected = sum(map(pyscf.data.elements.ELEMENTS.index, elements)) - charge
    if n_electrons <= 0 or (elements and n_electrons != expected):
        atoms = f", but its atoms and charge make {expected}" if elements else ""
        raise ValueError(
            f"the MolecularData records {n_electrons} electrons{atoms}. OpenFermion counts none "
            "in a geometry given as text. Give n_electrons (--electrons)"
        )
    return counts_for(n_electrons, multiplicity)


def warn_if_unconverged(data: object) -> None:
    """Warns if the mean field that `run_pyscf` left on a MolecularData has not converged."""
    mean_field = getattr(data, "_pyscf_data", {}).get("scf")
    if mean_field is not None and not mean_field.converged:
        warn(
            "the MolecularData's Hartree-Fock calculation has not converged, and the operator is "
            "written in its orbitals as they are. fffcirq.molecule tries harder"
        )


def warn_of_missing_potentials(basis: str, elements: list[str]) -> None:
    """Warns if the basis is made for a core potential, which `run_pyscf` never adds."""
    if not is_basis_name(basis):
        return
    if needing := potentials_for(basis, elements):
        warn(
            f"for {', '.join(needing)}, basis {basis!r} is made for a core potential, which "
            "openfermionpyscf leaves out; if it made these integrals, their energies mean nothing. "
            "fffcirq.molecule adds the potential"
        )
