"""From tensors to canonical form: check Hermiticity, then find the operator's symmetries."""

import dataclasses
import itertools

import numpy as np

from fffcirq._support.checks import finite_array
from fffcirq.chemistry.hamiltonian import gauge
from fffcirq.chemistry.hamiltonian.integrals import (
    Integrals,
    check_general_size,
    check_orbital_count,
    spin_blocks_to_modes,
)
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

# OpenFermion drops terms below 1e-8, which breaks symmetries by a few times that.
ROUND_OFF = 1e-7

Spins = tuple[slice, slice]
"""The up and the down modes."""

INTERLEAVED: Spins = slice(0, None, 2), slice(1, None, 2)


@dataclasses.dataclass
class _Difference:
    """The size of a difference between two operators, gathered from their coefficients."""

    largest: float = 0.0
    total: float = 0.0

    def add(self, difference: np.ndarray, weight: float = 1.0) -> "_Difference":
        """Adds coefficients, each of which multiplies an operator of norm at most `weight`."""
        magnitudes = abs(difference)
        self.largest = max(self.largest, float(magnitudes.max(initial=0)))
        self.total += weight * float(magnitudes.sum())
        return self


def round_off(*tensors: np.ndarray) -> float:
    """Returns the size up to which a coefficient of these tensors counts as round-off."""
    scale = max(max(abs(part).max() for part in tensor) for tensor in tensors)
    return max(ROUND_OFF * min(1.0, scale), 1e-13 * scale)


def _real_constant(constant: complex) -> float:
    value = finite_array(constant, "the constant term")
    if value.ndim:
        raise ValueError(f"the constant term must be one number, not an array {value.shape}")
    if abs(value.imag) > ROUND_OFF:
        raise ValueError(f"the operator is not Hermitian: its constant term is {constant}")
    return float(value.real)


def _check_hermitian(h: np.ndarray, g: np.ndarray, threshold: float) -> None:
    for name, tensor, axes in ("one-body", h, (1, 0)), ("two-body", g, (1, 0, 3, 2)):
        slices = zip(tensor, tensor.transpose(axes), strict=True)
        error = max(abs(own - mirrored.conj()).max() for own, mirrored in slices)
        if error > threshold:
            raise ValueError(
                f"the operator is not Hermitian: its {name} part differs from its adjoint by up "
                f"to {error:.2g}"
            )


