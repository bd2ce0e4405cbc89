"""A molecule's abelian point group, as its integrals show it.

A symmetry gives each orbital a sign, and an integral vanishes unless its orbitals' signs multiply
to 1. So with a set of orbitals as a vector of bits, an excitation keeps the symmetry exactly if it
is a sum, modulo 2, of the sets that have an integral. No labels or geometry are needed.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Iterable

import numpy as np

from fffcirq._support.descent import cayley, descend
from fffcirq.chemistry.hamiltonian.integrals import rotated

# In Ha. Smaller integrals count as zero: those of a geometry that is rounded to four decimals are,
# and an excitation through one gains about its square.
_FORBIDDEN = 1e-4
# Of the search for adapted orbitals. More of either finds them more surely.
_ADAPTING_STARTS = 4
_ADAPTING_STEPS = 200


def sign_changes(sets: Iterable[int], size: int) -> list[int]:
    """Finds generators of the changes of orbitals' signs that leave each set's product as it is.

    The sets and the changes are bits. Changing all signs is left out, since it is only a phase.
    """
    changes = [1 << p for p in range(1, size)]
    for bits in sets:
        if odd := [change for change in changes if (change & bits).bit_count() % 2]:
            changes = [x ^ odd[0] if x in odd else x for x in changes if x != odd[0]]
    return changes


class PointGroup:
    """The selection rule of chemists' integrals."""

    def __init__(self, h: np.ndarray, g: np.ndarray) -> None:
        indices = [np.argwhere(abs(tensor) > _FORBIDDEN) for tensor in (h, g)]
        sets = np.concatenate([np.bitwise_xor.reduce(1 << rows, axis=1) for rows in indices])
        self._changes = sign_changes(np.unique(sets).tolist(), len(h))
        self.n_generators = 1 + len(self._changes)

    def irrep(self, orbitals: Iterable[int]) -> int:
        """Returns the irrep of these orbitals' product, as bits: 0 if it is totally symmetric."""
        bits = functools.reduce(operator.xor, (1 << p for p in orbitals), 0)
        parities = [(change & bits).bit_count() % 2 for change in self._changes]
        return sum(odd << k for k, odd in enumerate(parities))

    def allows(self, orbitals: Iterable[int]) -> bool:
        """Tells whether the product of an even number of orbitals is totally symmetric."""
        return not self.irrep(orbitals)

    def symmetrised(self, tensor: np.ndarray) -> np.ndarray:
        """Returns the integrals, with zeros for those that the symmetry forbids."""
        irreps = np.array([self.irrep([p]) for p in range(len(tensor))])
        return np.where(functools.reduce(np.bitwise_xor.outer, [irreps] * tensor.ndim), 0, tensor)


@dataclasses.dataclass
class _Sparsity:
    """Orbitals as a point of a descent, which seeks to make the integrals sparse.

    Its value is -Σ g⁴, which is least where most integrals vanish, as in a varimax rotation.
    """

    integrals: tuple[np.ndarray, np.ndarray]
    pairs: tuple[np.ndarray, ...]
    orbitals: np.ndarray

    def __post_init__(self) -> None:
        g = rotated(*self.integrals, self.orbitals)[1].reshape(len(self.orbitals), -1)
        slope = -16 * g @ (g * g * g).T
        self.value = float(np.trace(slope)) / 16
        self.gradient = (slope - slope.T)[self.pairs]

    def moved(self, step: np.ndarray) -> "_Sparsity":
        generator = np.zeros_like(self.orbitals)
        generator[self.pairs] = step
        return dataclasses.replace(self, orbitals=self.orbitals @ cayley(generator - generator.T))


def adapted(h: np.ndarray, g: np.ndarray, degenerate: np.ndarray) -> np.ndarray:
    """Finds a rotation among degenerate orbitals that shows more point-group symmetry.

    Returns the identity if it finds none.

    Args:
        h: The one-body integrals.
        g: The two-body integrals, in chemists' order.
        degenerate: Whether each pair of orbitals may be mixed.
    """
    best = np.eye(len(h))
    pairs = np.nonzero(np.triu(degenerate, 1))
    if not len(pairs[0]):
        return best
    # Without the large integrals that no rotation changes, whose round-off would hide the rest.
    p, q, r, s = np.ix_(*[range(len(h))] * 4)
    rest = g * ~(degenerate[p, q] & degenerate[r, s])
    if rest.any():
        rest = rest / abs(rest).max()
    start = _Sparsity((h, rest), pairs, orbitals=best)
    rng = np.random.default_rng(0)
    most = PointGroup(h, g).n_generators
    for _ in range(_ADAPTING_STARTS):
        point = start.moved(rng.normal(size=len(pairs[0])))
        for lower in itertools.islice(descend(point), _ADAPTING_STEPS):
            point = lower
        found = PointGroup(*rotated(h, g, point.orbitals)).n_generators
        if found > most:
            best = point.orbitals
            most = found
    return best
