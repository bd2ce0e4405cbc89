"""The cost of measuring in qubit space. These are baselines: they give costs, not circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from fffcirq._support.billing.overshoot import run_bill
from fffcirq._support.billing.planned import PlannedRun
from fffcirq._support.billing.pricing import Bill, Pricing
from fffcirq._support.billing.tariff import CircuitSize, Tariff, counts_gates
from fffcirq._support.checks import choice, integer, memory, positive
from fffcirq._support.lazy import openfermion
from fffcirq._support.shots import PRECISION, optimal_fractions
from fffcirq._support.threads import single_threaded
from fffcirq.chemistry.hamiltonian.electrons import Electrons
from fffcirq.chemistry.hamiltonian.problem import Problem, built, planned
from fffcirq.plan.compiler import state_vector
from fffcirq.plan.methods.options import GivenOperator
from fffcirq.studies import grouping
from fffcirq.studies.ghosts import with_ghosts
from fffcirq.studies.paulis import PauliTerms

BASELINES = ("pauli", "qwc", "fc", "ics", "pauli-bk", "qwc-bk", "fc-bk", "ics-bk", "ghost")
MAX_BASELINE_QUBITS = 20
MAX_GHOST_QUBITS = 16
BASELINE_MIXING = 1e-3  # More guards against a wrong proxy, and costs more in a right one.

_SPLITTING_ITERATIONS = 10  # More lowers the cost slightly, at one dense solve each.


@dataclasses.dataclass(frozen=True)
class BaselineCost:
    """The size and cost of a method that measures Pauli strings, from `baseline_cost`.

    Attributes:
        settings: The number of groups.
        variables: The number of coefficients that "ics" and "ghost" are free to split; 0 for the
            others.
        predicted_cost: ε²M in the proxy.
        exact_cost: ε²M in the exact ground state, with the shots shared out for the proxy.
    """

    settings: int
    variables: int
    predicted_cost: float
    exact_cost: float


class PauliGroups(NamedTuple):
    """A baseline's groups.

    Attributes:
        cost: Their number and their costs.
        fractions: Their shares of the shots.
        tariff: Their prices, if there is a pricing.
        in_determinant: With a pricing, the cost in Hartree-Fock over that in the proxy.
    """

    cost: BaselineCost
    fractions: np.ndarray
    tariff: Tariff | None = None
    in_determinant: float = 1.0

    def bill(self, guess: float, needed: float) -> Bill:
        """Returns the bill of a run that expects so many shots, and turns out to need so many."""
        assert self.tariff is not None
        return run_bill(self.tariff, self.fractions, guess, max(needed, 1), self.in_determinant)


def _variances(parts: list[np.ndarray], covariances: list[np.ndarray]) -> np.ndarray:
    """Returns each group's variance cᵀΣc, for its coefficients c and their terms' covariance Σ."""
    return np.array([c @ matrix @ c for c, matrix in zip(parts, covariances, strict=True)])


def split(
    coefficients: np.ndarray,
    groups: list[np.ndarray],
    covariances: list[np.ndarray],
    fractions: np.ndarray,
    share_out: Callable[[np.ndarray], np.ndarray] = optimal_fractions,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Returns each group's part of the coefficients, and its fraction of the shots.

    This is iterative coefficient splitting (Yen, Ganeshram and Izmaylov, arXiv:2201.01471).
    For fixed fractions the best split is c_g = m_g Σ_g⁻¹ y, with one y for each term. `share_out`
    then gives the fractions for the groups' variances.
    """
    inverses = [np.linalg.inv(matrix) for matrix in covariances]
    for _ in range(_SPLITTING_ITERATIONS):
        system = np.zeros((len(coefficients),) * 2)
        for group, inverse, m in zip(groups, inverses, fractions, strict=True):
            system[np.ix_(group, group)] += m * inverse
        factor = scipy.linalg.cho_factor(system.T, overwrite_a=True)
        dual = scipy.linalg.cho_solve(factor, coefficients)
        parts = [
            m * inverse @ dual[g] for g, inverse, m in zip(groups, inverses, fractions, strict=True)
        ]
        fractions = share_out(_variances(parts, covariances))
    return parts, fractions


