"""MP2 and coupled-cluster amplitudes: solved for, or given as arrays or as PySCF's objects.

The state exp(T1 + T2)|Φ⟩ is held by its singles and doubles, which fix all the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fffcirq._support.checks import finite_array
from fffcirq._support.errors import PoorProxyWarning, warn
from fffcirq._support.lazy import pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.algebra.cisd_vectors import raised
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.orbitals import PyscfObject
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import suits_pyscf
from fffcirq.chemistry.proxies.cisd import CisdProxy, is_closed_shell, spin_orbital_order
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock
from fffcirq.chemistry.proxies.solvers import (
    SpinBlocks,
    from_pyscf,
    model_mean_field,
    normalised_state,
)

CLUSTER_METHODS = ("mp2", "ccsd")
AMPLITUDES = "(t1, t2), or PySCF's MP2, CCSD or CISD object"

_CCSD_CYCLES = 200  # Stretched bonds take about a hundred.
_CORRELATION_MISFIT = 0.05  # As a share of the energy. One wrong sign of an orbital moves it more.


class ClusterAmplitudes(NamedTuple):
    """Singles and doubles, in the blocks that PySCF's unrestricted solvers give.

    Attributes:
        c: The determinant's coefficient if they are CISD's; None for those of exp(T).
        singles: Up and down.
        doubles: Up, opposite and down.
    """

    c: complex | None
    singles: list[np.ndarray]
    doubles: list[np.ndarray]


def solve_amplitudes(
    method: str, integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> tuple[SpinBlocks, SpinBlocks]:
    """Solves for the MP2 or CCSD amplitudes t1 and t2 of a real spin-free operator, with PySCF.

    MP2's amplitudes are those from which PySCF's CCSD starts.
    """
    field = model_mean_field(integrals, counts, orbitals)
    kind = pyscf.cc.ccsd.CCSD if counts[0] == counts[1] else pyscf.cc.uccsd.UCCSD
    solver = kind(field)
    solver.max_cycle = _CCSD_CYCLES
    solver.async_io = False
    with single_threaded(), np.errstate(all="ignore"):
        found = solver.init_amps(solver.ao2mo())[1:] if method == "mp2" else solver.kernel()[1:]
    if not all(np.isfinite(block).all() for t in found for block in t):
        raise ValueError(f"{method} has no amplitudes, since a gap vanishes; use 'hf' instead")
    if method != "mp2" and not solver.converged:
        warn("CCSD did not converge, so its amplitudes may be poor; try 'hf' instead")
    return found


def cluster_state(
    space: OneBodySpace, counts: tuple[int, ...], orbitals: np.ndarray, s: np.ndarray, t: np.ndarray
) -> CisdProxy:
    """Builds the state of the determinant, singles and doubles that exp(T1 + T2) makes.

    The amplitudes s and t are in the form of `CisdVector`.
    """
    return normalised_state(space, counts, orbitals, 1.0, s, t + raised(s, s) / 2)


def solve_cluster(method: str, integrals: Integrals, counts: tuple[int, ...]) -> CisdProxy:
    """Solves for the MP2 or CCSD state that is built on the Hartree-Fock determinant."""
    space = integrals.space
    orbitals = hartree_fock(integrals, counts)
    t1, t2 = solve_amplitudes(method, integrals, counts, orbitals)
    s, t = from_pyscf(space, counts, t1, t2)
    return cluster_state(space, counts, orbitals, s, t)


def check_cluster_method(method: str, space: OneBodySpace, counts: tuple[int, ...]) -> None:
    """Refuses an operator that PySCF's solvers do not take."""
    if not suits_pyscf(space, counts):
        raise ValueError(
            f"proxy={method!r} needs a real spin-free operator, with filled and empty orbitals of "
            "each spin; use 'cisd', or give the amplitudes themselves"
        )


def _kind_of(given: object) -> str | None:
    """Returns the package of PySCF's that an object is from: "cc", "mp" or "ci"; or else None."""
    modules = (kind.__module__.split(".") for kind in type(given).__mro__)
    kinds = (path[1] for path in modules if path[0] == "pyscf" and len(path) > 1)
    return next((kind for kind in kinds if kind in ("cc", "mp", "ci")), None)


def name_of(given: object) -> str | None:
    """Returns what a schedule calls these amplitudes as its proxy; None if they are none."""
    if isinstance(given, list | tuple) and len(given) == 2:
        doubles = given[1]  # A state vector of one qubit has two entries too.
        is_list = isinstance(doubles, list | tuple) and len(doubles) > 0
        has_blocks = is_list and np.ndim(doubles[0]) > 2
        return "amplitudes" if has_blocks or np.ndim(doubles) > 3 else None
    return {"cc": "ccsd", "mp": "mp2", "ci": "cisd", None: None}[_kind_of(given)]


