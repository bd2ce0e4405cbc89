"""An operator with its electron count, and the ways to make one from objects in memory."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from fffcirq._support.checks import choice, finite_array
from fffcirq._support.lazy import openfermion, pyscf
from fffcirq._support.views import html_table
from fffcirq.chemistry.hamiltonian import canonical, molecular_data, operators
from fffcirq.chemistry.hamiltonian.electrons import Electrons, as_electrons, species_counts
from fffcirq.chemistry.hamiltonian.index_order import (
    INDEX_ORDERS,
    in_chemists_order,
    warned_of_order,
)
from fffcirq.chemistry.hamiltonian.integrals import (
    Integrals,
    check_general_size,
    check_orbital_count,
)
from fffcirq.chemistry.hamiltonian.mean_field import integrals_in
from fffcirq.chemistry.hamiltonian.mode_order import checked_order, refuse_blocked
from fffcirq.chemistry.hamiltonian.orbitals import PyscfObject, is_from_pyscf, orbitals_of
from fffcirq.chemistry.hamiltonian.space import OneBodySpace

SizeCheck = Callable[[OneBodySpace, tuple[int, ...]], None]
"""Raises for a space and electron counts that are past a limit."""


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    """Integrals that are not built yet, so that limits can be checked first. Users see none."""

    n_modes: int
    build: Callable[[], Integrals]

    @property
    def space(self) -> OneBodySpace:
        """The smallest space that the integrals can have. A limit that refuses it refuses them."""
        return OneBodySpace(self.n_modes, "mixed" if self.n_modes % 2 else "shared", real=True)

    @functools.cached_property
    def integrals(self) -> Integrals:
        """The integrals, built on first use."""
        return self.build()


@dataclasses.dataclass(frozen=True, eq=False)
class ProblemRecord:
    """What the package reads of a `Problem`, which holds it as `_inner`.

    Attributes:
        source: The operator, or the way to build it.
        n_electrons: (n_up, n_down); a total if the operator mixes spins; None if not known.
        hamiltonian: For a derivative: the Hamiltonian in the same orbitals, by which they can be
            recognised.
    """

    source: Integrals | Recipe
    n_electrons: int | tuple[int, int] | None
    hamiltonian: Integrals | None

    @property
    def integrals(self) -> Integrals:
        """The operator's canonical form, which a recipe builds on first use."""
        return self.source.integrals if isinstance(self.source, Recipe) else self.source

    @property
    def sizes(self) -> tuple[OneBodySpace, tuple[int, ...]]:
        """The space and electron counts, as far as they are known without building anything."""
        if self.n_electrons is None:
            raise ValueError("n_electrons is needed: give a total, or (n_up, n_down)")
        space = self.source.space
        return space, species_counts(self.n_electrons, space)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A validated Hamiltonian and its electron count, as from `molecule` or `read_hamiltonian`.

    Pass the problem itself to `compile_measurements`, rather than its `operator`. That avoids
    building the large tensor over spin orbitals.

    Attributes:
        n_electrons: (n_up, n_down); a total if the operator mixes spins; None if not known.
    """

    _source: Integrals | Recipe
    n_electrons: int | tuple[int, int] | None
    _hamiltonian: Integrals | None = None

    @property
    def _inner(self) -> ProblemRecord:
        return ProblemRecord(self._source, self.n_electrons, self._hamiltonian)

    @property
    def n_qubits(self) -> int:
        """The number of spin orbitals."""
        return self._inner.source.space.n_modes

    @functools.cached_property
    def operator(self) -> openfermion.InteractionOperator:
        """The operator in OpenFermion's form, built on first use."""
        return self._inner.integrals.interaction_operator()

    def __repr__(self) -> str:
        return f"<Problem on {self.n_qubits} qubits, n_electrons={self.n_electrons}>"

    def _repr_html_(self) -> str:
        integrals = self._inner.integrals
        space = integrals.space
        spin = {"shared": "spin-free", "separate": "unrestricted", "mixed": "mixes spins"}
        rows = {
            "qubits": self.n_qubits,
            "electrons": "not given" if self.n_electrons is None else self.n_electrons,
            "operator": f"{'real' if space.real else 'complex'}, {spin[space.spin]}",
            "constant": f"{integrals.constant:.6f} Ha",
        }
        return html_table("Problem", rows)


def make_problem(integrals: Integrals | Recipe, n_electrons: Electrons | None) -> Problem:
    """Makes a `Problem` from integrals or a recipe, and checks its electron count, if any."""
    if n_electrons is None:
        return Problem(integrals, n_electrons=None)
    return Problem(integrals, as_electrons(species_counts(n_electrons, integrals.space)))


def built(problem: Problem) -> Problem:
    """Returns the problem with its integrals in place of any recipe."""
    if isinstance(problem._inner.source, Recipe):
        return make_problem(problem._inner.integrals, problem.n_electrons)
    return problem


def resolve(
    operator: object,
    n_electrons: Electrons | None,
    mode_order: str | None = None,
    check: SizeCheck | None = None,
) -> tuple[Integrals, tuple[int, ...]]:
    """Converts anything that `as_problem` takes to its canonical form and electron counts.

    `check` is called before the integrals are built, and again once their symmetries are known.
    """
    problem = planned(operator, n_electrons, mode_order)
    planned_space, planned_counts = problem._inner.sizes
    if check:
        check(planned_space, planned_counts)
    problem = built(problem)
    space, counts = problem._inner.sizes
    if check and (space != planned_space or counts != planned_counts):
        check(space, counts)
    return problem._inner.integrals, counts


