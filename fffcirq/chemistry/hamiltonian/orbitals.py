"""Which orbitals of a PySCF mean field, CASCI or CASSCF object become the modes."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fffcirq._support.checks import finite_array
from fffcirq._support.lazy import pyscf

PyscfObject: TypeAlias = Any
"""A molecule, a mean field, a solver or another object of PySCF's, which declares no types."""

MoCoeff: TypeAlias = Any
"""Orbitals as PySCF holds them: one matrix, or an (up, down) pair whose widths may differ."""

_OVERLAP_MISFIT = 1e-5  # Passes orbitals read from a text file, but not those of another geometry.


class Orbitals(NamedTuple):
    """Columns over the atomic orbitals. Unrestricted ones are an (up, down) pair of matrices.

    Attributes:
        core: The frozen, occupied orbitals; none for a mean field.
        active: Column k is modes 2k and 2k + 1.
        counts: The active (n_up, n_down).
        occupations: A mean field's, for each spin and active orbital, if it has them.
    """

    core: MoCoeff
    active: np.ndarray
    counts: tuple[int, int]
    occupations: np.ndarray | None = None

    @property
    def is_restricted(self) -> bool:
        """Whether both spins share the orbitals."""
        return self.active.ndim == 2

    @property
    def inner(self) -> np.ndarray:
        """The core and then the active orbitals, if they are restricted."""
        return np.hstack([self.core, self.active])


def is_from_pyscf(thing: object) -> bool:
    """Tells whether an object's class is, or derives from, one of PySCF's."""
    return any(kind.__module__.startswith("pyscf.") for kind in type(thing).__mro__)


def is_cas(calculation: PyscfObject) -> bool:
    """Tells whether a PySCF object is a CASCI or CASSCF of any kind."""
    return isinstance(calculation, pyscf.mcscf.casci.CASBase)


def mean_field_of(calculation: PyscfObject) -> PyscfObject:
    """Returns the mean field that a CAS object is built on. A mean field comes back as it is."""
    return calculation._scf if is_cas(calculation) else calculation  # noqa: SLF001


def parts_of(calculation: PyscfObject) -> list[PyscfObject]:
    """Lists a PySCF object and all those that it holds, at any depth, except a CI solver."""
    found = [calculation]
    for holder in found:
        for name, part in vars(holder).items():
            new = isinstance(part, pyscf.lib.StreamObject) and all(part is not x for x in found)
            if new and name != "fcisolver":
                found.append(part)
    return found


def quiet_copy(calculation: PyscfObject) -> PyscfObject:
    """Copies a PySCF object, so that it prints nothing and has caches and files of its own.

    It shares the large arrays, which PySCF replaces and never writes to.
    """
    copies = {
        id(part): part.copy(deep=False) if isinstance(part, pyscf.gto.MoleBase) else part.copy()
        for part in parts_of(calculation)
    }
    for copy in copies.values():
        fields = vars(copy)
        for name, value in fields.items():
            is_cache = isinstance(value, dict) or name == "_env"
            fields[name] = value.copy() if is_cache else copies.get(id(value), value)
        fields["verbose"] = 0
        if "_cderi_to_save" in fields:
            fields["_cderi_to_save"] = pyscf.df.DF(calculation.mol)._cderi_to_save  # noqa: SLF001
    return copies[id(calculation)]


def _check_kind(calculation: PyscfObject) -> None:
    molecule = getattr(calculation, "mol", calculation) if is_from_pyscf(calculation) else None
    if hasattr(type(molecule), "lattice_vectors"):
        raise ValueError(
            "the calculation is periodic, and its integrals depend on the k-points and on how the "
            "exchange divergence is treated. Make them yourself, for a supercell at the Γ point "
            "with with_df.ao2mo, and pass them to from_spatial_integrals"
        )
    if not isinstance(mean_field_of(calculation), pyscf.scf.hf.RHF | pyscf.scf.uhf.UHF):
        raise TypeError(
            f"expected a PySCF RHF, ROHF, UHF, CASCI or CASSCF, not {type(calculation).__name__}"
        )
    if calculation.mo_coeff is None:
        raise ValueError("the mean field has no orbitals; call its run() first")


def _check_orthonormal(calculation: PyscfObject, orbitals: np.ndarray) -> None:
    overlap = quiet_copy(mean_field_of(calculation)).get_ovlp()
    if len(overlap) == orbitals.shape[-2]:  # A model Hamiltonian may have no basis.
        error = abs(orbitals.swapaxes(-1, -2) @ overlap @ orbitals - np.eye(orbitals.shape[-1]))
        if error.max() > _OVERLAP_MISFIT:
            raise ValueError(
                f"the orbitals miss being orthonormal by {error.max():.2g}; are they those of "
                "another geometry or basis? Run the calculation again"
            )


def _cas_orbitals(cas: PyscfObject, orbitals: np.ndarray) -> Orbitals:
    counts = int(cas.nelecas[0]), int(cas.nelecas[1])
    if orbitals.ndim == 2:
        core, active, _ = np.split(orbitals, [cas.ncore, cas.ncore + cas.ncas], axis=1)
        return Orbitals(core, active, counts)
    spins = [
        np.split(matrix, [frozen, frozen + cas.ncas], axis=1)
        for matrix, frozen in zip(orbitals, cas.ncore, strict=True)
    ]
    return Orbitals((spins[0][0], spins[1][0]), np.array([spin[1] for spin in spins]), counts)


def _mean_field_orbitals(mean_field: PyscfObject, orbitals: np.ndarray) -> Orbitals:
    up, down = map(int, getattr(mean_field, "nelec", mean_field.mol.nelec))
    filling = np.asarray(mean_field.mo_occ, float)
    if filling.shape != orbitals[..., 0, :].shape:
        return Orbitals(orbitals[..., :0], orbitals, (up, down))
    # ROHF sorts by orbital energy, which can leave an empty orbital below an occupied one.
    order = np.argsort(-filling.round(6), axis=-1, kind="stable")
    if (np.diff(order) != 1).any():
        orbitals = np.take_along_axis(orbitals, order[..., None, :], -1)
        filling = np.take_along_axis(filling, order, -1)
    if isinstance(mean_field, pyscf.scf.rohf.ROHF) and filling.ndim == 1:
        majority = np.minimum(filling, 1)
        minority = filling - majority
        filling = np.array([majority, minority] if up >= down else [minority, majority])
    elif filling.ndim == 1:
        filling = np.array([filling, filling]) / 2
    if np.isin(filling, (0, 1)).all():
        up, down = map(int, filling.sum(1))
    return Orbitals(orbitals[..., :0], orbitals, (up, down), filling)


def orbitals_of(calculation: PyscfObject) -> Orbitals:
    """Returns the checked orbitals in which `from_mean_field` writes a calculation's operator."""
    _check_kind(calculation)
    orbitals = finite_array(calculation.mo_coeff, "mo_coeff")
    if np.iscomplexobj(orbitals):
        raise ValueError("the orbitals are complex; pass their integrals to from_spatial_integrals")
    if is_cas(calculation):
        chosen = _cas_orbitals(calculation, orbitals)
    else:
        chosen = _mean_field_orbitals(calculation, orbitals)
    _check_orthonormal(calculation, chosen.active)
    return chosen
