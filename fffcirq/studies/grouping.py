"""Groups of Pauli terms that can be measured together."""

import numpy as np


def compatibility(x: np.ndarray, z: np.ndarray, *, qubit_wise: bool) -> np.ndarray:
    """Returns which pairs of terms commute, as wholes or on every qubit."""
    compatible = np.empty((len(x), len(x)), bool)
    for k in range(len(x)):
        clashes = np.bitwise_count((x[k] & z) ^ (z[k] & x))
        compatible[k] = (clashes if qubit_wise else clashes % 2) == 0
    return compatible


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
