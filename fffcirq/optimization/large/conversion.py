"""From a schedule's shares to a stack, and from a finished stack back to fragments."""

from collections.abc import Sequence

import numpy as np

from fffcirq.fragments.fragment import Fragment, total
from fffcirq.fragments.low_rank import norm_bound
from fffcirq.hamiltonian.integrals import Integrals
from fffcirq.optimization.large.cluster import Cluster
from fffcirq.optimization.large.fragments import Stack
from fffcirq.optimization.large.model import Model
from fffcirq.optimization.shares import Share
from fffcirq.proxies.cisd import CisdProxy
from fffcirq.proxies.selection import ProxyState

_START_NOISE = 0.05  # Radians. More leaves the low-rank bases behind; less keeps their symmetry.


def starting_bases(shares: Sequence[Share], count: int, rng: np.random.Generator) -> np.ndarray:
    """The largest shares' bases, a little turned, and random ones to make up `count`."""
    ranked = [share.fragment for share in sorted(shares, key=lambda share: -share.fraction)]
    space, bases = ranked[0].space, []
    for k in range(count):
        angles = rng.normal(size=space.n_angles) * (_START_NOISE if k < len(ranked) else 1)
        bases.append(space.turn(ranked[k % len(ranked)].orbitals, angles))
    return np.array(bases)


def as_stack(fragments: Sequence[Fragment], cluster: Cluster) -> Stack:
    """Spin-free fragments as a stack, which at the electron count differs by constants alone."""
    space = cluster.space
    centre = np.eye(space.size) - 1 / space.size
    bases = np.array([fragment.orbitals for fragment in fragments])
    couplings = np.array([2 * fragment.quadratic[::2, ::2] for fragment in fragments])
    levels = [
        fragment.linear[::2] + coupling @ (cluster.density @ space.projectors(fragment.orbitals))
        for fragment, coupling in zip(fragments, couplings, strict=True)
    ]
    return Stack(space, bases, centre @ couplings @ centre, np.array(levels) @ centre)


def as_fragments(
    stack: Stack, fractions: np.ndarray, cluster: Cluster, integrals: Integrals
) -> tuple[list[Fragment], float]:
    """Fragments that sum to the operator at every electron count, and a bound on their miss.

    The stack matches the operator at its own count alone. The rest is L (N - electrons) for a
    one-body L, and a multiple of N. Both are shared out like the shots, and add no variance.
    """
    space, projectors, n = stack.space, stack.projectors, stack.space.size
    flat, weights = projectors.reshape(-1, space.dimension), np.repeat(fractions, n)
    inverse = np.linalg.pinv(flat.T * weights @ flat, hermitian=True)

    def shared(operator: np.ndarray) -> np.ndarray:
        return (weights * (flat @ (inverse @ operator))).reshape(-1, n)

    number = space.pack(np.eye(n))
    image = integrals.two_body @ number / n
    per_pair = number @ image / n
    shifts = shared(image - per_pair * number) + fractions[:, None] * per_pair / 2
    quadratic = stack.couplings / 2 + shifts[:, :, None] + shifts[:, None]
    linear = stack.levels - 2 * (quadratic @ (projectors @ cluster.density)[..., None])[..., 0]
    missing = integrals.one_body - linear.ravel() @ flat
    per_electron = number @ missing / n
    linear += fractions[:, None] * per_electron + shared(missing - per_electron * number)
    fragments = [
        Fragment.from_quadratic(space, basis, space.on_modes(row), matrix)
        for basis, row, matrix in zip(stack.bases, linear, quadratic, strict=True)
    ]
    measured = total(fragments)
    bound = space.norm(measured.one_body - integrals.one_body)
    return fragments, bound + norm_bound(space, measured.two_body - integrals.two_body)


def as_shares(
    fragments: Sequence[Fragment], fractions: np.ndarray, proxy: ProxyState
) -> list[Share]:
    """The fragments with their moments in the proxy, the largest fraction first.

    For amplitudes the means are exact and the variances are the model's. Exact ones would take
    longer than the search, and a truncated state overstates them.
    """
    state = proxy.state
    if isinstance(state, CisdProxy):
        cluster, (first, covariance) = Cluster.from_cisd(state), state.one_body_moments()
        variances = Model(cluster, dtype=float).variances(as_stack(fragments, cluster)).values
        second, moments = covariance + np.outer(first, first), []
        for fragment, variance in zip(fragments, variances, strict=True):
            projectors = state.space.projectors(fragment.orbitals)
            pairs = np.vdot(fragment.quadratic[::2, ::2], projectors.T @ second @ projectors)
            moments.append((first @ projectors @ fragment.linear[::2] + pairs, variance))
    else:
        moments = [state.moments(fragment)[:2] for fragment in fragments]
    order = np.argsort(-fractions, kind="stable")
    return [
        Share(fragments[k], float(fractions[k]), float(moments[k][0]), float(moments[k][1]))
        for k in order
    ]
