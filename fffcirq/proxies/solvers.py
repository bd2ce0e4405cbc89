"""Finding the Hartree-Fock, CISD and full CI states.

PySCF solves real spin-free operators. The others go to a Lanczos solver over spin orbitals.
"""

from __future__ import annotations

import numpy as np

from fffcirq._support.checks import memory
from fffcirq._support.lazy import pyscf
from fffcirq.hamiltonian.integrals import Integrals, rotated
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.proxies.ci_matrix import CiProxy, Sector, apply_basis, check_ci_size
from fffcirq.proxies.cisd import CisdProxy, is_closed_shell, spin_orbital_order
from fffcirq.proxies.cisd_algebra import CisdVector, Doubles
from fffcirq.proxies.eigenvectors import converge, lowest
from fffcirq.proxies.hartree_fock import hartree_fock

MAX_AMPLITUDE_BYTES = 8 * 10**9  # What a workstation can spare for the solver and the moments.


def amplitude_shape(space: OneBodySpace, counts: tuple[int, ...]) -> tuple[int, int]:
    """The numbers of occupied and empty orbitals that CISD amplitudes run over."""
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


def solve_hf(integrals: Integrals, counts: tuple[int, ...]) -> CisdProxy:
    """The Hartree-Fock determinant."""
    space = integrals.space
    check_cisd_size(space, counts)
    shape, dtype = amplitude_shape(space, counts), float if space.real else complex
    doubles = Doubles(np.zeros(shape * 2, dtype), 2 if is_closed_shell(space, counts) else 1)
    vector = CisdVector(1.0, np.zeros(shape, dtype), doubles)
    return CisdProxy(space, counts, hartree_fock(integrals, counts), vector)


def solve_cisd(integrals: Integrals, counts: tuple[int, ...]) -> CisdProxy:
    """The lowest state of singles and doubles from the Hartree-Fock determinant."""
    space, reference = integrals.space, solve_hf(integrals, counts)
    if reference.vector.s.size == 0:
        return reference
    if space.is_real_spin_free and all(0 < count < space.size for count in counts):
        c, s, t = _pyscf_cisd(integrals, counts, reference.orbitals)
    else:
        c, s, t = _spin_orbital_cisd(integrals, counts, reference.orbitals)
    g = reference.vector.doubles.g
    norm = np.sqrt(CisdVector(c, s, Doubles(t, g)).squared_norm())
    vector = CisdVector(c / norm, s / norm, Doubles(np.ascontiguousarray(t / norm), g))
    return CisdProxy(space, counts, reference.orbitals, vector)


