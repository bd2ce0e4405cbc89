"""Fluid Fermionic Fragments (Choi, Loaiza and Izmaylov, Quantum 7, 889).

Fragment α hands c_α·n to the one-body fragment. In coordinates where the covariance of one-body
operators is the identity, its hand-over is Q_α u_α with orthonormal columns Q_α, and the cost is

    |z + Σ_α Q_α u_α|² / m_0 + Σ_α (|u_α - β_α|² + v_α) / m_α.

For fixed fractions m the minimum is at u_α = β_α - m_α Q_αᵀ y, where

    (m_0 + Σ_α m_α Q_α Q_αᵀ) y = z + Σ_α Q_α β_α.

That system has one unknown for each one-body operator, however many fragments there are.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fffcirq._support.progress import Progress
from fffcirq.fragments.fragment import Fragment
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.optimization.shares import Share, optimal_fractions
from fffcirq.proxies.protocol import Moments, Proxy
from fffcirq.proxies.uniform import UniformProxy

# Shifts of the electron count cost nothing in the sector. This weight on the variance over all
# bitstrings picks, among such equals, the one that noise hurts least.
_OUTSIDE_WEIGHT = 1e-9
_DEFAULT_ITERATIONS, _DEFAULT_GAIN = 100, 1e-4
_CHUNK_ROWS = 4096


def _directions(fragment: Fragment, variant: str | None) -> np.ndarray:
    """The hand-overs that a variant allows, as unit columns of shape (space.size, k)."""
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
    """One fragment's Qᵀ, β and v, the map from u to c, and its moments in the proxy."""

    rows: np.ndarray
    best: np.ndarray
    fixed_variance: float
    to_occupations: np.ndarray
    moments: Moments


def _alternate(
    fluids: Sequence[_Fluid], start: np.ndarray, iterations: int | None, progress: Progress
) -> tuple[list[np.ndarray], np.ndarray]:
    """Solves for the u_α and updates m in turn. Returns the u_α and m, with m_0 first."""
    fixed = np.array([fluid.fixed_variance for fluid in fluids])
    handed = [0 * fluid.best for fluid in fluids]
    target = start + sum(fluid.best @ fluid.rows for fluid in fluids)
    variances = np.append(start @ start, fixed + [fluid.best @ fluid.best for fluid in fluids])
    fractions, previous = optimal_fractions(variances), np.inf
    if not any(len(fluid.best) for fluid in fluids):
        return handed, fractions
    chunk = _CHUNK_ROWS // max(len(fluid.best) for fluid in fluids)
    for iteration in range(iterations or _DEFAULT_ITERATIONS):
        system = fractions[0] * np.eye(len(start))
        for first in range(0, len(fluids), chunk):
            part = zip(fluids[first : first + chunk], fractions[1 + first :], strict=False)
            rows = np.vstack([np.sqrt(fraction) * fluid.rows for fluid, fraction in part])
            system += rows.T @ rows
        dual = np.linalg.solve(system, target)
        misses = [m * (fluid.rows @ dual) for fluid, m in zip(fluids, fractions[1:], strict=True)]
        handed = [fluid.best - miss for fluid, miss in zip(fluids, misses, strict=True)]
        variances = np.append(fractions[0] ** 2 * (dual @ dual), fixed + [x @ x for x in misses])
        fractions = optimal_fractions(variances)
        progress("repartitioning", iteration + 1, iterations)
        current = float(np.sum(variances / fractions))
        if current >= previous * (1 - (1e-14 if iterations else _DEFAULT_GAIN)):
            break
        previous = current
    return handed, fractions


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
) -> list[Share]:
    """The one-body fragment and the two-body `fragments`, with their shares of the shots.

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
    """
    if len(fragments) == 1 and (whole := _as_one_setting(integrals, fragments[0], proxy)):
        return [whole]
    space = integrals.space
    others = [
        (mixing, UniformProxy(space, counts)),
        (_OUTSIDE_WEIGHT, UniformProxy(space, None)),
    ]
    means, covariance = proxy.one_body_moments()
    padded = covariance + sum(weight * other.one_body_moments()[1] for weight, other in others)
    values, vectors = np.linalg.eigh(padded)
    whiten = (vectors * np.sqrt(np.maximum(values, _OUTSIDE_WEIGHT / 8))).T

    fluids = []
    for fragment in fragments:
        moments = proxy.moments(fragment)
        variance, cross = moments.variance, moments.covariance
        for weight, other in others:
            extra = other.moments(fragment)
            variance, cross = variance + weight * extra.variance, cross + weight * extra.covariance
        directions = _directions(fragment, variant)
        q, r = np.linalg.qr(whiten @ (space.projectors(fragment.orbitals) @ directions))
        to_occupations = directions @ np.linalg.inv(r)
        best = cross @ to_occupations
        fixed = max(variance - best @ best, 1e-15 * variance)
        fluids.append(_Fluid(q.T.copy(), best, fixed, to_occupations, moments))
        progress("covariances", len(fluids), len(fragments))

    handed, fractions = _alternate(fluids, whiten @ integrals.one_body, iterations, progress)

    one_body, shares = integrals.one_body, []
    for fragment, fluid, u, fraction in zip(fragments, fluids, handed, fractions[1:], strict=True):
        c = fluid.to_occupations @ u
        moved = space.projectors(fragment.orbitals) @ c
        one_body = one_body + moved
        mean, variance, cross = fluid.moments
        variance = max(float(variance - 2 * c @ cross + moved @ covariance @ moved), 0.0)
        lighter = dataclasses.replace(fragment, linear=fragment.linear - space.on_modes(c))
        shares.append(Share(lighter, float(fraction), float(mean - moved @ means), variance))
    variance = max(float(one_body @ covariance @ one_body), 0.0)
    first = Fragment.one_body(space, one_body)
    return [Share(first, float(fractions[0]), float(one_body @ means), variance), *shares]


def _as_one_setting(integrals: Integrals, fragment: Fragment, proxy: Proxy) -> Share | None:
    """The whole operator as one share, if its one-body part is diagonal in its only fragment."""
    space = integrals.space
    projectors = space.projectors(fragment.orbitals)
    diagonal = integrals.one_body @ projectors
    if abs(projectors @ diagonal - integrals.one_body).max() > 1e-14 * abs(diagonal).max():
        return None
    whole = dataclasses.replace(fragment, linear=fragment.linear + space.on_modes(diagonal))
    mean, variance, _ = proxy.moments(whole)
    return Share(whole, 1.0, mean, variance)
