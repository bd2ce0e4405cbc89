"""Finished fragments' means and variances in the proxy, which is what a forecast promises."""

from collections.abc import Callable, Sequence

import numpy as np

from fffcirq._support.threads import threaded_map
from fffcirq.fragments.fragment import Fragment
from fffcirq.optimization.large.conversion import Polynomials, as_stack, bases_of
from fffcirq.optimization.large.model import Model
from fffcirq.proxies.selection import ProxyState

# Exact variances get about this much time, and at least this many settings. On hydrogen chains and
# water, 8 settings give the cost to a few per cent.
_SECONDS, _FEWEST = 6.0, 8


def proxy_means(fragments: Sequence[Fragment], proxy: ProxyState) -> np.ndarray:
    """Each one's, exactly."""
    (linear, quadratic), projectors = Polynomials.of(fragments), bases_of(fragments).projectors
    first, covariance = proxy.state.one_body_moments()
    second = projectors @ (covariance + np.outer(first, first)) @ projectors.mT
    return np.vecdot(linear, projectors @ first) + np.sum(quadratic * second, axis=(1, 2))


def _calibrated(
    rough: np.ndarray, fractions: np.ndarray, exact: Callable[[int], float], count: int
) -> np.ndarray:
    """With `count` exact ones, evenly spaced along the shots, and the rest scaled as those are."""
    if count >= len(rough):
        return np.array(threaded_map(exact, range(len(rough))))
    order = np.argsort(fractions, kind="stable")
    ends = np.cumsum(fractions[order])
    chosen, repeats = np.unique(
        order[np.searchsorted(ends, (np.arange(count) + 0.5) / count * ends[-1])],
        return_counts=True,
    )
    known, weights = (
        np.array(threaded_map(exact, chosen.tolist())),
        repeats / fractions[chosen] ** 2,
    )
    found = rough * (weights @ known / (weights @ rough[chosen] or 1))
    found[chosen] = known
    return found


def proxy_variances(
    fragments: Sequence[Fragment],
    fractions: np.ndarray,
    proxy: ProxyState,
    model: Model,
    rough: np.ndarray,
) -> np.ndarray:
    """From their `rough` ones in the model. Coupled-cluster amplitudes stand for the model's state."""
    if proxy.is_cluster:
        stack = as_stack(fragments, model.cluster)
        return _calibrated(
            rough, fractions, lambda k: model.with_exact_triples(stack[k : k + 1])[0], _FEWEST
        )
    state, seconds = proxy.fastest(fragments)
    count = max(int(_SECONDS * len(fragments) / seconds), _FEWEST)
    return _calibrated(rough, fractions, lambda k: state.moments(fragments[k]).variance, count)
