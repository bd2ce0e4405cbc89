"""Fluid Fermionic Fragments (Choi, Loaiza and Izmaylov, Quantum 7, 889).

Fragment α hands c_α·n to the one-body fragment. In coordinates where the covariance of one-body
operators is the identity, its hand-over is Q_α u_α with orthonormal columns Q_α, and the cost is

    |z + Σ_α Q_α u_α|² / m_0 + Σ_α (|u_α - β_α|² + v_α) / m_α.

For fixed fractions m the minimum is at u_α = β_α - m_α Q_αᵀ y, where

    (m_0 + Σ_α m_α Q_α Q_αᵀ) y = z + Σ_α Q_α β_α.

That system has one unknown for each one-body operator, however many fragments there are.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.progress import Progress
from fffcirq._support.shots import optimal_fractions
from fffcirq._support.threads import threaded_map
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.proxies.protocol import Moments, Proxy
from fffcirq.chemistry.proxies.uniform import UniformProxy
from fffcirq.design.dual_system import DualSystem
from fffcirq.design.priced import PricedRun
from fffcirq.design.shares import Share
from fffcirq.design.whitening import Whitening

# Shifts of the electron count cost nothing in the sector. This weight on the variance over all
# bitstrings picks, among such equals, the one that noise hurts least.
_OUTSIDE_WEIGHT = 1e-9
_DEFAULT_ITERATIONS = 100
_PACKED_ITERATIONS = 8  # At most. Whole copies settle in a few, or go round in a circle.
# Of Σ √Var, in fragments that hand nothing over. Water in cc-pVTZ then has 3 in 10 fluid, and
# costs 0.02% more than with all; a third of this share gives 0.006%, with a tenth more fluid.
_MINOR_SHARE = 3e-4
_BATCH = 16  # Fragments at a time. Fewer pass over the covariance more often; more idle a thread.


class _Stopping(NamedTuple):
    """The least relative gain for which to go on, and the accuracy of an iterative y."""

    gain: float
    accuracy: float


# A finer accuracy takes more steps, and changed no cost by a millionth for water in cc-pVTZ and N₂
# in cc-pVDZ.
_USUAL_STOPPING = _Stopping(gain=1e-4, accuracy=1e-4)
_EXHAUSTIVE_STOPPING = _Stopping(gain=1e-14, accuracy=1e-6)


def _directions(fragment: Fragment, variant: str | None) -> np.ndarray:
    """Returns the directions in which a variant lets a fragment hand over one-body terms.

    They are unit columns, of shape (space.size, k).
    """
    space = fragment.space
    if variant == "full":
        return np.eye(space.size)
    if variant is not None:
        quadratic = fragment.quadratic
        column = space.fold(quadratic.diagonal() if variant == "r1" else quadratic.sum(1))
        if np.linalg.norm(column) > 1e-12 * np.linalg.norm(quadratic):
            return column[:, None] / np.linalg.norm(column)
    return np.zeros((space.size, 0))


@dataclasses.dataclass(frozen=True)
class _Fluid:
    """One fragment's Qᵀ, β and v, and the map from u to c."""

    rows: np.ndarray
    best: np.ndarray
    fixed_variance: float
    to_occupations: np.ndarray


def _moments(proxy: Proxy, fragments: Sequence[Fragment], progress: Progress) -> list[Moments]:
    """Computes each fragment's moments in the proxy, and reports the progress."""
    step = _BATCH if proxy.prefers_batches else 1

    def batch(first: int) -> list[Moments]:
        return proxy.moments_of(fragments[first : first + step])

    def report(done: int) -> None:
        progress("covariances", min(done * step, len(fragments)), len(fragments))

    batches = threaded_map(batch, range(0, len(fragments), step), report)
    return [moments for part in batches for moments in part]


def _fluid(fragment: Fragment, padded: Moments, whiten: Whitening, variant: str | None) -> _Fluid:
    """Expresses a fragment in whitened coordinates, as its Qᵀ, β and v.

    `padded` holds its moments with the uniform states mixed in.
    """
    space = fragment.space
    directions = _directions(fragment, variant)
    if not directions.size:
        return _Fluid(np.zeros((0, space.dimension)), np.zeros(0), padded.variance, directions)
    rows, inverse = whiten.orthonormalised(space.projectors(fragment.orbitals) @ directions)
    to_occupations = directions @ inverse
    best = padded.covariance @ to_occupations
    fixed = max(padded.variance - best @ best, 1e-15 * padded.variance)
    return _Fluid(rows, best, fixed, to_occupations)


