"""Using the freedom to mix orbitals that a fragment does not tell apart."""

import dataclasses

import numpy as np

from fffcirq.chemistry.algebra.sparse_networks import ZERO
from fffcirq.chemistry.fragments.fragment import Fragment

_EQUAL = 1e-12  # Relative. Larger frees nearly equal orbitals too, and changes the fragment.


def _staircase(columns: np.ndarray) -> np.ndarray:
    """Returns an orthonormal basis of the same span, with as many trailing zeros as can be."""
    rest = columns
    found = []
    for row in range(len(columns) - 1, -1, -1):
        if rest.shape[1] and np.linalg.norm(rest[row]) > ZERO:
            turned = rest @ np.linalg.qr(rest[row, :, None].conj(), mode="complete")[0]
            found.append(turned[:, 0])
            rest = turned[:, 1:]
    return np.column_stack(found[::-1])


def localised(fragment: Fragment) -> Fragment:
    """Rewrites a fragment in a basis with as many zeros as its equal eigenvalues allow."""
    space = fragment.space
    table = np.vstack([fragment.linear, fragment.factors])
    table = table / np.maximum(abs(table).max(1, keepdims=True), 1e-300)
    table = table.T.reshape(space.size, -1)
    orbitals = fragment.orbitals.copy()
    for block in space.blocks:
        waiting = np.arange(space.size)[block]
        while len(waiting):
            alike = abs(table[waiting] - table[waiting[0]]).max(1) <= _EQUAL
            if alike.sum() > 1:
                orbitals[:, waiting[alike]] = _staircase(orbitals[:, waiting[alike]])
            waiting = waiting[~alike]
    return dataclasses.replace(fragment, orbitals=orbitals)
