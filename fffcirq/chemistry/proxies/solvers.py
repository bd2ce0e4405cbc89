"""Finding the Hartree-Fock, CISD and full CI states.

PySCF solves real spin-free operators. The others go to a Lanczos solver over spin orbitals.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fffcirq._support.checks import memory
from fffcirq._support.lazy import pyscf
from fffcirq.chemistry.algebra.cisd_vectors import CisdVector, Doubles
from fffcirq.chemistry.algebra.strings import count_determinants
from fffcirq.chemistry.hamiltonian.integrals import Integrals, rotated
from fffcirq.chemistry.hamiltonian.orbitals import PyscfObject
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import (
    CiProxy,
    Sector,
    apply_basis,
    check_ci_size,
    suits_pyscf,
)
from fffcirq.chemistry.proxies.cisd import CisdProxy, is_closed_shell
from fffcirq.chemistry.proxies.cisd_hamiltonian import CisdHamiltonian
from fffcirq.chemistry.proxies.eigenvectors import converge, lowest
from fffcirq.chemistry.proxies.hartree_fock import hartree_fock

MAX_AMPLITUDE_BYTES = 8 * 10**9  # What a workstation can spare for the solver and the moments.

_SPIN_PENALTY = 0.5  # On S², times the largest repulsion: more than Hund's rule gains from a spin.

SpinBlocks = np.ndarray | Sequence[np.ndarray]
"""PySCF's amplitudes: one array if they are restricted, or else one for each choice of spins."""


def amplitude_shape(space: OneBodySpace, counts: tuple[int, ...]) -> tuple[int, int]:
    """Returns the numbers of occupied and empty orbitals that CISD amplitudes run over."""
    step = 2 if is_closed_shell(space, counts) else 1
    return sum(counts) // step, (space.n_modes - sum(counts)) // step


def check_cisd_size(space: OneBodySpace, counts: tuple[int, ...]) -> None:
    """Refuses amplitudes that are too large."""
    occupied, empty = amplitude_shape(space, counts)
    needed = 200 * (occupied * empty) ** 2
    if needed > MAX_AMPLITUDE_BYTES:
        raise ValueError(
            f"the proxy's amplitudes for an open shell on {space.n_modes} qubits need "
            f"{memory(needed)}, past the limit of {memory(MAX_AMPLITUDE_BYTES)}. Choose an active "
            "space, and method 'f3-lr-full'"
        )


def solve_hf(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray | None = None
) -> CisdProxy:
    """Builds the Hartree-Fock determinant, and solves for its `orbitals` unless they are given."""
    space = integrals.space
    check_cisd_size(space, counts)
    shape = amplitude_shape(space, counts)
    dtype = float if space.real else complex
    doubles = Doubles(np.zeros(shape * 2, dtype), g=2 if is_closed_shell(space, counts) else 1)
    vector = CisdVector(c=1.0, s=np.zeros(shape, dtype), doubles=doubles)
    if orbitals is None:
        orbitals = hartree_fock(integrals, counts)
    return CisdProxy(space, counts, orbitals, vector)


def solve_cisd(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray | None = None
) -> CisdProxy:
    """Solves for the lowest state of singles and doubles from the Hartree-Fock determinant."""
    space = integrals.space
    reference = solve_hf(integrals, counts, orbitals)
    if reference.vector.s.size == 0:
        return reference
    if suits_pyscf(space, counts):
        c, s, t = _pyscf_cisd(integrals, counts, reference.orbitals)
    else:
        c, s, t = _spin_orbital_cisd(integrals, counts, reference.orbitals)
    return normalised_state(space, counts, reference.orbitals, c, s, t)


def normalised_state(
    space: OneBodySpace,
    counts: tuple[int, ...],
    orbitals: np.ndarray,
    c: complex,
    s: np.ndarray,
    t: np.ndarray,
) -> CisdProxy:
    """Makes a proxy of norm 1 from the c, s and t of a `CisdVector` of any norm."""
    g = 2 if is_closed_shell(space, counts) else 1
    norm = np.sqrt(CisdVector(c, s, Doubles(t, g)).squared_norm())
    vector = CisdVector(c / norm, s / norm, Doubles(np.ascontiguousarray(t / norm), g))
    return CisdProxy(space, counts, orbitals, vector)


