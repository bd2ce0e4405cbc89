"""Iterative searches for a lowest eigenvector, which try harder and then warn if they fail."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable

import numpy as np
import scipy

from fffcirq._support.errors import warn
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian.orbitals import PyscfObject

_DENSE_UP_TO = 64  # Rows. Below this the whole matrix takes fewer products than Lanczos does.
_HARDER = 4  # Times the subspace and the iterations of a second try: memory for convergence.
_RESIDUAL = 1e-5  # Enough on a second try: the energy errs by about its square, over the gap.
_LAST_ITERATIONS = 2000  # Of the last resort: each costs one product.


def _warn_unconverged(name: str) -> None:
    warn(
        f"the {name} solver did not converge, even on a second try. As a proxy its state costs "
        "shots and adds no bias, but it is not the exact state, nor its energy the exact energy"
    )


@single_threaded()
def converge(
    name: str,
    solver: PyscfObject,
    run: Callable[[np.ndarray], tuple[float, np.ndarray]],
    start: np.ndarray,
) -> np.ndarray:
    """Runs a PySCF CI solver from `start`, tries harder if need be, and returns its vector.

    It runs on one thread, since the order of PySCF's threaded sums changes from run to run.
    """
    found = run(start)[1]
    if not solver.converged:
        solver.max_space *= _HARDER
        solver.max_cycle *= _HARDER
        solver.conv_tol = _RESIDUAL**2  # PySCF asks the residual to be its square root.
        found = run(found)[1]
    if not solver.converged:
        _warn_unconverged(name)
    return found


def lowest(apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    """Finds the lowest eigenvector of a Hermitian map."""
    if len(start) <= _DENSE_UP_TO:
        columns = [apply(unit) for unit in np.eye(len(start), dtype=start.dtype)]
        return np.linalg.eigh(np.transpose(columns))[1][:, 0]
    # Lanczos misses an eigenvalue of exactly zero, so push the lowest one well below it.
    shift = float(2 * np.linalg.norm(apply(start)) / np.linalg.norm(start))
    if shift == 0:
        shift = 1.0
    linalg = scipy.sparse.linalg
    operator = linalg.LinearOperator(
        (len(start),) * 2, matvec=lambda x: apply(x.ravel()) - shift * x.ravel(), dtype=start.dtype
    )
    with contextlib.suppress(linalg.ArpackError):
        return linalg.eigsh(operator, 1, which="SA", v0=start, tol=1e-11, rng=0)[1][:, 0]
    # Unlike ARPACK, this gives its best vector even if that has not converged.
    with warnings.catch_warnings(action="ignore"):
        values, vectors = linalg.lobpcg(
            operator,
            start[:, None].copy(),
            largest=False,
            tol=_RESIDUAL / 2,
            maxiter=_LAST_ITERATIONS,
        )
    if np.linalg.norm(operator @ vectors - vectors * values) > _RESIDUAL:
        _warn_unconverged("Lanczos")
    return vectors[:, 0]
