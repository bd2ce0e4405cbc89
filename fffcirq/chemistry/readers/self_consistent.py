"""A molecule's restricted Hartree-Fock orbitals, and its integrals over the active ones."""

from __future__ import annotations

import types

import numpy as np

from fffcirq._support.errors import warn
from fffcirq._support.lazy import pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian import canonical
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.hamiltonian.orbitals import Orbitals, PyscfObject, orbitals_of
from fffcirq.chemistry.hamiltonian.shells import shells, standard_turn, warn_if_split

_RESTARTS = 5  # From a saddle point. Each costs a solution, and one or two nearly always do.
_FLAT = 1e-4  # In Ha a square radian. A turn that is a symmetry comes out this close to zero.
_SOFT = 0.1  # In Ha: a floor on the preconditioner, where orbital energies have no gap.
_DOWNHILL_ANGLES = 0.05, 0.2, 0.6  # In radians: for a shallow way down, or a long one.
_SAME_MINIMUM = 1e-7  # In Ha: a hundred times PySCF's tolerance on the energy.
_FOCK_NOISE = 1e-13  # Times the Fock matrix's size and the basis's conditioning: 500 last bits.
_SYMMETRY_MISFIT = 1e-9  # In Ha: the most by which a symmetry of the molecule changes an integral.


def _mean_field(molecule: PyscfObject) -> PyscfObject:
    kind = pyscf.scf.ROHF if molecule.spin else pyscf.scf.RHF
    mean_field = kind(molecule)
    mean_field.chkfile = None
    return mean_field


def count_orbitals(molecule: PyscfObject) -> int:
    """Returns how many orbitals PySCF keeps: newer releases drop nearly dependent functions."""
    mean_field = _mean_field(molecule)
    if not hasattr(mean_field, "check_linear_dependency"):
        return int(molecule.nao_nr())
    return mean_field.check_linear_dependency(mean_field.get_ovlp()).shape[1]


def _shells(mean_field: PyscfObject, apart: bool = True) -> list[np.ndarray]:
    """Groups the orbitals that only round-off parts. With `apart`, a group is filled alike."""
    energies = np.asarray(mean_field.mo_energy)
    noise = _FOCK_NOISE * abs(energies).max() * np.sum(mean_field.mo_coeff**2, axis=0).max()
    return shells(energies, noise, kinds=mean_field.mo_occ if apart else 0)


def _iterated(molecule: PyscfObject) -> list[PyscfObject]:
    """Runs PySCF's usual iteration, and returns the mean fields to go on from.

    If round-off chose the first filling, a run whose filling follows a rule is listed first.
    """
    mean_field = _mean_field(molecule)
    first = types.SimpleNamespace()

    def keep_the_first(cycle: dict[str, np.ndarray]) -> None:
        for name in "mo_coeff", "mo_energy", "mo_occ":
            vars(first).setdefault(name, cycle[name])

    mean_field.run(callback=keep_the_first)
    if not vars(first):  # One electron needs no iteration.
        return [mean_field]
    groups = _shells(first, apart=False)
    filling = first.mo_occ.copy()
    if not any(np.ptp(filling[shell]) for shell in groups):
        return [mean_field]
    for shell in groups:
        filling[shell] = np.sort(filling[shell])[::-1]
    orbitals = first.mo_coeff @ standard_turn(first.mo_coeff, groups)
    return [mean_field.copy().run(mean_field.make_rdm1(orbitals, filling)), mean_field]


def _downhill(mean_field: PyscfObject) -> np.ndarray | None:
    """Returns lower orbitals along the Hessian's lowest eigenvector; None at a minimum.

    PySCF's own analysis starts from the gradient's round-off, and so can miss a way down that
    breaks the symmetry, or take another of several equal ones in each run.
    """
    filling = mean_field.mo_occ
    if np.ptp(filling) == 0 or filling.sum() == 1:
        return None
    solver = mean_field.newton()
    orbitals = mean_field.mo_coeff @ standard_turn(mean_field.mo_coeff, _shells(mean_field))
    _, hessian, diagonal = solver.gen_g_hop(orbitals, filling)
    stiffness = abs(diagonal) + _SOFT
    start = np.random.default_rng(0).normal(size=len(diagonal)) / stiffness**2
    curvature, way = pyscf.lib.davidson(
        hessian, start, lambda residual, *_: residual / stiffness, tol=_FLAT / 10, verbose=0
    )
    if curvature > -_FLAT:
        return None
    way = way * np.copysign(1, way @ start)
    trials = [
        orbitals @ solver.update_rotate_matrix(angle * way, filling) for angle in _DOWNHILL_ANGLES
    ]
    energies = [mean_field.energy_tot(mean_field.make_rdm1(x, filling)) for x in trials]
    return trials[np.argmin(energies)] if min(energies) < mean_field.e_tot - _SAME_MINIMUM else None