def _fluids(
    fragments: Sequence[Fragment],
    padded: Sequence[Moments],
    whiten: Whitening,
    variant: str | None,
    minor_share: float,
) -> list[_Fluid]:
    """Makes fragments fluid, the most variable first, until the rest are too small to matter.

    Σ √v is a lower bound on the root of the cost, and the rest's Σ √Var is held to a share of it.
    """
    spreads = np.sqrt([moments.variance for moments in padded])
    waiting = np.argsort(-spreads, kind="stable").tolist()
    least = 0.0
    fluids = [
        _fluid(fragment, moments, whiten, variant=None)
        for fragment, moments in zip(fragments, padded, strict=True)
    ]
    while waiting and spreads[waiting].sum() >= minor_share * least:
        batch = waiting[:_BATCH]
        waiting = waiting[_BATCH:]
        made = threaded_map(lambda k: _fluid(fragments[k], padded[k], whiten, variant), batch)
        for k, fluid in zip(batch, made, strict=True):
            fluids[k] = fluid
            least += np.sqrt(fluid.fixed_variance)
    return fluids


class _Iterate(NamedTuple):
    """The u_α, and the variances and fractions of all settings, with the one-body setting first."""

    handed: list[np.ndarray]
    variances: np.ndarray
    fractions: np.ndarray

    @property
    def cost(self) -> float:
        """Σ Var/m."""
        return float(np.sum(self.variances / self.fractions))


def _alternate(
    fluids: Sequence[_Fluid],
    start: np.ndarray,
    iterations: int | None,
    progress: Progress,
    priced: PricedRun | None,
    *,
    iterative: bool,
) -> _Iterate:
    """Solves for the u_α and updates m in turn; for a priced run, then with a job's m."""
    fixed = np.array([fluid.fixed_variance for fluid in fluids])
    target = start + sum(fluid.best @ fluid.rows for fluid in fluids)
    variances = np.append(start @ start, fixed + [fluid.best @ fluid.best for fluid in fluids])
    if not any(len(fluid.best) for fluid in fluids):
        return _Iterate([0 * x.best for x in fluids], variances, optimal_fractions(variances))
    gain, accuracy = _EXHAUSTIVE_STOPPING if iterations else _USUAL_STOPPING
    system = DualSystem([fluid.rows for fluid in fluids], target, accuracy if iterative else None)

    def solved(fractions: np.ndarray) -> _Iterate:
        dual = system.solve(fractions)
        misses = [m * (fluid.rows @ dual) for fluid, m in zip(fluids, fractions[1:], strict=True)]
        handed = [fluid.best - miss for fluid, miss in zip(fluids, misses, strict=True)]
        variances = np.append(fractions[0] ** 2 * (dual @ dual), fixed + [x @ x for x in misses])
        return _Iterate(handed, variances, fractions)

    fractions = optimal_fractions(variances)
    previous = np.inf
    for iteration in range(iterations or _DEFAULT_ITERATIONS):
        found = solved(fractions)
        fractions = optimal_fractions(found.variances)
        found = found._replace(fractions=fractions)
        progress("repartitioning", iteration + 1, iterations)
        if found.cost >= previous * (1 - gain):
            break
        previous = found.cost
    return found if priced is None else _packed(found, solved, priced)


def _packed(
    free: _Iterate, solved: Callable[[np.ndarray], _Iterate], priced: PricedRun
) -> _Iterate:
    """Solves for the u_α that suit the fractions of a job, and keeps them if the bill is lower.

    The fractions that it returns are still ∝ √Var, since a packing reads the variances from them.
    """
    best = free
    for _ in range(_PACKED_ITERATIONS):
        fractions = priced.fractions(best.variances)
        if np.array_equal(fractions, best.fractions):
            break
        best = solved(fractions)
    best = best._replace(fractions=optimal_fractions(best.variances))
    return min(best, free, key=lambda found: priced.expense(found.cost, found.fractions))


