"""Products of ladder operators, and the signs that their anticommutation gives.

A determinant is a†_p a†_q ... |0⟩ with p < q < ..., and is held as the integer Σ 2^p. An operator
on mode p therefore takes a sign from each occupied mode below p: Jordan and Wigner's string.
"""

import itertools
import operator
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fffcirq._support.lazy import openfermion

Term = tuple[tuple[int, int], ...]
"""A product as OpenFermion spells it: for each factor its mode, and 1 for a† or 0 for a."""

Terms = Iterable[tuple[Term, complex]]
"""A sum of products, each with its coefficient."""


def parity_signs(bits: np.ndarray) -> np.ndarray:
    """Returns -1.0 for each integer that has an odd number of ones, and 1.0 for the others."""
    odd = np.asarray(np.bitwise_count(bits) & 1, np.uint8)
    return 1.0 - 2 * odd


def sorting_sign(keys: Sequence[object]) -> int:
    """Returns the sign of a stable sort of anticommuting factors into ascending order of key."""
    swaps = sum(itertools.starmap(operator.gt, itertools.combinations(keys, 2)))
    return (-1) ** swaps


class TermAction(NamedTuple):
    """What a product of ladder operators does to a determinant x. Sets of modes are bits.

    If `x & touched == needed`, it gives `sign · parity_signs(x & string)` times the determinant
    `x ^ flipped`. Otherwise it gives zero.

    Attributes:
        touched: The modes that have a factor.
        needed: Those of them that must be occupied. The rest of them must be empty.
        flipped: Those of them whose occupation changes.
        string: The other modes whose occupation changes the sign.
        sign: 1 or -1; or 0 if the product vanishes, as a†_p a†_p does.
    """

    touched: int
    needed: int
    flipped: int
    string: int
    sign: int


def action_of(term: Term) -> TermAction:
    """Works out what a product does to any determinant, factor by factor from the right."""
    touched = needed = flipped = string = swaps = 0
    vanishes = False
    for mode, raising in reversed(term):
        bit = 1 << int(mode)
        below = bit - 1
        if not touched & bit and not raising:
            needed |= bit
        is_occupied = bool((needed ^ flipped) & bit)
        if is_occupied == bool(raising):
            vanishes = True
        swaps += (flipped & below).bit_count()
        touched |= bit
        flipped ^= bit
        string ^= below
    swaps += (needed & string).bit_count()
    sign = 0 if vanishes else (-1) ** swaps
    return TermAction(touched, needed, flipped, string & ~touched, sign)


def excitation_term(emptied: Sequence[int], filled: Sequence[int]) -> Term:
    """Returns a†_a a†_b ... a_j a_i, which moves electrons from (i, j, ...) to (a, b, ...)."""
    raising = [(mode, 1) for mode in filled]
    lowering = [(mode, 0) for mode in reversed(emptied)]
    return tuple(raising + lowering)


def normal_ordered(terms: Terms) -> dict[Term, complex]:
    """Rewrites a sum with each a† before each a, and each kind in descending order of mode.

    It takes the terms one by one, since OpenFermion's own sums drop coefficients below 1e-8.
    """
    ordered: dict[Term, complex] = defaultdict(float)
    for term, value in terms:
        pairs = itertools.combinations(term, 2)
        if any(left[0] == right[0] and left[1] <= right[1] for left, right in pairs):
            unit = openfermion.normal_ordered(openfermion.FermionOperator(term))
            for product, sign in unit.terms.items():
                ordered[product] += sign * value
        else:  # All that must pass each other anticommute.
            keys = [(raising, mode) for mode, raising in reversed(term)]
            product = tuple((mode, raising) for raising, mode in sorted(keys, reverse=True))
            ordered[product] += sorting_sign(keys) * value
    return ordered