def _minimum(mean_field: PyscfObject) -> PyscfObject:
    """Follows a mean field down to a minimum by Newton's method, unless it is at one."""
    for _ in range(_RESTARTS):
        orbitals = _downhill(mean_field) if mean_field.converged else mean_field.mo_coeff
        if orbitals is None:
            break
        mean_field = mean_field.newton().run(orbitals, mean_field.mo_occ).undo_soscf()
    return mean_field


def _energy(mean_field: PyscfObject) -> float:
    return mean_field.e_tot if mean_field.converged else np.inf


def solve(molecule: PyscfObject) -> PyscfObject:
    """Finds a minimum of Hartree-Fock that is no higher than where PySCF's usual iteration ends."""
    start, *others = _iterated(molecule)
    mean_field = _minimum(start)
    for other in others:
        if _energy(other) < _energy(mean_field) - _SAME_MINIMUM:
            start = other
            mean_field = _minimum(other)
    if not mean_field.converged:
        warn(
            "Hartree-Fock did not converge, even by Newton's method. The operator is written in "
            "the last orbitals, which changes an active space's energy and the meaning of each "
            "qubit. Converge it in PySCF, and pass the result to from_mean_field"
        )
    elif start.converged and start.e_tot - mean_field.e_tot > _SAME_MINIMUM:
        gain = start.e_tot - mean_field.e_tot
        warn(
            "Hartree-Fock first converged to an unstable saddle point. Its instability was "
            f"followed to a solution that is {1000 * gain:.3f} mHa lower. The operator is written "
            "in those orbitals, which may break the molecule's symmetry, and which change an "
            "active space's energy. To keep a saddle point, run PySCF and use from_mean_field"
        )
    return mean_field


def _turned(h: np.ndarray, g: np.ndarray, turn: np.ndarray) -> tuple[np.ndarray, ...]:
    """Rewrites the integrals in the turned orbitals.

    A turn that is a symmetry is left out, since saved runs rest on the integrals' last bits.
    """
    if np.array_equal(turn, np.eye(len(turn))):
        return h, g
    new_h, new_g = rotated(h, g, turn)
    change = max(abs(new_h - h).max(), abs(new_g - g).max())
    return (h, g) if change < _SYMMETRY_MISFIT else (new_h, new_g)


def active_integrals(molecule: PyscfObject, n_frozen: int, n_active: int) -> Integrals:
    """Runs Hartree-Fock, and builds the operator over the active orbitals.

    No integral over any other orbital is transformed.
    """
    with single_threaded():  # The last digits then come out the same in every run.
        mean_field = solve(molecule)
        orbitals = orbitals_of(mean_field).active
        window = slice(n_frozen, n_frozen + n_active)
        core = orbitals[:, :n_frozen]
        active = orbitals[:, window]
        order = np.argsort(-mean_field.mo_occ, kind="stable")[window]
        groups = [np.flatnonzero(np.isin(order, shell)) for shell in _shells(mean_field)]
        turn = standard_turn(active, groups)
        warn_if_split(mean_field, Orbitals(core, active, molecule.nelec))
        constant = molecule.energy_nuc()
        h = mean_field.get_hcore()
        if n_frozen:
            density = 2 * core @ core.T
            coulomb, exchange = mean_field.get_jk(molecule, density)
            field = coulomb - exchange / 2
            constant = constant + np.vdot(density, h + field / 2)
            h = h + field
        del mean_field  # It holds the integrals over the whole basis.
        g = pyscf.ao2mo.restore(1, pyscf.ao2mo.kernel(molecule, active), n_active)
        h, g = _turned(active.T.dot(h).dot(active), g, turn)
        return canonical.from_spatial(constant, h, g)
