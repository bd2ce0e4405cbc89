"""The integrals of a PySCF calculation, and the check that they give back its own energy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fffcirq._support.errors import warn
from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.hamiltonian import canonical
from fffcirq.chemistry.hamiltonian.core_potentials import elements_without_core
from fffcirq.chemistry.hamiltonian.integrals import Integrals, spin_blocks_to_modes
from fffcirq.chemistry.hamiltonian.orbitals import (
    Orbitals,
    PyscfObject,
    is_cas,
    mean_field_of,
    quiet_copy,
)
from fffcirq.chemistry.hamiltonian.shells import warn_if_split

_MISSING_ENERGY = 1e-6  # In Ha: above the solvers' round-off, far below any physical term.


class _FieldTensors(NamedTuple):
    """The constant, h for up and down, and (↑↑|↑↑), (↑↑|↓↓) and (↓↓|↓↓)."""

    constant: float
    h: tuple[np.ndarray, ...]
    g: tuple[np.ndarray, ...]


def _mean_field_tensors(mean_field: PyscfObject, orbitals: Orbitals) -> _FieldTensors:
    active = orbitals.active
    n = orbitals.active.shape[-1]
    source = mean_field.mol if mean_field._eri is None else mean_field._eri  # noqa: SLF001
    h = active.swapaxes(-1, -2) @ mean_field.get_hcore() @ active

    def two_body(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        four = left, left, right, right
        return pyscf.ao2mo.general(source, four, compact=False, verbose=0).reshape((n,) * 4)

    if orbitals.is_restricted:
        return _FieldTensors(mean_field.energy_nuc(), (h, h), (two_body(active, active),) * 3)
    up, down = active
    g = two_body(up, up), two_body(up, down), two_body(down, down)
    return _FieldTensors(mean_field.energy_nuc(), tuple(h), g)


def _cas_tensors(cas: PyscfObject, orbitals: Orbitals) -> _FieldTensors:
    h, constant = cas.get_h1eff()
    if orbitals.is_restricted:
        spatial = pyscf.ao2mo.restore(1, cas.get_h2eff(), cas.ncas)
        return _FieldTensors(constant, (h, h), (spatial,) * 3)
    g = tuple(pyscf.ao2mo.restore(1, block, cas.ncas) for block in cas.get_h2eff())
    return _FieldTensors(constant, tuple(h), g)


def tensors_in(calculation: PyscfObject, orbitals: Orbitals) -> _FieldTensors:
    """Computes the integrals over a PySCF calculation's active orbitals, with no checks.

    `calculation` must be a `quiet_copy`.
    """
    if is_cas(calculation):
        return _cas_tensors(calculation, orbitals)
    return _mean_field_tensors(calculation, orbitals)


def _mean_field_gap(
    mean_field: PyscfObject, tensors: _FieldTensors, occupations: np.ndarray
) -> float:
    """Returns the mean field's own energy minus the operator's energy in the same determinant."""
    up, down = occupations
    energy = tensors.constant + up @ tensors.h[0].diagonal() + down @ tensors.h[1].diagonal()
    exchange = 0.0
    energy += np.einsum("ppqq,p,q", tensors.g[1], up, down)
    for g, filled in (tensors.g[0], up), (tensors.g[2], down):
        energy += np.einsum("ppqq,p,q", g, filled, filled) / 2
        exchange -= np.einsum("pqqp,p,q", g, filled, filled) / 2

    def gap(own: float) -> float:
        # A functional stands in for exchange and correlation, and is no term of the Hamiltonian.
        if isinstance(mean_field, pyscf.scf.hf.KohnShamDFT):
            return own - energy - mean_field.scf_summary.get("exc", 0)
        return own - energy - exchange

    if abs(gap(mean_field.e_tot)) <= _MISSING_ENERGY:
        return 0.0
    return gap(mean_field.energy_tot())  # The orbitals may have been replaced since it ran.


def _cas_gap(cas: PyscfObject, tensors: _FieldTensors, orbitals: Orbitals) -> float:
    """Returns the CAS object's own energy minus the operator's energy in the same state.

    The result is 0 if the object holds no state.
    """
    state = cas.ci
    own = cas.e_tot
    if np.ndim(own):
        state = state[0]
        own = own[0]
    first = state[0] if isinstance(state, list | tuple) else state
    if not isinstance(first, np.ndarray):
        return 0.0
    if orbitals.is_restricted:
        one, two = cas.fcisolver.make_rdm12(state, cas.ncas, cas.nelecas)
        energy = np.vdot(one, tensors.h[0]) + np.vdot(two, tensors.g[0]) / 2
    else:
        one, two = cas.fcisolver.make_rdm12s(state, cas.ncas, cas.nelecas)
        energy = np.vdot(one, tensors.h) + np.dot([0.5, 1, 0.5], [*map(np.vdot, two, tensors.g)])
    return own - tensors.constant - energy


def _warn_of_missing_terms(
    calculation: PyscfObject, tensors: _FieldTensors, orbitals: Orbitals
) -> None:
    mean_field = mean_field_of(calculation)
    if any(getattr(part, "with_solvent", None) for part in (calculation, mean_field)):
        warn(
            "the calculation has a solvent, whose reaction field depends on the state and is no "
            "part of the operator: this is the gas-phase Hamiltonian in the solvated orbitals. To "
            "keep a fixed field, add it to the integrals and use from_spatial_integrals"
        )
        return
    if is_cas(calculation):
        gap = _cas_gap(calculation, tensors, orbitals)
    elif orbitals.occupations is not None:
        gap = _mean_field_gap(calculation, tensors, orbitals.occupations)
    else:
        return
    if abs(gap) > _MISSING_ENERGY:
        fitted = bool(getattr(calculation, "with_df", None)) and not is_cas(calculation)
        warn(
            f"the operator does not give back the {type(calculation).__name__} object's own "
            f"energy, which differs by {gap:+.3g} Ha. "
            + ("It used density fitting, and the operator has exact integrals. " if fitted else "")
            + "Any term beyond hcore, the two-electron integrals and the nuclear repulsion, such "
            "as a dispersion correction, a solvent or an embedding potential, is left out"
        )


def _converged(solver: PyscfObject) -> bool | np.ndarray:
    """Returns a solver's flag of convergence, which UCASCI leaves on its CI solver."""
    return solver.converged if hasattr(solver, "converged") else solver.fcisolver.converged