def _masks(terms: PauliTerms, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Returns the terms' x and z in the method's mapping."""
    return terms.bravyi_kitaev_masks() if method.endswith("-bk") else (terms.x, terms.z)


def _groups(
    terms: PauliTerms, method: str, seed: int, state: np.ndarray, mixing: float
) -> tuple[PauliTerms, list[list[int]], list[list[int]]]:
    """Returns the terms with any ghosts, groups that hold each term once, and the full groups."""
    kind = method.removesuffix("-bk")
    sizes = abs(terms.coefficients)
    x, z = _masks(terms, method)
    ties = np.random.default_rng(seed).permutation(len(x)) if seed else (x << terms.n_qubits) | z
    order = np.lexsort((ties, -(sizes / sizes.max()).round(12)))
    if kind == "pauli":
        return terms, [[k] for k in order], [[k] for k in order]
    compatible = grouping.compatibility(x, z, qubit_wise=kind == "qwc")
    own = shared = grouping.sorted_insertion(order, compatible)
    if kind == "ghost":
        terms, shared = with_ghosts(terms, own, state, mixing)
        order = np.concatenate([order, np.arange(len(order), len(terms.x))])
        compatible = grouping.compatibility(terms.x, terms.z, qubit_wise=False)
    if kind in ("ics", "ghost"):
        shared = grouping.overlapping(shared, order, compatible)
    return terms, own, shared


def _covariances(
    terms: PauliTerms, groups: list[np.ndarray], state: np.ndarray
) -> list[np.ndarray]:
    state = state if state.imag.any() else state.real
    support = np.flatnonzero(abs(state) > 1e-12)
    return [terms.covariance(group, state, support) for group in groups]


def _tariff(pricing: Pricing, terms: PauliTerms, method: str, groups: list[np.ndarray]) -> Tariff:
    """Returns the prices of the groups' basis changes, as `bare_tariff` does for a schedule's."""
    n = terms.n_qubits
    x, z = _masks(terms, method)
    is_counted = counts_gates(pricing)
    gates = [grouping.entangling_gates_for(x[g], z[g]) if is_counted else 0 for g in groups]
    return Tariff.of(pricing, [CircuitSize(n, one_qubit_gates=n, two_qubit_gates=k) for k in gates])


def _check_size(n: int, method: str) -> None:
    if n > MAX_BASELINE_QUBITS:
        raise ValueError(
            f"the baselines are limited to {MAX_BASELINE_QUBITS} qubits; {n} would need up to "
            f"{memory(16 * (n**4 / 10) ** 2 + 1600 * 2**n)}. Use method 'f3-lr-full'"
        )
    if method == "ghost" and n > MAX_GHOST_QUBITS:
        raise ValueError(
            f"shared Pauli products are limited to {MAX_GHOST_QUBITS} qubits, not {n}. "
            "Use method 'ics'"
        )


def grouped(
    problem: Problem,
    *,
    method: str,
    proxy: str,
    seed: int,
    mixing: float = BASELINE_MIXING,
    pricing: Pricing | None = None,
    precision: float = PRECISION,
) -> PauliGroups:
    """Finds a baseline's groups. The arguments are those of `baseline_cost`, once checked.

    With a pricing, coefficients are split for the shares that jobs allow at that precision.
    """
    n = problem.n_qubits
    _check_size(n, method)
    problem = built(problem)
    terms = PauliTerms.from_qubit_operator(openfermion.jordan_wigner(problem.operator), n)
    if not len(terms.x):
        nothing = BaselineCost(settings=0, variables=0, predicted_cost=0.0, exact_cost=0.0)
        return PauliGroups(nothing, fractions=np.zeros(0))
    state = state_vector(problem, state=proxy)
    terms, own, shared = _groups(terms, method, seed, state, mixing)
    groups = [np.array(group) for group in shared]
    tariff = None if pricing is None else _tariff(pricing, terms, method, groups)
    predicted = _covariances(terms, groups, state)
    # Pauli terms are uncorrelated in the maximally mixed state.
    padded = [matrix + mixing * np.eye(len(matrix)) for matrix in predicted]
    parts = [
        terms.coefficients[g] * np.isin(g, first) for g, first in zip(groups, own, strict=True)
    ]
    fractions = optimal_fractions(_variances(parts, padded))
    variables = sum(map(len, groups)) - len(terms.x)
    if variables:
        share_out: Callable[[np.ndarray], np.ndarray] = optimal_fractions
        if tariff is not None:
            size = CircuitSize(*tariff.sizes.mean(axis=0))
            share_out = PlannedRun(tariff.pricing, size, precision).fractions
        try:
            parts, _ = split(terms.coefficients, groups, padded, fractions, share_out)
        except np.linalg.LinAlgError as error:
            raise ValueError(
                f"a mixing of {mixing:g} is too small to split the coefficients; raise it"
            ) from error
        # Not the packed shares, since a run reads the variances from these when it packs them.
        fractions = optimal_fractions(_variances(parts, padded))
    exact = _covariances(terms, groups, state_vector(problem, state="fci"))
    cost = BaselineCost(
        settings=len(groups),
        variables=variables,
        predicted_cost=float(np.sum(_variances(parts, predicted) / fractions)),
        exact_cost=float(np.sum(_variances(parts, exact) / fractions)),
    )
    if tariff is None:
        return PauliGroups(cost, fractions)
    determinant = _covariances(terms, groups, state_vector(problem, state="hf"))
    spreads = np.sqrt(_variances(parts, [x + mixing * np.eye(len(x)) for x in determinant]))
    in_determinant = spreads.sum() ** 2 / np.sum(_variances(parts, padded) / fractions)
    return PauliGroups(cost, fractions, tariff, float(in_determinant))


def baseline_cost(
    operator: GivenOperator,
    n_electrons: Electrons | None = None,
    *,
    method: str,
    proxy: str = "cisd",
    seed: int = 0,
    mixing: float = BASELINE_MIXING,
    mode_order: str | None = None,
) -> BaselineCost:
    """The cost ε²M of a method that measures Pauli strings, to compare with a schedule's.

    Args:
        operator: As in `compile_measurements`; so are `n_electrons` and `proxy` (by name).
        method: "pauli" measures each term alone; "qwc" and "fc" sort them into qubit-wise and fully
            commuting groups; "ics" lets those groups overlap and splits the coefficients. The
            mapping is Jordan-Wigner, or Bravyi-Kitaev with the suffix "-bk". "ghost", also called
            "spp" here, is the method of shared Pauli products: "ics" with further products whose
            coefficients add up to zero.
        seed: Decides the order of terms of equal size: 0 sorts them by Pauli string, and any other
            seed shuffles them.
        mixing: The weight, above 0, of the maximally mixed state that is added to the proxy.
        mode_order: As in `compile_measurements`.

    Raises:
        ValueError: If an argument is not valid, `mixing` is too small to solve for the split, or
            there are more than 20 qubits (16 for "ghost").
    """
    method = choice(method, "baseline", (*BASELINES, "spp")).replace("spp", "ghost")
    problem = planned(operator, n_electrons, mode_order)
    seed = integer(seed, "seed")
    mixing = positive(mixing, "mixing")
    with single_threaded():
        return grouped(problem, method=method, proxy=proxy, seed=seed, mixing=mixing).cost
