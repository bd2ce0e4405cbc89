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
_NEGLIGIBLE = 1e-4
_STARTS, _STEPS = 4, 200  # Of the search for adapted orbitals. More finds them more surely.


def sign_changes(sets: Iterable[int], size: int) -> list[int]:
    """Generators of the changes of orbitals' signs that leave the product of each set as it is.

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
        sets = (np.bitwise_xor.reduce(1 << np.argwhere(abs(x) > _NEGLIGIBLE), 1) for x in (h, g))
        self._changes = sign_changes(np.unique(np.concatenate([*sets])).tolist(), len(h))
        self.n_generators = 1 + len(self._changes)

    def irrep(self, orbitals: Iterable[int]) -> int:
        """That of the product of these orbitals, as bits: 0 if it is totally symmetric."""
        bits = functools.reduce(operator.xor, (1 << p for p in orbitals), 0)
        return sum((change & bits).bit_count() % 2 << k for k, change in enumerate(self._changes))

    def allows(self, orbitals: Iterable[int]) -> bool:
        """Whether the product of an even number of orbitals is totally symmetric."""
        return not self.irrep(orbitals)

    def symmetrised(self, tensor: np.ndarray) -> np.ndarray:
        """Integrals without those that count as zero by symmetry."""
        irreps = np.array([self.irrep([p]) for p in range(len(tensor))])
        return np.where(functools.reduce(np.bitwise_xor.outer, [irreps] * tensor.ndim), 0, tensor)


@dataclasses.dataclass
class _Sparsity:
    """-Σ g⁴, which is least where most integrals vanish, as in a varimax rotation."""

    integrals: tuple[np.ndarray, np.ndarray]
    pairs: tuple[np.ndarray, ...]
    orbitals: np.ndarray

    def __post_init__(self) -> None:
        g = rotated(*self.integrals, self.orbitals)[1].reshape(len(self.orbitals), -1)
        slope = -16 * g @ (g * g * g).T
        self.value, self.gradient = float(np.trace(slope)) / 16, (slope - slope.T)[self.pairs]

    def moved(self, step: np.ndarray) -> "_Sparsity":
        generator = np.zeros_like(self.orbitals)
        generator[self.pairs] = step
        return dataclasses.replace(self, orbitals=self.orbitals @ cayley(generator - generator.T))


def adapted(h: np.ndarray, g: np.ndarray, degenerate: np.ndarray) -> np.ndarray:
    """A rotation among degenerate orbitals that shows more symmetry; or else the identity.

    Args:
        h: Chemists' integrals, as is `g`.
        degenerate: Whether each pair of orbitals may be mixed.
    """
    best = np.eye(len(h))
    pairs = np.nonzero(np.triu(degenerate, 1))
    if not len(pairs[0]):
        return best
    # Without the large integrals that no rotation changes, whose round-off would hide the rest.
    p, q, r, s = np.ix_(*[range(len(h))] * 4)
    rest = g * ~(degenerate[p, q] & degenerate[r, s])
    start = _Sparsity((h, rest / (abs(rest).max() or 1)), pairs, best)
    rng = np.random.default_rng(0)
    most = PointGroup(h, g).n_generators
    for _ in range(_STARTS):
        point = start.moved(rng.normal(size=len(pairs[0])))
        *_, point = point, *itertools.islice(descend(point), _STEPS)
        if (found := PointGroup(*rotated(h, g, point.orbitals)).n_generators) > most:
            best = point.orbitals
            most = found
    return best
