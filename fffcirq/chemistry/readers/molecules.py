"""Molecular Hamiltonians, through PySCF."""

from __future__ import annotations

import itertools
import math
import numbers
import re
import warnings
from collections.abc import Sequence

from fffcirq._support.checks import choice, finite_array, integer
from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.core_potentials import (
    check_potentials,
    is_basis_name,
    potentials_for,
)
from fffcirq.chemistry.hamiltonian.electrons import counts_for
from fffcirq.chemistry.hamiltonian.integrals import check_orbital_count
from fffcirq.chemistry.hamiltonian.orbitals import PyscfObject
from fffcirq.chemistry.hamiltonian.problem import Problem, Recipe, built, make_problem
from fffcirq.chemistry.readers import self_consistent
from fffcirq.chemistry.readers.paper import MOLECULES, PAPER

Geometry = Sequence[tuple[str | int, Sequence[float]]]

# Past these, Hartree-Fock alone takes hours, and is better run and watched in PySCF itself.
MAX_ATOMS = 100
MAX_BASIS_FUNCTIONS = 1000

_CLOSEST_ATOMS = 0.05  # In Å: far below any bond, so only a repeated atom is refused.
_LAST_ELEMENT = 103  # OpenFermion's periodic table ends here.
_PYSCF_MEGABYTES = 2000  # Past this PySCF recomputes integrals, which is slower than keeping them.


def element_symbol(label: str | int) -> str:
    """Converts a symbol in any case, a label such as "H2", or an atomic number to its element."""
    text = str(label).strip()
    if re.fullmatch("[0-9]{1,3}", text) and 0 < int(text) <= _LAST_ELEMENT:
        return pyscf.data.elements.ELEMENTS[int(text)]
    symbol = text.rstrip("0123456789").capitalize()
    if symbol not in pyscf.data.elements.ELEMENTS[1 : _LAST_ELEMENT + 1]:
        raise ValueError(f"{text[:20]!r} is not an element")
    return symbol


def _checked_geometry(geometry: Geometry) -> list[tuple[str, tuple[float, ...]]]:
    if not 0 < len(geometry) <= MAX_ATOMS:
        raise ValueError(f"a geometry needs 1 to {MAX_ATOMS} atoms, not {len(geometry)}")
    atoms = []
    for number, atom in enumerate(geometry, 1):
        if len(atom) != 2 or finite_array(atom[1], f"atom {number}'s position").shape != (3,):
            raise ValueError(f"atom {number} must be (element, (x, y, z)), not {atom!r}")
        atoms.append((element_symbol(atom[0]), tuple(map(float, atom[1]))))
    for (i, first), (j, second) in itertools.combinations(enumerate(atoms, 1), 2):
        if math.dist(first[1], second[1]) < _CLOSEST_ATOMS:
            raise ValueError(f"atoms {i} and {j} are at the same position")
    return atoms


