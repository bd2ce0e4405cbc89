"""From Pauli strings back to ladder operators.

A string is one product of Majorana operators, so its number of bodies is known before it is
expanded. OpenFermion's `reverse_jordan_wigner` would expand a string of another encoding into
exponentially many terms, and drops coefficients below 1e-8.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

from fffcirq.chemistry.algebra.terms import Term

Paulis = tuple[tuple[int, str], ...]

NOT_THIS_ENCODING = (
    ". A QubitOperator must be the whole Jordan-Wigner form of a Hamiltonian. For another encoding "
    "(Bravyi-Kitaev, parity), or a tapered or truncated operator, pass the fermionic operator that "
    "it came from; the state must be prepared in the Jordan-Wigner encoding too"
)

# What a Pauli leaves on its mode, as (coefficient, raising flags), when the strings of the higher
# modes put an even or an odd number of Z there: P, or P·Z.
_LADDERS_OF_PAULI: dict[tuple[str, int], tuple[tuple[complex, tuple[int, ...]], ...]] = {
    ("X", 0): ((1, (1,)), (1, (0,))),
    ("X", 1): ((1, (1,)), (-1, (0,))),
    ("Y", 0): ((1j, (1,)), (-1j, (0,))),
    ("Y", 1): ((1j, (1,)), (1j, (0,))),
    ("Z", 0): ((1, ()), (-2, (1, 0))),
    ("I", 1): ((1, ()), (-2, (1, 0))),
}


def _factors(string: Paulis) -> tuple[list[list[tuple[complex, Term]]], int]:
    """Returns the sums of ladder operators whose product is the string, and its Majorana count."""
    paulis = dict(string)
    factors = []
    majoranas = 0
    for mode in range(max(paulis, default=-1), -1, -1):
        pauli = paulis.get(mode, "I")
        if parts := _LADDERS_OF_PAULI.get((pauli, majoranas % 2)):
            factors.append([(c, tuple((mode, flag) for flag in flags)) for c, flags in parts])
            majoranas += 1 if pauli in "XY" else 2
    return factors[::-1], majoranas


def fermion_terms(
    strings: Iterable[tuple[Paulis, complex]], round_off: float
) -> Iterator[tuple[Term, complex]]:
    """Expands weighted Pauli strings into ladder operators. Raises past two bodies."""
    for string, value in strings:
        factors, majoranas = _factors(string)
        if majoranas in (0, 2, 4):
            for parts in itertools.product(*factors):
                term = tuple(ladder for _, ladders in parts for ladder in ladders)
                yield term, value * math.prod(coefficient for coefficient, _ in parts)
        elif abs(value) > round_off:
            name = " ".join(f"{pauli}{qubit}" for qubit, pauli in string)
            raise ValueError(f"[{name}] is no part of a one- or two-body term{NOT_THIS_ENCODING}")
