"""Molecular Hamiltonians, through openfermionpyscf."""

from __future__ import annotations

import itertools
import math
import numbers
import os
import re
import tempfile
import warnings
from collections.abc import Sequence

from fffcirq._support.checks import choice, finite_array, integer
from fffcirq._support.lazy import openfermion, openfermionpyscf, pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.hamiltonian.integrals import MAX_ORBITALS, check_orbital_count
from fffcirq.hamiltonian.problem import Problem, counts_for, from_molecular_integrals
from fffcirq.readers.paper import MOLECULES, PAPER

Geometry = Sequence[tuple[str | int, Sequence[float]]]

_CLOSEST_ATOMS = 0.05
_LAST_ELEMENT = 103  # OpenFermion's periodic table ends here.


def element_symbol(label: str | int) -> str:
    """The element for a symbol in any case, a label such as "H2", or an atomic number."""
    text = str(label).strip()
    if re.fullmatch("[0-9]{1,3}", text) and 0 < int(text) <= _LAST_ELEMENT:
        return pyscf.data.elements.ELEMENTS[int(text)]
    symbol = text.rstrip("0123456789").capitalize()
    if symbol not in pyscf.data.elements.ELEMENTS[1 : _LAST_ELEMENT + 1]:
        raise ValueError(f"{text[:20]!r} is not an element")
    return symbol


def _checked_geometry(geometry: Geometry) -> list[tuple[str, tuple[float, ...]]]:
    if not 0 < len(geometry) <= MAX_ORBITALS:
        raise ValueError(f"a geometry needs 1 to {MAX_ORBITALS} atoms, not {len(geometry)}")
    atoms = []
    for number, atom in enumerate(geometry, 1):
        if len(atom) != 2 or finite_array(atom[1], f"atom {number}'s position").shape != (3,):
            raise ValueError(f"atom {number} must be (element, (x, y, z)), not {atom!r}")
        atoms.append((element_symbol(atom[0]), tuple(map(float, atom[1]))))
    for (i, first), (j, second) in itertools.combinations(enumerate(atoms, 1), 2):
        if math.dist(first[1], second[1]) < _CLOSEST_ATOMS:
            raise ValueError(f"atoms {i} and {j} are at the same position")
    return atoms


def _count_orbitals(atoms: list[tuple[str, tuple[float, ...]]], basis: str) -> int:
    # PySCF takes a path or a block of text as a basis too, and evaluates parts of those.
    if (
        not isinstance(basis, str)
        or not re.fullmatch(r"[\w\-+*(), ]+", basis)
        or os.path.isfile(basis)
    ):
        raise ValueError(f"basis must be the name of a PySCF basis set, not {basis!r}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return int(pyscf.gto.M(atom=atoms, basis=basis, spin=None, verbose=0).nao_nr())
    except (RuntimeError, KeyError, OSError) as error:
        raise ValueError(f"PySCF has no basis {basis!r} for all of these elements") from error


def _active_orbitals(
    active_space: Sequence[int], counts: tuple[int, int], n_orbitals: int
) -> tuple[range, range]:
    """The frozen and the active orbitals."""
    if len(active_space) != 2:
        raise ValueError(f"active_space must be (electrons, orbitals), not {active_space}")
    electrons = integer(active_space[0], "the active electrons")
    orbitals = integer(active_space[1], "the active orbitals", 1)
    frozen, odd = divmod(sum(counts) - electrons, 2)
    if odd or not 0 <= frozen <= counts[1] or not counts[0] <= frozen + orbitals <= n_orbitals:
        raise ValueError(
            f"an active space of {electrons} electrons in {orbitals} orbitals does not fit a "
            f"molecule with {counts[0]} up and {counts[1]} down electrons in {n_orbitals} orbitals"
        )
    return range(frozen), range(frozen, frozen + orbitals)


def molecule(
    geometry: str | Geometry,
    *,
    basis: str = "sto-3g",
    charge: int | None = None,
    spin: int | None = None,
    active_space: Sequence[int] | None = None,
) -> Problem:
    """A molecule's Hamiltonian in its restricted Hartree-Fock orbitals.

    Args:
        geometry: One of `MOLECULES`, or (element, (x, y, z)) for each atom, in ångström.
        basis: The name of a PySCF basis set.
        charge: By default 0, or that of the named molecule.
        spin: n_up - n_down; by default 0 or 1, as the electron count allows.
        active_space: (electrons, orbitals) around the Fermi level; the rest is frozen.
    """
    if isinstance(geometry, str):
        entry = PAPER[choice(geometry, "molecule", MOLECULES)]
        geometry, charge = entry["geometry"], entry["charge"] if charge is None else charge
    if not isinstance(charge, numbers.Integral | None):
        raise TypeError(f"charge must be an integer, not {charge!r}")
    atoms, charge = _checked_geometry(geometry), int(charge or 0)
    electrons = sum(pyscf.data.elements.ELEMENTS.index(symbol) for symbol, _ in atoms) - charge
    n_orbitals = _count_orbitals(atoms, basis)
    check_orbital_count(n_orbitals)
    spin = electrons % 2 if spin is None else integer(spin, "spin")
    up, down = counts_for(electrons, spin + 1)
    if not 0 < up <= n_orbitals:
        raise ValueError(
            f"charge {charge} and spin {spin} put {up} up electrons in {n_orbitals} orbitals"
        )
    frozen, active = _active_orbitals(
        active_space or (electrons, n_orbitals), (up, down), n_orbitals
    )

    # run_pyscf always saves a file. One thread makes degenerate orbitals the same in every run.
    with tempfile.TemporaryDirectory() as folder, single_threaded():
        path = os.path.join(folder, "molecule")
        data = openfermion.MolecularData(atoms, basis, spin + 1, charge, filename=path)
        data = openfermionpyscf.run_pyscf(data)
        core, h, g = data.get_active_space_integrals(list(frozen), list(active))
    if active_space and not data._pyscf_data["scf"].converged:  # noqa: SLF001
        warnings.warn("Hartree-Fock did not converge; check the active space", stacklevel=2)
    counts = up - len(frozen), down - len(frozen)
    return from_molecular_integrals(data.nuclear_repulsion + core, h, g, counts)
