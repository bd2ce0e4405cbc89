"""The determinant that an ansatz starts from, and the classical amplitudes on top of it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy

from fffcirq._support.checks import choice, finite_array
from fffcirq._support.lazy import pyscf
from fffcirq._support.threads import single_threaded
from fffcirq.hamiltonian.integrals import Integrals, rotated
from fffcirq.hamiltonian.point_group import PointGroup
from fffcirq.hamiltonian.problem import resolve
from fffcirq.hamiltonian.space import OneBodySpace
from fffcirq.proxies.cisd import CisdProxy, is_closed_shell, spin_orbital_order
from fffcirq.proxies.cisd_hamiltonian import CisdHamiltonian
from fffcirq.proxies.coupled_cluster import CLUSTER_METHODS, cluster_state, solve_amplitudes
from fffcirq.proxies.hartree_fock import fock_matrix, hartree_fock, symmetry_adapted
from fffcirq.proxies.solvers import amplitude_shape

STARTS = ("hf", *CLUSTER_METHODS)
ORBITALS = ("hf", "own")
MAX_QUBITS = 40  # Past this, a tensor over spin orbitals and a circuit each take minutes.

_SETTLED = 1e-3  # A slope in Ha, or a mixing of orbitals, that a converged calculation may leave.
# Orbitals that were printed to six decimals are orthonormal to the first, and are mended. Those
# that are so to the second are kept to the last bit, so that they build the same circuit.
_ROUNDED, _ORTHONORMAL = 1e-4, 1e-11


def _check_size(space: OneBodySpace, counts: tuple[int, ...]) -> None:
    if space.n_modes > MAX_QUBITS:
        raise ValueError(
            f"an ansatz is limited to {MAX_QUBITS} qubits, not {space.n_modes}; choose an active "
            "space"
        )
    if not space.is_real_spin_free:
        raise ValueError(
            "the built-in ansätze and spectra need a real spin-free operator, as restricted "
            "orbitals give; this one is complex or spin-dependent"
        )


def _orbitals(integrals: Integrals, counts: tuple[int, ...]) -> np.ndarray:
    """Hartree-Fock's, which are the operator's own as far as they can be."""
    own, found = np.eye(integrals.space.size), hartree_fock(integrals, counts)
    filled = sum(np.sum(found[:, :count] ** 2, axis=1) for count in counts)
    if abs(filled - np.round(filled)).max() < _SETTLED**2:
        ordered = own[:, np.argsort(-np.round(filled), kind="stable")]
        if fock_matrix(integrals, counts, ordered)[1] < _SETTLED:
            return ordered
    # The lowest determinant of a stretched molecule may break the symmetry that its own one has.
    return own if fock_matrix(integrals, counts, own)[1] < _SETTLED else found


def _own_orbitals(integrals: Integrals, counts: tuple[int, ...]) -> np.ndarray:
    """The operator's own."""
    return np.eye(integrals.space.size)


def _checked_orbitals(given: np.ndarray, size: int) -> np.ndarray:
    matrix = finite_array(given, "orbitals")
    if matrix.shape != (size, size) or matrix.imag.any():
        raise ValueError(
            f"orbitals must be one of {ORBITALS}, or a real matrix of shape {size, size} whose "
            f"columns are in the operator's own orbitals, not {matrix.dtype} of {matrix.shape}"
        )
    matrix = np.array(matrix.real, float, order="C")
    if (error := abs(matrix.T @ matrix - np.eye(size)).max()) > _ROUNDED:
        raise ValueError(
            f"the columns of orbitals are {error:.1g} from orthonormal; give them in the "
            "operator's own orbitals, and not in atomic ones"
        )
    return matrix if error < _ORTHONORMAL else scipy.linalg.polar(matrix)[0]


