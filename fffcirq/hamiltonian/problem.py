"""An operator with its electron count, and the ways to make one from objects in memory."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import defaultdict
from typing import Any

import numpy as np

from fffcirq._support.checks import finite_array
from fffcirq._support.lazy import openfermion, pyscf
from fffcirq._support.views import html_table
from fffcirq.hamiltonian import canonical
from fffcirq.hamiltonian.electrons import Electrons, as_electrons, species_counts
from fffcirq.hamiltonian.integrals import (
    Integrals,
    check_general_size,
    check_orbital_count,
    check_tensor_size,
    spin_blocks_to_modes,
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A checked operator and its electron count.

    Pass it to `compile_measurements` as it is: then no tensor over spin orbitals is built.

    Attributes:
        n_electrons: (n_up, n_down); a total if the operator mixes spins; None if not known.
    """

    _integrals: Integrals
    n_electrons: int | tuple[int, int] | None

    @property
    def n_qubits(self) -> int:
        """The number of spin orbitals."""
        return self._integrals.space.n_modes

    @functools.cached_property
    def operator(self) -> openfermion.InteractionOperator:
        """The operator in OpenFermion's form, built on first use."""
        return self._integrals.interaction_operator()

    def __repr__(self) -> str:
        return f"<Problem on {self.n_qubits} qubits, n_electrons={self.n_electrons}>"

    def _repr_html_(self) -> str:
        space = self._integrals.space
        spin = {"shared": "spin-free", "separate": "unrestricted", "mixed": "mixes spins"}
        rows = {
            "qubits": self.n_qubits,
            "electrons": "not given" if self.n_electrons is None else self.n_electrons,
            "operator": f"{'real' if space.real else 'complex'}, {spin[space.spin]}",
            "constant": f"{self._integrals.constant:.6f} Ha",
        }
        return html_table("Problem", rows)


def integrals_of(problem: Problem) -> Integrals:
    """For fffcirq's own use: the problem's canonical form."""
    return problem._integrals  # noqa: SLF001


def make_problem(integrals: Integrals, n_electrons: Electrons | None) -> Problem:
    """A problem whose electron count, if any, has been checked."""
    if n_electrons is None:
        return Problem(integrals, None)
    return Problem(integrals, as_electrons(species_counts(n_electrons, integrals.space)))


def resolve(operator: Any, n_electrons: Electrons | None) -> tuple[Integrals, tuple[int, ...]]:
    """The canonical form and electron counts of anything that `as_problem` takes."""
    problem = as_problem(operator, n_electrons)
    if problem.n_electrons is None:
        raise ValueError("n_electrons is needed: give a total, or (n_up, n_down)")
    return integrals_of(problem), species_counts(problem.n_electrons, integrals_of(problem).space)


def canonical_form(operator: Any) -> Integrals:
    """The canonical form of anything that `as_problem` takes."""
    return integrals_of(as_problem(operator))


def as_problem(operator: Any, n_electrons: Electrons | None = None) -> Problem:
    """Converts a supported operator. `n_electrons` overrides the count that it may carry."""
    if isinstance(operator, Problem):
        problem = operator
    elif isinstance(operator, openfermion.MolecularData):
        problem = _from_molecular_data(operator)
    elif isinstance(operator, pyscf.scf.hf.SCF):
        problem = from_mean_field(operator)
    else:
        problem = Problem(canonical.from_modes(*_tensors(operator)), None)
    return problem if n_electrons is None else make_problem(integrals_of(problem), n_electrons)


def from_spatial_integrals(
    one_body: np.ndarray,
    two_body: np.ndarray,
    constant: float = 0.0,
    *,
    n_electrons: Electrons | None = None,
) -> Problem:
    """The spin-free operator with chemists' integrals, exactly as PySCF gives them.

    Args:
        one_body: h_pq in orthonormal orbitals, shape (n, n).
        two_body: (pq|rs), shape (n, n, n, n), or packed with 4- or 8-fold symmetry.
        constant: The nuclear repulsion and any core energy.
        n_electrons: A total, or (n_up, n_down).
    """
    n = max(np.shape(one_body), default=0)
    check_orbital_count(n)
    pairs = math.comb(n + 1, 2)
    if np.shape(two_body) == (n * n, n * n):
        two_body = np.reshape(two_body, (n,) * 4)
    elif np.shape(two_body) in ((pairs, pairs), (math.comb(pairs + 1, 2),)):
        packed = finite_array(two_body, "the two-body tensor")
        if np.iscomplexobj(packed):
            raise ValueError("complex integrals cannot be packed; give shape (n, n, n, n)")
        two_body = pyscf.ao2mo.restore(1, np.ascontiguousarray(packed), n)
    return make_problem(canonical.from_spatial(constant, one_body, two_body), n_electrons)