def _pyscf_molecule(
    atoms: list[tuple[str, tuple[float, ...]]], basis: str, charge: int
) -> PyscfObject:
    """Builds PySCF's molecule, with the core potentials of its basis. Its spin is not set yet."""
    if not is_basis_name(basis):
        raise ValueError(f"basis must be the name of a PySCF basis set, not {basis!r}")
    made = pyscf.gto.Mole(atom=atoms, basis=basis, spin=None, verbose=0)
    made.max_memory = min(made.max_memory, _PYSCF_MEGABYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            made.ecp = potentials_for(basis, (symbol for symbol, _ in atoms))
            made.build(dump_input=False, parse_arg=False)
    except (RuntimeError, KeyError, OSError) as error:
        raise ValueError(f"PySCF has no basis {basis!r} for all of these elements") from error
    if made.nao_nr() > MAX_BASIS_FUNCTIONS:
        raise ValueError(
            f"{made.nao_nr()} basis functions are past the limit of {MAX_BASIS_FUNCTIONS}. Run "
            "PySCF yourself, and pass a CASCI object to from_mean_field"
        )
    check_potentials(made, basis)
    made.charge = charge
    return made


def _active_orbitals(
    active_space: Sequence[int], counts: tuple[int, int], n_orbitals: int
) -> tuple[int, int]:
    """Checks an active space, and returns the numbers of frozen and of active orbitals."""
    if len(active_space) != 2:
        raise ValueError(f"active_space must be (electrons, orbitals), not {active_space}")
    electrons = integer(active_space[0], "the active electrons")
    orbitals = integer(active_space[1], "the active orbitals", minimum=1)
    frozen, odd = divmod(sum(counts) - electrons, 2)
    if odd or not 0 <= frozen <= counts[1] or not counts[0] <= frozen + orbitals <= n_orbitals:
        raise ValueError(
            f"an active space of {electrons} electrons in {orbitals} orbitals does not fit a "
            f"molecule with {counts[0]} up and {counts[1]} down electrons in {n_orbitals} orbitals"
        )
    return frozen, orbitals


def molecule(
    geometry: str | Geometry,
    *,
    basis: str = "sto-3g",
    charge: int | None = None,
    spin: int | None = None,
    active_space: Sequence[int] | None = None,
) -> Problem:
    """A molecule's Hamiltonian in its restricted Hartree-Fock orbitals.

    A saddle point of Hartree-Fock is followed down to a minimum. A fixed rule sets the orbitals'
    signs and degenerate rotations, so that a circuit means the same state on every machine.

    Args:
        geometry: One of `MOLECULES`, or (element, (x, y, z)) for each atom, in ångström.
        basis: The name of a PySCF basis set. If the set is made for an effective core potential,
            that potential is used too.
        charge: By default 0, or that of the named molecule.
        spin: n_up - n_down; by default 0 or 1, as the electron count allows.
        active_space: (electrons, orbitals) around the Fermi level; the rest is frozen.

    Raises:
        ValueError: If the atoms, charge, spin and active space do not fit each other, the basis
            or its core potential is unknown, or there are over 100 active orbitals.

    Warns:
        UserWarning: If Hartree-Fock does not converge, or had to leave a saddle point; or if the
            active space splits a degenerate shell.

    Example:
        >>> import fffcirq
        >>> fffcirq.molecule("H2O", basis="6-31g", active_space=(4, 4))
        <Problem on 8 qubits, n_electrons=(2, 2)>
    """
    return built(
        plan_molecule(geometry, basis=basis, charge=charge, spin=spin, active_space=active_space)
    )


def plan_molecule(
    geometry: str | Geometry,
    *,
    basis: str = "sto-3g",
    charge: int | None = None,
    spin: int | None = None,
    active_space: Sequence[int] | None = None,
) -> Problem:
    """Checks the arguments of `molecule`, and leaves Hartree-Fock until the integrals are used."""
    if isinstance(geometry, str):
        entry = PAPER[choice(geometry, "molecule", MOLECULES)]
        geometry = entry["geometry"]
        charge = entry["charge"] if charge is None else charge
    if not isinstance(charge, numbers.Integral | None):
        raise TypeError(f"charge must be an integer, not {charge!r}")
    charge = 0 if charge is None else int(charge)
    made = _pyscf_molecule(_checked_geometry(geometry), basis, charge)
    electrons = int(made.atom_charges().sum()) - made.charge
    made.spin = electrons % 2 if spin is None else integer(spin, "spin")
    up, down = counts_for(electrons, made.spin + 1)
    n_orbitals = self_consistent.count_orbitals(made)
    if not 0 < up <= n_orbitals:
        raise ValueError(
            f"charge {made.charge} and spin {made.spin} put {up} up electrons in {n_orbitals} "
            "orbitals"
        )
    if not active_space:
        active_space = electrons, n_orbitals
    frozen, active = _active_orbitals(active_space, (up, down), n_orbitals)
    check_orbital_count(active)
    recipe = Recipe(2 * active, lambda: self_consistent.active_integrals(made, frozen, active))
    return make_problem(recipe, (up - frozen, down - frozen))
