"""Nuclear forces, as expectation values of the Hamiltonian's derivatives.

The derivatives are central differences of the integrals, in orbitals that follow the nuclei as the
calculation's own would. That takes in the basis functions' motion and the orbitals' response at
once, for any kind of mean field. The differences are classical, and add no shot noise.
"""

from __future__ import annotations

import collections
import copy
import dataclasses
from typing import Any

import numpy as np
import scipy

from fffcirq._support.lazy import pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.estimation.readout import ReadoutErrors
from fffcirq.estimation.samples import as_samples
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.mean_field import integrals_in
from fffcirq.hamiltonian.orbitals import Orbitals, is_cas, mean_field_of, quiet_copy
from fffcirq.hamiltonian.problem import Problem, make_problem
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.observables.estimates import Estimates, checked_estimates
from fffcirq.observables.gradients import (
    check_fits,
    check_memory,
    gradient_integrals,
    gradient_shape,
    restricted_orbitals,
)
from fffcirq.observables.rotations import quietest
from fffcirq.schedule.schedule import Schedule

_STEP = 2e-4  # In bohr. Shorter magnifies the mean field's round-off, and longer its curvature.
_DEGENERATE = 1e-5  # In Ha: orbitals this close have no canonical orientation.
_LEAST_OVERLAP = 0.9995  # Of an orbital with itself a step away. Less would spoil the difference.
# An orbital gradient counts as zero up to this, in Ha, plus this many standard errors.
_STATIONARY, _DEVIATIONS = 1e-3, 6.0
_PAST_FOCK_MATRICES = 12  # More converges in fewer cycles, and takes memory.
_ENTRIES_AT_ONCE = 1000  # More saves passes over the shots, and takes memory as its square.


def _is_optimised(calculation: Any) -> bool:
    return isinstance(calculation, pyscf.mcscf.mc1step.CASSCF)


def _displaced(calculation: Any, coordinates: np.ndarray) -> Any:
    """A copy at another geometry, which shares nothing that a run would change."""
    molecule = calculation.mol.copy()
    molecule.verbose, molecule.unit, molecule.symmetry_subgroup = 0, "Bohr", None
    molecule.set_geom_(coordinates, symmetry=molecule.symmetry and "C1")
    moved = quiet_copy(calculation)
    field = mean_field_of(moved)
    for name in {"grids", "nlcgrids"} & vars(field).keys():
        setattr(field, name, copy.copy(getattr(field, name)))
    field.chkfile = None
    if molecule.symmetry:
        field.irrep_nelec = {}
    if is_cas(moved):
        moved.ci, moved.e_tot = None, 0.0
    moved.reset(molecule)
    return moved


def _groups(calculation: Any, orbitals: Orbitals, exact_state: bool) -> list[np.ndarray]:
    """The core and active orbitals in sets, within which a rotation changes or means nothing."""
    n_core, n = orbitals.core.shape[1], orbitals.active.shape[1]
    sets = [np.arange(n)]
    if not exact_state:
        field = quiet_copy(mean_field_of(calculation))
        energies = (orbitals.active.T @ field.get_ovlp() @ field.mo_coeff) ** 2 @ field.mo_energy
        order = np.argsort(energies)
        sets = np.split(order, np.flatnonzero(np.diff(energies[order]) > _DEGENERATE) + 1)
    return [np.arange(n_core)] * (n_core > 0) + [n_core + members for members in sets]


def _extrapolator(orbitals: np.ndarray) -> Any:
    """Pulay's DIIS by least squares. PySCF's own squares the errors, and so stalls below 1e-7."""
    history: collections.deque = collections.deque(maxlen=_PAST_FOCK_MATRICES)

    def update(overlap: Any, density: Any, fock: Any, *_: Any, **__: Any) -> np.ndarray:
        product = orbitals.T @ overlap @ density @ fock @ orbitals
        history.append((fock, (product - product.T).ravel()))
        focks, errors = map(np.array, zip(*history, strict=True))
        weights = np.linalg.lstsq((errors - errors[-1]).T, -errors[-1], rcond=1e-7)[0]
        return fock + np.tensordot(weights, focks - fock, 1)

    diis = pyscf.lib.diis.DIIS()
    diis.update = update
    return diis


