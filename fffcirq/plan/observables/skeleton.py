"""Skeleton derivatives: how integrals change as nuclei move and the orbitals' coefficients stay.

For exact integrals and plain Hartree-Fock, they are PySCF's analytic ones. An object with other
terms, such as density fitting, X2C or point charges, is asked for its own integrals a step either
way. So is a functional: PySCF's analytic derivatives hold its grid still, which for SCAN is far
off. Neither route solves anything at another geometry.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.mean_field import tensors_in
from fffcirq.chemistry.hamiltonian.orbitals import (
    Orbitals,
    PyscfObject,
    is_cas,
    mean_field_of,
    parts_of,
    quiet_copy,
)
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.plan.observables.response import CanonicalField

# In bohr. Shorter magnifies the integrals' round-off, and longer their curvature.
_NUCLEAR_STEP = 1e-4
# In Ha: above the integrals' screening, and below the error of any density fit.
_SAME_INTEGRALS = 1e-7
_REBUILT = 1e-4  # In Ha: what a seminumerical grid may change when it is built again.
_INTEGRALS = {"energy_nuc"} | {
    f"get_{name}" for name in ("hcore", "ovlp", "j", "k", "jk", "veff", "h1eff", "h2eff")
}
_OWN_INTEGRALS = "the calculation has integrals of its own, which do not follow the nuclei"


_Values = list[np.ndarray]
"""The constant, h and g of the active space, and then any reference's Fock matrices."""


class Skeleton(NamedTuple):
    """Derivatives by x, y and z of each atom in turn.

    Attributes:
        operators: The derivatives of the active space's Hamiltonian.
        focks: The derivatives of the reference's Fock matrices, shape (coordinates, spins, AOs,
            AOs); None if there is no reference.
    """

    operators: list[Integrals]
    focks: np.ndarray | None


def overlap_derivatives(molecule: PyscfObject) -> np.ndarray:
    """Returns the derivatives of the overlap matrix, shape (coordinates, AOs, AOs)."""
    half = -molecule.intor("int1e_ipovlp")[None] * _on_atoms(molecule)[:, None, :, None]
    return (half + half.mT).reshape(-1, *half.shape[2:])


def _on_atoms(molecule: PyscfObject) -> np.ndarray:
    """Tells whether each basis function sits on each atom, with shape (atoms, AOs)."""
    first, last = molecule.aoslice_by_atom().T[2:, :, None]
    return (first <= np.arange(molecule.nao)) & (np.arange(molecule.nao) < last)


def _operator(constant: float, h: np.ndarray, g: np.ndarray) -> Integrals:
    return Integrals.from_chemist(OneBodySpace(2 * len(h), "shared", real=True), constant, h, g)


def _values(
    calculation: PyscfObject, orbitals: Orbitals, reference: CanonicalField | None
) -> _Values:
    """Returns the constant, h and g of the active space, and any reference's Fock matrices."""
    constant, h, g = tensors_in(calculation, orbitals)
    focks = [] if reference is None else [reference.focks_of(mean_field_of(calculation))]
    return [np.asarray(constant), h[0], g[0], *focks]


def _agree(first: _Values, second: _Values, tolerance: float) -> bool:
    return all(np.max(abs(a - b)) <= tolerance for a, b in zip(first, second, strict=True))


def _plain_field(molecule: PyscfObject, reference: CanonicalField) -> PyscfObject:
    """Returns plain Hartree-Fock, with as many spins as the reference has."""
    if len(reference.fillings) == 2:
        return pyscf.scf.uhf.UHF(molecule)
    return pyscf.scf.hf.RHF(molecule)


def _is_plain(
    calculation: PyscfObject, orbitals: Orbitals, reference: CanonicalField | None, own: _Values
) -> bool:
    """Tells whether PySCF's analytic derivatives apply to the calculation's `own` values."""
    field = mean_field_of(calculation)
    if getattr(field, "with_df", None) or field.mol._pseudo:  # noqa: SLF001
        return False
    plain = pyscf.mcscf.casci.CASCI(
        pyscf.scf.hf.RHF(field.mol), orbitals.active.shape[1], orbitals.counts
    ).set(ncore=orbitals.core.shape[1], mo_coeff=orbitals.inner)
    values = _values(plain, orbitals, reference=None)
    if reference is not None:
        twin = _plain_field(field.mol, reference)
        values.append(twin.get_hcore() + reference.potentials(twin, reference.densities))
    return _agree(own, values, _SAME_INTEGRALS)


def _fock_derivatives(field: PyscfObject, orbitals: np.ndarray, fillings: np.ndarray) -> np.ndarray:
    """Returns a plain field's Fock derivatives, shape (coordinates, spins, AOs, AOs)."""
    # PySCF takes every orbital that it is given as full, so the occupations go into the columns.
    scaled = orbitals * np.sqrt(fillings * len(fillings) / 2)[:, None]
    field.mo_coeff = scaled if len(fillings) == 2 else scaled[0]
    field.mo_occ = fillings if len(fillings) == 2 else fillings[0]
    found = np.array(field.Hessian().make_h1(field.mo_coeff, field.mo_occ))
    return found.reshape(len(fillings), -1, *found.shape[-2:]).swapaxes(0, 1)


