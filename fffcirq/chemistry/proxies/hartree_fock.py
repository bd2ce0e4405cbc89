"""Hartree-Fock in whatever orthonormal orbitals an operator is written in.

The energy is minimised directly. Unlike a self-consistent iteration this cannot oscillate or
settle on a saddle point, and one routine serves restricted, unrestricted and general orbitals.
"""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np
import scipy

from fffcirq._support.descent import descend
from fffcirq._support.threads import single_threaded_blas
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.hamiltonian.point_group import adapted
from fffcirq.chemistry.hamiltonian.shells import DEGENERATE, shells, standard_eigh, standard_turn
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

# A round refreshes the preconditioner. More of either takes longer, and settles harder cases.
_ROUNDS = 12
_STEPS_A_ROUND = 25
_POLISHED = 1e-12  # In radians: a hundred times the gradient's round-off.


@dataclasses.dataclass(frozen=True)
class _FockModel:
    """Integrals as matrices that act on densities, and the occupations of each Fock matrix."""

    space: OneBodySpace
    h: np.ndarray
    coulomb: np.ndarray
    exchange: np.ndarray
    occupations: np.ndarray


class _Determinant:
    """A determinant with its first orbitals filled, as a point of a descent in its energy.

    It holds the energy and its gradient.
    """

    def __init__(self, model: _FockModel, orbitals: np.ndarray) -> None:
        self.model = model
        self.orbitals = orbitals
        occupations = model.occupations
        repeats = model.space.multiplicity / len(occupations)
        densities = (orbitals.conj() * occupations[:, None]) @ orbitals.T
        flat = densities.reshape(len(densities), -1)
        fields = model.coulomb @ (repeats * flat.sum(0)) - flat @ model.exchange.T
        fock = model.h + fields.reshape(densities.shape)
        self.value = repeats * float(np.sum((model.h + fock) * densities).real) / 2
        self.fock = orbitals.conj().T @ fock @ orbitals
        slope = 2 * repeats * (self.fock * occupations[:, None]).sum(0)
        self.gradient = model.space.angle_gradient(slope)

    def moved(self, step: np.ndarray) -> "_Determinant":
        return _Determinant(self.model, self.model.space.turn(self.orbitals, step))

    def canonical(self) -> "_Determinant":
        """Returns the same determinant, with the Fock matrix diagonal among like orbitals."""
        space = self.model.space
        fock = self.fock.mean(0)
        orbitals = self.orbitals.copy()
        kinds = 3 * (np.arange(space.size) % len(space.blocks)) + self.model.occupations.sum(0)
        for kind in np.unique(kinds):
            group = np.flatnonzero(kinds == kind)
            orbitals[:, group] = orbitals[:, group] @ np.linalg.eigh(fock[np.ix_(group, group)])[1]
        return _Determinant(self.model, orbitals)

    def stiffness(self) -> np.ndarray:
        """Estimates the diagonal of the energy's Hessian from the orbital energies."""
        space = self.model.space
        energies = self.fock.mean(0).diagonal().real
        gaps = abs(energies[space.pairs[0]] - energies[space.pairs[1]])
        floor = 0.01 * (gaps.max(initial=0) + abs(self.gradient).max(initial=0))
        if floor == 0:
            floor = 1.0
        return np.tile(2 * space.multiplicity * (gaps + floor), 1 if space.real else 2)


def _minimise(point: _Determinant) -> _Determinant:
    """Descends to a minimum of the energy, and returns it in canonical orbitals."""
    for _ in range(_ROUNDS):
        point = point.canonical()
        stiffness = point.stiffness()
        steps = 0
        for lower in itertools.islice(descend(point, (1 / stiffness).__mul__), _STEPS_A_ROUND):
            point = lower
            steps += 1
            if abs(point.gradient / stiffness).max() < 1e-8:
                return point.canonical()
        if steps < _STEPS_A_ROUND:
            break
    return point.canonical()


def _polished(point: _Determinant) -> _Determinant:
    """Moves nearer to a zero of the gradient than the energy's last bit lets a descent come.

    What a descent leaves is enough to mix nearly degenerate orbitals, such as N2's two cores.
    """
    stiffness = point.stiffness()
    if np.all(abs(point.gradient / stiffness) < _POLISHED):
        return point

    def residual(step: np.ndarray) -> np.ndarray:
        return -point.moved(step).gradient / stiffness

    options = {
        "fatol": _POLISHED,
        "maxiter": _STEPS_A_ROUND,
        "line_search": None,
        "jac_options": {"alpha": 1.0},
    }
    step = scipy.optimize.root(residual, 0 * stiffness, method="broyden2", options=options).x
    return min(point, point.moved(step).canonical(), key=lambda x: np.linalg.norm(x.gradient))