def repartition(
    integrals: Integrals,
    fragments: Sequence[Fragment],
    proxy: Proxy,
    counts: tuple[int, ...],
    *,
    variant: str | None,
    mixing: float,
    iterations: int | None,
    progress: Progress,
    priced: PricedRun | None = None,
) -> list[Share]:
    """Moves one-body terms between fragments to lower the cost, and shares out the shots.

    Returns the shares of the one-body fragment and then of the two-body `fragments`.

    Args:
        integrals: The operator, for its one-body part.
        fragments: The decomposition of its two-body part.
        proxy: The state to optimise for.
        counts: The electrons of each species.
        variant: "full", "r1" or "r2"; None only allocates the shots.
        mixing: The weight added for the variance in the sector's maximally mixed state. Without
            it, a fragment that the proxy happens to find constant would be starved of shots.
        iterations: How often to alternate; None stops once the cost no longer falls noticeably.
        progress: Told of each fragment and each iteration.
        priced: The run whose bill to lower, with shares that fit in a job; None for any shares.
    """
    if len(fragments) == 1:
        whole = _as_one_setting(integrals, fragments[0], proxy)
        if whole is not None:
            return [whole]
    space = integrals.space
    others = [
        (mixing, UniformProxy(space, counts)),
        (_OUTSIDE_WEIGHT, UniformProxy(space, counts=None)),
    ]
    means, covariance = proxy.one_body_moments()
    padding = sum(weight * other.one_body_moments()[1] for weight, other in others)
    whiten = Whitening.of(covariance + padding, _OUTSIDE_WEIGHT / 8, fast=space.is_large)

    def padded(fragment: Fragment, own: Moments) -> Moments:
        mean, variance, cross = own
        for weight, other in others:
            extra = other.moments(fragment)
            variance = variance + weight * extra.variance
            cross = cross + weight * extra.covariance
        return Moments(mean, variance, cross)

    found = _moments(proxy, fragments, progress)
    mixed = list(map(padded, fragments, found))
    # Over many iterations even a tiny fragment can grow, as a basis for the one-body part.
    minor_share = _MINOR_SHARE if space.is_large and iterations is None else 0.0
    fluids = _fluids(fragments, mixed, whiten, variant, minor_share)
    start = whiten @ integrals.one_body
    handed, _, fractions = _alternate(
        fluids, start, iterations, progress, priced, iterative=space.is_large
    )

    def lightened(k: int) -> tuple[Share, np.ndarray]:
        """Returns fragment k's share after its hand-over, and the operator that it hands over."""
        fragment = fragments[k]
        fraction = fractions[1 + k]
        mean, variance, cross = found[k]
        if not len(handed[k]):
            return Share(fragment, float(fraction), mean, variance), np.zeros(space.dimension)
        c = fluids[k].to_occupations @ handed[k]
        moved = space.projectors(fragment.orbitals) @ c
        variance = max(float(variance - 2 * c @ cross + moved @ covariance @ moved), 0.0)
        lighter = dataclasses.replace(fragment, linear=fragment.linear - space.on_modes(c))
        return Share(lighter, float(fraction), float(mean - moved @ means), variance), moved

    one_body = integrals.one_body
    shares = []
    for share, moved in threaded_map(lightened, range(len(fragments))):
        one_body = one_body + moved
        shares.append(share)
    variance = max(float(one_body @ covariance @ one_body), 0.0)
    first = Fragment.one_body(space, one_body)
    return [Share(first, float(fractions[0]), float(one_body @ means), variance), *shares]


def _as_one_setting(integrals: Integrals, fragment: Fragment, proxy: Proxy) -> Share | None:
    """Returns the whole operator as one share, or None if one setting cannot measure it.

    One setting can if the one-body part is diagonal in the basis of the only fragment.
    """
    space = integrals.space
    projectors = space.projectors(fragment.orbitals)
    diagonal = integrals.one_body @ projectors
    if abs(projectors @ diagonal - integrals.one_body).max() > 1e-14 * abs(diagonal).max():
        return None
    whole = dataclasses.replace(fragment, linear=fragment.linear + space.on_modes(diagonal))
    mean, variance, _ = proxy.moments(whole)
    return Share(whole, 1.0, mean, variance)