def _warn_of_doubtful_orbitals(calculation: PyscfObject) -> None:
    solvers = [calculation]
    if is_cas(calculation):
        has_own_orbitals = hasattr(calculation, "mc1step") and bool(calculation.e_tot)
        if not has_own_orbitals:
            solvers.append(mean_field_of(calculation))
    for solver in solvers:
        if np.any(solver.e_tot) and not np.all(_converged(solver)):
            warn(
                f"the {type(solver).__name__} calculation has not converged. The operator is "
                "written in its orbitals as they are, which changes an active space's energy and "
                "the meaning of each qubit. Run it further, for example with newton()"
            )
    if bare := elements_without_core(calculation.mol):
        warn(
            f"the basis has no functions for the core of {', '.join(bare)}, and the molecule has "
            "no core potential there, so its energies mean nothing. Give PySCF the basis's ecp"
        )


def integrals_in(calculation: PyscfObject, orbitals: Orbitals) -> Integrals:
    """Builds the operator over a PySCF calculation's active orbitals.

    Warns if that operator is not all that the calculation solved.
    """
    calculation = quiet_copy(calculation)
    tensors = tensors_in(calculation, orbitals)
    _warn_of_doubtful_orbitals(calculation)
    _warn_of_missing_terms(calculation, tensors, orbitals)
    warn_if_split(mean_field_of(calculation), orbitals)
    constant, h, g = tensors
    if orbitals.is_restricted:
        return canonical.from_spatial(constant, h[0], g[0])
    one_body = np.kron(h[0], np.diag([1, 0])) + np.kron(h[1], np.diag([0, 1]))
    two_body = spin_blocks_to_modes(*g).transpose(0, 2, 3, 1) / 2
    return canonical.from_modes(constant, one_body, two_body)
