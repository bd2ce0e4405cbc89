"""What a schedule knows of its circuits, beyond its fragments."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from fffcirq._support.checks import finite_array, read_only
from fffcirq.chemistry.fragments.fragment import Fragment, total
from fffcirq.chemistry.hamiltonian.space import OneBodySpace
from fffcirq.chemistry.proxies.ci_matrix import CiProxy, Sector, suits_pyscf
from fffcirq.chemistry.proxies.protocol import Moments
from fffcirq.chemistry.proxies.qubit_states import from_vector
from fffcirq.chemistry.proxies.solvers import pyscf_energy
from fffcirq.circuits.preparation import Vector
from fffcirq.design.shares import Share
from fffcirq.plan.schedule.setting import Setting, SettingBlueprint

_LABEL_DIGITS = 9  # More tells closer rotations apart, and may tell machines' round-off apart too.
# Determinants. With fewer, all the settings take less time than PySCF's import.
_SUMMED_FROM = 1000
_UNITARY = 1e-6  # Looser takes matrices of fewer digits, and moves them further to make them exact.


def _key(fragment: Fragment) -> bytes:
    """Returns a hash of a fragment's basis, which stays the same in a wider space."""
    orbitals = np.kron(fragment.orbitals, np.eye(fragment.space.multiplicity)) + (0.0 + 0.0j)
    return hashlib.sha256(orbitals.tobytes()).digest()


@dataclasses.dataclass(frozen=True, eq=False)
class Wiring:
    """The qubit orders, the noise and the merged rotation of a schedule's circuits.

    Nothing here goes by a setting's number, so it stays right if settings are added or changed.

    Attributes:
        orders: By basis: the mode that each qubit is read as. A basis that is not listed gets the
            order and the network of `circuits.givens.plain_network`.
        noise: By share: the kept part of its shots under noise, and their variance.
        rotation: The orbital rotation that every circuit includes, over modes: shape (N, N).
    """

    orders: Mapping[bytes, tuple[int, ...]] = dataclasses.field(default_factory=dict)
    noise: Mapping[Share, tuple[float, float]] = dataclasses.field(default_factory=dict)
    rotation: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        shares: Sequence[Share],
        modes: Sequence[Sequence[int]] | None,
        noise: np.ndarray | None,
        rotation: np.ndarray | None = None,
    ) -> Self:
        """Builds it from each share's modes, shape (shares, N), and noise, shape (2, shares)."""
        orders = {}
        if modes is not None:
            for share, order in zip(shares, modes, strict=True):
                orders[_key(share.fragment)] = tuple(order)
        moments = {}
        if noise is not None:
            for share, (kept, variance) in zip(shares, noise.T, strict=True):
                moments[share] = kept, variance
        return cls(orders, moments, rotation)

    def settings(self, shares: Sequence[Share], layout: str) -> tuple[Setting, ...]:
        """Builds a `Setting` for each of these shares."""
        return tuple(
            Setting(SettingBlueprint(share, layout, self._order(share), self.rotation))
            for share in shares
        )

    def _order(self, share: Share) -> tuple[int, ...] | None:
        return self.orders.get(_key(share.fragment)) if self.orders else None

    def noise_of(self, shares: Sequence[Share]) -> np.ndarray | None:
        """Returns the shares' kept parts of the shots and their variances under noise.

        The shape is (2, shares). The result is None unless all are known.
        """
        known = all(share in self.noise for share in shares)
        return np.array([self.noise[share] for share in shares]).T if known else None

    def _modes(self, shares: Sequence[Share], layout: str) -> np.ndarray | None:
        if not any(map(self._order, shares)):
            return None
        return np.array([s.measured_modes for s in self.settings(shares, layout)], "<i8")

    def outcome_label(self, shares: Sequence[Share], layout: str) -> bytes:
        """Returns the qubits' mode orders as bytes, for the schedule's fingerprint.

        The meaning of an outcome depends on them.
        """
        modes = self._modes(shares, layout)
        return b"" if modes is None else modes.tobytes()

    @property
    def state_label(self) -> str:
        """What the rotation adds to the label of a preparation, since it changes the state."""
        if self.rotation is None:
            return ""
        rounded = (self.rotation.round(_LABEL_DIGITS) + (0.0 + 0.0j)).astype("<c16")
        return "+" + hashlib.sha256(rounded.tobytes()).hexdigest()[:16]

    def arrays(self, shares: Sequence[Share], layout: str) -> dict[str, np.ndarray]:
        """Returns the arrays to save, by name."""
        modes = self._modes(shares, layout)
        noise = self.noise_of(shares)
        named = {"modes": modes, "noise": noise, "rotation": self.rotation}
        return {name: array for name, array in named.items() if array is not None}

    def before_rotation(self, shares: Sequence[Share]) -> list[Fragment]:
        """Returns the shares' fragments as they act on the prepared state, before the rotation."""
        fragments = [share.fragment for share in shares]
        rotation = self.rotation
        return fragments if rotation is None else [_pulled_back(x, rotation) for x in fragments]

    def moments(self, state: Vector, shares: Sequence[Share], layout: str) -> list[Moments]:
        """Returns each setting's statistics in a state vector, once the rotation is applied."""
        fragments = self.before_rotation(shares)
        proxy = from_vector(state, fragments[0].space, layout)
        return [proxy.moments(fragment) for fragment in fragments]

    def mean(self, state: Vector, shares: Sequence[Share], layout: str) -> float:
        """Returns the sum of the settings' means in a state vector, as `moments` gives them.

        For a large state, the fragments are summed first and evaluated just once.
        """
        fragments = self.before_rotation(shares)
        space = shares[0].fragment.space
        found = 0.0
        for own, matrix in from_vector(state, fragments[0].space, layout).parts:
            counts = own.counts
            if len(counts) == 2 and suits_pyscf(space, counts) and matrix.size >= _SUMMED_FROM:
                sector = Sector(space, counts)
                if self.rotation is not None:
                    matrix = sector.rotate(matrix, own.space.by_species(self.rotation.conj().T))
                found += pyscf_energy(total([x.fragment for x in shares]), sector, matrix)
            else:
                part = CiProxy(own.space, ((own, matrix),))
                found += sum(np.dot(*part.distribution(fragment)) for fragment in fragments)
        return float(found)