def _analytic(
    calculation: PyscfObject, orbitals: Orbitals, reference: CanonicalField | None
) -> Skeleton:
    """Returns the derivatives from PySCF's analytic ones, for exact integrals and Hartree-Fock."""
    field = mean_field_of(calculation)
    core = orbitals.core
    active = orbitals.active
    molecule = field.mol
    n = active.shape[1]
    plain = pyscf.scf.hf.RHF(molecule)
    gradients = plain.nuc_grad_method()
    hcore = frozen = np.vstack([*map(gradients.hcore_generator(molecule), range(molecule.natm))])
    if core.size:
        frozen = _fock_derivatives(plain, core, np.full((1, core.shape[1]), 2.0))[:, 0]
    constants = gradients.grad_nuc().ravel() + np.tensordot(hcore + frozen, core @ core.T)
    blocks = np.eye(molecule.nao), active, active, active
    three_quarters = pyscf.ao2mo.general(
        molecule, blocks, intor="int2e_ip1", comp=3, aosym="s2kl", compact=False, verbose=0
    ).reshape(3, molecule.nao, n, n, n)
    # The function that moves may be any of the four, and `from_chemist` symmetrises.
    two_body = (
        -4 * np.tensordot(active[own], along[own], (0, 0))
        for own in _on_atoms(molecule)
        for along in three_quarters
    )
    operators = list(map(_operator, constants, active.T @ frozen @ active, two_body))
    if reference is None:
        return Skeleton(operators, focks=None)
    twin = _plain_field(molecule, reference)
    return Skeleton(operators, _fock_derivatives(twin, reference.orbitals, reference.fillings))


def _displaced(calculation: PyscfObject, shift: np.ndarray) -> PyscfObject:
    """Copies a calculation with its nuclei moved, and clears the integrals that its parts keep."""
    moved = quiet_copy(calculation)
    molecule = calculation.mol.copy()
    coordinates = molecule.atom_coords() + shift
    molecule.unit = "Bohr"
    molecule.symmetry = False
    molecule.set_geom_(coordinates)
    if is_cas(moved):
        moved.fcisolver = copy.copy(moved.fcisolver)
    moved.reset(molecule)
    for part in parts_of(moved):
        if isinstance(part, pyscf.scf.hf.SCF):  # A second-order solver's `reset` skips its own.
            pyscf.scf.hf.SCF.reset(part, molecule)
            for name in {"with_df", "with_x2c", "grids", "nlcgrids"} & vars(part).keys():
                if helper := getattr(part, name):
                    helper.reset(molecule)
                if getattr(helper, "grids", True) is None:  # Seminumerical exchange waits for this.
                    helper.build()
    return moved


def _differenced(
    calculation: PyscfObject, orbitals: Orbitals, reference: CanonicalField | None, own: _Values
) -> Skeleton:
    """Returns the derivatives by central differences of the object's own integrals."""

    def values(shift: np.ndarray) -> _Values:
        return _values(_displaced(calculation, shift), orbitals, reference)

    natm = calculation.mol.natm
    steps = _NUCLEAR_STEP * np.eye(3 * natm).reshape(-1, natm, 3)
    hcores = (_displaced(calculation, step).get_hcore() for step in steps[:3])
    fixed = natm > 1 and all(np.array_equal(h, calculation.get_hcore()) for h in hcores)
    if fixed or not _agree(own, values(0 * steps[0]), _REBUILT):
        raise ValueError(_OWN_INTEGRALS)
    operators = []
    focks = []
    for step in steps:
        pairs = zip(values(step), values(-step), strict=True)
        constant, h, g, *fock = [(a - b) / (2 * _NUCLEAR_STEP) for a, b in pairs]
        operators.append(_operator(float(constant), h, g))
        focks += fock
    return Skeleton(operators, None if reference is None else np.array(focks))


def check_follows_nuclei(calculation: PyscfObject) -> None:
    """Refuses a model Hamiltonian, and an object whose methods for integrals were replaced."""
    parts = calculation, mean_field_of(calculation)
    if not calculation.mol.natm or any(_INTEGRALS & vars(part).keys() for part in parts):
        raise ValueError(_OWN_INTEGRALS)


def skeleton(
    calculation: PyscfObject, orbitals: Orbitals, reference: CanonicalField | None
) -> Skeleton:
    """Computes the skeleton derivatives for a `quiet_copy` of a calculation."""
    own = _values(calculation, orbitals, reference)
    if _is_plain(calculation, orbitals, reference, own):
        return _analytic(calculation, orbitals, reference)
    return _differenced(calculation, orbitals, reference, own)
