"""Finished fragments' means and variances in the proxy, which is what a forecast promises."""

from collections.abc import Sequence

import numpy as np

from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.proxies.selection import ProxyState
from fffcirq.design.dense_solve import Mapper
from fffcirq.design.large.conversion import Polynomials, as_stack, bases_of
from fffcirq.design.large.model import VarianceModel

# Exact variances get about this much time, and at least this many settings. On hydrogen chains and
# water, 8 settings give the cost to a few per cent.
_EXACT_SECONDS = 6.0
_FEWEST_EXACT = 8


def proxy_means(fragments: Sequence[Fragment], proxy: ProxyState) -> np.ndarray:
    """Returns each fragment's exact mean in the proxy."""
    linear, quadratic = Polynomials.of(fragments)
    projectors = bases_of(fragments).projectors
    first, covariance = proxy.state.one_body_moments()
    second = projectors @ (covariance + np.outer(first, first)) @ projectors.mT
    return np.vecdot(linear, projectors @ first) + np.sum(quadratic * second, axis=(1, 2))


def _sample(fractions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Picks the settings at `count` even steps along the shots, and counts how often each is met.

    With `count` settings or fewer, it picks each of them once.
    """
    if count >= len(fractions):
        return np.arange(len(fractions)), np.ones(len(fractions))
    order = np.argsort(fractions, kind="stable")
    places = np.searchsorted(np.cumsum(fractions[order]), (np.arange(count) + 0.5) / count)
    return np.unique(order[places], return_counts=True)


def proxy_variances(
    fragments: Sequence[Fragment],
    fractions: np.ndarray,
    rough: np.ndarray,
    proxy: ProxyState,
    model: VarianceModel,
    mapper: Mapper,
) -> np.ndarray:
    """Returns each fragment's variance in the proxy.

    As many as time allows are exact, and the others' `rough` values are scaled to match those.
    Coupled-cluster amplitudes stand for the model's state.
    """
    if proxy.is_cluster:
        chosen, repeats = _sample(fractions, _FEWEST_EXACT)
        stack = as_stack(fragments, model.cluster)
        each = mapper(lambda k: model.with_exact_triples(stack[k : k + 1]), chosen)
        known = np.hstack(list(each))
    else:
        state, seconds = proxy.fastest(fragments)
        affordable = int(_EXACT_SECONDS * len(fragments) / seconds)
        chosen, repeats = _sample(fractions, max(affordable, _FEWEST_EXACT))
        known = np.array(list(mapper(lambda k: state.moments(fragments[k]).variance, chosen)))
    weights = repeats / fractions[chosen] ** 2
    found = rough * (weights @ known / (weights @ rough[chosen] or 1))
    found[chosen] = known
    return found