def _pyscf_cisd(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> tuple[complex, np.ndarray, np.ndarray]:
    n, (up, down) = len(orbitals), counts
    h, g = integrals.chemist()
    molecule = pyscf.gto.Mole(verbose=0, incore_anyway=True)
    molecule.nelectron, molecule.spin, molecule.nao = up + down, up - down, n
    molecule._built = True  # noqa: SLF001  # PySCF documents these two for model Hamiltonians.
    mean_field = (pyscf.scf.hf.RHF if up == down else pyscf.scf.uhf.UHF)(molecule)
    mean_field.get_hcore = lambda *_: h
    mean_field.get_ovlp = lambda *_: np.eye(n)
    mean_field.energy_nuc = lambda: 0.0
    mean_field._eri = pyscf.ao2mo.restore(8, g, n)  # noqa: SLF001
    del g
    occupations = np.array([np.arange(n) < count for count in counts], float)
    mean_field.mo_occ = occupations.sum(0) if up == down else occupations
    mean_field.mo_coeff = orbitals if up == down else np.array([orbitals, orbitals])
    solver = (pyscf.ci.cisd.RCISD if up == down else pyscf.ci.ucisd.UCISD)(mean_field)
    # Tighter than any cost needs, so that the result does not hang on the path to it.
    solver.conv_tol, solver.max_cycle, solver.async_io = 1e-11, 100, False
    # PySCF's own guess divides by orbital energy gaps, which lattice models can lack.
    start = np.eye(1, solver.vector_size())[0]
    found = converge("CISD", solver, lambda guess: solver.kernel(ci0=guess), start)
    c, singles, doubles = solver.cisdvec_to_amplitudes(found)
    if up == down:
        return c, singles, doubles.transpose(0, 2, 1, 3)
    i, j, a, b = slice(up), slice(up, None), slice(n - up), slice(n - up, None)
    s = np.zeros(amplitude_shape(integrals.space, counts))
    t = np.zeros(s.shape * 2)
    s[i, a], s[j, b] = singles
    same_up, opposite, same_down = (block.transpose(0, 2, 1, 3) for block in doubles)
    t[i, a, i, a], t[j, b, j, b] = same_up / 2, same_down / 2
    t[i, a, j, b], t[j, b, i, a] = opposite, opposite.transpose(2, 3, 0, 1)
    return c, s, t


def _spin_orbital_cisd(
    integrals: Integrals, counts: tuple[int, ...], orbitals: np.ndarray
) -> tuple[complex, np.ndarray, np.ndarray]:
    space, order = integrals.space, spin_orbital_order(integrals.space, counts)
    modes = np.kron(orbitals, np.eye(space.multiplicity))[:, order]
    h, g = rotated(*integrals.chemist_on_modes(), modes)
    w = g.transpose(0, 2, 1, 3) - g.transpose(0, 2, 3, 1)  # ⟨pq||rs⟩
    o, v = slice(sum(counts)), slice(sum(counts), None)
    f = h + np.einsum("piqi->pq", w[:, o, :, o])
    spin = order % len(counts)
    i, j, a, b = np.ix_(order[o], order[o], order[v], order[v])
    change = spin[o, None] - spin[v]
    single = change == 0
    double = (i < j) & (a < b) & (change[:, None, :, None] + change[:, None] == 0)

    def antisymmetric(t: np.ndarray) -> np.ndarray:
        t = t - t.swapaxes(0, 1)
        return t - t.swapaxes(2, 3)

    def unpack(vector: np.ndarray) -> tuple[complex, np.ndarray, np.ndarray]:
        s, t = np.zeros(single.shape, vector.dtype), np.zeros(double.shape, vector.dtype)
        s[single], t[double] = np.split(vector[1:], [single.sum()])
        return vector[0], s, antisymmetric(t)

    def contract(subscripts: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum(subscripts, left, right, optimize=True)

    def apply(vector: np.ndarray) -> np.ndarray:
        c, s, t = unpack(vector)
        new_c = np.sum(f[o, v] * s) + np.sum(w[o, o, v, v] * t) / 4
        new_s = c * f[v, o].T + s @ f[v, v].T - f[o, o].T @ s
        new_s += contract("ajib,jb->ia", w[v, o, o, v], s) + contract("jb,ijab->ia", f[o, v], t)
        new_s += contract("ajbc,ijbc->ia", w[v, o, v, v], t) / 2
        new_s -= contract("jkib,jkab->ia", w[o, o, o, v], t) / 2
        new_t = c * w[v, v, o, o].transpose(2, 3, 0, 1) / 4 + contract("ai,jb->ijab", f[v, o], s)
        new_t += contract("abcj,ic->ijab", w[v, v, v, o], s) / 2
        new_t -= contract("kbij,ka->ijab", w[o, v, o, o], s) / 2
        new_t += (contract("bc,ijac->ijab", f[v, v], t) - contract("kj,ikab->ijab", f[o, o], t)) / 2
        new_t += contract("abcd,ijcd->ijab", w[v, v, v, v], t) / 8
        new_t += contract("klij,klab->ijab", w[o, o, o, o], t) / 8
        new_t += contract("kbcj,ikac->ijab", w[o, v, v, o], t)
        return np.concatenate([[new_c], new_s[single], antisymmetric(new_t)[double]])

    c, s, t = unpack(lowest(apply, np.eye(1, 1 + single.sum() + double.sum(), dtype=w.dtype)[0]))
    return c, s, t.transpose(0, 2, 1, 3) / 2


def solve_fci(integrals: Integrals, counts: tuple[int, ...]) -> CiProxy:
    """The exact ground state. For a real spin-free closed shell, the lowest of even total spin."""
    space, sector = integrals.space, Sector(integrals.space, counts)
    check_ci_size(space, counts)
    if space.is_real_spin_free and all(0 < count < space.size for count in counts):
        orbitals = hartree_fock(integrals, counts)
        closed = counts[0] == counts[1]
        solver = (pyscf.fci.direct_spin0 if closed else pyscf.fci.direct_spin1).FCI()
        solver.verbose, solver.conv_tol, solver.max_cycle = 0, 1e-13, 1000
        solver.davidson_only = closed
        h, g = rotated(*integrals.chemist(), orbitals)
        # A little noise lets the search leave the point-group symmetry of the determinant.
        start = np.random.default_rng(0).normal(size=sector.shape)
        start = start + start.T if closed else start
        start *= 0.1 / np.linalg.norm(start)
        start[0, 0] = 1
        start /= np.linalg.norm(start)
        found = converge(
            "full CI", solver, lambda guess: solver.kernel(h, g, space.size, counts, guess), start
        )
        matrix = sector.rotate(np.asarray(found), space.by_species(orbitals.T))
    else:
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
        matrix = lowest(apply, start.astype(float if space.real else complex))
    return CiProxy(space, ((sector, matrix.reshape(sector.shape) / np.linalg.norm(matrix)),))