def _of_solver(solver: PyscfObject) -> tuple[complex | None, SpinBlocks | None, SpinBlocks]:
    """Returns a solver's t1 and t2, after the determinant's coefficient if it is CISD's."""
    is_cisd = _kind_of(solver) == "ci"
    if getattr(solver, "ci" if is_cisd else "t2", None) is None:
        raise ValueError(f"this {type(solver).__name__} holds no amplitudes; run it first")
    if is_cisd:
        return solver.cisdvec_to_amplitudes(solver.ci[0] if solver.nroots > 1 else solver.ci)
    return None, getattr(solver, "t1", None), solver.t2


def _blocks(t1: SpinBlocks | None, t2: SpinBlocks) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Returns the singles as up and down, and the doubles as up, opposite and down."""
    if np.ndim(t2[0]) == 4:
        doubles = [finite_array(block, "an amplitude") for block in t2]
        if t1 is None:
            t1 = [np.zeros(same.shape[::2]) for same in doubles[::2]]
        return [finite_array(block, "an amplitude") for block in t1], doubles
    opposite = finite_array(t2, "an amplitude")
    if opposite.ndim != 4:
        raise ValueError(f"t2 must have four indices, not the shape {opposite.shape}")
    same = opposite
    if len(opposite) == opposite.shape[1]:  # Any other shape is refused when it is placed.
        same = opposite - opposite.swapaxes(0, 1)
    single = np.zeros(same.shape[::2]) if t1 is None else finite_array(t1, "an amplitude")
    return [single, single], [same, opposite, same]


def _placed(blocks: list[np.ndarray], places: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Pads each block with zeros for the frozen orbitals, given each axis's mask of the rest."""
    found = [np.zeros([*map(len, axes)], x.dtype) for x, axes in zip(blocks, places, strict=True)]
    for whole, block, axes in zip(found, blocks, places, strict=True):
        shape = tuple(int(axis.sum()) for axis in axes)
        if block.shape != shape:
            raise ValueError(
                f"amplitudes of shape {block.shape} do not fit this operator and its electrons, "
                f"which need {shape}; solve for them in the same orbitals and active space"
            )
        whole[np.ix_(*axes)] = block
    return found


def _as_given(given: PyscfObject, n: int, counts: tuple[int, ...]) -> ClusterAmplitudes:
    """Reads (t1, t2) or a solver, and spreads the amplitudes over all `n` orbitals."""
    is_solver = _kind_of(given) is not None
    if is_solver:
        c, t1, t2 = _of_solver(given)
    else:
        c = None
        t1, t2 = given
    singles, doubles = _blocks(t1, t2)
    if len(singles) != 2 or len(doubles) != 3:
        raise ValueError("unrestricted amplitudes are (t1a, t1b) and (t2aa, t2ab, t2bb)")
    active = np.ones((2, n), bool)
    if is_solver:
        mask = given.get_frozen_mask()
        if np.shape(mask)[-1] == n:
            active[...] = mask
    i, a = np.split(active[0], [counts[0]])
    j, b = np.split(active[1], [counts[1]])
    singles = _placed(singles, [[i, a], [j, b]])
    doubles = _placed(doubles, [[i, i, a, a], [i, j, a, b], [j, j, b, b]])
    return ClusterAmplitudes(c, singles, doubles)


def _for_each_spin(orbitals: np.ndarray) -> np.ndarray:
    return np.broadcast_to(orbitals, (2, *np.shape(orbitals)[-2:]))


def _turns_to_mean_field(solver: PyscfObject, n: int) -> list[np.ndarray] | None:
    """Expresses a solver's orbitals as columns over its mean field's orbitals, for each spin.

    Returns None if the solver uses the mean field's own orbitals.
    """
    own = _for_each_spin(solver.mo_coeff)
    field = _for_each_spin(solver._scf.mo_coeff)  # noqa: SLF001
    if own.shape != field.shape or np.array_equal(own, field):
        return None
    masks = np.broadcast_to(solver.get_frozen_mask(), own.shape[::2]) | (own.shape[2] == n)
    return [
        np.linalg.lstsq(old[:, mask], new[:, mask], rcond=None)[0]
        for old, new, mask in zip(field, own, masks, strict=True)
    ]


def _turned(
    amplitudes: ClusterAmplitudes, turns: list[np.ndarray], counts: tuple[int, ...]
) -> ClusterAmplitudes:
    """Turns each spin's occupied orbitals among themselves, and likewise its empty ones."""
    (i, a), (j, b) = ((u[:k, :k], u[k:, k:]) for u, k in zip(turns, counts, strict=True))

    def turn(block: np.ndarray, *axes: np.ndarray) -> np.ndarray:
        for matrix in axes:
            block = np.tensordot(block, matrix, (0, 1))
        return block

    up, down = amplitudes.singles
    same_up, opposite, same_down = amplitudes.doubles
    singles = [turn(up, i, a), turn(down, j, b)]
    doubles = [turn(same_up, i, i, a, a), turn(opposite, i, j, a, b), turn(same_down, j, j, b, b)]
    return ClusterAmplitudes(amplitudes.c, singles, doubles)