def model_mean_field(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> PyscfObject:
    """Builds PySCF's RHF or UHF for a real spin-free operator, with these orbitals filled."""
    n = len(orbitals)
    up, down = counts
    h, g = integrals.chemist()
    molecule = pyscf.gto.Mole(verbose=0, incore_anyway=True)
    molecule.nelectron = up + down
    molecule.spin = up - down
    molecule.nao = n
    molecule._built = True  # noqa: SLF001  # PySCF documents these two for model Hamiltonians.
    kind = pyscf.scf.hf.RHF if up == down else pyscf.scf.uhf.UHF
    mean_field = kind(molecule)
    mean_field.get_hcore = lambda *_: h
    mean_field.get_ovlp = lambda *_: np.eye(n)
    mean_field.energy_nuc = lambda: 0.0
    mean_field._eri = pyscf.ao2mo.restore(8, g, n)  # noqa: SLF001
    del g
    occupations = np.array([np.arange(n) < count for count in counts], float)
    mean_field.mo_occ = occupations.sum(0) if up == down else occupations
    mean_field.mo_coeff = orbitals if up == down else np.array([orbitals, orbitals])
    return mean_field


def _pyscf_cisd(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> tuple[complex, np.ndarray, np.ndarray]:
    up, down = counts
    mean_field = model_mean_field(integrals, counts, orbitals)
    kind = pyscf.ci.cisd.RCISD if up == down else pyscf.ci.ucisd.UCISD
    solver = kind(mean_field)
    # Tighter than any cost needs, so that the result does not hang on the path to it.
    solver.conv_tol = 1e-11
    solver.max_cycle = 100
    solver.async_io = False
    # PySCF's own guess divides by orbital energy gaps, which lattice models can lack.
    start = np.eye(1, solver.vector_size())[0]
    found = converge("CISD", solver, lambda guess: solver.kernel(ci0=guess), start)
    c, singles, doubles = solver.cisdvec_to_amplitudes(found)
    s, t = from_pyscf(integrals.space, counts, singles, doubles)
    return c, s, t


def from_pyscf(
    space: OneBodySpace, counts: tuple[int, ...], singles: SpinBlocks, doubles: SpinBlocks
) -> tuple[np.ndarray, np.ndarray]:
    """Converts PySCF's restricted or unrestricted amplitudes to the s and t of a `CisdVector`."""
    if is_closed_shell(space, counts):
        return np.asarray(singles), np.asarray(doubles).transpose(0, 2, 1, 3)
    n = space.n_modes // 2
    up = counts[0]
    i = slice(up)
    j = slice(up, None)
    a = slice(n - up)
    b = slice(n - up, None)
    s = np.zeros(amplitude_shape(space, counts), np.result_type(*singles, *doubles))
    t = np.zeros(s.shape * 2, s.dtype)
    s[i, a], s[j, b] = singles
    same_up, opposite, same_down = (block.transpose(0, 2, 1, 3) for block in doubles)
    t[i, a, i, a] = same_up / 2
    t[j, b, j, b] = same_down / 2
    t[i, a, j, b] = opposite
    t[j, b, i, a] = opposite.transpose(2, 3, 0, 1)
    return s, t


def _spin_orbital_cisd(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> tuple[complex, np.ndarray, np.ndarray]:
    hamiltonian = CisdHamiltonian(integrals, counts, orbitals)
    c, s, t = hamiltonian.unpack(lowest(hamiltonian.apply, hamiltonian.reference))
    return c, s, t.transpose(0, 2, 1, 3) / 2


def _pyscf_fci(integrals: Integrals, sector: Sector) -> np.ndarray:
    """Returns the ground state's CI matrix, by PySCF's solver in the Hartree-Fock orbitals."""
    space = sector.space
    counts = sector.counts
    orbitals = hartree_fock(integrals, counts)
    closed = counts[0] == counts[1]
    module = pyscf.fci.direct_spin0 if closed else pyscf.fci.direct_spin1
    solver = module.FCI()
    solver.verbose = 0
    solver.conv_tol = 1e-13
    solver.max_cycle = 1000
    solver.davidson_only = closed
    h, g = rotated(*integrals.chemist(), orbitals)
    # A little noise lets the search leave the point-group symmetry of the determinant.
    start = np.random.default_rng(0).normal(size=sector.shape)
    if closed:
        start = start + start.T
    start *= 0.1 / np.linalg.norm(start)
    start[0, 0] = 1
    start /= np.linalg.norm(start)
    found = converge(
        "full CI", solver, lambda guess: solver.kernel(h, g, space.size, counts, guess), start
    )
    return sector.rotate(np.asarray(found), space.by_species(orbitals.T))


def _lanczos_fci(integrals: Integrals, sector: Sector) -> np.ndarray:
    """Returns the ground state's CI matrix, flattened, for an operator of any symmetry."""
    operators = sector.basis_operators()

    def apply(vector: np.ndarray) -> np.ndarray:
        images = apply_basis(operators, vector.reshape(sector.shape))
        mixed = np.tensordot(integrals.two_body, images, 1)
        result = np.tensordot(integrals.one_body, images, 1)
        result += operators[0].T.conj() @ mixed.reshape(-1, sector.shape[1])
        if len(operators) == 2:
            result += (operators[1].T.conj() @ mixed.swapaxes(1, 2).reshape(-1, len(result))).T
        return result.ravel()

    start = np.random.default_rng(0).normal(size=sector.shape).ravel()
    return lowest(apply, start.astype(float if sector.space.real else complex))


def solve_fci(integrals: Integrals, counts: tuple[int, ...]) -> CiProxy:
    """Solves for the exact ground state, by full CI.

    For a real spin-free closed shell, it finds the lowest state of even total spin.
    """
    space = integrals.space
    sector = Sector(space, counts)
    check_ci_size(space, counts)
    solve = _pyscf_fci if suits_pyscf(space, counts) else _lanczos_fci
    matrix = solve(integrals, sector)
    return CiProxy(space, ((sector, matrix.reshape(sector.shape) / np.linalg.norm(matrix)),))


def ground_gap(integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray) -> float:
    """Returns the gap between the two lowest states of spin |n_up - n_down|/2, by full CI.

    The operator must be real and spin-free. Any `orbitals` give the same gap, and Hartree-Fock's
    give it soonest.
    """
    size = integrals.space.size
    spin = abs(counts[0] - counts[1]) / 2
    dimension = count_determinants(2 * size, counts)
    if dimension == 1:
        return np.inf
    h, g = rotated(*integrals.chemist(), orbitals)
    diagonal = pyscf.fci.direct_spin1.make_hdiag(h, g, size, counts)
    hamiltonian = pyscf.fci.direct_spin1.absorb_h1e(h, g, size, counts, 0.5)
    penalty = _SPIN_PENALTY * abs(g).max()

    def apply(vector: np.ndarray) -> np.ndarray:
        excess = pyscf.fci.spin_op.contract_ss(vector, size, counts).ravel()
        excess = excess - spin * (spin + 1) * vector
        image = pyscf.fci.direct_spin1.contract_2e(hamiltonian, vector, size, counts).ravel()
        return image + penalty * excess

    # Random, to hold every symmetry, and mostly on the lowest determinants.
    floor = 0.1 * np.std(diagonal)
    if floor == 0:
        floor = 1.0
    stiffness = diagonal - diagonal.min() + floor
    starts = np.random.default_rng(0).normal(size=(min(3, dimension), dimension)) / stiffness**2
    starts /= np.linalg.norm(starts, axis=1, keepdims=True)
    energies, _ = pyscf.lib.davidson(
        apply,
        list(starts),
        lambda residual, *_: residual / stiffness,
        tol=1e-8,
        max_cycle=200,
        max_space=30,
        nroots=2,
        verbose=0,
    )
    return float(energies[1] - energies[0])


def pyscf_energy(integrals: Integrals, sector: Sector, matrix: np.ndarray) -> float:
    """Computes ⟨ψ|H|ψ⟩ without the constant, by PySCF, in a sector that `suits_pyscf`."""
    solver = pyscf.fci.direct_spin1
    size = sector.space.size
    counts = sector.counts
    operator = solver.absorb_h1e(*integrals.chemist(), size, counts, fac=0.5)
    # H is real, so the real and the imaginary part do not interfere.
    planes = (np.ascontiguousarray(plane) for plane in (matrix.real, matrix.imag) if plane.any())
    return float(sum(np.vdot(x, solver.contract_2e(operator, x, size, counts)) for x in planes))