def from_mean_field(mean_field: Any) -> Problem:
    """The Hamiltonian in the orbitals of a PySCF RHF, ROHF or UHF calculation that has run."""
    if not isinstance(mean_field, pyscf.scf.hf.RHF | pyscf.scf.uhf.UHF):
        raise TypeError(f"expected a PySCF RHF, ROHF or UHF, not {type(mean_field).__name__}")
    if mean_field.mo_coeff is None:
        raise ValueError("the mean field has no orbitals; call its run() first")
    orbitals = finite_array(mean_field.mo_coeff, "mo_coeff")
    if np.iscomplexobj(orbitals):
        raise ValueError("the orbitals are complex; pass their integrals to from_spatial_integrals")
    n = orbitals.shape[-1]
    check_orbital_count(n)
    source = mean_field.mol if mean_field._eri is None else mean_field._eri  # noqa: SLF001
    h = orbitals.swapaxes(-1, -2) @ mean_field.get_hcore() @ orbitals
    constant, counts = mean_field.energy_nuc(), getattr(mean_field, "nelec", mean_field.mol.nelec)

    def two_body(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        four = left, left, right, right
        return pyscf.ao2mo.general(source, four, compact=False, verbose=0).reshape((n,) * 4)

    if orbitals.ndim == 2:
        return from_spatial_integrals(h, two_body(orbitals, orbitals), constant, n_electrons=counts)
    check_general_size(2 * n)
    up, down = orbitals
    g = spin_blocks_to_modes(two_body(up, up), two_body(up, down), two_body(down, down))
    h = np.kron(h[0], np.diag([1, 0])) + np.kron(h[1], np.diag([0, 1]))
    return make_problem(canonical.from_modes(constant, h, g.transpose(0, 2, 3, 1) / 2), counts)


def from_molecular_integrals(
    constant: float, h: np.ndarray, g: np.ndarray, n_electrons: Electrons | None
) -> Problem:
    """Spatial integrals in MolecularData's order, where g[p, q, r, s] is (ps|qr)."""
    return make_problem(canonical.from_spatial(constant, h, g.transpose(0, 3, 1, 2)), n_electrons)


def counts_for(n_electrons: int, multiplicity: int) -> tuple[int, int]:
    """(n_up, n_down) for a spin multiplicity 2S + 1."""
    down, odd = divmod(n_electrons - multiplicity + 1, 2)
    if odd or down < 0 or multiplicity < 1:
        raise ValueError(
            f"{n_electrons} electrons cannot have spin 2S = {multiplicity - 1} (multiplicity "
            f"{multiplicity}); check the charge and the spin"
        )
    return int(n_electrons - down), int(down)


def _from_molecular_data(data: openfermion.MolecularData) -> Problem:
    if data.one_body_integrals is None or data.two_body_integrals is None:
        raise ValueError("the MolecularData has no integrals; run openfermionpyscf.run_pyscf on it")
    counts = counts_for(data.n_electrons, data.multiplicity)
    return from_molecular_integrals(
        data.nuclear_repulsion, data.one_body_integrals, data.two_body_integrals, counts
    )


def _tensors(operator: Any) -> tuple[complex, np.ndarray, np.ndarray]:
    """The constant and tensors of the equal InteractionOperator."""
    if isinstance(operator, openfermion.InteractionOperator):
        return operator.constant, operator.one_body_tensor, operator.two_body_tensor
    if isinstance(operator, openfermion.DiagonalCoulombHamiltonian):
        check_tensor_size(len(operator.one_body))
        tensor = np.zeros((len(operator.one_body),) * 4, operator.two_body.dtype)
        np.einsum("pqqp->pq", tensor)[...] = operator.two_body
        return operator.constant, operator.one_body + np.diag(operator.two_body.diagonal()), tensor
    if isinstance(operator, openfermion.PolynomialTensor):
        operator = openfermion.get_fermion_operator(operator)
    if isinstance(operator, openfermion.FermionOperator):
        return _fermion_tensors(operator)
    raise TypeError(
        "expected an InteractionOperator, FermionOperator, DiagonalCoulombHamiltonian, "
        f"MolecularData, PySCF mean field or Problem, not {type(operator).__name__}"
    )


def _fermion_tensors(
    operator: openfermion.FermionOperator,
) -> tuple[complex, np.ndarray, np.ndarray]:
    n_modes = openfermion.count_qubits(operator)
    if n_modes == 0:
        raise ValueError("the FermionOperator acts on no modes")
    check_tensor_size(n_modes)
    values = finite_array(list(operator.terms.values()), "the FermionOperator")
    # Terms are ordered one by one, since OpenFermion's own sums drop coefficients below 1e-8.
    ordered: dict[tuple, Any] = defaultdict(float)
    for term, value in zip(operator.terms, values, strict=True):
        unit = openfermion.normal_ordered(openfermion.FermionOperator(term))
        for product, sign in unit.terms.items():
            ordered[product] += sign * value
    tensors = [np.zeros((n_modes,) * rank, values.dtype) for rank in (0, 2, 4)]
    for term, value in ordered.items():
        conserving = 2 * sum(raising for _, raising in term) == len(term)
        if conserving and len(term) <= 4:
            tensors[len(term) // 2][tuple(mode for mode, _ in term)] = value
        elif abs(value) > 1e-14 * abs(values).max():
            fault = (
                "has more than two bodies" if conserving else "does not conserve particle number"
            )
            raise ValueError(
                f"the operator {fault}: see {openfermion.FermionOperator(term, value)}"
            )
    return tensors[0].item(), tensors[1], tensors[2]