def _responded(field: Any, start: Any, carried: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """The displaced mean field's own orbitals, lined up with those that were carried along."""
    field.diis = _extrapolator(start.mo_coeff)
    field.run(start.make_rdm1(), conv_tol=1e-11, conv_tol_grad=1e-8, max_cycle=300)
    if not field.converged:
        raise ValueError(
            "the mean field does not converge tightly at a displaced geometry, so its orbitals' "
            "response is not known; use CASSCF, whose forces need none"
        )
    overlaps, matched = field.mo_coeff.T @ field.get_ovlp() @ carried, np.empty_like(carried)
    for group in groups:
        nearest = np.argsort(-np.sum(overlaps[:, group] ** 2, axis=1))[: len(group)]
        left, cosines, right = np.linalg.svd(overlaps[np.ix_(nearest, group)])
        if cosines.min() < _LEAST_OVERLAP:
            raise ValueError(
                f"the response of orbitals {sorted(group.tolist())} is not defined: they are not "
                "the mean field's canonical orbitals, or are nearly degenerate with others. Pass "
                "exact_state=True if the state is exact in the active space, or use CASSCF"
            )
        matched[:, group] = field.mo_coeff[:, nearest] @ left @ right
    return matched


def _force_integrals(calculation: Any, orbitals: Orbitals, exact_state: bool) -> list[Integrals]:
    start = quiet_copy(mean_field_of(calculation))
    if not start.mol.natm or any(
        {"get_hcore", "get_ovlp"} & vars(x).keys() for x in (start, calculation)
    ):
        raise ValueError("the calculation has integrals of its own, which do not follow the nuclei")
    inner, n_core = np.hstack([orbitals.core, orbitals.active]), orbitals.core.shape[1]
    check_memory(3 * start.mol.natm, OneBodySpace(2 * orbitals.active.shape[1], "shared", True))
    whole = exact_state and orbitals.active.shape[1] == len(inner)
    responds = not (_is_optimised(calculation) or whole)
    groups = _groups(calculation, orbitals, exact_state) if responds else []

    def integrals_at(coordinates: np.ndarray) -> Integrals:
        moved = _displaced(calculation, coordinates)
        field = mean_field_of(moved)
        values, vectors = scipy.linalg.eigh(inner.T @ field.get_ovlp() @ inner)
        carried = inner @ (vectors / np.sqrt(values)) @ vectors.T
        if responds:
            carried = _responded(field, start, carried, groups)
        moved.mo_coeff = carried
        core, active = np.hsplit(carried, [n_core])
        return integrals_in(moved, Orbitals(core, active, orbitals.counts))

    here, forces = start.mol.atom_coords(), []
    with single_threaded():
        for step in _STEP * np.eye(here.size).reshape(-1, *here.shape):
            ahead, behind = integrals_at(here + step), integrals_at(here - step)
            parts = (
                (getattr(behind, name) - getattr(ahead, name)) / (2 * _STEP)
                for name in ("constant", "one_body", "two_body")
            )
            forces.append(Integrals(ahead.space, *parts))
        if exact_state:
            energy = integrals_in(calculation, orbitals)
            forces = quietest(forces, energy, orbitals.counts)
    return forces


def force_operators(calculation: Any, *, exact_state: bool = False) -> list[Problem]:
    """For `compile_observables`: the operators of x, y and z of the force on each atom in turn.

    The arguments are those of `estimate_forces`, which alone checks a CASSCF object's orbitals.
    """
    orbitals = restricted_orbitals(calculation)
    forces = _force_integrals(calculation, orbitals, exact_state)
    return [make_problem(force, orbitals.counts) for force in forces]


def estimate_forces(
    schedule: Schedule,
    samples: Any,
    calculation: Any,
    *,
    exact_state: bool = False,
    post_select: str | None = None,
    readout: ReadoutErrors | None = None,
    bit_order: str | None = None,
) -> Estimates:
    """The force on each nucleus, -dE/dR in Ha/bohr, in shape (atoms, 3).

    It is the slope of the energy that the same circuit gives at nearby geometries, with the
    orbitals' response included. That is the slope of a VQE's energy if its parameters are optimal.

    Args:
        calculation: A restricted PySCF mean field, CASCI or CASSCF object, in whose orbitals the
            state was prepared.
        exact_state: Whether the state is an eigenstate in the active space. Then rotations within
            that space are chosen to save shots, and its orbitals need not be canonical. The other
            arguments are those of `estimate_energy`.

    Raises:
        ValueError: If the orbitals' response matters and is not defined; for CASSCF, if the
            shots show that the orbitals are not optimal for the state; or as for
            `estimate_orbital_gradient`.
    """
    samples, orbitals = as_samples(schedule, samples, bit_order), restricted_orbitals(calculation)
    check_fits(schedule, orbitals)
    if _is_optimised(calculation):
        rows, columns = np.indices(gradient_shape(calculation, orbitals))
        inside = (columns >= orbitals.core.shape[1]) & (rows < rows.shape[1])
        matter = np.flatnonzero((rows > columns) & ~(inside & exact_state))
        operators = gradient_integrals(calculation, orbitals)
        for start in range(0, len(matter), _ENTRIES_AT_ONCE):
            entries = [operators[k] for k in matter[start : start + _ENTRIES_AT_ONCE]]
            _check_stationary(checked_estimates(schedule, samples, entries, post_select, readout))
    forces = _force_integrals(calculation, orbitals, exact_state)
    found = checked_estimates(schedule, samples, forces, post_select, readout)
    return dataclasses.replace(found, values=found.values.reshape(-1, 3))


def _check_stationary(gradient: Estimates) -> None:
    excess = abs(gradient.values) - _STATIONARY - _DEVIATIONS * gradient.std_errors
    if excess.max() > 0:
        raise ValueError(
            "CASSCF forces need orbitals that are optimal for the state, but the shots give an "
            f"orbital gradient of {gradient.values[excess.argmax()]:.3g} Ha, with an error of "
            f"{gradient.std_errors[excess.argmax()]:.1g}. Optimise the orbitals for this state, or "
            "use CASCI in the mean field's orbitals"
        )