def _state(
    amplitudes: ClusterAmplitudes, space: OneBodySpace, counts: tuple[int, ...]
) -> CisdProxy:
    """Returns the state that amplitudes make from the determinant of the operator's orbitals."""
    c, singles, doubles = amplitudes
    if space.real:
        if any(np.iscomplexobj(x) and x.imag.any() for x in singles + doubles):
            raise ValueError("a real operator takes real amplitudes")
        singles = [x.real for x in singles]
        doubles = [x.real for x in doubles]
    if is_closed_shell(space, counts):
        s, t = from_pyscf(space, counts, np.asarray(sum(singles)) / 2, doubles[1])
    else:
        s, t = from_pyscf(space, counts, singles, doubles)
    dtype = float if space.real else complex
    s = s.astype(dtype)
    t = t.astype(dtype)
    t = (t + t.transpose(2, 3, 0, 1)) / 2
    orbitals = np.eye(space.size, dtype=dtype)
    if c is None:
        return cluster_state(space, counts, orbitals, s, t)
    return normalised_state(space, counts, orbitals, c, s, t)


def _correlation(state: CisdProxy, integrals: Integrals) -> float:
    """Returns the projected correlation energy ⟨Φ|H - E|ψ⟩/⟨Φ|ψ⟩.

    The state ψ is built on the operator's own determinant Φ, whose energy is E.
    """
    vector = state.vector
    space = state.space
    h, g = integrals.chemist()
    d = vector.doubles
    o = len(vector.s)
    if not is_closed_shell(space, state.counts):
        order = spin_orbital_order(space, state.counts)
        h, g = (x[np.ix_(*[order] * x.ndim)] for x in integrals.chemist_on_modes())
    fock = h[:o, o:] + d.g * np.einsum("iakk->ia", g[:o, o:, :o, :o])
    fock -= np.einsum("ikka->ia", g[:o, :o, :o, o:])
    found = d.g * (np.sum(fock * vector.s) + np.sum(g[:o, o:, :o, o:] * d.dual) / 2) / vector.c
    return float(found.real)


def _stated(given: object) -> float | None:
    """Returns a solver's own correlation energy; None for bare amplitudes."""
    stated = getattr(given, "e_corr", None)
    return None if stated is None else float(np.ravel(stated)[0].real)


def given_amplitudes(
    given: object, space: OneBodySpace, counts: tuple[int, ...], operator: Callable[[], Integrals]
) -> ClusterAmplitudes:
    """Reads (t1, t2), or PySCF's MP2, CCSD or CISD, into the operator's own orbitals.

    A solver may have other orbitals than its mean field, as ROMP2 has semicanonical ones. Only then
    is `operator` built. It is taken to be in those that give back the solver's correlation energy.
    """
    if name_of(given) is None:
        raise TypeError(f"amplitudes are {AMPLITUDES}, not this {type(given).__name__}")
    if space.spin == "mixed":
        raise ValueError("amplitudes need an operator that conserves each spin")
    n = space.n_modes // 2
    found = _as_given(given, n, counts)
    stated = _stated(given)
    if stated is None:
        return found
    turns = _turns_to_mean_field(given, n)
    if turns is None:
        return found
    integrals = operator()

    def miss(amplitudes: ClusterAmplitudes) -> float:
        return abs(_correlation(_state(amplitudes, space, counts), integrals) - stated)

    return min(found, _turned(found, turns, counts), key=miss)


def given_state(
    given: object, space: OneBodySpace, counts: tuple[int, ...], operator: Callable[[], Integrals]
) -> CisdProxy:
    """Returns the state of (t1, t2), or of PySCF's MP2, CCSD or CISD, for this operator."""
    return _state(given_amplitudes(given, space, counts, operator), space, counts)


def warn_if_misplaced(given: object, state: CisdProxy, integrals: Integrals) -> None:
    """Warns unless a solver's amplitudes give the operator the solver's correlation energy."""
    stated = _stated(given)
    if stated is None:
        return
    found = _correlation(state, integrals)
    if abs(found - stated) > _CORRELATION_MISFIT * abs(stated) + 1e-6:
        warn(
            f"the proxy's amplitudes give this operator a correlation energy of {found:.4g} Ha, "
            f"and their solver {stated:.4g}, so their orbitals may differ in sign or order. That "
            "costs shots and adds no bias. Compile the mean field that the solver was run on",
            PoorProxyWarning,
        )