def canonical_form(operator: object, mode_order: str | None = None) -> Integrals:
    """Converts anything that `as_problem` takes to its canonical form."""
    return planned(operator, mode_order=mode_order)._inner.integrals


def as_problem(
    operator: object, n_electrons: Electrons | None = None, mode_order: str | None = None
) -> Problem:
    """Converts a supported operator. `n_electrons` overrides the count that it may carry."""
    return built(planned(operator, n_electrons, mode_order))


def planned(
    operator: object, n_electrons: Electrons | None = None, mode_order: str | None = None
) -> Problem:
    """Converts a supported operator, and leaves integrals that do not exist yet as a recipe."""
    if isinstance(operator, Problem):
        problem = operator
    elif is_from_pyscf(operator):  # First, since OpenFermion takes a second to import.
        problem = _plan_mean_field(operator)
    elif isinstance(operator, openfermion.MolecularData):
        problem = _plan_molecular_data(operator, n_electrons)
    else:
        build = functools.partial(operators.operator_integrals, operator, checked_order(mode_order))
        return make_problem(Recipe(operators.count_modes(operator), build), n_electrons)
    refuse_blocked(mode_order, f"a {type(operator).__name__}")
    if n_electrons is None:
        return problem
    return make_problem(problem._inner.source, n_electrons)


def from_spatial_integrals(
    one_body: np.ndarray,
    two_body: np.ndarray,
    constant: float = 0.0,
    *,
    n_electrons: Electrons | None = None,
    index_order: str | None = None,
) -> Problem:
    """Builds a spin-free Hamiltonian from integrals over spatial orbitals.

    By default the integrals are taken exactly as PySCF gives them.

    Args:
        one_body: h_pq in orthonormal orbitals, shape (n, n).
        two_body: Shape (n, n, n, n), or chemists' integrals packed with 4- or 8-fold symmetry.
        constant: The nuclear repulsion and any core energy.
        n_electrons: A total, or (n_up, n_down).
        index_order: What `two_body[p, q, r, s]` is: (pq|rs) for "chemist", the default; ⟨pq|rs⟩
            for "physicist"; or (ps|qr) for "openfermion", as in its `two_body_integrals`.

    Raises:
        ValueError: If no order is given, and the integrals are plainly in another one.

    Warns:
        UserWarning: If their symmetry and signs suggest another order.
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
        if index_order and choice(index_order, "index_order", INDEX_ORDERS) != "chemist":
            raise ValueError("packed integrals are always in the 'chemist' index order")
        two_body = pyscf.ao2mo.restore(1, np.ascontiguousarray(packed), n)
    h, tensor = canonical.checked_tensors(one_body, two_body)
    g = in_chemists_order(tensor, index_order)
    return make_problem(canonical.from_spatial(constant, h, g), n_electrons)


def from_mean_field(mean_field: PyscfObject) -> Problem:
    """The Hamiltonian in the orbitals of a PySCF calculation.

    Args:
        mean_field: An RHF, ROHF, UHF or Kohn-Sham object that has run, whose orbitals are taken
            with the occupied ones first; or a CASCI or CASSCF object, for its active space.

    Raises:
        ValueError: If it is periodic or too large, or has no real orthonormal orbitals.
        TypeError: If it is an object of another kind.

    Warns:
        UserWarning: If it has not converged, or its energy has a term that the operator leaves
            out, such as a solvent's, or its active space splits a degenerate shell.

    Example:
        >>> import fffcirq
        >>> from pyscf import gto
        >>> field = gto.M(atom="Li 0 0 0; H 0 0 1.6", verbose=0).RHF().run()
        >>> fffcirq.from_mean_field(field.CASCI(4, 2))
        <Problem on 8 qubits, n_electrons=(1, 1)>
    """
    return built(_plan_mean_field(mean_field))


def _plan_mean_field(calculation: PyscfObject) -> Problem:
    orbitals = orbitals_of(calculation)
    n = orbitals.active.shape[-1]
    check_orbital_count(n)
    if not orbitals.is_restricted:
        check_general_size(2 * n)
    return make_problem(Recipe(2 * n, lambda: integrals_in(calculation, orbitals)), orbitals.counts)


def from_molecular_integrals(constant: float, h: np.ndarray, g: np.ndarray) -> Integrals:
    """Returns the canonical form of MolecularData's integrals, whose g[p, q, r, s] is (ps|qr)."""
    return warned_of_order(canonical.from_spatial(constant, h, g.transpose(0, 3, 1, 2)))


def _plan_molecular_data(data: openfermion.MolecularData, n_electrons: Electrons | None) -> Problem:
    h = data.one_body_integrals
    g = data.two_body_integrals
    geometry = data.geometry
    if h is None or g is None:
        raise ValueError("the MolecularData has no integrals; run openfermionpyscf.run_pyscf on it")
    labels = geometry if isinstance(geometry, str) else [atom[0] for atom in geometry]
    elements = molecular_data.elements_in(labels)
    molecular_data.warn_if_unconverged(data)
    molecular_data.warn_of_missing_potentials(data.basis, elements)
    if n_electrons is None:
        n_electrons = molecular_data.checked_counts(
            data.n_electrons, data.multiplicity, data.charge, elements
        )
    recipe = Recipe(2 * len(h), lambda: from_molecular_integrals(data.nuclear_repulsion, h, g))
    return make_problem(recipe, n_electrons)