@dataclasses.dataclass(frozen=True, eq=False)
class Reference:
    """A restricted determinant.

    Attributes:
        orbitals: As columns, the occupied ones first.
        adapt: Whether degenerate orbitals may be mixed, to show the point group.
    """

    integrals: Integrals
    counts: tuple[int, ...]
    orbitals: np.ndarray
    adapt: bool = False

    @classmethod
    def of(
        cls, operator: Any, n_electrons: Any, adapt: bool = False, orbitals: str | np.ndarray = "hf"
    ) -> Reference:
        """Of anything that `compile_measurements` takes, in `orbitals` as `uccsd` takes them."""
        integrals, counts = resolve(operator, n_electrons, check=_check_size)
        n = integrals.space.size
        if all(count in (0, n) for count in counts):
            raise ValueError(f"{counts} electrons in {n} orbitals have one state: nothing can vary")
        own = cls(integrals, counts, np.eye(n), adapt)
        if not isinstance(orbitals, str):
            return own.in_orbitals(orbitals)
        if choice(orbitals, "orbitals", ORBITALS) == "own":
            return own.in_orbitals(_own_orbitals(integrals, counts))
        return own.in_orbitals(own.as_first_released().orbitals)

    def in_orbitals(self, orbitals: np.ndarray) -> Reference:
        """The determinant of other orbitals."""
        checked = _checked_orbitals(orbitals, len(self.orbitals))
        return Reference(self.integrals, self.counts, checked, self.adapt)

    def as_first_released(self) -> Reference:
        """Hartree-Fock's as the solver leaves it, which the VQE files with no orbitals rest on."""
        with single_threaded():
            orbitals = _orbitals(self.integrals, self.counts)
            if self.adapt:
                orbitals = symmetry_adapted(self.integrals, self.counts, orbitals)
        return dataclasses.replace(self, orbitals=orbitals)

    @functools.cached_property
    def sites(self) -> np.ndarray:
        """For each orbital, the most alike of the operator's own."""
        return scipy.optimize.linear_sum_assignment(-abs(self.orbitals.T))[1]

    def placed(self, modes: Iterable[int]) -> list[int]:
        """These spin orbitals, on their sites."""
        return [2 * int(self.sites[mode // 2]) + mode % 2 for mode in modes]

    @property
    def turn(self) -> np.ndarray | None:
        """The rotation that takes each site to its orbital; None if that is the identity."""
        matrix = self.orbitals[:, np.argsort(self.sites)]
        return None if np.array_equal(matrix, np.eye(len(matrix))) else matrix

    @functools.cached_property
    def point_group(self) -> PointGroup:
        """In these orbitals."""
        return PointGroup(*rotated(*self.integrals.chemist(), self.orbitals))

    @functools.cached_property
    def hamiltonian(self) -> CisdHamiltonian:
        """Among the determinant and its excitations."""
        return CisdHamiltonian(self.integrals, self.counts, self.orbitals)

    @property
    def modes(self) -> tuple[list[int], list[int]]:
        """The occupied and the empty spin orbitals, in the order of the amplitudes' indices."""
        order = spin_orbital_order(self.integrals.space, self.counts).tolist()
        return order[: sum(self.counts)], order[sum(self.counts) :]

    def _given(self, start: Any) -> tuple[Any, Any]:
        (up, down), n = self.counts, len(self.orbitals)
        if not isinstance(start, list | tuple) or len(start) != 2 or up != down:
            raise TypeError(f"start must be one of {STARTS}, or for a closed shell (t1, t2)")
        t1, t2 = (finite_array(t, "an amplitude") for t in start)
        shapes = (up, n - up), (up, up, n - up, n - up)
        if (t1.shape, t2.shape) != shapes or np.iscomplexobj(t1) or np.iscomplexobj(t2):
            raise ValueError(f"t1 and t2 must be real, of shapes {shapes}, as PySCF's CCSD gives")
        return t1, t2

    def amplitudes(self, start: Any) -> np.ndarray:
        """T1 + T2 on the determinant, as a vector of `hamiltonian`."""
        if not isinstance(start, str):
            found = self._given(start)
        elif (start := choice(start, "start", STARTS)) == "hf":
            return 0 * self.hamiltonian.reference
        else:
            found = solve_amplitudes(start, self.integrals, self.counts, self.orbitals)
        spins = np.concatenate(self.modes) % 2
        return self.hamiltonian.pack(0, *(pyscf.cc.addons.spatial2spin(t, spins) for t in found))

    def state(self, amplitudes: np.ndarray) -> CisdProxy:
        """The coupled-cluster state of such a vector."""
        space, (_, s, t) = self.integrals.space, self.hamiltonian.unpack(amplitudes)
        t = t.transpose(0, 2, 1, 3) / 2
        if is_closed_shell(space, self.counts):
            o, v = amplitude_shape(space, self.counts)
            s, t = s[:o, :v], 2 * t[:o, :v, o:, v:]
        return cluster_state(space, self.counts, self.orbitals, s, t)
