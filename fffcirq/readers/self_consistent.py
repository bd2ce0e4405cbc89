"""A molecule's restricted Hartree-Fock orbitals, and its integrals over the active ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from fffcirq._support.lazy import pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.hamiltonian import canonical
from fffcirq.hamiltonian.alarms import warn
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.hamiltonian.orbitals import orbitals_of

_RESTARTS = 5  # From a saddle point. Each costs a solution, and one or two nearly always do.


def _mean_field(molecule: Any) -> Any:
    mean_field = (pyscf.scf.ROHF if molecule.spin else pyscf.scf.RHF)(molecule)
    mean_field.chkfile = None
    return mean_field


def count_orbitals(molecule: Any) -> int:
    """The number that PySCF keeps: newer releases drop nearly dependent functions."""
    mean_field = _mean_field(molecule)
    if not hasattr(mean_field, "check_linear_dependency"):
        return int(molecule.nao_nr())
    return mean_field.check_linear_dependency(mean_field.get_ovlp()).shape[1]


def solve(molecule: Any) -> Any:
    """PySCF's usual iteration; if that fails, Newton's method down to a minimum."""
    mean_field = _mean_field(molecule).run()
    if mean_field.converged:
        return mean_field
    second_order = mean_field.newton()
    orbitals, occupations = mean_field.mo_coeff, mean_field.mo_occ
    for _ in range(_RESTARTS):
        second_order.kernel(orbitals, occupations)
        orbitals, _, stable, _ = second_order.stability(return_status=True)
        occupations = second_order.mo_occ
        if stable and second_order.converged:
            break
    if not second_order.converged:
        warn(
            "Hartree-Fock did not converge, even by Newton's method. The operator is written in "
            "the last orbitals, which changes an active space's energy and the meaning of each "
            "qubit. Converge it in PySCF, and pass the result to from_mean_field"
        )
    return second_order.undo_soscf()


def active_integrals(molecule: Any, n_frozen: int, n_active: int) -> Integrals:
    """The operator over the active orbitals. No integral over any other is transformed."""
    with single_threaded():  # Degenerate orbitals then come out the same in every run.
        mean_field = solve(molecule)
        orbitals = orbitals_of(mean_field).active
        core, active = orbitals[:, :n_frozen], orbitals[:, n_frozen : n_frozen + n_active]
        constant, h = molecule.energy_nuc(), mean_field.get_hcore()
        if n_frozen:
            density = 2 * core @ core.T
            coulomb, exchange = mean_field.get_jk(molecule, density)
            field = coulomb - exchange / 2
            constant, h = constant + np.vdot(density, h + field / 2), h + field
        del mean_field  # It holds the integrals over the whole basis.
        g = pyscf.ao2mo.restore(1, pyscf.ao2mo.kernel(molecule, active), n_active)
        return canonical.from_spatial(constant, active.T.dot(h).dot(active), g)