def _model(integrals: Integrals, counts: tuple[int, ...]) -> _FockModel:
    space = integrals.space
    h, g = integrals.chemist()
    if space.spin == "shared":
        occupations = np.array([np.arange(space.size) < k for k in dict.fromkeys(counts)], float)
    else:
        occupations = np.zeros((1, space.size))
        for modes, count in zip(space.species, counts, strict=True):
            occupations[0, modes][:count] = 1
    flat = space.size**2, -1
    return _FockModel(space, h, g.reshape(flat), g.transpose(0, 3, 2, 1).reshape(flat), occupations)


def fock_matrix(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> tuple[np.ndarray, float]:
    """Returns the spin-averaged Fock matrix in these orbitals, and the energy's steepest slope."""
    point = _Determinant(_model(integrals, counts), orbitals)
    return point.fock.mean(0), float(abs(point.gradient).max(initial=0))


def determinant_energy(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> float:
    """Returns the energy, with its constant, when the first of these orbitals are filled."""
    return integrals.constant + _Determinant(_model(integrals, counts), orbitals).value


@single_threaded_blas()  # Its many small steps would each wait for a busy core.
def hartree_fock(
    integrals: Integrals,
    counts: tuple[int, ...],
    eigh: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] = np.linalg.eigh,
) -> np.ndarray:
    """Finds the Hartree-Fock orbitals, and returns them as columns, shape (size, size).

    In each species the occupied ones come first. One search starts from the operator's own
    orbitals, and one from `eigh` of its one-body part.
    """
    model = _model(integrals, counts)
    space = model.space
    h = model.h
    given = np.eye(space.size, dtype=h.dtype)
    core = np.zeros_like(given)
    for block in space.blocks:
        core[block, block] = eigh(h[block, block])[1]
    nudge = np.random.default_rng(0).normal(size=space.n_angles) * 0.05 / np.sqrt(space.size)
    starts = space.turn(given, nudge), space.turn(core, nudge)
    found = [_Determinant(model, given), *(_minimise(_Determinant(model, u)) for u in starts)]
    # Among equal minima, prefer the operator's own determinant: the user's state is built on it.
    lowest = min(point.value for point in found)
    best = next(point for point in found if point.value <= lowest + 1e-9 * abs(lowest))
    return _minimise(best).orbitals


def standard_hartree_fock(integrals: Integrals, counts: tuple[int, ...]) -> np.ndarray:
    """Finds restricted orbitals whose signs, order and degenerate turns follow a fixed rule."""
    model = _model(integrals, counts)
    point = _polished(_Determinant(model, hartree_fock(integrals, counts, standard_eigh)))
    groups = shells(point.fock.mean(0).diagonal(), DEGENERATE, model.occupations.sum(0))
    return point.orbitals @ standard_turn(point.orbitals, groups)


def degenerate_with(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> list[np.ndarray]:
    """Finds the orbitals of two more determinants of the same energy, as in a π radical, if any.

    With the given one they are evenly spaced around the softest turn between two orbitals.
    """
    model = _model(integrals, counts)
    point = _Determinant(model, orbitals)
    p, q = model.space.pairs
    filled = model.occupations.sum(0)
    steps = np.eye(len(p), model.space.n_angles)[filled[p] != filled[q]]
    steps *= 2 * np.tan(np.pi / 6)  # The step that turns by 60°.
    if not len(steps):
        return []
    softest = min(steps, key=lambda step: point.moved(step).value)
    found = [_minimise(point.moved(step)) for step in (softest, -softest)]
    same = all(abs(x.value - point.value) <= 1e-7 * abs(point.value) for x in found)
    moved = all(
        abs(orbitals.conj().T @ x.orbitals)[filled[:, None] != filled].max() > 0.3 for x in found
    )
    return [x.orbitals for x in found] if same and moved else []


def symmetry_adapted(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> np.ndarray:
    """Turns the degenerate ones of real, restricted canonical orbitals to show the point group."""
    energies = fock_matrix(integrals, counts, orbitals)[0].diagonal()
    filled = sum(np.arange(len(orbitals)) < count for count in counts)
    alike = (abs(energies - energies[:, None]) < DEGENERATE) & np.equal.outer(filled, filled)
    h, g = rotated(*integrals.chemist(), orbitals)
    return orbitals @ adapted(h, g, degenerate=alike)
