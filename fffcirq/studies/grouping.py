"""Groups of Pauli terms that can be measured together."""

import itertools

import numpy as np


def compatibility(x: np.ndarray, z: np.ndarray, *, qubit_wise: bool) -> np.ndarray:
    """Returns which pairs of terms commute, as wholes or on every qubit."""
    compatible = np.empty((len(x), len(x)), bool)
    for k in range(len(x)):
        clashes = np.bitwise_count((x[k] & z) ^ (z[k] & x))
        compatible[k] = (clashes if qubit_wise else clashes % 2) == 0
    return compatible


def entangling_gates_for(x: np.ndarray, z: np.ndarray) -> int:
    """Counts the two-qubit gates of a Clifford circuit that makes commuting terms diagonal.

    A qubit on which they all commute needs only a turn of its own. On the others, the terms are
    multiplied together until each has an X that no other has. CNOTs remove its further Xs, and a
    CZ removes each Z that stands on another term's X.
    """
    has_x, has_y, has_z = (int(np.bitwise_or.reduce(m)) for m in (x & ~z, x & z, z & ~x))
    shared = has_x & has_y | has_y & has_z | has_z & has_x
    reduced: list[tuple[int, int]] = []
    for own_x, own_z in zip((x & shared).tolist(), (z & shared).tolist(), strict=True):
        term = own_x, own_z
        for other in reduced:
            term = _without_lead(term, other)
        if term[0]:
            reduced = [*(_without_lead(other, term) for other in reduced), term]
    cnots = sum(own_x.bit_count() - 1 for own_x, _ in reduced)
    pairs = itertools.combinations(reduced, 2)
    return cnots + sum((first[0] & second[1]).bit_count() % 2 for first, second in pairs)


def _without_lead(term: tuple[int, int], other: tuple[int, int]) -> tuple[int, int]:
    """Multiplies a term (x, z) by another, if it has an X where that one has its first."""
    has_lead = term[0] ^ other[0] < term[0]
    return (term[0] ^ other[0], term[1] ^ other[1]) if has_lead else term


def _grow(group: list[int], candidates: np.ndarray, compatible: np.ndarray) -> list[int]:
    """Returns the group with each candidate, in turn, that is compatible with all its members."""
    group = list(group)
    candidates = candidates[compatible[group][:, candidates].all(0)]
    while len(candidates):
        group.append(int(candidates[0]))
        candidates = candidates[1:][compatible[group[-1], candidates[1:]]]
    return group


def sorted_insertion(order: np.ndarray, compatible: np.ndarray) -> list[list[int]]:
    """Groups the terms: each, in order of falling size, joins the first group that takes it.

    Crawford et al., Quantum 5, 385 (2021).
    """
    groups = []
    while len(order):
        groups.append(_grow([], order, compatible))
        order = order[~np.isin(order, groups[-1])]
    return groups


def overlapping(
    groups: list[list[int]], order: np.ndarray, compatible: np.ndarray
) -> list[list[int]]:
    """Returns each group grown by what it can take of the others' terms, in the given order."""
    return [_grow(group, order[~np.isin(order, group)], compatible) for group in groups]
