"""Degenerate shells: one choice of their vectors, and whether an active space splits one.

An eigensolver leaves each vector's sign, and any rotation within a shell, to round-off. So they
change with the last digit of the matrix, and with the processor.
"""

import numpy as np

from fffcirq._support.errors import warn
from fffcirq.chemistry.hamiltonian.orbitals import Orbitals, PyscfObject

DEGENERATE = 1e-5  # In Ha, between orbital energies.

_TIE = 1e-3  # Sizes this close, as a ratio, are equal: far above what convergence leaves.
_TELLING_ENTRY = 1e-2  # Of a vector's largest entry. A smaller one may be zero by symmetry.
_NEARLY_DEGENERATE = 1e-4  # In Ha: what a geometry that is rounded to four decimals leaves.
# The difference between the shares of a shell's orbitals that a space holds. It is 1 for a shell
# that is cut in two, and a few hundredths where a radical's orbitals only differ in their shapes.
_UNEVEN_SHELL = 0.3


def shells(values: np.ndarray, tolerance: float, kinds: np.ndarray | int = 0) -> list[np.ndarray]:
    """Groups the indices of nearly equal values into shells.

    A shell is a run of sorted values of one kind, each within `tolerance` of the next.
    """
    kinds = np.broadcast_to(kinds, values.shape)
    order = np.lexsort((values, kinds))
    breaks = (np.diff(values[order]) > tolerance) | (np.diff(kinds[order]) != 0)
    return [np.sort(shell) for shell in np.split(order, 1 + np.flatnonzero(breaks))]


def _next_direction(columns: np.ndarray) -> np.ndarray:
    """Finds the unit combination of the columns that has the largest entry.

    It makes that entry positive, as PySCF does. Among equal entries it takes the first. If a mirror
    symmetry gives that entry's negative too, the first significant entry is made positive instead.
    """
    sizes = np.linalg.norm(columns, axis=1)
    pivot = np.argmax(sizes > (1 - _TIE) * sizes.max())
    direction = columns[pivot].conj() / sizes[pivot]
    vector = columns @ direction / sizes[pivot]
    if vector.real.min() > _TIE - 1:
        return direction
    first = vector[abs(vector) > _TELLING_ENTRY][0]
    return direction * (abs(first) / first)


def standard_turn(vectors: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Finds the unitary U for which `vectors @ U` depends only on the span of each column group."""
    turn = np.eye(vectors.shape[1], dtype=vectors.dtype)
    for group in groups:
        rest = vectors[:, group]
        for column in group:
            turn[group, column] = direction = _next_direction(rest)
            rest = rest - np.outer(rest @ direction, direction.conj())
    return turn


def standard_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns eigenvalues, and eigenvectors whose signs and degenerate turns follow a rule."""
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors @ standard_turn(vectors, shells(values, DEGENERATE))


def _splits(matrix: np.ndarray, space: np.ndarray) -> bool:
    """Tells whether the columns of `space` split a degenerate shell of a matrix's eigenvectors.

    They do if their span holds more of one eigenvector than of another that is degenerate with it.
    """
    values, vectors = np.linalg.eigh(matrix)
    parts = (vectors[:, shell].T @ space for shell in shells(values, _NEARLY_DEGENERATE))
    return any(np.ptp(np.linalg.eigvalsh(part @ part.T)) > _UNEVEN_SHELL for part in parts)


def _split_edges(
    canonical: np.ndarray, energies: np.ndarray, hcore: np.ndarray, inner: np.ndarray, n_core: int
) -> set[str]:
    """Returns the edges of one spin's active space that split a shell: "frozen" or "empty".

    `inner` is the frozen orbitals and then the active ones.
    """
    spaces = np.linalg.lstsq(canonical, inner, rcond=None)[0]
    # The one-body part still shows the shells that a partial filling has split, as in OH.
    matrices = np.diag(energies), canonical.T @ hcore @ canonical
    edges = {"frozen": spaces[:, :n_core], "empty": spaces}
    return {name for name, space in edges.items() if any(_splits(x, space) for x in matrices)}


def warn_if_split(mean_field: PyscfObject, orbitals: Orbitals) -> None:
    """Warns if an active space holds only a part of one of a PySCF mean field's shells."""
    canonical = np.asarray(mean_field.mo_coeff)
    energies = np.asarray(mean_field.mo_energy)
    if canonical.ndim < 2 or energies.shape[-1:] != canonical.shape[-1:]:
        return  # It has not run, or its orbitals were cut off.
    if orbitals.active.shape[-1] == canonical.shape[-1]:
        return
    if canonical.ndim == 3:  # Either spin's orbitals span the basis, and have its shells.
        canonical = canonical[0]
        energies = energies[0]
    if orbitals.is_restricted:
        spins = [(orbitals.core, orbitals.active)]
    else:
        spins = list(zip(orbitals.core, orbitals.active, strict=True))
    hcore = mean_field.get_hcore()
    split = set[str]()
    for core, active in spins:
        split |= _split_edges(canonical, energies, hcore, np.hstack([core, active]), core.shape[1])
    if split:
        warn(
            "the active space splits a degenerate shell with the "
            f"{' and the '.join(sorted(split, reverse=True))} orbitals. That breaks the molecule's "
            "symmetry, and the energy can depend on which part of the shell the solver happened to "
            "put first. Take in the whole shell, or none of it"
        )
