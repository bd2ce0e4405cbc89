"""The low-rank decomposition: each fragment is the square of a one-body operator."""

from typing import NamedTuple

import numpy as np

from fffcirq._support.threads import single_threaded_blas, threaded_map
from fffcirq.chemistry.fragments.fragment import Fragment
from fffcirq.chemistry.hamiltonian.integrals import Integrals
from fffcirq.chemistry.hamiltonian.space import OneBodySpace, stable_eigh

SMALLEST_FACTOR = 1e-14  # Of the largest factor. Less would spend settings on noise.


class Decomposition(NamedTuple):
    """Fragments whose sum differs from an operator's two-body part by at most `bound` in norm."""

    fragments: list[Fragment]
    bound: float


def _factorise(space: OneBodySpace, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    """Factorises a two-body matrix as Σ w L², with the largest weights w first.

    Returns the weights, the coordinates of each L, and the norm of each w L².
    """
    with single_threaded_blas():  # Threads gain little here, and lose tenfold if a core is busy.
        weights, vectors = stable_eigh(matrix)
    order = np.argsort(-abs(weights), kind="stable")
    weights = weights[order]
    factors = vectors.T[order]
    return weights, factors, abs(weights) * np.array([space.norm(row) for row in factors]) ** 2


def norm_bound(space: OneBodySpace, matrix: np.ndarray) -> float:
    """Returns a bound on the norm of Σ matrix_ab B_a B_b, over all states and electron counts."""
    return float(_factorise(space, matrix)[2].sum())


def low_rank(integrals: Integrals, tolerance: float) -> Decomposition:
    """Factorises the two-body part, and drops last factors whose norms sum to `tolerance`."""
    space = integrals.space
    weights, factors, norms = _factorise(space, integrals.two_body)
    dropped = np.cumsum(norms[::-1])[::-1]
    kept = int(np.sum((dropped > tolerance) & (abs(weights) > SMALLEST_FACTOR * abs(weights[0]))))
    fragments = []
    bases = threaded_map(space.eigenbasis, factors[:kept])
    for weight, (values, orbitals) in zip(weights[:kept], bases, strict=True):
        linear = np.zeros(space.n_modes)
        row = space.on_modes(values)[None]
        fragments.append(Fragment(space, orbitals, linear, np.array([weight]), row))
    return Decomposition(fragments, float(norms[kept:].sum()))


def single_basis(integrals: Integrals, tolerance: float) -> Decomposition | None:
    """Writes the two-body part as one fragment, if one basis makes all of it diagonal.

    A lattice model has such a basis. Returns None if there is none.
    """
    space = integrals.space
    two_body = integrals.two_body
    if not two_body.any():
        return Decomposition([], 0.0)
    # If the factors commute, a generic combination of them has their common eigenbasis.
    generic = two_body @ np.random.default_rng(0).normal(size=space.dimension)
    _, orbitals = space.eigenbasis(generic)
    projectors = space.projectors(orbitals)
    coupling = projectors.T @ two_body @ projectors
    residual = two_body - projectors @ coupling @ projectors.T
    size = np.linalg.norm(residual)
    round_off = 100 * SMALLEST_FACTOR * np.linalg.norm(two_body)
    if size > max(tolerance, round_off) or np.linalg.norm(coupling) < tolerance:
        return None
    bound = norm_bound(space, residual)
    if bound > tolerance and size > round_off:
        return None
    fragment = Fragment.from_quadratic(space, orbitals, np.zeros(space.n_modes), coupling)
    return Decomposition([fragment], bound)