def _pulled_back(fragment: Fragment, rotation: np.ndarray) -> Fragment:
    """Rewrites a fragment so that it acts on the state before the rotation."""
    space = fragment.space
    mixed = space.spin == "mixed" or rotation[::2, 1::2].any()
    wider = OneBodySpace(space.n_modes, "mixed" if mixed else "separate", real=False)
    orbitals = rotation.conj().T @ np.kron(fragment.orbitals, np.eye(space.multiplicity))
    return dataclasses.replace(fragment, space=wider, orbitals=orbitals)


def _nearest_unitary(matrix: np.ndarray) -> np.ndarray:
    """Returns the nearest unitary, or raises ValueError if the matrix is not close to one."""
    error = abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max()
    if error > _UNITARY:
        raise ValueError(
            f"the rotation must be unitary, but R†R is off by {error:.2g}; for a generator K, "
            "pass scipy.linalg.expm(K)"
        )
    # One Newton step: it keeps zeros as they are, and squares the error.
    return read_only(matrix @ (3 * np.eye(len(matrix)) - matrix.conj().T @ matrix) / 2)


def checked_rotation(rotation: ArrayLike, n_modes: int) -> np.ndarray:
    """Checks an orbital rotation, and returns it as a unitary over all modes.

    It may have any form that `Schedule.with_rotation` takes.
    """
    array = finite_array(rotation, "the rotation")
    n = n_modes // 2
    if array.shape == (n_modes, n_modes):
        return _nearest_unitary(array)
    if n_modes % 2 or array.shape not in ((n, n), (2, n, n)):
        spatial = "" if n_modes % 2 else f"{(n, n)} for both spins, {(2, n, n)} for each, or "
        raise ValueError(
            f"the rotation must have shape {spatial}{(n_modes, n_modes)} over spin orbitals, not "
            f"{array.shape}"
        )
    order = np.arange(n_modes).reshape(2, n).T.ravel()
    up, down = np.broadcast_to(array, (2, n, n))
    blocked = scipy.linalg.block_diag(up, down)
    return _nearest_unitary(blocked[np.ix_(order, order)])


def read_wiring(arrays: Mapping[str, np.ndarray], shares: Sequence[Share]) -> Wiring:
    """Checks what `Wiring.arrays` saved."""
    k = len(shares)
    n = shares[0].fragment.space.n_modes
    for name, shape in {"modes": (k, n), "noise": (2, k), "rotation": (n, n)}.items():
        if name in arrays and arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
    modes, noise, rotation = map(arrays.get, ("modes", "noise", "rotation"))
    if modes is not None and (modes.dtype.kind != "i" or (np.sort(modes) != range(n)).any()):
        raise ValueError("a setting does not read each mode once")
    if rotation is not None:
        _nearest_unitary(rotation)
    if noise is not None and (
        np.iscomplexobj(noise) or noise.min() < 0 or not 0 < noise[0].min() <= noise[0].max() <= 1
    ):
        raise ValueError("a kept share or a variance under noise is out of range")
    return Wiring.of(shares, None if modes is None else modes.tolist(), noise, rotation)