def checked_tensors(one_body: np.ndarray, two_body: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns both tensors as arrays. Raises unless they are finite and their shapes match."""
    one = np.shape(one_body)
    two = np.shape(two_body)
    if len(one) != 2 or one[0] != one[1] or two != one * 2 or not one[0]:
        raise ValueError(f"expected tensors of shapes (n, n) and (n, n, n, n), got {one} and {two}")
    return (
        finite_array(one_body, "the one-body tensor"),
        finite_array(two_body, "the two-body tensor"),
    )


def from_spatial(constant: complex, one_body: np.ndarray, two_body: np.ndarray) -> Integrals:
    """Converts spin-free h_pq and chemists' (pq|rs) to the canonical form."""
    check_orbital_count(max(np.shape(one_body), default=0))
    h, g = checked_tensors(one_body, two_body)
    return _spin_free(_real_constant(constant), h, g, threshold=round_off(h, g), discarded=0.0)


def _spin_free(
    constant: float, h: np.ndarray, g: np.ndarray, threshold: float, discarded: float
) -> Integrals:
    """Returns the canonical form of spatial integrals: real if that loses only round-off."""
    g = (g + g.transpose(2, 3, 0, 1)) / 2
    _check_hermitian(h, g, threshold)
    for real in True, False:
        if not real:
            check_general_size(2 * len(h))
        integrals = Integrals.from_chemist(OneBodySpace(2 * len(h), "shared", real), constant, h, g)
        kept_h, kept_g = integrals.chemist()
        lost = _Difference().add(h - kept_h, weight=2)
        for given, kept in zip(g, kept_g, strict=True):  # Slices stay in the cache.
            lost.add(given - kept, weight=2)
        if lost.largest <= threshold:
            break
    return dataclasses.replace(integrals, discarded=discarded + lost.total)


def _antisymmetric_block(tensor: np.ndarray, index: tuple[slice, ...]) -> np.ndarray:
    """Returns a block of A_pqrs, from OpenFermion's coefficients of a†_p a†_r a_s a_q."""
    g = tensor.transpose(0, 3, 1, 2)
    direct = g[index] + g.transpose(2, 3, 0, 1)[index]
    return direct - g.transpose(0, 3, 2, 1)[index] - g.transpose(2, 1, 0, 3)[index]


def spatial_part(tensor: np.ndarray, spins: Spins) -> tuple[np.ndarray, _Difference]:
    """Extracts (pq|rs) from the opposite-spin block, and measures the two-body part it leaves.

    One spin block is held at a time, so that a large tensor is never copied.
    """
    g = _antisymmetric_block(tensor, (spins[0], spins[0], spins[1], spins[1]))
    g = (g + g.transpose(2, 3, 0, 1)) / 2
    lost = _Difference()
    for p, q, r, s in itertools.product(spins, repeat=4):
        block = _antisymmetric_block(tensor, (p, q, r, s))
        if p == q and r == s:
            block -= g
        if p == s and r == q:
            block += g.transpose(0, 3, 2, 1)
        lost.add(block, weight=0.25)
    return g, lost


def from_modes(
    constant: complex, one_body: np.ndarray, two_body: np.ndarray, spins: Spins = INTERLEAVED
) -> Integrals:
    """Converts an InteractionOperator's tensors to the canonical form."""
    check_orbital_count(max(np.shape(one_body), default=0) // 2)
    h, tensor = checked_tensors(one_body, two_body)
    offset = _real_constant(constant)
    threshold = round_off(h, tensor)
    spatial = None
    order = np.arange(len(h))
    order[::2] = np.arange(len(h))[spins[0]]
    order[1::2] = np.arange(len(h))[spins[1]]
    h = h[np.ix_(order, order)]
    if len(h) % 2 == 0:
        g, lost = spatial_part(tensor, spins)
        if lost.largest <= threshold:
            spatial = g
            mean = (h[::2, ::2] + h[1::2, 1::2]) / 2
            if lost.add(h - np.kron(mean, np.eye(2))).largest <= threshold:
                return _spin_free(offset, mean, g, threshold, lost.total)
    check_general_size(len(h))
    if spins != INTERLEAVED:
        tensor = tensor[np.ix_(order, order, order, order)]
    antisymmetric = _antisymmetric_block(tensor, (slice(None),) * 4)
    _check_hermitian(h, antisymmetric, threshold)
    natural = [gauge.diagonal_tensor(np.einsum("ppqq->pq", antisymmetric).real)]
    if spatial is not None:
        natural.append(spin_blocks_to_modes(spatial, spatial, spatial))
    return _spin_dependent(offset, h, antisymmetric, natural, threshold)


def _spin_dependent(
    constant: float,
    h: np.ndarray,
    antisymmetric: np.ndarray,
    natural: list[np.ndarray],
    threshold: float,
) -> Integrals:
    """Tries ever larger spaces, and in each the `natural` tensors before a general one."""

    def lost(space: OneBodySpace, g: np.ndarray) -> _Difference:
        kept = gauge.antisymmetrised(space.unpack_tensor(space.pack_tensor(g)))
        difference = _Difference().add(h - space.unpack(space.pack(h)))
        return difference.add(antisymmetric - kept, weight=0.25)

    spins = ("mixed",) if len(h) % 2 else ("separate", "mixed")
    for spin, real in itertools.product(spins, (True, False)):
        space = OneBodySpace(len(h), spin, real)
        smallest = gauge.smallest_tensor(space, antisymmetric)
        if lost(space, smallest).largest <= threshold:
            break
    fitting = [g for g in natural if lost(space, g).largest <= threshold]
    g = fitting[0] if fitting else gauge.compact_tensor(space, smallest)
    return Integrals.from_chemist(space, constant, h, g, lost(space, g).total)
