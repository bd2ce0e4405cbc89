"""Products and commutators of operators, which are kept as they are written."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import numbers
import operator
from typing import NamedTuple, TypeAlias

from fffcirq._support.checks import finite_array
from fffcirq.plan.methods.options import GivenOperator

Factor: TypeAlias = "complex | GivenOperator | Unexpanded"


class Summand(NamedTuple):
    """A number times some factors, and the bodies that commutators cancel of those."""

    coefficient: complex
    factors: tuple[GivenOperator, ...]
    cancelled: int = 0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Unexpanded:
    """A sum of operator products that are kept as factors, from `product` or `commutator`.

    You can add these, scale them, and pass them as observables.
    """

    _inner: tuple[Summand, ...]

    __array_ufunc__ = None  # So that NumPy's numbers leave the arithmetic to this class.

    def __add__(self, other: Factor) -> Unexpanded:
        return Unexpanded(self._inner + summands_of(other))

    __radd__ = __add__

    def __neg__(self) -> Unexpanded:
        return self * -1

    def __sub__(self, other: Factor) -> Unexpanded:
        return self + product(-1, other)

    def __rsub__(self, other: Factor) -> Unexpanded:
        return -self + other

    def __mul__(self, other: Factor) -> Unexpanded:
        summands = (
            Summand(a.coefficient * b.coefficient, a.factors + b.factors, a.cancelled + b.cancelled)
            for a, b in itertools.product(self._inner, summands_of(other))
        )
        return Unexpanded(tuple(summands))

    def __rmul__(self, other: Factor) -> Unexpanded:
        return product(other, self)

    def __truediv__(self, number: complex) -> Unexpanded:
        return self * (1 / number)

    def __repr__(self) -> str:
        return f"<Unexpanded: a sum of {len(self._inner)} product(s)>"


def summands_of(factor: Factor) -> tuple[Summand, ...]:
    """Returns a number, an operator or an `Unexpanded` as a sum of products."""
    if isinstance(factor, Unexpanded):
        return factor._inner
    if isinstance(factor, numbers.Number):
        return (Summand(finite_array(factor, "a factor").item(), ()),)
    return (Summand(1.0, (factor,)),)


def product(*factors: Factor) -> Unexpanded:
    """Multiplies operators and numbers, left to right, without expanding the product into terms.

    A factor is a one- or two-body observable, another product, or a `FermionOperator`. A factor
    need not be Hermitian or conserve electrons, but the observable that you finally measure must do
    both, and be at most a four-body operator. When you add a product and a `FermionOperator`, put
    the product first.

    Example:
        >>> import fffcirq, openfermion
        >>> problem, hole = fffcirq.molecule("H4"), openfermion.FermionOperator("2")
        >>> fffcirq.product(openfermion.hermitian_conjugated(hole), problem, hole)
        <Unexpanded: a sum of 1 product(s)>
    """
    return functools.reduce(operator.mul, factors, Unexpanded(summands_of(1.0)))


def commutator(left: Factor, right: Factor) -> Unexpanded:
    """The commutator left·right - right·left, of any two factors that `product` takes.

    For a Hamiltonian H and an anti-Hermitian G, the expectation value of [H, G] is the derivative
    of the energy at θ = 0 when exp(θG) is applied to the state.
    """
    summands = summands_of(product(left, right) - product(right, left))
    return Unexpanded(tuple(x._replace(cancelled=x.cancelled + 1) for x in summands))
