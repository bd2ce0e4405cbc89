"""OpenFermion's operators: their sizes, and their canonical form."""

from __future__ import annotations

import dataclasses
from typing import TypeAlias

import numpy as np

from fffcirq._support.checks import finite_array
from fffcirq._support.lazy import openfermion
from fffcirq.chemistry.algebra import jordan_wigner
from fffcirq.chemistry.algebra.terms import Term, normal_ordered
from fffcirq.chemistry.hamiltonian.canonical import ROUND_OFF
from fffcirq.chemistry.hamiltonian.integrals import (
    MAX_GENERAL_MODES,
    Integrals,
    check_general_size,
    check_orbital_count,
    check_tensor_size,
)
from fffcirq.chemistry.hamiltonian.mode_order import MODE_ORDERS, from_ordered_modes, spin_slices

OpenFermionOperator: TypeAlias = (
    "openfermion.SymbolicOperator | openfermion.PolynomialTensor"
    " | openfermion.DiagonalCoulombHamiltonian"
)

_SPIN_SLACK = 10  # Times round-off: an early refusal must spare all that the exact test takes.


class MoreBodies(ValueError):
    """An operator has more than two bodies, as only an observable may."""


def count_modes(operator: object) -> int:
    """Returns an operator's number of modes. Raises unless its type and size are supported."""
    if isinstance(operator, openfermion.InteractionOperator):
        n_modes = max(np.shape(operator.one_body_tensor), default=0)
        check_orbital_count(n_modes // 2)
        return n_modes
    if not isinstance(
        operator,
        openfermion.FermionOperator
        | openfermion.QubitOperator
        | openfermion.DiagonalCoulombHamiltonian
        | openfermion.PolynomialTensor,
    ):
        raise TypeError(
            "expected an InteractionOperator, FermionOperator, DiagonalCoulombHamiltonian, "
            "Jordan-Wigner QubitOperator, MolecularData, PySCF mean field or CAS object, or "
            f"Problem, not {type(operator).__name__}"
        )
    n_modes = openfermion.count_qubits(operator)
    if n_modes == 0:
        raise ValueError(f"the {type(operator).__name__} acts on no modes")
    check_tensor_size(n_modes)
    return n_modes


def operator_integrals(operator: OpenFermionOperator, mode_order: str | None) -> Integrals:
    """Converts an OpenFermion operator that `count_modes` accepts to the canonical form."""
    if isinstance(operator, openfermion.InteractionOperator):
        return from_ordered_modes(
            operator.constant, operator.one_body_tensor, operator.two_body_tensor, mode_order
        )
    n_modes = count_modes(operator)
    if isinstance(operator, openfermion.DiagonalCoulombHamiltonian):
        h = operator.one_body + np.diag(operator.two_body.diagonal())
        _refuse_complex(h.ravel(), n_modes)
        tensor = np.zeros((n_modes,) * 4, operator.two_body.dtype)
        np.einsum("pqqp->pq", tensor)[...] = operator.two_body
        return from_ordered_modes(operator.constant, h, tensor, mode_order)
    if isinstance(operator, openfermion.PolynomialTensor):
        operator = openfermion.get_fermion_operator(operator)
    values = finite_array(list(operator.terms.values()), f"the {type(operator).__name__}")
    pairs = zip(operator.terms, values.tolist(), strict=True)
    scale = abs(values).max(initial=0)
    if isinstance(operator, openfermion.QubitOperator):
        terms = normal_ordered(jordan_wigner.fermion_terms(pairs, round_off=1e-14 * scale))
        # OpenFermion drops small Pauli terms one by one, so what they cancelled is left over.
        dropped = _drop_misfits(terms, ROUND_OFF * min(1, scale), jordan_wigner.NOT_THIS_ENCODING)
    else:
        terms = normal_ordered(pairs)
        dropped = _drop_misfits(terms, 1e-14 * scale, advice="")
    constant, one_body, two_body = _tensors(terms, n_modes)
    integrals = from_ordered_modes(constant, one_body, two_body, mode_order)
    return dataclasses.replace(integrals, discarded=integrals.discarded + dropped)


def _drop_misfits(terms: dict[Term, complex], round_off: float, advice: str) -> float:
    """Removes round-off that is not of one or two conserving bodies; returns its total size."""
    dropped = 0.0
    for term in list(terms):
        conserving = 2 * sum(raising for _, raising in term) == len(term)
        if conserving and len(term) <= 4:
            continue
        value = terms.pop(term)
        if abs(value) > round_off:
            where = f"see {openfermion.FermionOperator(term, value)}{advice}"
            if conserving:
                raise MoreBodies(
                    f"the operator has more than two bodies: {where}. Only an observable may, and "
                    "only as a FermionOperator"
                )
            raise ValueError(f"the operator does not conserve particle number: {where}")
        dropped += abs(value)
    return dropped


def _refuse_complex(values: np.ndarray, n_modes: int) -> None:
    """Refuses a complex operator that is too large, before its tensor is made."""
    if abs(values.imag).max(initial=0) > ROUND_OFF:
        check_general_size(n_modes)


def _spins_are_alike(terms: dict[Term, complex], n_modes: int, order: str) -> bool:
    """Tells whether swapping up and down leaves the terms unchanged, as it does spin-free ones."""
    modes = np.arange(n_modes)
    partner = np.empty_like(modes)
    up, down = spin_slices(order, n_modes)
    partner[up] = modes[down]
    partner[down] = modes[up]
    swapped = normal_ordered(
        (tuple((int(partner[mode]), raising) for mode, raising in term), value)
        for term, value in terms.items()
    )
    slack = _SPIN_SLACK * ROUND_OFF * max([1, *map(abs, terms.values())])
    return all(abs(value - terms.get(term, 0)) <= slack for term, value in swapped.items())


def _tensors(terms: dict[Term, complex], n_modes: int) -> tuple[complex, np.ndarray, np.ndarray]:
    """Returns the constant and the two tensors of the InteractionOperator that equals the terms."""
    values = finite_array(list(terms.values()), "the operator")
    if n_modes > MAX_GENERAL_MODES:
        _refuse_complex(values, n_modes)
        if n_modes % 2 or not any(_spins_are_alike(terms, n_modes, o) for o in MODE_ORDERS):
            check_general_size(n_modes)
        values = values.real
    tensors = [np.zeros((n_modes,) * rank, values.dtype) for rank in (0, 2, 4)]
    for term, value in zip(terms, values, strict=True):
        tensors[len(term) // 2][tuple(mode for mode, _ in term)] = value
    return tensors[0].item(), tensors[1], tensors[2]
